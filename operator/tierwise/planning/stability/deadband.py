"""The deadband around `targetUtilization`: while a budget's use drifts inside it, the plan does not react.

Arrays of the shape [B] have an entry for each budget that depends on demand: every device's compute, every edge's
client link, every edge's cloud link, every client's own link, and last the shared cloud link and the cap on spending.
Use and limits are shares of the whole budget. Use includes the headroom that latency targets need, so a budget at the
limit of a target is at `targetUtilization`. Money needs no headroom, so the cap's target is 100%.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tierwise_solver import TOLERANCE, Bools, Floats, Plan, Problem, evaluate

_LEAST_RISE = 0.1  # times `tolerance`: a shift in demand that raises a budget's use by less has not raised it


@dataclass(frozen=True)
class Deadband:
    target: Floats
    """[B]"""
    tolerance: float
    raised: Bools
    """[B] The budgets whose use a real shift in demand, or a new correction, has raised. The deadband is meant to
    absorb noise, so these may not go above the target."""

    @classmethod
    def around(cls, utilization: float, tolerance: float, used: Floats, used_without_shifts: Floats) -> Self:
        target = np.append(np.full(len(used) - 1, utilization), 1.0)
        return cls(target, tolerance, used > used_without_shifts + _LEAST_RISE * tolerance * target)

    @property
    def upper_limits(self) -> Floats:
        """[B] The most of each budget that a plan may use."""
        return np.where(self.raised, self.target, self._upper_edge)

    @property
    def _upper_edge(self) -> Floats:
        return np.minimum(1.0, self.target * (1 + self.tolerance))

    @property
    def setpoint(self) -> Floats:
        """[B] The use to which a budget outside the deadband is brought back.

        That is the target, unless the target is so near 100% that the next noise would push the budget out again.
        """
        return np.minimum(self.target, self._upper_edge - self.target * self.tolerance / 2)

    def exceeded(self, used: Floats) -> Bools:
        return used > self.upper_limits * (1 + TOLERANCE)

    def contains(self, used: Floats) -> Bools:
        return (used >= self.target * (1 - self.tolerance)) & ~self.exceeded(used)

    def relaxed_limits(self, used: Floats) -> Floats:
        """[B] The target, or the present use where that is above the target but inside the deadband."""
        return np.where(self.contains(used), used.clip(self.target), self.target)


def utilization(problem: Problem, plan: Plan) -> Floats:
    """[B] How much of each budget the plan uses."""
    use = evaluate(problem, plan)
    spent = use.spend / problem.max_spend if problem.max_spend else 2.0 * (use.spend > 0)
    shared = [use.shared_cloud_link, spent]
    return np.concatenate([use.compute, use.client_link, use.cloud_link, use.access_link, shared])


def budgets_of(problem: Problem, sites: Bools) -> Bools:
    """[B] The budgets that the [E] sites draw on."""
    return np.concatenate([sites[problem.site], sites, sites, sites[problem.client_edge], [sites.any()] * 2])


def sites_of(problem: Problem, budgets: Bools) -> Bools:
    """[E] The sites that own one of the [B] budgets. The shared cloud link and the cap belong to none."""
    owners = np.concatenate([problem.site, *[np.arange(problem.edges)] * 2, problem.client_edge])
    return np.bincount(owners, budgets[:-2], problem.edges) > 0


def with_limits(problem: Problem, limits: Floats) -> Problem:
    """The problem in which each budget has its own limit, out of the [B] `limits`, in place of the common target."""
    lengths = [problem.devices, problem.edges, problem.edges, problem.clients]
    compute, client_link, cloud_link, access_link, shared = np.split(limits, np.cumsum(lengths))
    return replace(
        problem,
        compute_limit=compute,
        client_link_limit=client_link,
        cloud_link_limit=cloud_link,
        access_link_limit=access_link,
        shared_link_limit=float(shared[0]),
        max_spend=problem.max_spend * float(shared[1]) if problem.max_spend < np.inf else np.inf,
    )
