"""The terms of the `floor` and `refusal` rows. `tierwise_solver.floors` sets their levels and penalties."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import Bools, Floats, Ints, pooled
from tierwise_solver.evaluation import FLOOR_TOLERANCE

_ROUNDING = FLOOR_TOLERANCE / 2  # as a share of demand: a row that is missed by less costs nothing
RISE = 0.1  # of `shortfall_penalty`, at each of the `steps`


@dataclass(frozen=True, kw_only=True, eq=False)
class Floors:
    """Both kinds of row are elastic: a site may miss one, and the objective then pays a penalty for each unit."""

    accuracy: Floats  # [E, M + 1, T] 0 where the model cannot answer the task
    cloud_accuracy: Floats  # [E, T] as the `floor` row counts it
    required: Floats  # [E, T] the flow of right answers that the floor asks for; 0 where there is none
    shortfall_penalty: Floats  # [E, T] the same for all edges of a pool
    # [E, T, G] For floors that are out of reach: the shortfalls beyond each of which the penalty rises.
    # So sites that compete for a shared budget end about equally far below their floors. Otherwise G is 0.
    steps: Floats
    pool: Ints | None  # [E] If set, edges with the same number share their `floor` rows.
    min_answered: Floats  # [E] the weighted flow that each site must answer; 0 where it has no `refusal` row
    excess_penalty: float

    def take(self, edges: Ints) -> "Floors":
        names = "accuracy", "cloud_accuracy", "required", "shortfall_penalty", "steps", "min_answered"
        pool = None if self.pool is None else self.pool[edges]
        return replace(self, pool=pool, **{name: getattr(self, name)[edges] for name in names})

    def decoupled(self, correct: Floats, demand: Floats) -> "Floors":
        """With a row of its own for each edge, which asks for the [E, T] right answers that it has now.

        A pool's surplus is divided among its edges. What a pool lacks is asked of each, as only one may have the means.
        """
        if self.pool is None:
            return self
        more = np.maximum(self._lacking(correct, demand), pooled(self.required - correct, self.pool))
        required = np.where(self.required > 0, correct + more, 0.0)
        return replace(self, required=required.clip(0), pool=None)

    def shortfall(self, correct: Floats, demand: Floats) -> Floats:
        """[E, T] The right answers that each edge lacks, with these [E, T] flows."""
        lacking = self._lacking(correct, demand)
        return np.asarray(lacking * ((lacking > _ROUNDING * demand) & (self.required > 0)))

    def shortfall_costs(self, shortfall: Floats) -> Floats:
        """[E] The penalties for the [E, T] shortfalls."""
        beyond = (shortfall[..., None] - self.steps).clip(0).sum(2)
        return np.asarray(((shortfall + RISE * beyond) * self.shortfall_penalty).sum(1))

    def rents(self, prices: Floats) -> Floats:
        """[E] What the `shortfall` columns would earn at the [E, T] prices of their rows: a term of the Lagrangian."""
        slopes = self.shortfall_penalty[..., None] * (1 + RISE * np.arange(self.steps.shape[2]))
        return np.asarray(((prices[..., None] - slopes).clip(0) * np.diff(self.steps, prepend=0)).sum((1, 2)))

    def excess(self, answered: Floats) -> Floats:
        """[E] What each site refuses beyond its limit, if it answers this [E] weighted flow."""
        excess = self.min_answered - answered
        return np.asarray(excess * (excess > _ROUNDING * self.min_answered))

    def whole_pools(self, sites: Bools) -> Bools:
        """[E] The [E] sites, and those that share a row with one of them."""
        return pooled(sites.astype(float), self.pool) > 0

    def _lacking(self, correct: Floats, demand: Floats) -> Floats:
        """[E, T] Each edge's part, by its demand, of what its pool lacks. It is negative for a surplus."""
        if self.pool is None:
            return self.required - correct
        asked = pooled(demand, self.pool)
        share = np.divide(demand, asked, out=np.zeros(demand.shape), where=asked > 0)
        return pooled(self.required - correct, self.pool) * share
