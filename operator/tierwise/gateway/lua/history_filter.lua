-- Runs in `arrivals` once for each of a query's attempts, and notes what the later attempts and `refusal_filter.lua`
-- must know of it: whether the cloud may have had the query, and the rules that an edge has named in refusing it.
local settings = require("settings")

local names = settings.headers

local RETRIED = {["502"] = true, ["503"] = true, ["504"] = true}

function envoy_on_request(request)
  local notes = request:streamInfo():dynamicMetadata()
  -- All attempts share the request's headers, so this one stays, even after an internal redirect.
  if (notes:get("history") or {}).billed and request:metadata():get("is_priced") then
    request:headers():replace(names.billed, "yes")
  end
  notes:set("history", "billed", true) -- An attempt that ends without any answer may have gone anywhere.
end

function envoy_on_response(answer)
  local headers, notes = answer:headers(), answer:streamInfo():dynamicMetadata()
  local sent_to = (headers:get(names.sent) or ""):match("^(%a+):%d")
  -- An edge that has broken off, or that says nothing, may have passed the query on.
  notes:set("history", "billed", sent_to == "cloud" or (sent_to == "edge" and headers:get(names.billed) ~= "no"))
  -- If the cloud is the only target, the caller gets its failure, and not the refusal of a second attempt.
  if sent_to == "cloud" and RETRIED[headers:get(":status")] and answer:metadata():get("is_priced") then
    headers:replace(names.no_repeat, "true")
  end
  local rules = headers:get(names.rules)
  if rules then notes:set("history", "rules", ((notes:get("history") or {}).rules or "") .. ";" .. rules) end
end
