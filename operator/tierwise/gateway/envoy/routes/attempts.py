"""The second stage's routes: which target takes each attempt, at what path, and for how long."""

from collections.abc import Iterator
from urllib.parse import quote

from tierwise.gateway.access import filters as access
from tierwise.gateway.address import parse_address
from tierwise.gateway.config import Backend, GatewayConfig, TaskRoute
from tierwise.gateway.envoy import matchers, stages, stats
from tierwise.gateway.envoy.filters import cascades, deadlines, lifetimes, links, meters, rates, rules
from tierwise.gateway.envoy.grpc import targets
from tierwise.gateway.envoy.routes import failover, holding
from tierwise.gateway.envoy.stages import Turn
from tierwise.gateway.envoy.xds import ANY_PATH, Json, answer, duration, header_is, literal, merged, set_headers

_EDGE_TRAVEL_SECONDS = 1
_METADATA_PATH = "^/v2/models/[^/]+(?:/versions/[^/]+)?(/[a-z]+)?/?$"
_INTERNAL_HEADERS = (
    *(stages.STAGE_HEADER, stages.FULL_HEADER, stages.CLOUD_SECRET_HEADER, stages.ACCESS_LOG_HEADER),
    *(stages.GRPC_METHOD_HEADER, stages.CONTENT_TYPE_HEADER, stages.CALLER_HEADER, stages.REDRAW_HEADER),
    *(stages.HOLDS_CAP_HEADER, "x-envoy-attempt-count", "x-envoy-original-url"),
)

_ByTask = dict[str, list[Json]]


def attempts_host(config: GatewayConfig) -> Json:
    """An attempt is matched by its turn, and then by its task. If a matcher lacks the task, the next is tried."""
    by_turns: dict[tuple[str, ...], _ByTask] = {}
    escalations: _ByTask = {}
    metadata: _ByTask = {}
    # For every turn that no matcher names: those of a task with one target, and those of an earlier plan.
    remaining: _ByTask = {}
    for route in config.routes:
        task, upstream = quote(route.task, safe=""), failover.first_upstream(route)
        if route.targets:
            remaining[task] = _query(config, route, 0, Turn.LAST)
            metadata[task], *later = (_metadata(config, route, backend) for backend in route.backends)
            for turns, entries in _failover(config, route, remaining[task]):
                by_turns.setdefault(turns, {})[task] = entries
            for attempt, entries in enumerate(later, 2):
                by_turns.setdefault((f"{stages.METADATA}/{attempt}",), {})[task] = entries
        elif route.held_share:
            remaining[task] = [*holding.redirects_to_hold(), _refusal(config)]
        if upstream is not None and route.escalated_share:
            escalations[task] = _query(config, route, upstream, Turn.ESCALATION)

    no_cascade = {"match": ANY_PATH, **answer(cascades.NOT_SENT, "the task is no longer a cascade")}
    no_model = {"match": ANY_PATH, **answer(503, "no model serves this task now")}
    choices = [
        (matchers.header(stages.FULL_HEADER, exact="yes"), matchers.routes([_refusal(config, stages.MEMORY_FULL)])),
        (_drew(stages.SHED), matchers.routes([_refusal(config)])),
        *((_is_one_of(turns), _by_task(tasks)) for turns, tasks in by_turns.items()),
        (_drew(stages.ESCALATED), _by_task(escalations, [no_cascade])),
        (_drew(stages.METADATA), _by_task(metadata, [no_model])),
    ]
    return {
        "matcher": matchers.first_of(choices, _by_task(remaining, [*_for_status_port(config), _refusal(config)])),
        "request_headers_to_remove": _INTERNAL_HEADERS,
        # Despite its name, this also bounds the answer that the listener collects.
        "request_body_buffer_limit": stages.MAX_ANSWER_BYTES,
    }


def _failover(
    config: GatewayConfig, route: TaskRoute, remaining: list[Json]
) -> Iterator[tuple[tuple[str, ...], list[Json]]]:
    """Each different list of routes that the task needs besides `remaining`, after the turns that take it."""
    steps = list(failover.steps(route))
    routes = {key: _query(config, route, *key) for key in dict.fromkeys((step.target, step.turn) for step in steps)}
    seen = [remaining]
    for entries in routes.values():
        if entries not in seen:
            seen.append(entries)
            yield tuple(f"{s.draw}/{s.attempt}" for s in steps if routes[s.target, s.turn] == entries), entries


def _metadata(config: GatewayConfig, route: TaskRoute, backend: Backend) -> list[Json]:
    return list(targets.with_grpc(config, route, _send(config, route, backend, Turn.LAST, is_query=False)))


def _for_status_port(config: GatewayConfig) -> list[Json]:
    version = {"match": {"path": f"/version/{config.version}"}, **answer(200, config.version)}
    return [
        *lifetimes.checking({"match": {"path": "/ready"}, **answer(200, "ready")}, version | access.version_header()),
        {"match": {"prefix": "/version/"}, **answer(503, "the routes have just changed")},
    ]


def _refusal(config: GatewayConfig, reason: str = "over capacity: the plan refuses this query") -> Json:
    headers = set_headers(stages.RETRY_AFTER | {stages.DEVICE_HEADER: literal(config.node)})
    return {"match": ANY_PATH, "response_headers_to_add": headers, **answer(429, reason)}


def _drew(draw: str) -> Json:
    return matchers.header(stages.DRAW_HEADER, exact=draw)


