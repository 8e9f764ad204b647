"""Limit how many devices change their models at once."""

import numpy as np

from tierwise_solver.algorithms.refined.pricing import Candidates
from tierwise_solver.algorithms.search import Search, search_sites
from tierwise_solver.arrays import Bools, Floats
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.replan.running_models import RunningModels
from tierwise_solver.routing.route import route


def within_cap(models: RunningModels, start: Routing, best: Routing, search: Search, deadline: Deadline) -> Routing:
    """`best`, if it keeps the cap. Else search again from `start`, letting only the devices that gain most change."""
    net, changed = models.net, models.optional_changes(best.assignment)
    if changed.sum() <= models.cap:
        return best
    ranked = np.flatnonzero(changed)[np.argsort(-_gains(net, start, best)[changed], kind="stable")]
    may_change = models.must_change.copy()
    may_change[ranked[: models.cap]] = True
    sites = np.flatnonzero(net.any_at_site(may_change))
    capped = search_sites(models.network_changing_only(may_change), sites, start, search, deadline.fraction(0.5))
    try:
        routing = route(net, capped, deadline, start.solution)
        # A floor that only several changes together can meet would otherwise count as unreachable for ever.
        urgent = net.with_coupled(np.asarray((_missed_floors(net, routing) & ~_missed_floors(net, best)).any(1)))
        if not urgent.any():
            return routing
        return route(net, np.where(urgent[net.site, None], best.assignment, capped), deadline, routing.solution)
    except OutOfTimeError:
        return start


def _missed_floors(net: Network, routing: Routing) -> Bools:
    """[E, T]"""
    if not (floors := net.floors):
        return np.zeros_like(net.cloud_answers)
    return floors.shortfall(routing.flows.correct(net, floors, routing.assignment), net.site_demand) > 0


def _gains(net: Network, start: Routing, end: Routing) -> Floats:
    """[D] What each device's change is worth. The duals before it give too much, and those after too little."""
    old, new = (Candidates.of(net, np.arange(net.devices), routing.assignment) for routing in (start, end))
    costs = (each.prices.opportunity_costs(net.paired(each.assignment)) for each in (start, end))
    before, after = (new.price(cost).profit - old.price(cost).profit for cost in costs)
    return (before + after) / 2
