-- A filter of `attempts`, on the routes that send a priced task's queries to the cloud. It refuses a query that the
-- cloud may have had already or that is over the cap, and counts what the others cost.
local Cap = require("cap")
local counters = require("counters")
local settings = require("settings")

local add, names = counters.add, settings.headers

local REPEAT = "the cloud may have answered this query already, and a query with a cloudPrice is not sent there twice"
local OVER_CAP = "over capacity: the cloud has had all the queries that it may get for now"

local caps = {} -- by task
local fractions = {} -- by task: the part of a millionth that the counter of cost, an integer, still lacks
-- The attempts that have no answer yet, numbered from `oldest` to `newest`.
local open, oldest, newest = {}, 1, 0

local function cap_of(handle, task)
  caps[task] = caps[task] or Cap.new(function(bucket) return handle:stats():gauge(task .. ".cloud_cap_" .. bucket) end)
  return caps[task]
end

local function bill(handle, attempt)
  local cost = attempt.price * 1e6 + (fractions[attempt.task] or 0)
  local whole = math.floor(cost + 0.5)
  fractions[attempt.task] = cost - whole
  add(handle, attempt.task .. ".cloud_queries", 1)
  add(handle, attempt.task .. ".cloud_cost_millionths", whole)
end

-- No script sees the end of an attempt whose caller has hung up, but the cloud may bill it all the same.
local function bill_abandoned(handle, now_ms)
  while oldest <= newest and (not open[oldest] or open[oldest].over_at < now_ms) do
    if open[oldest] then bill(handle, open[oldest]) end
    open[oldest], oldest = nil, oldest + 1
  end
end

-- A cascade keeps its local answer, and any other query goes on to its next target.
local function refuse(request, counter, headers, reason)
  local route = request:metadata()
  add(request, route:get("stat_prefix") .. counter, 1)
  request:respond(route:get("is_escalation") and {[":status"] = settings.cascades.not_sent} or headers, reason)
end

function envoy_on_request(request)
  local route = request:metadata()
  local task, rate, price = route:get("stat_prefix"), route:get("rate"), route:get("price")
  local now = tonumber(request:timestampString(EnvoyTimestampResolution.MICROSECOND))
  -- Prometheus misses the first rise of a series that did not begin at zero.
  for _, name in ipairs({"queries", "cost_millionths", "capped", "repeats_refused"}) do
    add(request, task .. ".cloud_" .. name, 0)
  end
  bill_abandoned(request, now / 1000)
  if price > 0 and request:headers():get(names.billed) then
    refuse(request, ".cloud_repeats_refused", {[":status"] = "503", [names.no_repeat] = "true"}, REPEAT)
  end
  if rate and not cap_of(request, task):admits(rate, now, route:get("is_planned")) then
    refuse(request, ".cloud_capped", {[":status"] = "429", ["retry-after"] = "1"}, OVER_CAP)
  end
  newest = newest + 1
  -- The time-out applies once to sending the query, and once more to the answer.
  open[newest] = {task = task, price = price, rate = rate, over_at = now / 1000 + 2 * route:get("timeout_ms")}
  request:streamInfo():dynamicMetadata():set("cloud", "attempt", newest)
end

function envoy_on_response(answer)
  local note = answer:streamInfo():dynamicMetadata():get("cloud")
  local attempt = note and open[note.attempt]
  if not attempt then return end
  open[note.attempt] = nil
  if (answer:headers():get(names.sent) or ""):find("%d$") then
    bill(answer, attempt)
  elseif attempt.rate then
    cap_of(answer, attempt.task):refund(attempt.rate)
  end
end
