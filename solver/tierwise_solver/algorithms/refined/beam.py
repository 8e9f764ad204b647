"""Beam search over a device's assignments, for many devices at once. Each level of the tree gives one task a model.

It is a breadth-first branch and bound in which only the `width` most promising nodes of a device go on. The bounds of
the others are kept, so a narrow beam is a quick heuristic, a wide one is exact, and either gives a true upper bound.
"""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.algorithms.refined.completion import CompletionBound
from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.network.network import Network

_CHILDREN = 12  # for each unit of width, how many children pass the cheap bound and get the tighter one


@dataclass(frozen=True)
class LinearEstimates:
    """The objective of the search: the least of G functions, each an offset plus a gain for each task's model."""

    devices: Ints  # [N]
    models: Ints  # [M] in the order of `with_no_model`
    gains: Floats  # [T, G, N, M] 0 for NO_MODEL
    offsets: Floats  # [G, N]


@dataclass(frozen=True)
class Leaves:
    """L complete assignments."""

    row: Ints  # [L] ascending positions in `LinearEstimates.devices`; each device's best leaf comes first
    models: Ints  # [L, T]
    pruned_bound: Floats  # [N] no assignment that is missing here has a higher objective


def beam_search(net: Network, objective: LinearEstimates, cutoff: Floats, width: int, deadline: Deadline) -> Leaves:
    """Up to `width` assignments for each device that fit it and, after load costs, are above its [N] cutoff."""
    devices, models = objective.devices, objective.models
    tasks, _, count, options = objective.gains.shape
    need, cost = net.footprint[:, models], net.load_costs(devices, models).ravel()
    gains = objective.gains * net.allowed[devices[:, None], models]
    order = np.argsort(-gains.max(3).sum(1), axis=0, kind="stable")  # [T, N] the tasks that matter most go first
    gains = np.ascontiguousarray(gains[order, :, np.arange(count)].swapaxes(1, 2))  # from here on, T counts levels
    useful = gains.max(1) > 0  # [T, N, M]
    useful[..., 0] = True
    completion = CompletionBound(gains, need)
    gains = gains.reshape(tasks, -1, count * options)  # [T, G, N * M]

    # The B nodes of the beam. Each device starts with one.
    row, free, value = np.arange(count), net.capacity[:, devices], objective.offsets  # [B], [K, B] and [G, B]
    chosen, loaded = np.zeros((tasks, count), np.intp), np.zeros((count, options), bool)  # [T, B] and [B, M]
    held = np.zeros((tasks, len(value), count))  # [levels left, G, B] the best gain of a model that is loaded
    ahead = completion.by_level(1, row, free, held[1:])
    pruned_bound = cutoff.copy()
    for level in range(tasks):
        deadline.check()
        parent, pick = np.nonzero(useful[level, row] & (loaded | (need[:, None] <= free[..., None]).all(0)))
        row, fresh = row[parent], ~loaded[parent, pick]
        cell = row * options + pick
        value = value.take(parent, 1) + gains[level].take(cell, 1) - cost[cell] * fresh
        # The cheap bound: a child gains no more from the later tasks than its parent could.
        bound = (value + ahead.sum(0).take(parent, 1)).min(0)
        keep = _prune(row, bound, cutoff, width * _CHILDREN, pruned_bound)
        parent, pick, row, cell, value = parent[keep], pick[keep], row[keep], cell[keep], value.take(keep, 1)
        # The tighter bound counts the room that the child has left.
        free = free.take(parent, 1) - need.take(pick, 1) * fresh[keep]
        held = np.maximum(held[1:].take(parent, 2), gains[level + 1 :].take(cell, 2))
        ahead = completion.by_level(level + 1, row, free, held)
        bound = (value + completion.total(level + 1, row, free, held, ahead)).min(0)
        keep = _prune(row, bound, cutoff, width, pruned_bound)
        parent, pick, row, free, value = parent[keep], pick[keep], row[keep], free.take(keep, 1), value.take(keep, 1)
        held, ahead, chosen, loaded = held.take(keep, 2), ahead[1:].take(keep, 2), chosen[:, parent], loaded[parent]
        chosen[level], loaded[np.arange(len(pick)), pick] = pick, True

    assignments = np.empty((len(row), tasks), np.intp)
    np.put_along_axis(assignments, order[:, row].T, models[chosen.T], 1)
    ranked = np.lexsort((-value.min(0), row))
    return Leaves(row[ranked], assignments[ranked], pruned_bound)


def with_no_model(net: Network, models: Ints) -> Ints:
    """The choices of a search: NO_MODEL, and then the listed models by ascending memory."""
    return np.append(NO_MODEL, models[np.argsort(net.footprint[0, models], kind="stable")])


def first_in_group(group: Ints, count: int) -> Bools:
    """[N] Which entries of the ascending [N] `group` are among the first `count` with their value."""
    first = np.ones(len(group), bool)
    first[count:] = group[count:] != group[:-count]
    return first


def _prune(row: Ints, bound: Floats, cutoff: Floats, width: int, pruned_bound: Floats) -> Ints:
    """The positions of the nodes that go on, of B with these rows and bounds. The rest raise the [N] `pruned_bound`."""
    alive = np.flatnonzero(bound > cutoff[row])
    row, bound = row[alive], bound[alive]
    if first_in_group(row, width).all():
        return alive
    # By row, and then by falling bound. One sort on a combined key is several times faster than lexsort.
    ranked = np.argsort(row - (bound - bound.min()) / (2 * np.ptp(bound) or 1.0))
    kept = first_in_group(row, width)
    np.maximum.at(pruned_bound, row[~kept], bound[ranked[~kept]])
    return alive[ranked[kept]]
