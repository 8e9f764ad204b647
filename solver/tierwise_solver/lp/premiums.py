"""A flow's *premium*: what escalating the best share of it adds to each unit's profit, at given prices."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.network.cascades import Cascades
from tierwise_solver.network.network import Network


@dataclass(frozen=True)
class Worth:
    """What flow earns in the objective and in the `floor` and `refusal` rows together, at their prices."""

    answer: Floats  # [E, M + 1, T] a unit of flow that a model answers
    accuracy: Floats  # [E, T] a unit of right answers


@dataclass(frozen=True)
class Premiums:
    cascades: Cascades
    sender: Ints  # [D] each device's row of `by_stage`
    by_stage: Floats  # [S, Q + 1]

    @classmethod
    def at(cls, net: Network, cascades: Cascades, worth: Worth, earned: Floats, fees: Floats) -> "Premiums":
        """A query that a device escalates earns the [D, 2, T] `earned`, and each one that it tries pays [D, T] fees."""
        _, devices, sender = np.unique(net.senders, return_index=True, return_inverse=True)  # [S] one for each sender
        site, task = net.site[devices], cascades.stage_task
        rows = cascades.rows[site, (devices >= net.clients).astype(np.intp)]  # [S, 2, Q + 1]
        row, to, stage = np.nonzero((rows != cascades.no_curve) & cascades.may_escalate[devices][:, None, task])
        kept = worth.answer[site[row], cascades.stage_model[stage], task[stage]]
        best = np.zeros(rows.shape)
        loss = kept - earned[devices[row], to, task[stage]]
        best[row, to, stage] = premium(cascades, rows[row, to, stage], worth.accuracy[site[row], task[stage]], loss)
        return cls(cascades, sender, (best.max(1) - fees[devices][:, task]).clip(0))

    def of(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] For N devices with [N, T] models."""
        return self.by_stage[self.sender[devices, None], self.cascades.stages(models)]

    def table(self, devices: Ints, models: Ints) -> Floats:
        """[N, M, T] For N devices and each of M listed models."""
        return self.by_stage[self.sender[devices]][:, self.cascades.stage[models]]


def premium(cascades: Cascades, rows: Ints, worth: Floats, loss: Floats) -> Floats:
    """The most that the curves in `rows` earn at a breakpoint, and at least 0.

    A right answer earns `worth`, and each query that goes up costs `loss`.
    """
    best = np.zeros(loss.shape)
    for point in cascades.points:
        share, gain = cascades.table.shares[point], cascades.gains[:, point].take(rows)
        np.maximum(best, (gain * worth - share * loss) * (gain > 0), out=best)
    return best
