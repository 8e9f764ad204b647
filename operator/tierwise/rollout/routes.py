"""The routes nearest to the planned ones that use only what is ready."""

from collections.abc import Sequence, Set

from tierwise.api import Route
from tierwise.gateway.config import Backend, Deadline, GatewayConfig, Target, TaskRoute, in_order
from tierwise.rollout.neighbours import Neighbours
from tierwise.rollout.placement import Placement
from tierwise.rollout.probes import probing
from tierwise.rollout.state import Goal, Instance, Observed
from tierwise.rollout.upstreams import Upstreams


def next_config(
    goal: Goal, observed: Observed, placement: Placement, leaving: Set[Instance], neighbours: Neighbours
) -> GatewayConfig:
    """`leaving` are the instances that are to stop to make room, and so must lose their routes."""
    written = observed.config
    current = {route.task: route for route in written.routes} if written else {}
    upstreams, routes = Upstreams(goal, observed, neighbours), []
    for planned in goal.routes:
        now = current.get(planned.task) or TaskRoute(task=planned.task)
        local = _local(planned, now, goal, placement, leaving)
        above = upstreams.usable(planned, now, has_local=local is not None)
        shares = _probed(planned, next(iter(above), None), goal)
        restarting = _restarting(planned, now, goal, placement, local)
        models = [instance for instance in (restarting, local) if instance]
        route = _split(shares, models, above, upstreams, still_needed=planned.task in neighbours.inbound)
        if local and local not in placement.wanted and placement.settled and route.local_share == 0:
            # Standing by is no reason to keep an old model.
            route = route.model_copy(update={"targets": route.targets[1:]})
        # The cloud would refuse most of what the stopped model answered if its part of the cap is small.
        is_rationed = planned.task in goal.rationed_tasks and _awaits_model(planned, placement)
        unanswered = local is None and all(
            is_rationed if backend.kind == "cloud" else neighbours.edge_is_down(backend, planned.task)
            for backend in above
        )
        if unanswered and _is_between_targets(planned, now, placement, leaving, neighbours):
            route = TaskRoute(task=planned.task, shed_share=planned.shed, held_share=planned.local + planned.upstream)
        if _may_cascade(planned, route, restarting or local, placement) and (
            cascade := goal.cascades.get(planned.task)
        ):
            route = route.model_copy(update={"cascade": cascade})
        route = _with_limits(route, shares, goal.deadlines.get(planned.task))
        routes.append(upstreams.with_lost_edges(route, planned, now))

    routed = {backend for route in routes for backend in route.backends}
    draining = observed.in_use - routed
    # Until the wanted models serve, any other that runs may be needed to stand in.
    candidates = placement.wanted if placement.settled else placement.wanted | (placement.old - leaving)
    spare = {instance.backend for instance in candidates} | upstreams.declared()
    config = GatewayConfig.model_validate(
        {
            **{name: getattr(goal.gateway, name) for name in GatewayConfig.model_fields},
            "routes": routes,
            "spare": in_order(spare - routed - draining),
            "draining": in_order(draining),
            "serial": written.serial if written else 0,
        }
    )
    if written is None:
        return config
    return written if config == written else config.model_copy(update={"serial": written.serial + 1})


def as_planned(planned: Route, route: TaskRoute, goal: Goal) -> bool:
    planned = _probed(planned, route.upstream, goal)
    model = next((i.backend for i in goal.instances if i.model == planned.model), None)
    # A lost edge takes only what the plan refuses.
    sent = sum(t.share for t in route.targets if t.backend.kind != "model" and t.backend.name not in goal.lost_names)
    return (
        (route.local_share, sent) == (planned.local, planned.upstream)
        and (planned.local == 0 or route.local == model)
        and (planned.upstream == 0 or route.upstream == goal.upstream)
        and route.cascade == goal.cascades.get(planned.task)
    )


def _local(planned: Route, now: TaskRoute, goal: Goal, placement: Placement, leaving: Set[Instance]) -> Instance | None:
    """The planned model if it is usable, and otherwise the best stand-in: preferably the one that answers now."""

    def preference(instance: Instance) -> tuple[object, ...]:
        wanted, same_model = instance in placement.wanted, instance.model == planned.model
        return not (wanted and same_model), placement.settled and not wanted, instance.backend != now.local, instance

    if goal.rule(planned.task).no_queries:
        return None
    able = (
        i for i in placement.usable - leaving if planned.task in i.tasks and (i, planned.task) not in goal.mismatched
    )
    return min(able, key=preference, default=None)


def _restarting(
    planned: Route, now: TaskRoute, goal: Goal, placement: Placement, local: Instance | None
) -> Instance | None:
    """The task's first model, if it has stopped being ready and the planned one cannot take its place."""
    if goal.rule(planned.task).no_queries or (local in placement.wanted and local and local.model == planned.model):
        return None
    first = (i for i in placement.restarting if i.backend == now.local and (i, planned.task) not in goal.mismatched)
    return next(first, None)


def _is_between_targets(
    planned: Route, now: TaskRoute, placement: Placement, leaving: Set[Instance], neighbours: Neighbours
) -> bool:
    """Whether a swap, here or on the edge, has taken the task's last target away, and another is on its way.

    Only then are queries worth holding. A first download or a crash may take any time to end.
    """
    displaced = any(now.local == instance.backend for instance in leaving) or bool(now.held_share)
    displaced = displaced or any(b.kind == "edge" and neighbours.edge_holds(b, planned.task) for b in now.backends)
    return displaced and (planned.upstream > 0 or _awaits_model(planned, placement))


def _awaits_model(planned: Route, placement: Placement) -> bool:
    # A new model may have no tasks yet: a back end can withhold them until it has checked the model's contract.
    starting = any(i.model == planned.model or planned.task in i.tasks for i in placement.wanted - placement.usable)
    return planned.local > 0 and starting


def _split(
    planned: Route, models: Sequence[Instance], above: Sequence[Backend], upstreams: Upstreams, still_needed: bool
) -> TaskRoute:
    """The planned shares, with that of a missing side moved to the other. The first of each side has its share."""
    here, up, shed = planned.local, planned.upstream, planned.shed
    if still_needed and here + up == 0:
        here, shed = 1, 0
    if not models and not above:
        here, up, shed = 0, 0, 1
    elif not models:
        here, up = 0, here + up
    elif not above:
        here, up = here + up, 0
    targets = [Target(backend=model.backend, share=0 if index else here) for index, model in enumerate(models)]
    targets += [upstreams.target(backend, planned, 0 if index else up) for index, backend in enumerate(above)]
    return TaskRoute(task=planned.task, targets=tuple(targets), shed_share=shed)


def _probed(planned: Route, upstream: Backend | None, goal: Goal) -> Route:
    """Probes are sent only while the planned upstream answers the task, so that they never make a device wait."""
    return probing(planned, goal.probe_share) if upstream is not None and upstream == goal.upstream else planned


def _may_cascade(planned: Route, route: TaskRoute, local: Instance | None, placement: Placement) -> bool:
    """Only the planned revision of the planned model tries first. Until it is ready, the shares are drawn at random.

    A stand-in may give no confidence, and the device may not have the compute to run it on every query.
    """
    planned_model = local is not None and local in placement.wanted and local.model == planned.model
    return planned_model and route.upstream is not None


def _with_limits(route: TaskRoute, planned: Route, deadline: Deadline | None) -> TaskRoute:
    limits = {"max_rate": planned.max_rate, "deadline": deadline}
    return route.model_copy(update=limits) if any(limit is not None for limit in limits.values()) else route
