"""Feasible flows for a given assignment."""

from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.flow_program import ProximalTerm
from tierwise_solver.lp.program import Solution
from tierwise_solver.lp.routing_program import Routing, solve_routing_program
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.routing.assignments import within_window
from tierwise_solver.routing.repair import relax_and_repair


def route(
    net: Network,
    assignment: Ints,
    deadline: Deadline,
    warm_start: Solution | None = None,
    proximal: ProximalTerm | None = None,
) -> Routing:
    """The best flows that are found for the [D, T] assignment. A task that gets no flow loses its model.

    Without cascades they are the routing LP's optimum. With cascades they come from `relax_and_repair`, a heuristic.
    """
    if not net.cascades:
        return _route(net, assignment, deadline, warm_start, proximal)

    def solve(restricted: Network, models: Ints, start: Solution | None) -> Routing:
        return _without_noise(restricted, _route(restricted, models, deadline, start, proximal))

    def penalty(flows: Flows) -> Floats | float:
        return proximal.cost(net, flows) if proximal else 0.0

    return relax_and_repair(net, net.cascades, within_window(net, assignment), solve, warm_start, penalty)


def _without_noise(net: Network, routing: Routing) -> Routing:
    """A path that only rounding error takes must not count as used: it would change a cascade's gain and its time."""
    flows, runs = routing.flows, routing.assignment != NO_MODEL
    cloud = flows.cloud * (flows.cloud > 100 * NOISE * np.minimum(net.site_demand, 1))
    flows = replace(flows, served=flows.served * runs, escalated=flows.escalated * runs, cloud=cloud)
    return replace(routing, flows=flows)


def _route(
    net: Network, assignment: Ints, deadline: Deadline, warm_start: Solution | None, proximal: ProximalTerm | None
) -> Routing:
    """Solve the LP, and solve it again while a busy device keeps set-up or headroom for a task without flow."""
    routing = solve_routing_program(net, within_window(net, assignment), deadline, warm_start, proximal)
    devices, assigned, tried = np.arange(net.devices), routing.assignment, routing.flows.tried
    unserved = tried <= NOISE * np.minimum(net.max_flow, 1)
    serving = np.where(unserved, NO_MODEL, assigned)
    headroom = (net.times(devices, assigned) - net.times(devices, serving)) * tried * ~unserved
    if (net.setups(devices, assigned) * unserved + headroom).sum(1) @ routing.prices.compute > NOISE:
        return _route(net, serving, deadline, routing.solution, proximal)
    return replace(routing, assignment=serving)
