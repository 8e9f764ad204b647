-- Stands in for the objects that Envoy gives a script, so that a script's logic can be tested without Envoy.
local envoy = {microseconds = 1e15}

local RESPONDED, PRELOADED = {}, {envoy = true}
for name in pairs(package.loaded) do PRELOADED[name] = true end

local Headers = {}
Headers.__index = Headers
function Headers:get(name) return self.values[name] end
function Headers:replace(name, value) self.values[name] = tostring(value) end
function Headers:remove(name) self.values[name] = nil end

local function readable(values)
  return {get = function(_, name) return (values or {})[name] end}
end

local function buffer(bytes)
  return {
    length = function() return #bytes end,
    getBytes = function(_, start, length) return bytes:sub(start + 1, start + length) end,
    setBytes = function(_, new) bytes = new end,
  }
end

local Handle = {}
Handle.__index = Handle
function Handle:headers() return setmetatable({values = self.header_values}, Headers) end
function Handle:requestHeaders() return setmetatable({values = self.stream.request_headers}, Headers) end
function Handle:metadata() return readable(self.stream.route) end
function Handle:filterContext() return readable(self.stream.context) end
function Handle:trailers() return self.trailer_values and readable(self.trailer_values) end
function Handle:body(always)
  self.buffer = self.buffer or always and buffer("") or nil
  return self.buffer
end
function Handle:bodyChunks()
  local chunks = {self.buffer}
  return function() return table.remove(chunks) end
end
function Handle.timestamp() return math.floor(envoy.microseconds / 1000) end
function Handle.timestampString() return ("%.0f"):format(envoy.microseconds) end
function Handle:logWarn(text) table.insert(self.stream.log, text) end
Handle.logErr = Handle.logWarn

function Handle:streamInfo()
  local notes = self.stream.notes
  local metadata = readable(notes)
  function metadata.set(_, namespace, key, value)
    notes[namespace] = notes[namespace] or {}
    notes[namespace][key] = value
  end
  return {dynamicMetadata = function() return metadata end}
end

function Handle:stats()
  local counters = self.stream.counters
  local function counter(_, name)
    local function add(_, amount) counters[name] = (counters[name] or 0) + amount end
    return {add = add, inc = function() add(nil, 1) end}
  end
  local function gauge(_, name)
    local function value() return counters[name] or 0 end
    local function set(_, amount) counters[name] = amount end
    return {
      value = value,
      set = set,
      add = function(_, amount) set(nil, value() + amount) end,
      sub = function(_, amount) set(nil, value() - amount) end,
    }
  end
  return {counter = counter, gauge = gauge}
end

-- As in Envoy, this ends the script.
function Handle:respond(headers, body)
  self.stream.reply = {headers = headers, body = body}
  error(RESPONDED)
end

local function run(callback, stream, headers, body, trailers)
  local handle = {stream = stream, header_values = headers, buffer = body and buffer(body), trailer_values = trailers}
  setmetatable(handle, Handle)
  local ok, failure = pcall(callback, handle)
  if not ok and failure ~= RESPONDED then error(failure, 0) end
  return handle
end

-- Loads a filter's script with a state of its own. `filter.stream(route)` begins a request, whose `request` and
-- `answer` run the script's two callbacks. They change the table of headers that they are given.
function envoy.filter(module, context)
  for name in pairs(package.loaded) do
    if not PRELOADED[name] then package.loaded[name] = nil end -- The modules that it requires start afresh too.
  end
  local globals = setmetatable({EnvoyTimestampResolution = {}}, {__index = _G})
  setfenv(assert(loadfile(assert(package.searchpath(module, package.path)))), globals)()
  local filter = {counters = {}, log = {}}
  function filter.stream(route)
    local stream = {route = route, context = context, notes = {}, counters = filter.counters, log = filter.log}
    function stream.request(headers, body)
      stream.request_headers = headers
      stream.handle = run(globals.envoy_on_request, stream, headers, body)
      return stream.handle
    end
    function stream.answer(headers, body, trailers)
      return run(globals.envoy_on_response, stream, headers, body, trailers)
    end
    return stream
  end
  return filter
end

function envoy.wait(milliseconds) envoy.microseconds = envoy.microseconds + 1000 * milliseconds end

return envoy
