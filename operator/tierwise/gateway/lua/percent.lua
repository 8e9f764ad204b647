-- Percent-encoding as in `grpc-message`, which lets a header carry any text.
local percent = {}

function percent.encoded(text)
  return (text:gsub("[^ -$&-~]", function(byte) return ("%%%02X"):format(byte:byte()) end))
end

function percent.decoded(text)
  return (text:gsub("%%(%x%x)", function(digits) return string.char(tonumber(digits, 16)) end))
end

return percent
