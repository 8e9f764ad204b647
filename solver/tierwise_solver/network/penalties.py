"""Terms that a search can add to a network's objective."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Floats, Ints


@dataclass(frozen=True)
class Allocation:
    """A resource-directive decomposition of the shared budgets, the only constraints that couple sites.

    Each site gets a quota of each, so that it can be optimised alone. The quota is an elastic constraint: the
    objective pays for each unit used above it, and is credited for each unit left unused.
    """

    quota: Floats  # [E, S]
    overuse_penalty: Floats  # [S] inf makes the quota a hard constraint
    underuse_credit: Floats  # [S]

    def objective_terms(self, used: Floats) -> Floats:
        """[E] What each site's [E, S] use of the shared budgets adds to its objective."""
        penalty = np.nan_to_num(self.overuse_penalty, posinf=0)  # a hard quota is only exceeded by rounding error
        return np.asarray(((self.quota - used) * np.where(used > self.quota, penalty, self.underuse_credit)).sum(1))


@dataclass(frozen=True)
class SwitchingCosts:
    """What the objective pays for an assignment that departs from the running one. `replan` sets the amounts."""

    load: Floats  # [D, M + 1] for loading a model; 0 for those that are loaded
    current: Ints  # [D, T] the running assignment
    reassign: Floats  # [D, T] for answering a task with another model than `current`

    def take(self, devices: Ints) -> "SwitchingCosts":
        return SwitchingCosts(self.load[devices], self.current[devices], self.reassign[devices])
