"""The listeners. They never change while Envoy runs, because replacing a listener drains its connections."""

from collections.abc import Sequence

from tierwise.api.meta import Tier
from tierwise.gateway.access import filters as access
from tierwise.gateway.access import tls
from tierwise.gateway.envoy import errors, stages, stats
from tierwise.gateway.envoy.filters import (
    access_log,
    answers,
    browsers,
    cascades,
    deadlines,
    lifetimes,
    links,
    memory,
    rates,
    rules,
)
from tierwise.gateway.envoy.grpc import calls, targets
from tierwise.gateway.envoy.stages import Stage
from tierwise.gateway.envoy.xds import Json, extension, overwrite, typed, watched_file
from tierwise.gateway.layout import ROUTES_FILE, Layout

_CALLERS_HEADERS = [{"remove_on_match": {"key_matcher": {"prefix": p}}} for p in (stages.OWN_PREFIX, "x-envoy-")]
# An edge heeds these of a client's headers. They can only shorten a deadline, or keep a query from the cloud.
_FROM_CLIENTS = {stages.TIME_LEFT_HEADER: "tierwise-kept-time-left", stages.BILLED_HEADER: "tierwise-kept-billed"}
# Headers, and KiB of them, beyond the limits. An edge gets what a client has let in, and what the client has added.
_HEADER_SLACK = {"client": 0, "edge": 8}
_LENIENT_HTTP = {
    "accept_http_10": True,
    "default_host_for_http_10": "gateway",
    # Some small clients send both. As RFC 9112 says, the chunks count, and Envoy drops the Content-Length.
    "allow_chunked_length": True,
    # Apache HttpClient offers TLS with every request. Envoy would refuse an upgrade that it cannot make.
    "ignore_http_11_upgrade": [{"safe_regex": {"regex": ".*"}}],
}
_WHOLE_BODY = extension(
    stages.WHOLE_BODY_FILTER, "filters.http.buffer.v3.Buffer", max_request_bytes=stages.MAX_BODY_BYTES
)
# `arrivals` has applied the limits, and has added headers since.
_INTERNAL_LIMITS: Json = {
    "max_request_headers_kb": 2 * stages.MAX_HEADERS_KIB,
    "common_http_protocol_options": {"max_headers_count": 2 * stages.MAX_HEADERS},
}


def static_listeners(tier: Tier, layout: Layout) -> list[Json]:
    """These use IPv4, which a pod can always listen on, even one that has only an IPv6 address."""
    return [
        _arrivals(layout.host, tier, layout),
        _attempts(tier, layout),
        _status(layout.host, layout),
    ]


def ipv6_listeners(tier: Tier, layout: Layout) -> list[Json]:
    """They go in a file of their own. On a kernel without IPv6 Envoy then rejects that file, and serves the rest."""
    host = layout.ipv6_host
    listeners = [_arrivals(host, tier, layout), _status(host, layout)] if host else []
    return [typed("config.listener.v3.Listener", **one | {"name": f"{one['name']}-ipv6"}) for one in listeners]


def _arrivals(host: str, tier: Tier, layout: Layout) -> Json:
    slack = _HEADER_SLACK[tier]
    sanitize = _keeping_clients_headers(_CALLERS_HEADERS) if tier == "edge" else _CALLERS_HEADERS
    manager = _manager(
        Stage.ARRIVALS,
        layout,
        mutations=[*sanitize, *access_log.read_setting()],
        filters=[
            browsers.cors_filter(layout),
            *access.arrival_filters(tier, layout),
            memory.admission_filter(layout),
            _WHOLE_BODY,
            *calls.filters(layout),
            deadlines.count_filter(layout),
            rules.refusal_filter(layout),
            rates.rate_filter(),
        ],
        attempt_filters=[rules.history_filter(layout)],
        replies=[*access.refusals(tier), *calls.replies(), *errors.at_arrivals()],
        access_log=access_log.access_logs(),
        http_protocol_options=_LENIENT_HTTP,
        merge_slashes=True,
        normalize_path=True,
        max_request_headers_kb=stages.MAX_HEADERS_KIB + slack,
        # A connection stays with its pod, so keep-alive callers must reconnect to leave one that is terminating.
        # The safe variant says so in an answer's headers, where the default would close under the next request.
        common_http_protocol_options={
            "max_connection_duration": "5s",
            "idle_timeout": "300s",
            "max_headers_count": stages.MAX_HEADERS + slack,
        },
        http1_safe_max_connection_duration=True,
        request_timeout="300s",
    )
    options = {
        # Each worker has its own share of the memory, so each should get its share of the callers.
        "connection_balance_config": {"exact_balance": {}},
        # A connection's age then counts from its first request. Envoy would close one that stays silent for 5 s.
        "listener_filters": [extension("first-request", "filters.listener.http_inspector.v3.HttpInspector")],
        "listener_filters_timeout": "300s",
    }
    listener = {"name": Stage.ARRIVALS, **_socket(host, layout.port), **options, **manager}
    return tls.accepting_tls(listener, tier, layout)


