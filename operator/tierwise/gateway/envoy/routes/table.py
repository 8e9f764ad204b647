"""The route table: what apps may call, and how each task is split."""

import json
import re
from urllib.parse import quote

from tierwise.gateway.access import filters as access
from tierwise.gateway.config import GatewayConfig, TaskRoute
from tierwise.gateway.envoy import stages, stats
from tierwise.gateway.envoy.filters import browsers, deadlines, memory, meters, rates, rules
from tierwise.gateway.envoy.grpc import calls
from tierwise.gateway.envoy.routes import failover, holding
from tierwise.gateway.envoy.routes.attempts import attempts_host
from tierwise.gateway.envoy.routes.status import status_host
from tierwise.gateway.envoy.stages import Stage
from tierwise.gateway.envoy.xds import ANY_PATH, Json, answer, header_is, literal, merged, not_found, set_headers, typed
from tierwise.gateway.layout import CLOUD_SECRET_VARIABLE

_WHOLE_WEIGHT = 1_000_000
_NEITHER_GET_NOR_HEAD = [header_is(":method", method) | {"invert_match": True} for method in ("GET", "HEAD")]
_USUAL_TARGETS = 2  # The virtual host has the retry policy for so many, and other tasks have their own.
# Another target may have room for the query, or accept a larger one. The listener of an earlier release leaves
# `LINK_FULL` as it is for any draw but `local` and `upstream`.
_REFUSED_BY_ONE_TARGET = (413, 414, rates.LINK_FULL, 429, 431)
_SERVER_ANSWERS = {
    "/v2": {"name": stages.SERVER_NAME, "version": stages.SERVER_VERSION, "extensions": [stages.SERVER_EXTENSION]},
    "/v2/health/live": {"live": True},
    "/v2/health/ready": {"ready": True},
}


def route_table(config: GatewayConfig) -> Json:
    hosts = {
        Stage.ARRIVALS: _arrivals(config),
        Stage.ATTEMPTS: attempts_host(config),
        Stage.STATUS: status_host(config),
    }
    return typed(
        "config.route.v3.RouteConfiguration",
        name=stages.ROUTE_TABLE,
        vhost_header=stages.STAGE_HEADER,
        virtual_hosts=[{"name": stage, "domains": [stage], **host} for stage, host in hosts.items()],
    )


def _arrivals(config: GatewayConfig) -> Json:
    unknown = not_found("no such task or route; a query is POST /v2/models/TASK/infer")
    queries = [entry for route in config.routes for entry in _query_routes(config, route)]
    # A gRPC call is admitted before its task is known.
    routes = [merged(entry, memory.claiming(*config.routes)) for entry in calls.routes(queries)] + queries
    routes += [browsers.refused_preflight(), merged(unknown, {"match": {"headers": _NEITHER_GET_NOR_HEAD}})]
    routes += [_metadata_route(config, route) for route in config.routes]
    routes += [
        {
            "match": _path(path),
            "response_headers_to_add": set_headers({"content-type": "application/json"}),
            **answer(200, json.dumps(body)),
        }
        for path, body in _SERVER_ANSWERS.items()
    ]
    host = {
        "routes": [*routes, unknown],
        "retry_policy": _retry_policy(_USUAL_TARGETS),
        "include_request_attempt_count": True,
        "request_headers_to_add": set_headers(
            {stages.FULL_HEADER: memory.FULL, stages.CLOUD_SECRET_HEADER: f"%ENVIRONMENT({CLOUD_SECRET_VARIABLE})%"}
        ),
        "request_body_buffer_limit": stages.MAX_BODY_BYTES,
        "response_headers_to_remove": [
            stages.NO_REPEAT_HEADER,
            stages.SENT_HEADER,
            stages.RULES_HEADER,
            stages.BILLED_HEADER,
        ],
    }
    return merged(
        host,
        meters.reporting_own_time(config.tier),
        access.admission(config.access),
        browsers.allowing(config.allowed_origins),
    )


