"""What a cascade gains: a device tries its own model first, and escalates the queries that it is least sure of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.limits import MAX_MODELS

CLOUD = -1  # in place of the index of the model that answers escalated queries


@dataclass(frozen=True, kw_only=True)
class Curve:
    """For one pair of models: the accuracy gained over sending up the same share at random, for each query tried."""

    task: int
    model: int  # the one that tries first
    to: int  # the edge's model, or CLOUD
    gains: Sequence[float]  # at evenly spaced shares sent up, from none to all; linear in between, and 0 at both ends

    def __post_init__(self) -> None:
        if len(self.gains) < 2 or self.gains[0] or self.gains[-1] or not all(-1 <= gain <= 1 for gain in self.gains):
            raise ValueError("a curve's gains must be between -1 and 1, and must start and end with 0")


def check_curves(curves: Sequence[Curve], models: int, tasks: int) -> None:
    """Raise ValueError unless they fit a problem with so many models and tasks."""
    pairs = {(curve.task, curve.model, curve.to) for curve in curves}
    if len(pairs) < len(curves):
        raise ValueError("curves must list each task and pair of models once")
    if not all(0 <= task < tasks and 0 <= model < models and CLOUD <= to < models for task, model, to in pairs):
        raise ValueError("curves must name the problem's tasks and models, or CLOUD")


def renumbered(curves: Sequence[Curve], models: Ints, tasks: Ints) -> tuple[Curve, ...]:
    """The curves among the listed models and tasks, which get their positions in those lists as numbers."""
    task = {old: new for new, old in enumerate(tasks.tolist())}
    model = {old: new for new, old in enumerate(models.tolist())} | {CLOUD: CLOUD}
    return tuple(
        replace(curve, task=task[curve.task], model=model[curve.model], to=model[curve.to])
        for curve in curves
        if curve.task in task and curve.model in model and curve.to in model
    )


class CurveTable:
    """P curves as arrays, at the B breakpoints of any of them. A last row of zeros stands for a missing curve."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        task, model, to = np.array([(each.task, each.model, each.to) for each in curves], np.intp).reshape(-1, 3).T
        keys = _key(task, model, to)
        order = np.argsort(keys)
        self._keys = np.append(keys[order], np.iinfo(np.intp).max)
        self.task, self.model, self.to = task[order], model[order], to[order]  # [P] ascending, in this order of keys
        steps = {len(each.gains) - 1 for each in curves} | {1}
        self.shares: Floats = np.unique([step / count for count in steps for step in range(count + 1)])  # [B]
        grids = {count + 1: np.arange(count + 1) / count for count in steps}
        rows = [np.interp(self.shares, grids[len(curves[each].gains)], curves[each].gains) for each in order]
        self.gains: Floats = np.stack([*rows, np.zeros_like(self.shares)])  # [P + 1, B]

    def find(self, task: ArrayLike, model: ArrayLike, to: ArrayLike) -> Ints:
        """The rows of the curves for arguments that broadcast together."""
        keys = _key(task, model, to)
        rows = self._keys.searchsorted(keys)
        return np.where(self._keys[rows] == keys, rows, len(self.task))

    def peaks(self, tasks: int) -> Floats:
        """[T] The most that any curve adds to a query's accuracy."""
        peaks = np.zeros(tasks)
        np.maximum.at(peaks, self.task, self.gains[:-1].max(1))
        return peaks

    def at(self, rows: Ints, share: Floats) -> Floats:
        """The gains of the curves in `rows`, each at its share sent up."""
        right = self.shares.searchsorted(share).clip(1, len(self.shares) - 1)
        part = (share - self.shares[right - 1]) / (self.shares[right] - self.shares[right - 1])
        return np.asarray(self.gains[rows, right - 1] * (1 - part) + self.gains[rows, right] * part)

    def gained(self, site: Ints, models: Ints, served: Floats, escalated: Floats, cloud: Floats) -> Floats:
        """[D, T] The correct answers a second that each route's cascade adds.

        `site` is [D], `cloud` is the [E, T] rates that each edge sends up, and the other arrays are [D, T].

        An edge divides what arrives without regard to who escalated it, so a client's gain is the mean of two curves:
        with the edge's model and with the cloud. An edge's own curve was profiled on ordinary queries, so it counts
        only for the part of its arrivals that no client has escalated.
        """
        clients, tasks = len(site) - len(cloud), np.arange(models.shape[1])
        edge, tried = site[:clients], served + escalated
        share, received = _ratio(escalated, tried), served[clients:] + cloud
        gain = self.at(self.find(tasks, models, CLOUD), share)
        with_edge = self.at(self.find(tasks, models[:clients], models[clients:][edge]), share[:clients])
        gain[:clients] *= _ratio(cloud, received)[edge]
        gain[:clients] += with_edge * _ratio(served[clients:], received)[edge]
        second_hand = np.zeros_like(cloud)
        np.add.at(second_hand, edge, escalated[:clients])
        gain[clients:] *= 1 - _ratio(second_hand, received)
        return gain * tried


def _key(task: ArrayLike, model: ArrayLike, to: ArrayLike) -> Ints:
    """One number for each triple. A model's index may also be -1."""
    base = MAX_MODELS + 1
    return np.asarray((np.multiply(task, base) + np.add(model, 1)) * base + np.add(to, 1))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(whole.shape), where=whole > 0).clip(0, 1))