def _is_one_of(turns: tuple[str, ...]) -> Json:
    return matchers.any_of(matchers.header(stages.TURN_HEADER, exact=turn) for turn in turns)


def _by_task(tasks: _ByTask, otherwise: list[Json] | None = None) -> Json:
    outcomes = {task: matchers.routes(entries) for task, entries in tasks.items()}
    return matchers.by_header(stages.TASK_HEADER, outcomes, matchers.routes(otherwise) if otherwise else {})


def attempt_seconds(config: GatewayConfig, backend: Backend, turn: Turn = Turn.LAST) -> float:
    batched = config.attempt_timeout + config.batch_window
    if backend.kind == "edge":
        # The edge may make two attempts of its own. A caller whose local answer is ready does not wait for the second.
        return (1 if turn is Turn.ESCALATION else 2) * batched + _EDGE_TRAVEL_SECONDS
    return batched if backend.kind == "model" and config.tier == "edge" else config.attempt_timeout


def _longest_seconds(config: GatewayConfig, route: TaskRoute, backend: Backend, turn: Turn) -> float:
    return max(attempt_seconds(config, backend, turn), deadlines.longest_wait(route.deadline))


def _query(config: GatewayConfig, route: TaskRoute, index: int, turn: Turn) -> list[Json]:
    """The routes that send a query to one of the task's targets."""
    target, draw = route.targets[index], failover.draws(route)[index]
    backend, is_local = target.backend, target.backend.kind == "model"
    is_standby = target.standby or draw not in (stages.LOCAL, stages.UPSTREAM)
    if route.deadline:
        timing = deadlines.with_deadline(route.deadline, target, turn)
    else:
        timing = deadlines.without_deadline(attempt_seconds(config, backend, turn))
    rule = config.rule(route.task)
    fields = merged(
        {"stat_prefix": stats.route_prefix(quote(route.task, safe=""), "local" if is_local else backend.kind)},
        timing,
        meters.metering(route.task, backend, is_standby=is_standby),
        {} if is_local else links.over_link(config, route.task, draw, backend, turn, is_standby=is_standby),
        _rate_limit(route, index, turn),
        rules.at_attempts(route.task, rule, target, turn, _longest_seconds(config, route, backend, turn)),
        _trying_first(config, route) if index == 0 and turn is Turn.FIRST else {},
    )
    entries = [merged(entry, fields) for entry in _send(config, route, backend, turn, is_query=True)]
    return [*rules.unless_cap_is_held(rule, backend), *targets.with_grpc(config, route, entries)]


def _trying_first(config: GatewayConfig, route: TaskRoute) -> Json:
    upstream = failover.first_upstream(route)
    if upstream is None or not (route.cascade and route.escalated_share):
        return {}
    # The local attempt's stream stays open, and silent, for as long as its escalation takes.
    both = sum(_longest_seconds(config, route, route.backends[index], Turn.LAST) for index in (0, upstream))
    return cascades.trying_first(route, route.cascade) | {"route": {"idle_timeout": duration(both)}}


def _rate_limit(route: TaskRoute, index: int, turn: Turn) -> Json:
    """Envoy's buckets belong to a route each, so escalations and the queries that go straight up divide the rate."""
    target = route.targets[index]
    if target.max_rate is None or turn not in (Turn.FIRST, Turn.ESCALATION):
        return {}
    is_escalated_to = route.escalated_share and index == failover.first_upstream(route)
    escalated = route.escalated_share / target.share if is_escalated_to else 0
    return rates.diverting(target.max_rate * (escalated if turn is Turn.ESCALATION else 1 - escalated))


def _send(config: GatewayConfig, route: TaskRoute, backend: Backend, turn: Turn, *, is_query: bool) -> Iterator[Json]:
    for target, conditions in _by_mounted_secret(config, backend):
        match = ANY_PATH | ({"headers": conditions} if conditions else {})
        yield {"match": match, **_forward(config, route, target, turn, is_query=is_query)}


def _by_mounted_secret(config: GatewayConfig, backend: Backend) -> Iterator[tuple[Backend, list[Json]]]:
    """The backend, after any other cloud that some pod must use instead, each with the headers that select it.

    Naming another Secret replaces the gateway's pod. For a while the old and the new pod share one configuration,
    and each has the credentials of only one cloud.
    """
    for secret, cloud in config.clouds.items() if backend.kind == "cloud" else ():
        if secret != backend.secret:
            yield cloud, [header_is(stages.CLOUD_SECRET_HEADER, secret or "-")]
    yield backend, []


def _forward(config: GatewayConfig, route: TaskRoute, backend: Backend, turn: Turn, *, is_query: bool) -> Json:
    address = parse_address(backend.url)
    if address is None:
        return answer(503, f"the URL of the {backend.kind} is not valid")
    # A task has no versions: different models answer it.
    path = f"{address.prefix}/v2/models/{quote(backend.served_as or route.task, safe='')}"
    keeping_ending = {"pattern": {"regex": _METADATA_PATH}, "substitution": f"{path}\\1"}
    timeout = duration(_longest_seconds(config, route, backend, turn))
    action = {
        "cluster": backend.key if turn is Turn.LAST else stages.ejecting_cluster(backend.key),
        "host_rewrite_literal": address.authority,
        **({"path_rewrite": literal(f"{path}/infer")} if is_query else {"regex_rewrite": keeping_ending}),
        "timeout": timeout,
        # `timeout` starts once the body is sent, which is never if the target has stopped reading.
        "idle_timeout": timeout,
    }
    return {"route": action}
