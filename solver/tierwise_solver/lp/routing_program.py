"""The routing LP, which the paper calls offloading: the best flows for a given assignment."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.flow_program import FlowProgram, ProximalTerm
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.program import Solution
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import Network


@dataclass(frozen=True)
class Routing:
    """An assignment, with flows for it and their prices."""

    assignment: Ints  # [D, T]
    flows: Flows
    prices: Prices
    solution: Solution | None = None  # a warm start for the network's next LP

    def site_values(self, net: Network) -> Floats:
        """[E] Each site's part of the objective."""
        return self.flows.site_values(net, self.assignment)

    def value(self, net: Network) -> float:
        return float(self.site_values(net).sum())

    def gain_over(self, net: Network, assignment: Ints, flows: Flows) -> Floats:
        """[E] What each site gains over other flows, less the price of the shared budgets that it takes."""
        more = (self.flows.cloud - flows.cloud) @ net.shared_use
        taken = 0.0 if net.allocation else (self.prices.shared * more).sum(1)  # an allocation charges it already
        return self.site_values(net) - taken - flows.site_values(net, assignment)

    def take(self, edges: Ints, devices: Ints) -> "Routing":
        """The part that belongs to a `Network.subnetwork` of these edges and devices."""
        return Routing(self.assignment[devices], self.flows.take(edges, devices), self.prices.take(edges, devices))


def solve_routing_program(
    net: Network, assignment: Ints, deadline: Deadline, warm_start: Solution | None, proximal: ProximalTerm | None
) -> Routing:
    """One LP, in which each task of the [D, T] assignment pays its whole set-up. With cascades it is a relaxation."""
    deadline.check()
    devices, program = np.arange(net.devices), FlowProgram(net, proximal)
    program.serve(devices, assignment, net.times(devices, assignment))
    program.limit_rows(program.compute_rows, np.maximum(1 - net.setups(devices, assignment).sum(1), 0))
    solution = program.solve(deadline, warm_start)
    return Routing(assignment, program.flows(solution), program.prices(solution), solution)
