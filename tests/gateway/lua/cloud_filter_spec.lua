local envoy = require("envoy")

describe("the cap on a task's queries to the cloud", function()
  local filter, is_planned

  local function begin(rate, price)
    local route = {stat_prefix = "[detect]", rate = rate, price = price or 1, timeout_ms = 5000}
    route.is_planned = is_planned
    local stream = filter.stream(route)
    stream.request({})
    return stream
  end

  local function is_admitted(rate, price)
    local stream = begin(rate, price)
    stream.answer({["x-tierwise-sent"] = stream.reply and "cloud:" or "cloud:0"})
    return not stream.reply
  end

  -- Poisson arrivals at `load` times the rate. Returns how many were admitted, and how many there were.
  local function offer(rate, load, seconds, wobble)
    local admitted, offered, over = 0, 0, envoy.microseconds + seconds * 1e6
    while true do
      envoy.microseconds = math.min(envoy.microseconds - math.log(1 - math.random()) * 1e6 / (rate * load), over)
      if envoy.microseconds == over then return admitted, offered end
      offered = offered + 1
      if is_admitted(rate * (1 + (wobble or 0) * (2 * math.random() - 1))) then admitted = admitted + 1 end
    end
  end

  before_each(function()
    math.randomseed(1)
    filter, is_planned = envoy.filter("cloud_filter"), true
  end)

  for _, rate in ipairs({0.05, 0.1, 0.3, 1, 10}) do
    it("holds a tenfold burst to within 10% over a minute, at " .. rate .. " a second", function()
      for _, wobble in ipairs({0, 0.2}) do -- The second is a plan that changes the rate all the time.
        local gateways, admitted = math.ceil(2 / rate), 0
        for _ = 1, gateways do
          envoy.wait(1e6)
          admitted = admitted + offer(rate, 10, 60, wobble)
        end
        assert.near(1, admitted / (gateways * rate * 60), 0.1)
      end
    end)

    it("passes most traffic at the rate, and never more in the long run, at " .. rate .. " a second", function()
      local admitted, offered = offer(rate, 1, 2000 / rate)
      assert.is_true(admitted / offered > 0.85)
      assert.is_true(offer(rate, 1.5, 1000 / rate) <= 1000 + 5 + 2 * rate)
    end)
  end

  -- What so many idle gateways admit in the first minute of a burst, as a share of their rates' minute.
  local function fleet_burst(gateways, rate, load)
    local admitted = 0
    for _ = 1, gateways do
      envoy.wait(1e7)
      admitted = admitted + offer(rate, load, 60)
    end
    return admitted / (gateways * rate * 60)
  end

  for _, rate in ipairs({0.02, 0.025, 0.035, 0.04, 0.055, 0.07}) do
    it("does not round up each gateway's minute, at " .. rate .. " a second", function()
      for _, load in ipairs({10, 30}) do
        local share = fleet_burst(60, rate, load)
        assert.is_true(share > 0.6 and share <= 1.1, share)
      end
    end)
  end

  it("lets failovers use a part of less than a query a minute only once they have lasted", function()
    is_planned = false
    assert.equal(0, fleet_burst(20, 0.005, 100))
    envoy.wait(1e7)
    assert.equal(5, (offer(0.005, 100, 1100)))
    envoy.wait(1e7)
    assert.is_true(is_admitted(0.02))
  end)

  it("passes a planned query after a pause at any rate", function()
    for _ = 1, 10 do
      assert.is_true(is_admitted(1e-3))
      envoy.wait(1e6)
    end
  end)

  it("forgets the debt of a far lower rate, and outlasts a clock that is set back", function()
    offer(1e-4, 10, 1e5)
    assert.near(600, offer(10, 10, 60), 30)
    envoy.wait(-1e7)
    assert.near(600, offer(10, 10, 60), 30)
  end)

  it("counts prices that are not whole millionths", function()
    for _ = 1, 1000 do is_admitted(nil, 3e-7) end
    assert.equal(300, filter.counters["[detect].cloud_cost_millionths"])
  end)

  it("bills a query whose caller has hung up, once its time-outs have passed", function()
    begin()
    is_admitted()
    assert.equal(1, filter.counters["[detect].cloud_queries"])
    envoy.wait(10001)
    is_admitted()
    is_admitted()
    assert.equal(4, filter.counters["[detect].cloud_queries"])
  end)
end)
