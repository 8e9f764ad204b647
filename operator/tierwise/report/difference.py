"""How a plan differs from the one that is running."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from tierwise.api import DevicePlanSpec, Route
from tierwise.planning import Usage, usage
from tierwise.planning.phrases import duration, some
from tierwise.report.figures import count, is_over, percent, points, rate
from tierwise.report.view import PlanView


@dataclass(frozen=True)
class DeviceDifference:
    sign: str
    """`+` for a new device, `-` for one that has left, `~` for one that changes."""
    title: str
    """The node's name, with its site if it has a label."""
    reason: str
    lines: list[str]
    moves_models: bool


@dataclass(frozen=True)
class Difference:
    running: Usage | None
    """What the running plan would do with the new demand. None if it overruns: its figures would count
    queries that it cannot answer."""
    overruns: str | None
    devices: list[DeviceDifference]
    """Those that move models come first, and among them those of the worst sites."""
    tally: str


def difference(view: PlanView) -> Difference:
    before, after = view.previous or {}, view.devices
    reasons = {change.node: change.reason for change in view.changes}
    devices = []
    site_of = {node: spec.site or spec.edge or node for node, spec in before.items()} | dict(view.fleet.sites)
    rank = {site.name: index for index, site in enumerate(view.sites)} if view.by_site else {}
    nodes = [node for node in before.keys() | after.keys() if view.site in (None, site_of.get(node))]
    for node in sorted(nodes, key=lambda node: (rank.get(site_of.get(node, ""), len(rank)), node)):
        old, new = before.get(node), after.get(node)
        site = (new or before[node]).site
        title = f"{node} ({site})" if site and view.site is None else node
        moves = list(_moves(old, new))
        if old is None:
            devices.append(DeviceDifference("+", title, "joins the plan", moves, bool(moves)))
        elif new is None:
            devices.append(DeviceDifference("-", title, "leaves the plan", moves, bool(moves)))
        elif lines := [*moves, *_rerouting(old, new)]:
            devices.append(DeviceDifference("~", title, reasons.get(node, "new routes"), lines, bool(moves)))
    devices.sort(key=lambda device: not device.moves_models)

    moving = sum(device.moves_models for device in devices)
    unchanged = len(nodes) - len(devices)
    loads = count(sum(len(change.loaded) for change in view.changes), "load")
    tally = (
        f"Models change on {count(moving, 'device')} ({loads}), only routes on {len(devices) - moving:,}, "
        f"and nothing on {unchanged:,}."
    )
    running = usage(view.fleet, before, view.rates)
    over = [
        budget.name
        for budget in running.budgets
        if is_over(budget) and (budget.node is None or view.shows(budget.node))
    ]
    overruns = f"At this demand, the running plan overruns {some(over)}." if over else None
    return Difference(None if over else running, overruns, devices, tally if devices else "No changes.")


def _moves(old: DevicePlanSpec | None, new: DevicePlanSpec | None) -> Iterator[str]:
    had, has = old.models if old else [], new.models if new else []
    yield from (f"- drop {model}" for model in had if model not in has)
    yield from (f"+ load {model}" for model in has if model not in had)


def _rerouting(old: DevicePlanSpec, new: DevicePlanSpec) -> Iterator[str]:
    if old.tier != new.tier:
        yield f"~ tier: {old.tier} -> {new.tier}"
    if old.edge != new.edge:
        yield f"~ edge: {old.edge or 'none'} -> {new.edge or 'none'}"
    if old.standby_edges != new.standby_edges:
        was, now = (", ".join(spec.standby_edges or ()) or "none" for spec in (old, new))
        yield f"~ stand-by edges: {was} -> {now}"
    before, after = ({route.task: route for route in spec.routes} for spec in (old, new))
    for task in after | before:
        if before.get(task) != after.get(task):
            yield f"~ {task}: {_route_change(before.get(task), after.get(task))}"


def _route_change(old: Route | None, new: Route | None) -> str:
    """In no more detail than it takes to tell the two apart."""
    for describe in (route_text, partial(route_text, decimals=4), route_details):
        if (was := describe(old)) != (now := describe(new)):
            return f"{was} -> {now}"
    another_stand_by = old and new and old.model != new.model
    return f"{route_text(new)}, with {'another model standing by' if another_stand_by else 'slightly other limits'}"


def route_text(route: Route | None, decimals: int = 0) -> str:
    if route is None:
        return "no route"
    shares = [
        (route.local, route.model),
        (route.escalated, "upstream by confidence"),
        (round(route.upstream - route.escalated, 6), "upstream"),
        (route.shed, "shed"),
    ]
    return ", ".join(f"{percent(share, decimals)} {target}" for share, target in shares if share)


def route_details(route: Route | None) -> str:
    """Its shares, followed by its cascade's gain, its rate limits and its predicted latency where it has any."""
    figures = []
    if route and route.cascade:
        figures.append(f"{points(route.cascade.gain)} over a random split")
    if route and route.max_rate is not None:
        figures.append(f"admits {rate(route.max_rate)}/s")
    if route and route.max_upstream_rate is not None:
        figures.append(f"at most {rate(route.max_upstream_rate)}/s upstream")
    if route and route.max_cloud_rate is not None:
        figures.append(f"at most {rate(route.max_cloud_rate)}/s to the cloud")
    if route and route.predicted_latency is not None:
        figures.append(f"99% within {duration(route.predicted_latency)}")
    return f"{route_text(route)} ({', '.join(figures)})" if figures else route_text(route)
