"""Each gateway's part of `cloud.maxSpendPerHour`.

Gateways do not talk to each other, so the cap is divided among them in advance, as a rate for each priced task. The
planner stores those rates in the DevicePlans. The cap or a price may have changed since then, so what a gateway
enforces is always worked out again from the present resources.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import ROUND_DOWN, Context
from types import MappingProxyType
from typing import NamedTuple

from tierwise.api import DevicePlanSpec, Task
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.rules.permissions import Permissions

SECONDS_PER_HOUR = 3600
HOURS_IN_30_DAYS = 720
_SIX_DIGITS = Context(prec=6, rounding=ROUND_DOWN)
_FLOAT_ERROR = 1e-12


class PricedRoute(NamedTuple):
    """A gateway that may send a priced task to the cloud. Rates are in queries a second."""

    node: str
    task: Task
    price: float
    arrivals: float
    planned: float
    """The part of `arrivals` that its DevicePlan sends to the cloud, escalations included."""
    stored: float | None
    """The `maxCloudRate` in its DevicePlan."""

    @property
    def weight(self) -> float:
        """Its claim on the money that the plan leaves unspent.

        Any query that arrives may fail over to the cloud, and random arrivals vary with the square root of their rate.
        One query a second is added, so that an idle route gets a part too.
        """
        return 0.0 if self.task.cloud_accuracy is None else math.sqrt(self.arrivals + 1)


def cloud_rates(fleet: Fleet, specs: Mapping[str, DevicePlanSpec]) -> dict[str, dict[str, float]]:
    """By node and task: the most queries a second that may go to the cloud. Together they never cost more than the cap.

    It has every member that can call the cloud, held ones included, and every priced task that is permitted there. It
    is empty without a cap. A route with no stored rate gets its planned rate and a part of the money that is left.
    """
    if (cap := spend_cap(fleet)) is None:
        return {}
    routes = priced_routes(fleet, specs)
    fixed = [(route, route.stored) for route in routes if route.stored is not None and route.node not in fleet.held]
    fixed += _held_parts(fleet, routes, cap)
    new = [route for route in routes if route.stored is None and route.node not in fleet.held]
    left = max(cap - cost(fixed), cost((route, route.planned) for route in new))
    parts = [*fixed, *zip(new, divided(new, left), strict=True)]
    total = cost(parts)
    scale = cap / total if total > cap * (1 + _FLOAT_ERROR) else 1.0
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for route, rate in parts:
        found[route.node][route.task.name] = rounded_down(rate * scale)
    return dict(found)


def spend_cap(fleet: Fleet) -> float | None:
    """What the whole fleet may spend in a second, or None if that is unlimited."""
    cloud = fleet.plan.spec.cloud
    return None if cloud is None or cloud.max_spend_per_hour is None else cloud.max_spend_per_hour / SECONDS_PER_HOUR


def billed_tasks(fleet: Fleet) -> list[Task]:
    """The lines of a bill: the tasks that have a price or a `cloudAccuracy`. There are none if no task has a price."""
    tasks = fleet.library.spec.tasks if fleet.library else []
    if all(task.cloud_price is None for task in tasks):
        return []
    return [task for task in tasks if task.cloud_price is not None or task.cloud_accuracy is not None]


def held_spend(fleet: Fleet, specs: Mapping[str, DevicePlanSpec]) -> float:
    """What held devices may spend in a second. Their DevicePlans cannot be changed, so the others go without it."""
    if not fleet.held or (cap := spend_cap(fleet)) is None:
        return 0.0
    return min(cap, cost(_held_parts(fleet, priced_routes(fleet, specs), cap)))


def priced_routes(
    fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates = MappingProxyType({})
) -> list[PricedRoute]:
    """At these `rates`, or else at those that the DevicePlans were made for."""
    tasks = [task for task in fleet.library.spec.tasks if task.cloud_price] if fleet.library else []
    if not tasks or fleet.plan.spec.cloud is None:
        return []
    permissions, arrivals, found = Permissions(fleet), _arrivals(fleet, specs, rates), []
    for node, member in fleet.members.items():
        if member.budget.tier == "client" and not member.budget.cloud_bytes_per_second:
            continue
        spec = specs.get(node)
        routes = {route.task: route for route in spec.routes} if spec else {}
        for task in tasks:
            if permissions.no_cloud(node, task):
                continue
            route, arriving = routes.get(task.name), arrivals[node, task.name]
            to_cloud = route.upstream if spec and route and spec.edge is None and task.cloud_accuracy is not None else 0
            stored = route.max_cloud_rate if route else None
            found.append(PricedRoute(node, task, task.cloud_price or 0.0, arriving, arriving * to_cloud, stored))
    return found


def divided(routes: list[PricedRoute], money: float) -> list[float]:
    """Rates that together cost `money` a second: each route's planned rate, and a part of the rest by its weight."""
    planned = cost((route, route.planned) for route in routes)
    if planned > money:
        return [route.planned * money / planned for route in routes]
    weights = cost((route, route.weight) for route in routes)
    return [route.planned + (route.weight and (money - planned) * route.weight / weights) for route in routes]


def cost(parts: Iterable[tuple[PricedRoute, float]]) -> float:
    """What these routes spend in a second at these rates."""
    return math.fsum(route.price * rate for route, rate in parts)


def rounded_down(rate: float) -> float:
    """To six significant digits, so that the rounded rates still fit the cap. A minute price leaves the rate finite."""
    return float(_SIX_DIGITS.create_decimal(repr(min(rate, 1e12))))


def _held_parts(fleet: Fleet, routes: list[PricedRoute], cap: float) -> list[tuple[PricedRoute, float]]:
    """A device that was held before the cap came keeps its planned rate, up to an equal part of the cap.

    That part does not depend on the other devices' rates, or it would grow in each round at their expense.
    """
    return [
        (route, min(route.planned, cap / len(routes) / route.price) if route.stored is None else route.stored)
        for route in routes
        if route.node in fleet.held
    ]


def _arrivals(fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates) -> dict[tuple[str, str], float]:
    """By (node, task): a client's own demand, and what an edge's clients send to it."""
    found: dict[tuple[str, str], float] = defaultdict(float)
    for node, member in fleet.members.items():
        if member.budget.tier == "client":
            offered, spec = fleet.offered(node, rates, specs), specs.get(node)
            found.update({(node, task): rate for task, rate in offered.items()})
            if spec and spec.edge:
                for route in spec.routes:
                    found[spec.edge, route.task] += offered.get(route.task, 0.0) * route.upstream
    return found
