"""Use a device's spare room for models that serve no planned query, but could answer unplanned ones."""

from contextlib import suppress

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import CHUNK, NOISE, Network
from tierwise_solver.postprocess.quick_choice import quick_choice
from tierwise_solver.postprocess.routes import answered_for_clients, answered_upstream, best_models
from tierwise_solver.routing.assignments import with_harmless_routes
from tierwise_solver.routing.route import route

_BURST = 3  # times its demand: what a stand-by should be able to take over, for a task with a latency target


def first_plan_models(net: Network, used: Bools, deadline: Deadline) -> Bools:
    """[D, M + 1] What a first plan loads, given the [D, M + 1] models that have queries to serve."""
    return add_standbys(net, cover_unanswered(net, used, deadline), np.ones(net.devices, bool), deadline)


def cover_unanswered(net: Network, loaded: Bools, deadline: Deadline) -> Bools:
    """[D, M + 1] `loaded`, plus models for the tasks that no tier could answer for some client.

    Edges go first, as one model there covers a whole site.
    """
    lacking = best_models(net, loaded)[: net.clients] == NO_MODEL  # [C, T]
    at_edges = (net.by_site(lacking.astype(float)) > 0) & (net.client_link > 0)[:, None]  # [E, T]
    at_edges &= ~answered_for_clients(net, loaded)
    loaded = add_models(net, loaded, np.concatenate([np.zeros_like(lacking), at_edges]), net.allowed, deadline)
    lacking &= ~answered_upstream(net, loaded)[: net.clients]
    return add_models(net, loaded, np.concatenate([lacking, np.zeros_like(at_edges)]), net.allowed, deadline)


def add_standbys(net: Network, loaded: Bools, devices: Bools, deadline: Deadline) -> Bools:
    """[D, M + 1] `loaded`, plus models on the [D] devices for the tasks that they have none for.

    A client answers with these when its link is down, and an edge when a client is swapping models.
    """
    has_clients = net.by_site(np.ones(net.clients)) > 0
    reachable = np.concatenate([np.ones(net.clients, bool), has_clients & (net.client_link > 0)])
    wanted = (best_models(net, loaded) == NO_MODEL) & (reachable & devices)[:, None]
    return add_models(net, loaded, wanted, net.allowed, deadline)


def add_models(net: Network, loaded: Bools, wanted: Bools, choices: Bools, deadline: Deadline) -> Bools:
    """[D, M + 1] `loaded`, plus [D, M + 1] choices until the [D, T] wanted tasks are answered or nothing more fits.

    The devices that the deadline leaves no time for get the quick choice.
    """
    loaded, wanted = loaded.copy(), wanted.copy()
    for devices, models in net.chunks(CHUNK // net.tasks, np.flatnonzero(wanted.any(1))):
        if deadline.reached():
            return loaded | net.loaded(quick_choice(net, loaded, wanted * net.max_flow.clip(NOISE), choices))
        values, sizes = net.value_table(devices, models), net.sizes(devices, models)  # [N, M, T] and [N, M]
        values = values * _burst_served(net, devices, models)
        need, missing, rows = net.footprint[:, None, models], wanted[devices], np.arange(len(devices))
        wanted[devices] = False
        while True:
            free = (net.capacity[:, devices] - net.footprint @ loaded[devices].T)[..., None]  # [K, N, 1]
            answers = (values > 0) & missing[:, None]
            count = answers.sum(2) * (choices[devices[:, None], models] & (need <= free).all(0))  # [N, M] new tasks
            if not count.any():
                break
            # Take the most accurate model that leaves the other missing tasks their equal part of the free room.
            # If none does, take the one that answers most tasks for its size.
            modest = (count > 0) & (need * missing.sum(1)[:, None] <= free * count).all(0)
            quality = np.where(modest, (values * answers).sum(2) / count.clip(1), -np.inf)
            pick = np.where(modest.any(1), quality.argmax(1), (count / sizes.clip(1e-9)).argmax(1))
            adds = count.any(1)
            loaded[devices[adds], models[pick[adds]]] = True
            missing = missing & ~answers[rows, pick] & adds[:, None]
    return loaded


def _burst_served(net: Network, devices: Ints, models: Ints) -> Floats | float:
    """[N, M, T] The share of a burst that each model could answer in time; 1 for a task without a target."""
    if not net.targets:
        return 1.0
    load = _BURST * net.max_flow[devices, None] * net.time_table(devices, models)
    return np.where(np.isfinite(net.targets.time_left[devices, None]), 1 / load.clip(1), 1.0)


def route_with_standbys(net: Network, routing: Routing, deadline: Deadline) -> Routing:
    """Let a first plan's stand-bys serve wherever that gains. Otherwise the next round would change routes to do so."""
    if deadline.reached():
        return routing
    standby = best_models(net, first_plan_models(net, net.loaded(routing.assignment), deadline))
    devices = np.arange(net.devices)
    assignment = with_harmless_routes(net, routing.assignment, standby)
    idle = routing.assignment == NO_MODEL
    costs = routing.prices.opportunity_costs(net.paired(assignment)).of(devices, assignment)
    costs += routing.prices.compute[:, None] * net.times(devices, assignment)
    if (idle & (net.max_flow > 0) & (net.values(devices, assignment) > costs + NOISE)).any():
        with suppress(OutOfTimeError):
            wider = route(net, assignment, deadline, routing.solution)
            # Only with cascades can more routes give less, as the LP is then a relaxation.
            return routing if net.cascades and wider.value(net) < routing.value(net) else wider
    return routing
