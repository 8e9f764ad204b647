"""Holds a gateway's routes to its rules.

Every attempt, escalation and request for metadata takes its target from the newest routes. So a target that is taken
out of them here gets nothing on any path, and no other code has to ask what is permitted.
"""

from tierwise.gateway.config import Backend, GatewayConfig, Rule, TaskRoute, taking_over


def permitted(config: GatewayConfig) -> GatewayConfig:
    """The config without the targets that its rules forbid. It keeps its version and its clusters."""
    if not (rules := config.rules):
        return config
    routed = {route.task for route in config.routes}
    # A task without a route gets 404, which a client hands to its app instead of trying its own model.
    closed = [TaskRoute(task=task) for task, rule in rules.items() if rule.no_queries and task not in routed]
    routes = (_obeying(route, rules.get(route.task, Rule())) for route in config.routes)
    return config.with_routes((*routes, *closed))


def _obeying(route: TaskRoute, rule: Rule) -> TaskRoute:
    """The shares of forbidden targets go to the first target that is left, or are shed if none is.

    If an edge is only awaited, they are held instead, since that edge will take them in a moment.
    """
    if rule.no_queries:
        return TaskRoute(task=route.task, deadline=route.deadline)
    barred = {backend for backend in route.backends if _is_barred(backend, rule)}
    awaited = {b for b in route.backends if b.kind == "edge" and b.name in (rule.awaited_edges or ())} - barred
    if not (barred or awaited):
        return route
    left = taking_over(route.targets, barred | awaited)
    if awaited and not left:
        return route.model_copy(update={"targets": (), "held_share": 1 - route.shed_share or None})
    return route.model_copy(update={"targets": tuple(left), "shed_share": route.shed_share if left else 1})


def _is_barred(backend: Backend, rule: Rule) -> bool:
    return bool(rule.forbids(backend)) or (backend.kind == "cloud" and rule.max_cloud_rate == 0)
