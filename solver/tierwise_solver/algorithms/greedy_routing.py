"""Models and routes without a search or an LP, for when time has run out."""

from typing import NamedTuple

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.postprocess.quick_choice import quick_choice
from tierwise_solver.postprocess.routes import best_models
from tierwise_solver.postprocess.shares import Shares, trim
from tierwise_solver.routing.route import route

_MIN_EDGE_FLOW = 0.1  # the share of a task's demand that an edge chooses models for, even if its clients can serve it


class Routes(NamedTuple):
    assignment: Ints  # [D, T]
    shares: Shares

    def routing(self, net: Network) -> Routing:
        flows = self.shares.flows(net)
        return Routing(np.where(flows.served > 0, self.assignment, NO_MODEL), flows, Prices.zero(net))


def choose_greedily(net: Network, assignment: Ints, devices: Bools) -> Ints:
    """[D, T] The assignment, with models for the tasks that the [D] devices have none for. They keep those they have.

    A client chooses for its own demand, and first for the tasks that it may not pass on. An edge then chooses for what
    its clients cannot serve.
    """
    clients = np.arange(net.clients)
    for flow in (net.demand * ~net.may_send, net.demand):
        assignment = _with_choice(net, assignment, np.pad(flow, ((0, net.edges), (0, 0))) * devices[:, None])
    load = (net.demand * net.times(clients, assignment[clients])).sum(1, keepdims=True)
    served = net.demand * (assignment[clients] != NO_MODEL) / load.clip(1)
    most = net.max_flow[net.clients :]
    passed = net.by_site((net.demand - served) * net.may_send).clip(_MIN_EDGE_FLOW * most, most)
    return _with_choice(net, assignment, np.pad(passed, ((net.clients, 0), (0, 0))) * devices[:, None])


def _with_choice(net: Network, assignment: Ints, flow: Floats) -> Ints:
    """[D, T] The assignment, completed for this [D, T] flow with models that it has already, or else with new ones."""
    if not flow.any():
        return assignment
    loaded = net.loaded(assignment)
    assignment = np.where((assignment == NO_MODEL) & (flow > 0), best_models(net, loaded), assignment)
    chosen = quick_choice(net, loaded, flow * (assignment == NO_MODEL), net.allowed)
    return np.where(chosen == NO_MODEL, assignment, chosen)


def route_in_time(net: Network, assignment: Ints, deadline: Deadline) -> Routing:
    """The LP's routes for the [D, T] assignment, or greedy ones if the deadline comes first."""
    try:
        return route(net, assignment, deadline)
    except OutOfTimeError:
        return route_greedily(net, assignment).routing(net)


def route_greedily(net: Network, assignment: Ints) -> Routes:
    """Each tier serves all that it has time for, and passes on the rest if a later tier can answer it."""
    nothing = np.zeros(assignment.shape)
    return repaired(net, Routes(assignment, Shares.plain(nothing, nothing)), np.ones(net.devices, bool))


def repaired(net: Network, routes: Routes, changed: Bools) -> Routes:
    """Feasible routes near these. What is shed at the [D] devices with new models is routed greedily.

    So is what is shed at their edge, or at their clients. Every other share stays, unless it is over a budget.
    """
    first = _topped_up(net, routes, changed)
    dropped = _beyond_setup(net, first) & net.any_at_site(changed)[net.site, None]
    if not dropped.any():
        return first
    return _topped_up(net, Routes(np.where(dropped, NO_MODEL, routes.assignment), routes.shares), changed)


def _topped_up(net: Network, routes: Routes, changed: Bools) -> Routes:
    serves = (net.values(np.arange(net.devices), routes.assignment) > 0) & (net.max_flow > 0)
    to_cloud, site = net.cloud_answers, net.site[: net.clients]
    overflows = np.concatenate([(serves[net.clients :] | to_cloud)[site] & net.may_send, to_cloud])
    local, upstream = routes.shares.local * serves, routes.shares.upstream * overflows
    affected = np.append(changed[: net.clients] | changed[net.clients :][site], net.any_at_site(changed))
    shed = (1 - local - upstream).round(6).clip(0) * affected[:, None]
    escalated = np.minimum(routes.shares.escalated * (local > 0), upstream)
    shares = Shares(local + shed * serves, upstream + shed * (overflows & ~serves), escalated)
    assignment = np.where(shares.local > 0, routes.assignment, NO_MODEL)  # an idle route would still take headroom
    return Routes(assignment, trim(net, assignment, shares, overflows))


def best_at_each_site(net: Network, first: Routes, *others: Routes, stickiness: float = 0.0) -> Routes:
    """A site keeps the `first` routes, unless others gain more than the stickiness for each of its queries."""

    def site_values(routes: Routes) -> Floats:
        return routes.routing(net).site_values(net)

    kept = site_values(first)
    (assignment, shares), best = first, kept + stickiness * (net.site_demand @ net.weight) + NOISE
    for routes in others:
        values = site_values(routes)
        gains, best = (values > best)[net.site, None], np.maximum(best, values)
        assignment, shares = np.where(gains, routes.assignment, assignment), routes.shares.where(gains, shares)
    # A site may gain only by taking more of the budgets that all share, and the others may then lose more than that.
    mixed = Routes(assignment, trim(net, assignment, shares, overflows=shares.upstream > 0))
    return mixed if site_values(mixed).sum() > kept.sum() else first


def _beyond_setup(net: Network, routes: Routes) -> Bools:
    """[D, T] The tasks whose set-up an edge has no time for, after the tasks that earn more for their time."""
    edges = np.arange(net.clients, net.devices)
    models, arrivals = routes.assignment[edges], routes.shares.arrivals(net)[edges]
    setups = net.setups(edges, models) * (arrivals > 0)
    busy = setups + arrivals * net.times(edges, models)
    order = np.argsort(-arrivals * net.values(edges, models) / busy.clip(NOISE), kind="stable")
    before = np.zeros_like(busy)  # [E, T] the time that the better tasks take
    np.put_along_axis(before, order[:, 1:], np.take_along_axis(busy, order, 1).cumsum(1)[:, :-1], 1)
    return np.pad((setups > 0) & (before + setups >= 1), ((net.clients, 0), (0, 0)))
