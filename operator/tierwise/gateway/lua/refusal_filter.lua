-- A filter of `arrivals`. When no target has answered, it adds to the error the rules that limit the task's targets,
-- here and on the edges that were asked. An edge also tells its client those rules, and whether the cloud was asked.
local counters = require("counters")
local percent = require("percent")
local settings = require("settings")

local names = settings.headers

local UNANSWERED = {["429"] = true, ["502"] = true, ["503"] = true, ["504"] = true}
local ERROR_BYTES = 16384 -- A longer body is not taken for an error message.
local MOST_RULES = 6

local function rules_of(route, history)
  local rules, seen = {}, {}
  local function take(rule)
    rule = rule:gsub("%c", " ")
    if not seen[rule] and #rules < MOST_RULES then rules[#rules + 1], seen[rule] = rule, true end
  end
  for _, rule in ipairs(route:get("sentences")) do take(rule) end
  for rule in (history.rules or ""):gmatch("[^;]+") do take(percent.decoded(rule)) end
  return rules
end

local function json_escaped(text)
  return (text:gsub('["\\]', "\\%0"))
end

-- An edge's own message has its rules already.
local function naming(message, rules, escaped)
  for _, rule in ipairs(rules) do
    local addition = escaped("; rule: " .. rule)
    if not message:find(addition, 1, true) then message = message .. addition end
  end
  return message
end

-- Splits the protocol's `{"error": "..."}` into the message, still escaped, and what comes before and after it.
local function split_error(text)
  local before, rest = text:match('^(%s*{%s*"error"%s*:%s*")(.*)$')
  local quote = before and rest:gsub("\\.", "__"):find('"', 1, true)
  if quote then return before, rest:sub(1, quote - 1), rest:sub(quote) end
end

local function name_in_body(answer, status, rules)
  local body = answer:body(true)
  local before, message, after = split_error(body:length() <= ERROR_BYTES and body:getBytes(0, body:length()) or "")
  if not before then before, message, after = '{"error":"', "the target answered " .. status, '"}' end
  local text = before .. naming(message, rules, json_escaped) .. after
  body:setBytes(text)
  local headers = answer:headers()
  headers:replace("content-type", "application/json")
  headers:replace("content-length", #text)
  headers:remove("content-encoding")
end

local function tell_client(answer, history, rules)
  local headers, encoded = answer:headers(), {}
  headers:replace(names.billed, (history.billed or answer:requestHeaders():get(names.billed)) and "yes" or "no")
  for index, rule in ipairs(rules) do encoded[index] = percent.encoded(rule):gsub(";", "%%3B") end
  if #rules > 0 then headers:replace(names.rules, table.concat(encoded, ";")) end
end

function envoy_on_response(answer)
  local route, status = answer:metadata(), answer:headers():get(":status")
  if not route:get("sentences") then return end -- A gRPC call runs this filter if any task has a rule.
  local task = route:get("stat_prefix")
  if task then counters.add(answer, task .. ".rule_refusals", 0) end
  if status == "200" then return end
  local history = answer:streamInfo():dynamicMetadata():get("history") or {}
  local rules = UNANSWERED[status] and rules_of(route, history) or {}
  if route:get("tells_client") then tell_client(answer, history, rules) end
  if #rules == 0 then return end
  if task then counters.add(answer, task .. ".rule_refusals", 1) end
  local grpc_message = answer:headers():get("grpc-message")
  if grpc_message then
    answer:headers():replace("grpc-message", naming(grpc_message, rules, percent.encoded))
  elseif answer:requestHeaders():get(":method") ~= "HEAD" then
    name_in_body(answer, status, rules)
  end
end
