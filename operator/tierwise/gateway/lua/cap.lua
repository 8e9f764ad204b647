-- Holds a task's queries to the cloud to a rate. Times are in microseconds.
--
-- Envoy's own rate limit has a bucket for each route, and fills it again whenever the routes change. This one keeps its
-- state in gauges, which all worker threads share and which last as long as the process. Each gauge is a token bucket
-- in the form of the generic cell rate algorithm (GCRA): the time at which the queries so far will have drained.
--
--   spent    The admitted queries, drained at the rate. It is deep enough for the clumps in Poisson arrivals.
--   offered  All queries, drained at twice the rate. Ordinary traffic seldom fills it, so a full one shows a burst.
--   paced    The queries admitted since `offered` was last empty. During a burst they and the next one must have
--            drained before that one is admitted, so a burst cannot use the depth of `spent`.
--
-- A fleet has a bucket for each gateway and task, so whatever one of them rounds up, the fleet multiplies. A burst's
-- first minute therefore gets the rate's minute rounded down, after adding a tenth.
local Cap = {}
Cap.__index = Cap

local SPENT_DEPTH, SPENT_SECONDS = 5, 2 -- so many queries, and as many more as the rate gives in so many seconds
local OFFERED_DEPTH, OFFERED_SECONDS = 1.5, 1
local OFFERED_DRAIN = 2
local LEAST_OFFERED_DEPTH = 0.4 -- for planned traffic, whose first query after a pause passes at any rate
local MINUTE = 60e6
local EARLY = MINUTE / 10 -- how long before it has drained a query of a burst may be admitted

-- `gauge` gives one of Envoy's gauges by the name of a bucket.
function Cap.new(gauge)
  return setmetatable({spent = gauge("spent"), offered = gauge("offered"), paced = gauge("paced")}, Cap)
end

-- The time until the bucket has drained. More than `most` is left only by a lower rate or a clock that was set back.
local function backlog(bucket, now, most)
  local left = bucket:value() - now
  if left <= most then return math.max(left, 0) end
  bucket:set(math.floor(now + most))
  return most
end

-- `add` is atomic, so two threads that pass a check at the same moment are both charged.
local function charge(bucket, now, amount)
  if bucket:value() < now then bucket:set(now + amount) else bucket:add(amount) end
end

local function discharge(bucket, amount)
  bucket:sub(math.min(amount, bucket:value()))
end

local function interval_of(rate)
  return math.ceil(1e6 / rate)
end

-- The backlog of `offered` above which a query is part of a burst. About `depth + 1` queries pass before a burst shows,
-- so a slow rate has less depth. Below one query a minute it is negative, and even the first query must wait.
local function burst_backlog(interval, is_planned)
  local depth = math.min(OFFERED_DEPTH, MINUTE / interval - 1)
  if is_planned then depth = math.max(depth, LEAST_OFFERED_DEPTH) end
  return (depth * interval + OFFERED_SECONDS * 1e6) / OFFERED_DRAIN
end

-- `is_planned` is false on a route that sends the cloud nothing but failovers.
function Cap:admits(rate, now, is_planned)
  local interval = interval_of(rate)
  local depth = SPENT_DEPTH * interval + SPENT_SECONDS * 1e6
  local offered = backlog(self.offered, now, OFFERED_DEPTH * interval + OFFERED_SECONDS * 1e6)
  charge(self.offered, now, math.ceil(interval / OFFERED_DRAIN))
  if offered == 0 then self.paced:set(now + math.max(interval - EARLY, 0)) end
  if backlog(self.spent, now, depth + interval) > depth - interval then return false end
  local is_burst = offered > burst_backlog(interval, is_planned)
  if is_burst and backlog(self.paced, now, depth + interval) > 0 then return false end
  charge(self.spent, now, interval)
  self.paced:add(interval)
  return true
end

-- Gives back the place of a query that was admitted but never sent.
function Cap:refund(rate)
  local interval = interval_of(rate)
  discharge(self.spent, interval)
  discharge(self.paced, interval)
  discharge(self.offered, math.ceil(interval / OFFERED_DRAIN))
end

return Cap