def _query_routes(config: GatewayConfig, route: TaskRoute) -> list[Json]:
    task = quote(route.task, safe="")
    action = _action(route) | ({"retry_policy": holding.retry_policy(config, route)} if route.held_share else {})
    accounts = merged(
        deadlines.count_late_answers(task, route.deadline),
        memory.claiming(route),
        rules.at_arrivals(config, route.task, is_query=True),
    )
    marks = set_headers({stages.TASK_HEADER: literal(task)} | deadlines.arrival_headers(route.deadline))

    draws = [
        {"name": Stage.ATTEMPTS, "weight": weight, "request_headers_to_add": [_unless_shed(draw)]}
        for draw, weight in _weights(route).items()
    ]
    redirects = {
        "redirect_response_codes": [307],
        # The scheme is https for a caller that sends `X-Forwarded-Proto: https`.
        "allow_cross_scheme_redirect": True,
        "response_headers_to_copy": [stages.REDRAW_HEADER],
    }
    query = {
        "match": _task_path(route, "/infer") | {"headers": [header_is(":method", "POST")]},
        "stat_prefix": stats.route_prefix(task),
        "request_headers_to_add": marks,
        **merged(accounts, rates.admitting(route.max_rate)),
        "route": {**action, "weighted_clusters": {"clusters": draws}, "internal_redirect_policy": redirects},
    }
    # The last of these that is not empty counts.
    redraws = [f"%REQ({stages.DRAW_HEADER})%{stages.EJECTED}", f"%REQ({stages.REDRAW_HEADER})%"]
    redraw = [
        header
        for value in ([stages.HELD] if route.held_share else redraws)
        for header in set_headers({stages.DRAW_HEADER: value})
    ]
    started_afresh = {
        "match": ANY_PATH | {"headers": [header_is(stages.TASK_HEADER, task)]},
        "stat_prefix": stats.route_prefix(task, "diverted"),
        # Envoy keeps the name of a header that a route adds in that route's own memory, which it frees after a redirect
        # if the routes have changed meanwhile. So every header that the first route added is set again or removed.
        "request_headers_to_remove": [stages.ARRIVED_HEADER],
        "request_headers_to_add": marks + redraw,
        **accounts,
        "route": {**action, "cluster": Stage.ATTEMPTS},
    }
    return [started_afresh, query]


def _metadata_route(config: GatewayConfig, route: TaskRoute) -> Json:
    marks = {stages.TASK_HEADER: literal(quote(route.task, safe="")), stages.DRAW_HEADER: stages.METADATA}
    return {
        "match": _task_path(route, "(/ready|/config|/stats)?"),
        "request_headers_to_add": set_headers(marks),
        **rules.at_arrivals(config, route.task, is_query=False),
        "route": {**_action(route), "cluster": Stage.ATTEMPTS},
    }


def _action(route: TaskRoute) -> Json:
    retries = {} if len(route.targets) == _USUAL_TARGETS else {"retry_policy": _retry_policy(len(route.targets))}
    return {"timeout": "0s", "idle_timeout": "0s", **retries}  # Each attempt has its own time-out.


def _task_path(route: TaskRoute, ending: str) -> Json:
    return _path(f"/v2/models/{re.escape(quote(route.task, safe=''))}(/versions/[^/]+)?{ending}")


def _path(regex: str) -> Json:
    return {"safe_regex": {"regex": f"{regex}/?"}}


def _unless_shed(draw: str) -> Json:
    """The rate limit runs first, and may have set the draw already."""
    return {"header": {"key": stages.DRAW_HEADER, "value": draw}, "append_action": "ADD_IF_ABSENT"}


def _weights(route: TaskRoute) -> dict[str, int]:
    """By draw. Everything is shed if there is no share at all."""
    shares = {draw: target.share for draw, target in zip(failover.draws(route), route.targets, strict=True)}
    if route.escalated_share:
        shares[stages.LOCAL] += route.escalated_share
        shares[stages.UPSTREAM] -= route.escalated_share
    shares |= {stages.SHED: route.shed_share if route.max_rate is None else 0, stages.HELD: route.held_share or 0}
    weights = {draw: round(share * _WHOLE_WEIGHT) for draw, share in shares.items()}
    return {draw: weight for draw, weight in weights.items() if weight > 0} or {stages.SHED: 1}


def _retry_policy(targets: int) -> Json:
    """One attempt for each target. A lone target gets two, unless it refuses, since asking again would undo that."""
    policy = {"retriable_request_headers": [header_is(stages.DRAW_HEADER, stages.SHED) | {"invert_match": True}]}
    if targets < 2:
        return policy | {"retry_on": "gateway-error,reset", "retry_back_off": {"base_interval": "0.05s"}}
    return policy | {
        "retry_on": "gateway-error,reset,retriable-status-codes,envoy-ratelimited",
        "retriable_status_codes": _REFUSED_BY_ONE_TARGET,
        "num_retries": targets - 1,
        "retry_back_off": {"base_interval": "0.001s"},
    }
