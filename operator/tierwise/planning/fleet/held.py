"""The traffic of devices that cannot be changed now but may well be running."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from tierwise.api import DevicePlanSpec
from tierwise.planning.fleet.devices import Fleet, Rates


@dataclass(frozen=True)
class HeldTraffic:
    at_edges: dict[str, dict[str, float]]
    """Queries a second, by edge and task, that held clients send to edges that are being planned."""
    cloud_bytes: float
    """Bytes a second between held devices and the cloud, with each task in its busier direction."""


def held_traffic(fleet: Fleet, running: Mapping[str, DevicePlanSpec], rates: Rates) -> HeldTraffic:
    """Follow the running routes, at current rates where there are any and else at those they were planned for."""
    if not fleet.held or fleet.library is None:
        return HeldTraffic({}, 0.0)
    sizes = {task.name: max(fleet.size(task)) for task in fleet.library.spec.tasks}
    staying = {task.name for task in fleet.library.spec.tasks if task.residency == "Device"}  # edges refuse these
    arrivals: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for node, spec in running.items():
        if spec.tier == "client" and spec.edge is None and node in fleet.held:  # it calls the cloud itself, if anything
            arrivals[node].update(fleet.offered(node, rates, running))
        # A healthy client of a held edge counts too, for as long as its routes point there.
        elif spec.edge is not None and (node in fleet.held or (spec.edge in fleet.held and node in fleet.devices)):
            offered = fleet.offered(node, rates, running)
            for route in spec.routes:
                if route.task in sizes and route.task not in staying:
                    arrivals[spec.edge][route.task] += offered.get(route.task, 0.0) * route.upstream
    cloud_bytes = sum(
        arrivals[node][route.task] * route.upstream * sizes[route.task]
        for node in fleet.held
        if node in running and running[node].edge is None
        for route in running[node].routes
        if route.task in sizes
    )
    planned = set(fleet.edges)
    return HeldTraffic({edge: dict(flows) for edge, flows in arrivals.items() if edge in planned}, cloud_bytes)
