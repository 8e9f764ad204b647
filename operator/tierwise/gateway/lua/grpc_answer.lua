-- Gives an HTTP answer the status, and if need be the message, that its gRPC call expects. Envoy's bridge filter sees
-- the answer next, and adds the trailers of a success.
local codes = require("grpc_codes")
local frames = require("grpc_frames")
local percent = require("percent")
local protobuf = require("protobuf")
local settings = require("settings")

local grpc, names = settings.grpc, settings.headers
local YES, NO = protobuf.number_field(1, 1), protobuf.number_field(1, 0)
local SERVING, NOT_SERVING = protobuf.number_field(1, 1), protobuf.number_field(1, 2)
local SERVER = protobuf.text_field(1, grpc.server.name) .. protobuf.text_field(2, grpc.server.version) ..
  protobuf.text_field(3, grpc.server.extension)
-- The messages that the gateway writes itself, by method and by the status of the HTTP answer.
local MESSAGES = {
  ServerLive = {[200] = YES},
  ServerReady = {[200] = YES},
  ServerMetadata = {[200] = SERVER},
  ModelReady = {[200] = YES, [400] = NO, [404] = NO, [503] = NO},
  Check = {[200] = SERVING, [400] = NOT_SERVING, [503] = NOT_SERVING},
}
local LACKS_ROUTE = {[200] = true, [400] = true, [404] = true, [405] = true, [501] = true}
local ERROR_BYTES = 2048

local function error_text(body, status)
  local start = body and body:getBytes(0, math.min(body:length(), ERROR_BYTES)) or ""
  local text = start:match('^%s*{%s*"error"%s*:%s*"(.*)')  -- A long one is cut short, and lacks its closing quote.
  return text and text:gsub('"%s*}%s*$', ""):gsub('\\(["\\/])', "%1") or "the target answered " .. status
end

-- Returns the code and the percent-encoded text. `is_own` says that `arrivals` has answered, and not a target.
local function explain(headers, body, status, is_own)
  local code, text = headers:get("grpc-status"), headers:get("grpc-message")
  if code and not is_own then return code, text or "" end  -- `attempts` has set them, here or on the edge.
  if status == 404 and not headers:get(names.model) then
    return codes.NOT_FOUND, "no such task; a task's name goes where the message names a model or a service"
  end
  if is_own then return codes.of_status(status), text or "" end
  local was_read = headers:get("content-type") == grpc.protobuf or headers:get("accept-post") == grpc.protobuf
  if (status == 200 or status == 400) and not was_read then
    return codes.UNIMPLEMENTED, "the model's server cannot read gRPC's messages; upgrade its device image"
  end
  return codes.of_status(status), percent.encoded(error_text(body, status))
end

-- A failure must reach the caller as trailers only, so that its own retry policy can act on it. A script cannot end
-- an answer that has a body at its headers. But the bridge replaces an answer whose type is not gRPC's with a local
-- reply, and the listener builds that reply from these notes.
local function fail(answer, status, own_details)
  local body = answer:body()
  local headers, notes = answer:headers(), answer:streamInfo():dynamicMetadata()
  local code, text = explain(headers, body, status, own_details ~= nil)
  headers:replace("grpc-status", code)
  headers:replace("grpc-message", text)
  notes:set(grpc.notes, "status", status)
  notes:set(grpc.notes, "details", own_details or "via_upstream")
  if body then
    for _, name in ipairs(grpc.failure_headers) do notes:set(grpc.notes, name, headers:get(name) or "") end
    headers:remove("content-type")
  else
    headers:replace(":status", 200)
    headers:replace("content-type", grpc.content_type)
    headers:remove("accept-post")
  end
end

-- Answers with `message`, or else with the whole body.
local function send_whole(answer, message)
  local body = answer:body(true)
  local headers = answer:headers()
  message = message or body:getBytes(0, body:length())
  body:setBytes(frames.prefix(#message) .. message)
  headers:replace(":status", 200)
  headers:replace("content-type", grpc.content_type)
  for _, name in ipairs({"grpc-status", "grpc-message", "content-encoding"}) do headers:remove(name) end
end

-- Only the first chunk is copied, so a long answer never is.
local function send_as_it_comes(answer, headers, length)
  headers:replace("content-type", grpc.content_type)
  headers:replace("content-length", frames.PREFIX_BYTES + length)
  local first_chunk = answer:bodyChunks()()
  first_chunk:setBytes(frames.prefix(length) .. first_chunk:getBytes(0, first_chunk:length()))
end

-- Statistics are an extension of Triton's. As over HTTP, a target that lacks it gets an entry without figures.
local function lacks_statistics(headers, status)
  local is_unknown = LACKS_ROUTE[status] or tonumber(headers:get("grpc-status") or "") == codes.UNIMPLEMENTED
  return is_unknown and headers:get(names.model) ~= nil
end

local function answer_from_status(answer, headers, status)
  local request, own_status, own_details = answer:requestHeaders(), headers:get(names.own_status), nil
  if own_status then
    status, own_details = tonumber(own_status), headers:get(names.own_details) or ""
    headers:remove(names.own_status)
    headers:remove(names.own_details)
  end
  local method = request:get(names.grpc_method)
  if MESSAGES[method] and MESSAGES[method][status] then
    send_whole(answer, MESSAGES[method][status])
  elseif method == "ModelStatistics" and lacks_statistics(headers, status) then
    send_whole(answer, protobuf.text_field(1, protobuf.text_field(1, request:get(names.task))))
  else
    fail(answer, status, own_details)
  end
end

return function(answer)
  local headers = answer:headers()
  local status = tonumber(headers:get(":status"))
  if status ~= 200 or headers:get("content-type") ~= grpc.protobuf then
    return answer_from_status(answer, headers, status)
  end
  local length = tonumber(headers:get("content-length") or "") or 0
  if length == 0 then return send_whole(answer) end
  send_as_it_comes(answer, headers, length)
end