def _keeping_clients_headers(mutations: list[Json]) -> list[Json]:
    """Each is copied to another name before `mutations` drop the gateways' headers, and copied back afterwards."""
    save = overwrite({kept: f"%REQ({name})%" for name, kept in _FROM_CLIENTS.items()})
    restore = overwrite({name: f"%REQ({kept})%" for name, kept in _FROM_CLIENTS.items()})
    return [*save, *mutations, *restore, *({"remove": kept} for kept in _FROM_CLIENTS.values())]


def _attempts(tier: Tier, layout: Layout) -> Json:
    manager = _manager(
        Stage.ATTEMPTS,
        layout,
        mutations=[
            *overwrite({stages.TURN_HEADER: f"%REQ({stages.DRAW_HEADER})%/%REQ(x-envoy-attempt-count)%"}),
            *calls.take_content_type(),
            *rules.holding_the_cap(),
        ],
        filters=[
            access.access_filter(tier, layout),
            lifetimes.check_filter(layout),
            cascades.cascade_filter(layout),
            deadlines.budget_filter(layout),
            rates.rate_filter(),
            answers.answer_filter(layout),
            links.link_filter(layout),
            rules.cloud_filter(layout),
            targets.target_filter(layout),
        ],
        replies=[*targets.hang_ups(), *errors.at_attempts()],
        **_INTERNAL_LIMITS,
    )
    return {"name": Stage.ATTEMPTS, "internal_listener": {}, "bypass_overload_manager": True, **manager}


def _status(host: str, layout: Layout) -> Json:
    manager = _manager(
        Stage.STATUS, layout, mutations=_CALLERS_HEADERS, filters=[stats.compressor()], replies=errors.at_any_port()
    )
    # A gateway that is refusing queries must still answer its probes, or the kubelet would restart it.
    exempt = {"bypass_overload_manager": True, "ignore_global_conn_limit": True}
    return {"name": Stage.STATUS, **_socket(host, layout.status_port), **exempt, **manager}


def _manager(
    stage: Stage,
    layout: Layout,
    *,
    mutations: list[Json],
    filters: list[Json],
    replies: list[Json],
    attempt_filters: Sequence[Json] = (),
    **options: object,
) -> Json:
    codec = extension("codec", "filters.http.upstream_codec.v3.UpstreamCodec")
    upstream = {"upstream_http_filters": [*attempt_filters, codec]} if attempt_filters else {}
    router = extension("router", "filters.http.router.v3.Router", suppress_envoy_headers=True, **upstream)
    mutation = extension(
        "own-headers",
        "http.early_header_mutation.header_mutation.v3.HeaderMutation",
        mutations=[*mutations, *overwrite({stages.STAGE_HEADER: stage})],
    )
    manager = extension(
        "http",
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix=stage,
        rds={"route_config_name": stages.ROUTE_TABLE, "config_source": watched_file(layout, ROUTES_FILE)},
        early_header_mutation_extensions=[mutation],
        http_filters=[*filters, router],
        local_reply_config={"mappers": replies},
        generate_request_id=False,
        **options,
    )
    return {"filter_chains": [{"filters": [manager]}]}


def _socket(host: str, port: int) -> Json:
    # With port reuse, two gateways given one port would both start, and share its callers.
    return {"address": {"socket_address": {"address": host, "port_value": port}}, "enable_reuse_port": False}
