"""The parts of a task's rule that depend on the moment or on a query's past: the cap, repeats, and naming the rule.

    caller -> arrivals ---------------------------------------------> attempts -------------------> cloud
              `refusal_filter` adds the    `history_filter` notes     `cloud_filter` holds the cap,
              rules to a failed answer     what each attempt did      refuses repeats and counts cost

Targets that a rule forbids never get this far, since `gateway/rules.py` has taken them out of the routes.
"""

import math
from urllib.parse import quote

from tierwise.gateway.config import Backend, GatewayConfig, Rule, Target
from tierwise.gateway.envoy import stages, stats
from tierwise.gateway.envoy.scripts import script
from tierwise.gateway.envoy.stages import Turn
from tierwise.gateway.envoy.xds import (
    ANY_PATH,
    Json,
    answer,
    merged,
    off_by_default,
    overwrite,
    running,
    set_headers,
)
from tierwise.gateway.layout import Layout

_REFUSAL_FILTER, _HISTORY_FILTER, _CLOUD_FILTER = "refusal", "history", "cloud"
_NAMED_EDGES = 3  # A refusal quotes the rules of only so many edges.
_MIN_RATE = 1e-8  # The script counts microseconds in integers, which a lower rate would overflow.
_UPGRADE = "this gateway's pod is too old to hold the plan's cloud.maxSpendPerHour, so it sends nothing to the cloud"


def refusal_filter(layout: Layout) -> Json:
    """For `arrivals`, after the filters that make a gRPC call look like HTTP."""
    return off_by_default(script(_REFUSAL_FILTER, "refusal_filter", layout))


def history_filter(layout: Layout) -> Json:
    """For the router of `arrivals`, where it runs once for each attempt and shares the query's dynamic metadata."""
    return off_by_default(script(_HISTORY_FILTER, "history_filter", layout, keep_route=True))


def cloud_filter(layout: Layout) -> Json:
    """For `attempts`, after the filters that may keep an attempt off a link, so that those use none of the cap."""
    return off_by_default(script(_CLOUD_FILTER, "cloud_filter", layout, keep_route=True))


def holding_the_cap() -> list[Json]:
    """A mutation for `attempts`, by which the routes know that the listener has `cloud_filter`."""
    return overwrite({stages.HOLDS_CAP_HEADER: "yes"})


def at_arrivals(config: GatewayConfig, task: str, *, is_query: bool) -> Json:
    """The fields of a task's route in `arrivals`. A rule without a sentence still passes on those of the edges."""
    if (rule := config.rule(task)) is None:
        return {}
    metadata: Json = {"sentences": _sentences(rule, config.node), "tells_client": config.tier == "edge"}
    if is_query:
        metadata["stat_prefix"] = stats.route_prefix(quote(task, safe=""))
    return merged(running(_REFUSAL_FILTER, metadata), running(_HISTORY_FILTER, {"is_priced": bool(rule.cloud_price)}))


def at_attempts(task: str, rule: Rule | None, target: Target, turn: Turn, seconds: float) -> Json:
    """The fields of a route in `attempts` that sends a query to `target`, and waits for `seconds` at most."""
    backend = target.backend
    if rule is None or backend.kind == "model" or not (rule.cloud_price or rule.max_cloud_rate):
        return {}
    sent = f"{backend.kind}:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%"
    telling_if_sent = {"response_headers_to_add": set_headers({stages.SENT_HEADER: sent})}
    if backend.kind == "edge":
        return telling_if_sent
    metadata: Json = {
        "stat_prefix": stats.route_prefix(quote(task, safe="")),
        "price": rule.cloud_price or 0,
        "timeout_ms": math.ceil(seconds * 1000),
        "is_escalation": turn is Turn.ESCALATION,
    }
    if rule.max_cloud_rate:
        metadata |= {"rate": max(rule.max_cloud_rate, _MIN_RATE), "is_planned": target.share > 0}
    return merged(telling_if_sent, running(_CLOUD_FILTER, metadata))


def unless_cap_is_held(rule: Rule | None, backend: Backend) -> list[Json]:
    """Routes of `attempts` that go before those to `backend`. A pod of an earlier release cannot hold a cap."""
    if not (rule and rule.max_cloud_rate and backend.kind == "cloud"):
        return []
    match = ANY_PATH | {"headers": [{"name": stages.HOLDS_CAP_HEADER, "present_match": False}]}
    return [{"match": match, "response_headers_to_add": set_headers(stages.RETRY_AFTER), **answer(429, _UPGRADE)}]


def _sentences(rule: Rule, node: str) -> list[str]:
    """What limits the task's targets here, as a refusal quotes it."""
    if rule.no_queries:
        return [rule.no_queries]
    edges = [rule.no_edge] if rule.no_edge else list(dict.fromkeys((rule.no_edges or {}).values()))[:_NAMED_EDGES]
    cloud = rule.no_cloud
    if not cloud and (rate := rule.max_cloud_rate) is not None:
        cloud = f"the plan's cloud.maxSpendPerHour leaves {node} {rate:.3g} cloud queries a second for this task"
    return list(dict.fromkeys(filter(None, [*edges, cloud, *(rule.edge_rules or ())[:_NAMED_EDGES]])))
