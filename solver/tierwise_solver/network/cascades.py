"""The curves that a network's devices could use."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.model.curves import CLOUD, CurveTable

TO_EDGE, TO_CLOUD = 0, 1  # who answers an escalated query


@dataclass(frozen=True, kw_only=True, eq=False)
class Cascades:
    """A *stage* is a model and a task that are the first half of some curve. There are Q, and a last one for none.

    A client's curve with its edge depends on the edge's model. Until `paired` fixes that, it is the upper envelope of
    the curves with all models that the edge could run.
    """

    table: CurveTable  # P curves
    gains: Floats  # [rows, B] in accuracy: the table's P + 1 rows, and then envelopes
    points: Ints  # the breakpoints in use. Sending up none or all is no cascade, so those two are never among them
    stage: Ints  # [M + 1, T]
    stage_model: Ints  # [Q + 1]
    stage_task: Ints  # [Q + 1]
    usable: Bools  # [E, P + 1] a client of the site and its edge could run the pair, and in time
    rows: Ints  # [E, 2, 2, Q + 1] in `gains`: for a site's clients and then its edge, and for TO_EDGE and TO_CLOUD
    may_escalate: Bools  # [D, T]
    cloud_open: Bools  # [E, T] the edge may send the task up

    @property
    def no_curve(self) -> int:
        """The row of `gains` that is all zeros."""
        return len(self.table.task)

    def take(self, edges: Ints, devices: Ints) -> "Cascades":
        by_edge = {name: getattr(self, name)[edges] for name in ("usable", "rows", "cloud_open")}
        return replace(self, may_escalate=self.may_escalate[devices], **by_edge)

    def coarse(self, count: int) -> "Cascades":
        """With at most `count` breakpoints. They lie closer at small shares, where curves bend most."""
        if len(self.points) <= count:
            return self
        wanted = (np.arange(1, count + 1) / (count + 1)) ** 1.5
        return replace(
            self, points=np.unique(self.points[abs(self.table.shares[self.points, None] - wanted).argmin(0)])
        )

    def stages(self, models: Ints) -> Ints:
        """[..., T] The stages of [..., T] models."""
        return self.stage[models, np.arange(self.stage.shape[1])]

    def has_curve(self, models: Ints) -> Bools:
        """[..., T] Whether each of the [..., T] models is the first of some pair."""
        return np.asarray(self.stage_model[self.stages(models)] != NO_MODEL)

    def paired(self, models: Ints) -> "Cascades":
        """The curves that hold while the edges answer with the [E, T] models."""
        curves = self.table.find(self.stage_task, self.stage_model, models[:, self.stage_task])  # [E, Q + 1]
        rows = self.rows.copy()
        rows[:, 0, TO_EDGE] = np.where(np.take_along_axis(self.usable, curves, 1), curves, self.no_curve)
        return replace(self, rows=rows)


def cascades_of(
    table: CurveTable, counts: Bools, run_time: Floats, time_left: Floats, before_cloud: Floats, may_send: Bools
) -> Cascades | None:
    """The curves that could gain anything, or None if there are none.

    `run_time` is [E, 2, M + 1]: the least seconds for a query on any client of a site, and on its edge; inf where the
    model may not run. `time_left` is the [E, T] seconds for both models, and `before_cloud` the [E, 2, T] seconds for
    one before the cloud, -inf where that does not answer. `may_send` is [D, T], and `counts` marks the [T] tasks
    whose accuracy matters.
    """
    task, model, to, none = table.task, table.model, table.to, len(table.task)
    gaining = (table.gains[:-1].max(1) > 0) & counts[task]  # [P]
    usable = gaining & (to != CLOUD) & (run_time[:, 0, model] + run_time[:, 1, to] < time_left[:, task])  # [E, P]
    to_cloud = gaining & (to == CLOUD) & (run_time[..., model] < before_cloud[..., task])  # [E, 2, P]
    if not usable.any() and not to_cloud.any():
        return None
    (stage_task, stage_model), first, of_curve = np.unique([task, model], True, True, axis=1)
    of_curve, stages = of_curve.ravel(), len(first)
    stage = np.full((run_time.shape[2], len(counts)), stages)
    stage[stage_model, stage_task] = np.arange(stages)

    gains = table.gains
    kinds, kind = np.unique(usable, axis=0, return_inverse=True)  # most sites can use the same pairs
    envelopes = np.concatenate([np.maximum.reduceat(gains[:-1] * each[:, None], first) for each in kinds]).clip(0)
    envelope_rows = np.where(envelopes.any(1), none + 1 + np.arange(len(envelopes)), none).reshape(-1, stages)
    rows = np.full((len(usable), 2, 2, stages + 1), none)
    rows[:, 0, TO_EDGE, :-1] = envelope_rows[kind.ravel()]
    edge, tier, curve = np.nonzero(to_cloud)
    rows[edge, tier, TO_CLOUD, of_curve[curve]] = curve
    return Cascades(
        table=table,
        gains=np.concatenate([gains, envelopes]),
        points=np.arange(1, len(table.shares) - 1),
        stage=stage,
        stage_model=np.append(stage_model, NO_MODEL),
        stage_task=np.append(stage_task, 0),
        usable=np.pad(usable, ((0, 0), (0, 1))),
        rows=rows,
        may_escalate=may_send,
        cloud_open=np.ones(time_left.shape, bool),
    )
