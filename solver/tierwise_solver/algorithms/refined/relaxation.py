"""The Dantzig-Wolfe relaxation, in which each device may use a convex combination of assignments.

Solving it fills the pool with good assignments, and its duals give the Lagrangian bound.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.bound import lagrangian, quick_bound, tightened
from tierwise_solver.algorithms.refined.edges.bound import site_bounds
from tierwise_solver.algorithms.refined.effort import Effort
from tierwise_solver.algorithms.refined.master import Columns, Master
from tierwise_solver.algorithms.refined.pool import Pool
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.network.penalties import Allocation

# Both in multiples of the effort's tolerance. The relaxation only guides the search, so it can be less precise.
_REDUCED_COST_TOLERANCE = 5  # column generation stops when all new columns together could gain less
_GAP_TOLERANCE = 20  # bounding stops when the bound is this close to the master's objective
_BLOCK_DEVICES = 400


class Relaxation:
    """The relaxation of one block.

    Unless it `sets_price`, the shared budgets stay at their prices in `start`. Bounds of blocks at the same prices are
    parts of one Lagrangian, and add up to a bound for the fleet.
    """

    def __init__(self, net: Network, start: Routing, effort: Effort, sets_price: bool) -> None:
        self.net, self.effort, self._sets_price = net, effort, sets_price
        self.pool, self.prices = Pool(net, start.assignment), start.prices
        self.columns = Columns(np.arange(net.devices), start.assignment, start.flows.tried)
        self.cloud_use: Floats = start.flows.cloud @ net.shared_use  # [E, S] of the shared budgets
        self.floors = start.flows.decoupled_floors(net, start.assignment)  # with a row of its own for each edge
        self.rounded: Ints = start.assignment  # [D, T] each device's assignment of the largest weight
        self.gain = 0.0  # of the master's objective over the start
        self.bound = np.inf  # on the value before switching costs
        self.bound_price: Floats = start.prices.shared[0]  # [S] of the shared budgets, in that bound

        price = start.prices.shared[0]
        priced = net if sets_price else replace(net, allocation=Allocation(self.cloud_use, price, price))
        self._master = Master(effort.searched(priced), self.pool, self.columns, np.arange(net.devices))
        self._start_value = start.value(priced)

    def run(self, deadline: Deadline) -> None:
        """Solve the relaxation. Whenever time runs out, every attribute holds its best so far."""
        net, effort, devices = self.net, self.effort, np.arange(self.net.devices)
        self.bound = quick_bound(net, self.prices, deadline)
        with suppress(OutOfTimeError):
            for _ in range(effort.searches):
                self.pool.search(self.prices.opportunity_costs(net), devices, effort.width, deadline)
                self._solve_master(deadline)
            for repeat in range(effort.bounding_rounds):
                if repeat:  # the last round's wide beam may have found assignments that the narrow one missed
                    self._solve_master(deadline)
                pool, prices = self.pool.without_switching_costs(), tightened(net, self.prices)
                profits = pool.search(prices.opportunity_costs(net), devices, effort.bounding_width, deadline, slack=0)
                self._offer_bound(lagrangian(net, prices, profits))
                if net.cascades:
                    self._bound_edges(pool, prices.site_terms(net) + net.by_site(profits), deadline)
                if self.bound - self._start_value - self.gain < _GAP_TOLERANCE * effort.tolerance(net):
                    break

    def _offer_bound(self, bound: float) -> None:
        """Keep a bound at the present prices, if it is the lowest."""
        if bound < self.bound:
            self.bound, self.bound_price = float(bound), self.prices.shared[0]

    def _bound_edges(self, pool: Pool, lagrangians: Floats, deadline: Deadline) -> None:
        """Bound each site a second way, at the same prices of shared budgets, and keep the lower bound."""
        net = replace(self.net, switching=None)
        bounds, edges = site_bounds(net, pool, self.prices, self.effort.bounding_width, deadline)
        self._offer_bound(np.minimum(bounds, lagrangians).sum() + self.prices.shared[0] @ net.shared)
        if not self.net.switching:
            self.rounded = np.concatenate([self.rounded[: net.clients], edges])

    def _solve_master(self, deadline: Deadline) -> None:
        master, tolerance = self._master, _REDUCED_COST_TOLERANCE * self.effort.tolerance(self.net)
        relaxed = master.generate_columns(tolerance, self.effort.pricing_rounds, deadline)
        self.gain, self.rounded = relaxed.solution.objective - self._start_value, master.rounded(relaxed)
        self.columns, _ = master.columns(relaxed)
        self.cloud_use = master.program.flows(relaxed.solution).cloud @ self.net.shared_use
        if rows := master.program.floor_rows:
            self.floors = rows.decoupled(relaxed.solution, self.net.site_demand)
        shared = (relaxed.prices if self._sets_price else self.prices).shared
        self.prices = replace(relaxed.prices, shared=shared)


def relaxation_bound(net: Network, start: Routing, effort: Effort, deadline: Deadline) -> float:
    """The bound alone, without a search. Blocks are bounded apart at the same shared prices, so their bounds add up."""
    blocks, bound = blocks_of(net, _BLOCK_DEVICES), 0.0
    for edges in blocks:
        part, devices = net.subnetwork(edges, net.shared * len(edges) / net.edges)
        relaxation = Relaxation(part, start.take(edges, devices), effort, sets_price=len(blocks) == 1)
        relaxation.run(deadline)
        bound += relaxation.bound
    return bound


def blocks_of(net: Network, devices: int) -> list[Ints]:
    """The edges of each block of about so many devices. Those that pool their demand or floors stay together."""
    pool = net.floors.pool if net.floors else net.pools
    pool = np.arange(net.edges) if pool is None else pool
    block = ((np.bincount(pool[net.site]).cumsum() - 1) // devices)[pool]
    return [np.flatnonzero(block == number) for number in np.unique(block)]
