"""Divide `cloud.maxSpendPerHour` among the routes, as their `maxCloudRate`, and rewrite few DevicePlans for it.

A route's fair rate is its planned rate plus a part of what the plan leaves unspent. That moves with noise in demand,
so a route keeps its stored rate until there is a reason to change it. What one route gains, others must give up in the
same round, since the stored rates never cost more than the cap.
"""

import math
from collections.abc import Mapping

from tierwise.api import DevicePlanSpec
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.rules.spend import (
    PricedRoute,
    cost,
    divided,
    held_spend,
    priced_routes,
    rounded_down,
    spend_cap,
)

_FACTOR_AFTER_A_CHANGE = 1.1  # how far from its fair rate a route may stay when its demand or its shares have changed
_FACTOR_AT_MOST = 2.0  # how far above its stored rate a route's planned rate may ever be
_MOST_UNASSIGNED = 0.01  # of the cap
_ROUNDING = 1e-4


def with_cloud_rates(
    fleet: Fleet, devices: dict[str, DevicePlanSpec], previous: Mapping[str, DevicePlanSpec], rates: Rates
) -> dict[str, DevicePlanSpec]:
    """The new DevicePlans, in which exactly the routes that may spend under a cap have a `maxCloudRate`."""
    limits: dict[tuple[str, str], float] = {}
    if (cap := spend_cap(fleet)) is not None:
        specs = {**previous, **devices}
        stored = {(node, route.task): route.max_cloud_rate for node, spec in previous.items() for route in spec.routes}
        routes = [
            route._replace(stored=stored.get((route.node, route.task.name)))
            for route in priced_routes(fleet, specs, rates)
            if route.node in devices
        ]
        chosen = _next_rates(fleet, routes, cap - held_spend(fleet, specs), _changed(devices, previous))
        limits = {(route.node, route.task.name): rounded_down(rate) for route, rate in zip(routes, chosen, strict=True)}
    return {node: _with_limits(spec, limits) for node, spec in devices.items()}


def _next_rates(fleet: Fleet, routes: list[PricedRoute], money: float, changed: set[str]) -> list[float]:
    fair = divided(routes, money)
    rates = [
        due if route.stored is None or _is_outdated(fleet, route, route.stored, due, changed) else route.stored
        for route, due in zip(routes, fair, strict=True)
    ]
    excess = cost(zip(routes, rates, strict=True)) - money
    if -_MOST_UNASSIGNED * money <= excess <= 1e-12 * money:
        return rates
    # Settle the difference with as few routes as can be. Each may end up with half of its fair part of the unspent
    # money, or with half as much again, so that one shift in demand does not rewrite every gateway by a little.
    sign, left = math.copysign(1, excess), abs(excess)
    ends = [due - sign * max(0.0, due - route.planned) / 2 for route, due in zip(routes, fair, strict=True)]
    gaps = [sign * (rate - end) * route.price for route, rate, end in zip(routes, rates, ends, strict=True)]
    for index in sorted(range(len(routes)), key=lambda index: -gaps[index]):
        if left <= 0 or gaps[index] <= 0:
            break
        rates[index] = ends[index] + sign * max(0.0, gaps[index] - left) / routes[index].price
        left -= gaps[index]
    return rates


def _is_outdated(fleet: Fleet, route: PricedRoute, stored: float, fair: float, changed: set[str]) -> bool:
    needed = min(route.planned, fair)
    if route.node in changed:
        return needed > stored * (1 + _ROUNDING) or max(stored, fair) > min(stored, fair) * _FACTOR_AFTER_A_CHANGE
    if needed > stored * _FACTOR_AT_MOST:  # a rare task's whole rate is within the sampling error below
        return True
    # Noise can take demand from one end of the tolerance to the other. Counting Poisson arrivals over the window adds
    # an error of its own, of which three standard deviations are allowed.
    policy = fleet.plan.spec
    sampling_error = 3 * math.sqrt(needed / policy.prometheus.window)
    return needed - stored > policy.stability.tolerance * (needed + stored) + sampling_error


def _changed(devices: Mapping[str, DevicePlanSpec], previous: Mapping[str, DevicePlanSpec]) -> set[str]:
    """The devices whose recorded demand or way up changes in this round, and the edges of those that are clients."""

    def way_up(spec: DevicePlanSpec) -> object:
        return spec.edge, spec.rates, [(route.task, route.upstream) for route in spec.routes]

    found: set[str | None] = set()
    for node, spec in devices.items():
        old = previous.get(node)
        if old is None or way_up(old) != way_up(spec):
            found |= {node, spec.edge, old.edge if old else None}
    return {node for node in found if node}


def _with_limits(spec: DevicePlanSpec, limits: Mapping[tuple[str, str], float]) -> DevicePlanSpec:
    if all(route.max_cloud_rate == limits.get((spec.node, route.task)) for route in spec.routes):
        return spec
    routes = [r.model_copy(update={"max_cloud_rate": limits.get((spec.node, r.task))}) for r in spec.routes]
    return spec.model_copy(update={"routes": routes})
