"""The column pool: a few good assignments for each device, so that most rounds of pricing need no search."""

from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.refined.beam import beam_search, first_in_group, with_no_model
from tierwise_solver.algorithms.refined.pricing import MULTIPLIER_FACTORS, Candidates, Priced, profit_bounds
from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.prices import Costs
from tierwise_solver.network.network import NOISE, Network

_SLOTS = 10  # assignments for each device
_MAX_NEW = 3  # of them, the most that one search replaces
_SLACK = 0.05  # a search also keeps assignments this share below the best, which may win at the next prices
_BEAM_CHUNK = 600_000  # numbers in the beam search's largest arrays


class Pool:
    def __init__(self, net: Network, start: Ints) -> None:
        self.net = net
        self._models = np.full((net.devices, _SLOTS, net.tasks), NO_MODEL)
        self._models[:, 0] = start  # the [D, T] start is never replaced
        self._last_best = np.zeros((net.devices, _SLOTS))  # the round in which each slot was last its device's best
        self._round = 0
        self.candidates = self._candidates()  # all D x slots of them, by device

    def without_switching_costs(self) -> "Pool":
        """The same assignments, priced as if no plan were running."""
        if not self.net.switching:
            return self
        pool = Pool(replace(self.net, switching=None), self._models[:, 0])
        pool._models = self._models.copy()
        pool.candidates = pool._candidates()
        return pool

    def best(self, costs: Costs) -> tuple[Ints, Priced]:
        """The [D, T] most profitable assignment of each device at these opportunity costs, and its flows."""
        priced = self.candidates.price(costs)
        slots = priced.profit.reshape(-1, _SLOTS).argmax(1)
        self._round += 1
        self._last_best[np.arange(len(slots)), slots] = self._round
        best = np.arange(len(slots)) * _SLOTS + slots
        return self.candidates.models[best], Priced(priced.profit[best], priced.flow[best], priced.time_price[best])

    def search(self, costs: Costs, devices: Ints, width: int, deadline: Deadline, slack: float = _SLACK) -> Floats:
        """Add the listed devices' assignments that beat their best, or come within a `slack` share of it.

        Returns [D] upper bounds on the profit at these opportunity costs, which hold for the listed devices.
        """
        net, (_, best) = self.net, self.best(costs)
        bounds = np.maximum(best.profit, 0)
        pairs = _BEAM_CHUNK // (len(MULTIPLIER_FACTORS) * net.tasks * max(width // 4, 1))
        for chunk, usable in net.chunks(pairs, devices):
            models, profit = with_no_model(net, usable), bounds[chunk]
            estimates = profit_bounds(net, chunk, models, costs, best.time_price[chunk])
            leaves = beam_search(net, estimates, profit * (1 - slack) + NOISE, width, deadline)
            found = Candidates.of(net, chunk[leaves.row], leaves.models)
            profits = found.price(costs).profit
            bounds[chunk] = np.maximum(profit, leaves.pruned_bound)
            np.maximum.at(bounds, found.devices, profits)
            ranked = np.lexsort((-profits, found.devices))
            ranked = ranked[profits[ranked] > profit[leaves.row[ranked]] * (1 - slack)]
            self._add(found.devices[ranked], found.models[ranked])
        self.candidates = self._candidates()
        return bounds

    def _add(self, devices: Ints, models: Ints) -> None:
        """Add [N, T] models for N ascending devices, each device's best first. The least recently best make way."""
        unknown = ~(self._models[devices] == models[:, None]).all(2).any(1)
        devices, models = devices[unknown], models[unknown]
        first = first_in_group(devices, _MAX_NEW)
        devices, models = devices[first], models[first]
        rank = np.arange(len(devices)) - devices.searchsorted(devices)
        slots = 1 + np.argsort(self._last_best[devices, 1:], kind="stable")[np.arange(len(devices)), rank]
        # A new assignment counts as older than the current best, and as newer than all others.
        self._models[devices, slots], self._last_best[devices, slots] = models, self._round - 0.5

    def _candidates(self) -> Candidates:
        devices = np.repeat(np.arange(self.net.devices), _SLOTS)
        return Candidates.of(self.net, devices, self._models.reshape(len(devices), -1).copy())
