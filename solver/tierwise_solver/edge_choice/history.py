"""The associations that a group has tried, and what each is worth after the cost of moving to it."""

from typing import NamedTuple

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.edge_choice.estimate import Estimate
from tierwise_solver.edge_choice.groups import Group
from tierwise_solver.edge_choice.inputs import Moves
from tierwise_solver.edge_choice.trials import Trial, Trials
from tierwise_solver.network.network import Network

_TOLERANCE = 2e-4  # of a group's weighted demand: the least gain that is pursued


class Tried(NamedTuple):
    association: Ints  # [c]
    value: float
    cloud_use: Floats  # [e, S] of the shared budgets
    changing: int  # the clients that move although they could stay, and the edges that then load models


class History:
    """The first association to be tried is the group's part of `client_edge`, and moves are counted from that one."""

    def __init__(
        self, trials: Trials, group: Group, links: list[Network], client_edge: Ints, moves: Moves | None
    ) -> None:
        net, count = trials.net, len(group.clients)
        self.group, self.estimate = group, Estimate(net, trials.direction, group, links)
        self.next = self._start = group.within(client_edge)
        self.tolerance = _TOLERANCE * float((net.demand[group.clients] @ net.weight).sum())
        self._may_stay = ~moves.displaced[group.clients] if moves else np.zeros(count, bool)  # [c]
        cost = moves.cost[group.clients] * net.total * self._may_stay if moves else np.zeros(count)
        # Even a free move costs a little, so that a client stays where it is unless something is gained.
        cost = cost + self.tolerance / count
        self.costs = cost[:, None] * (self._start[:, None] != np.arange(len(group.edges)))  # [c, e]
        self._ceiling = _ceiling(net, group) - cost.min()
        self._demand = net.demand[group.clients].sum(1)  # [c]
        self._noise = moves.noise[group.edges] if moves and self._may_stay.all() else np.zeros(len(group.edges))
        self._noise_gains = np.zeros(3)  # for each kind of budget, what relieving the start of its noise could gain
        self.explored = 0  # trials since the best, for which the estimate promised no gain
        self.tried: list[Tried] = []

    def record(self, trial: Trial) -> None:
        """The trial had the association `next`."""
        edges, association = self.group.edges, self.next
        if not self.tried:
            self._noise_gains = self._noise @ trial.rents[edges]
        value = trial.values[edges].sum() - self.costs[np.arange(len(association)), association].sum()
        value -= trial.floor_costs[edges].sum()
        moved = int(((association != self._start) & self._may_stay).sum())
        changing = moved + int(trial.loads[edges].sum()) if moved else 0
        self.tried.append(Tried(association, value - self._hysteresis(trial), trial.cloud_use[edges], changing))

        values = trial.values[edges] - trial.cloud_use[edges] @ trial.shared_price
        self.estimate.add_trial(association, values, trial.prices[edges], trial.shared_price)
        devices = trial.net.clients + edges
        self.estimate.add_assignments(np.where(trial.flows.tried[devices] > 0, trial.models[devices], NO_MODEL))

    def scores(self, shared_price: Floats) -> Floats:
        return np.array([each.value - each.cloud_use.sum(0) @ shared_price for each in self.tried])

    def best(self, shared_price: Floats) -> Tried:
        return self.tried[self.scores(shared_price).argmax()]

    def may_improve(self, shared_price: Floats) -> bool:
        return bool(self._ceiling > self.scores(shared_price).max() + self.tolerance)

    def _hysteresis(self, trial: Trial) -> float:
        """What noise could gain, if the trial takes load to an edge that is then nearly full. An edge's time and its
        client link count as one budget here, since a query that it answers needs both."""
        before, after = (np.bincount(each, self._demand, len(self._noise)) for each in (self._start, self.next))
        full = (trial.use[self.group.edges] > 1 - self._noise[:, None])[after > before]
        return float(self._noise_gains[:2].sum() * full[:, :2].any() + self._noise_gains[2] * full[:, 2].any())


def _ceiling(net: Network, group: Group) -> float:
    """What the group would be worth if each query got the best answer of any of its devices or of the cloud."""
    allowed = net.allowed[np.append(group.clients, net.clients + group.edges)].any(0)
    best = net.value[group.edges][:, allowed].max((0, 1))
    best = np.maximum(best, net.cloud_value * net.cloud_answers[group.edges].any(0))
    return np.inf if net.cascades else float(net.demand[group.clients].sum(0) @ best.clip(0))
