"""The interface of the three algorithms."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tierwise_solver.arrays import Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.routing.route import route

# Takes a starting routing. Returns one that is no worse, and an upper bound on the value of any routing of the network
# before switching costs.
Search = Callable[[Network, Routing, Deadline], tuple[Routing, float]]


def search_sites(net: Network, edges: Ints, start: Routing, search: Search, deadline: Deadline) -> Ints:
    """[D, T] `start`'s assignment after searching only the listed sites, on the shared budgets that others leave."""
    assignment = start.assignment.copy()
    if len(edges):
        edges = np.flatnonzero(net.with_coupled(np.isin(np.arange(net.edges), edges)))
        others = np.delete(start.flows.cloud @ net.shared_use, edges, 0).sum(0)
        part, devices = net.subnetwork(edges, (net.shared - others).clip(0))
        with suppress(OutOfTimeError):
            assignment[devices] = search(part, route(part, assignment[devices], deadline), deadline)[0].assignment
    return assignment
