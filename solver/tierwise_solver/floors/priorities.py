"""The levels and penalties that put floors ahead of the objective."""

from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import Bools, Floats
from tierwise_solver.evaluation import FLOOR_TOLERANCE
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.floors import Floors
from tierwise_solver.network.network import Network

# What a shortfall of 1 in accuracy costs. For a floor that is to be met, it is a multiple of the busiest site's whole
# value, so a small site's floor counts as much as a large one's. For an unreachable floor it is one of the site's own.
_REQUIRED, _UNREACHABLE = 1e3, 30.0
_OUTRANKS = 10.0  # the factor between two ranks of penalty
_STEPS = np.array([0.01, 0.02, 0.03, 0.045, 0.06, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5])  # of accuracy
_RAREST = 1e-4  # a task with less than this share of that value is priced as if it had this share


class Priorities:
    """Masks over floors have the shape [E, T], and agree for the edges that have floors in common.

    The `incumbent` floors go before the others, so that two floors which compete do not take turns.
    """

    def __init__(self, problem: Problem, net: Network, incumbent: Bools) -> None:
        level = np.zeros_like(net.site_demand) if problem.min_accuracy is None else problem.min_accuracy
        self._net, self._incumbent, self._shed_penalty = net, incumbent, problem.shed_penalty
        self._demand = problem.over_floor_sites(net.site_demand)
        self._value = problem.over_floor_sites(net.site_demand @ net.weight).clip(self._demand.sum(1) * _RAREST)
        required = level * net.site_demand
        self.floors: Bools = problem.over_floor_sites(required) > 0

        accuracy = np.pad(np.nan_to_num(problem.accuracy), ((0, 0), (0, 1), (0, 0)))
        cloud = np.nan_to_num(problem.cloud_accuracy) * net.cloud_answers
        on_site = (accuracy * (net.by_site(net.allowed.astype(float)) > 0)[..., None]).max(1)
        charge = problem.charges.clip(max=1) * ((cloud > 0) & (cloud - on_site <= problem.charges))
        # The rows of these floors count less than the cloud's true accuracy, so they exclude some plans that meet them.
        self.understated: Bools = problem.over_floor_sites(charge) > 0

        ceiling = np.maximum(on_site, cloud) + problem.curve_table.peaks(problem.tasks)
        lacking = problem.over_floor_sites(required - ceiling * net.site_demand)
        self.impossible: Bools = lacking > FLOOR_TOLERANCE * self._demand  # no answer is accurate enough

        pool = None if problem.floor_site is None else np.unique(problem.floor_site, return_inverse=True)[1]
        self._all = Floors(
            accuracy=accuracy,
            cloud_accuracy=cloud - charge,
            required=required,
            shortfall_penalty=np.zeros_like(required),
            steps=np.zeros((*required.shape, 0)),
            pool=None if pool is None or pool.max() + 1 == net.edges else pool,
            min_answered=np.zeros(net.edges),
            excess_penalty=0.0,
        )

    def network(
        self, required: Bools, unreachable: Bools | None = None, shed: Floats | None = None, lowered: Floats | float = 0
    ) -> Network:
        """With the floors that are to be met, those to come close to, and the [E] weighted flow that may be refused.

        Floors are `lowered` by that [E, T] accuracy.
        """
        net = self._net
        unreachable = np.zeros_like(required) if unreachable is None else unreachable
        if not (required | unreachable).any():
            return net
        close = _UNREACHABLE * self._per_answer(self._value[:, None]) * unreachable
        above = _OUTRANKS * max(close.max(), 1.0)
        met = np.maximum(_REQUIRED * (1 + self._shed_penalty) * self._per_answer(self._value.max()), above)
        floors = replace(
            self._all,
            required=(self._all.required - lowered * net.site_demand).clip(0) * (required | unreachable),
            shortfall_penalty=np.where(required, met * np.where(self._incumbent, _OUTRANKS, 1), close),
        )
        if unreachable.any():
            floors = replace(floors, steps=(net.site_demand * unreachable)[..., None] * _STEPS)
        if shed is not None:
            floors = replace(floors, min_answered=(net.site_demand @ net.weight - shed).clip(0), excess_penalty=above)
        return replace(net, floors=floors)

    def _per_answer(self, value: Floats) -> Floats:
        """[E, T] The value, divided among the queries of each floor."""
        return np.asarray(value / np.maximum(self._demand, _RAREST * value).clip(1e-30))
