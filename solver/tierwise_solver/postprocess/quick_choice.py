"""A greedy choice of models that is cheap enough to make for every device after time has run out.

In each step, every device takes the task with the most weighted flow that it cannot answer yet, and loads one model
for it. A search looks at every model for every task in each of its steps; this looks at a few models for one task.
"""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.network.network import CHUNK, NOISE, Network

_SHORTLIST = 16  # models for each task, from small to large, that a device tries before all the others
_MAX_CELLS = 4 * CHUNK  # in one array over devices and models


def quick_choice(net: Network, loaded: Bools, flow: Floats, choices: Bools) -> Ints:
    """[D, T] Models for the tasks with a [D, T] flow above 0, out of the [D, M + 1] choices.

    They fit beside the [D, M + 1] loaded ones. A task is left without a model only if none for it fits any more.
    """
    chosen, loaded, values = net.empty_assignment(), loaded.copy(), net.value.max(0, initial=0)  # [M + 1, T]
    needy = np.flatnonzero(flow.any(1))
    for tier, tasks in [(needy[needy < net.clients], np.True_), (needy[needy >= net.clients], ~net.local_only)]:
        answers = (values > 0) & choices[tier].any(0)[:, None] & tasks
        shortlists = _shortlists(net, answers, values)
        for listed in [shortlists] if (shortlists == answers).all() else [shortlists, answers & ~shortlists]:
            if not listed.any():
                continue
            candidates = _Candidates.of(net, listed, answers)
            for devices in np.array_split(tier, len(tier) * len(candidates.models) // _MAX_CELLS + 1):
                missing = flow[devices] * (chosen[devices] == NO_MODEL)
                models = _fill(net, devices, candidates, loaded[devices], missing, choices[devices])
                chosen[devices] = np.where(models == NO_MODEL, chosen[devices], models)
                loaded[devices] |= net.loaded(models)
    return chosen


def _shortlists(net: Network, answers: Bools, values: Floats) -> Bools:
    """[M + 1, T] Of the models that answer a task: the smallest, and the most accurate in each range of sizes."""
    listed, by_size = np.zeros_like(answers), np.argsort(net.footprint[0], kind="stable")
    for task in np.flatnonzero(answers.any(0)):
        models = by_size[answers[by_size, task]]
        ranges = np.array_split(models, min(len(models), _SHORTLIST))
        listed[[models[0], *(each[values[each, task].argmax()] for each in ranges)], task] = True
    return listed


@dataclass(frozen=True)
class _Candidates:
    models: Ints  # [L] those that are listed for any task
    answers: Floats  # [T, L] 1 where the model answers the task at some site, whether or not it is listed for it
    by_task: Ints  # [T, K] positions in `models`; a shorter list is repeated
    smallest: Floats  # [T] the least memory that a listed model needs; inf if there is none

    @classmethod
    def of(cls, net: Network, listed: Bools, answers: Bools) -> "_Candidates":
        """Both arrays are [M + 1, T]."""
        models, width = np.flatnonzero(listed.any(1)), listed.sum(0).max()
        by_task = np.array([np.resize(np.flatnonzero(each), width) for each in listed[models].T])
        smallest = np.where(listed, net.footprint[0, :, None], np.inf).min(0)
        return cls(models, answers[models].T.astype(float), by_task, smallest)


def _fill(net: Network, devices: Ints, candidates: _Candidates, loaded: Bools, missing: Floats, choices: Bools) -> Ints:
    """[N, T] Models for N devices' [N, T] missing flow. `loaded` and `choices` are [N, M + 1]."""
    chosen, rows = np.full(missing.shape, NO_MODEL), np.arange(len(devices))
    free, spare = net.capacity[:, devices] - net.footprint @ loaded.T, np.ones(len(devices))  # [K, N] and [N]
    usable = (choices & ~loaded)[:, candidates.models]
    for need, left in zip(net.footprint[:, candidates.models], free, strict=True):
        usable &= need <= left[:, None]
    missing = missing * (usable @ candidates.answers.T > 0)
    while True:
        missing *= candidates.smallest <= free[0, rows, None]
        rows, missing = rows[missing.any(1)], missing[missing.any(1)]
        if not len(rows):
            return chosen
        here, each, task = devices[rows], np.arange(len(rows)), (missing * (net.weight + NOISE)).argmax(1)
        positions = candidates.by_task[task]  # [N, K]
        models = candidates.models[positions]
        values, times = _values_and_times(net, here, models, task)
        need, room = net.footprint[:, models], free[:, rows, None]
        fits = usable[rows[:, None], positions] & (values > 0) & (need <= room).all(0)

        # A model that answers a share of the missing flow is due that share of the free room and of the spare time.
        covered = np.take_along_axis(missing @ candidates.answers, positions, 1)
        share = covered / missing.sum(1, keepdims=True)
        load, due = covered * times + net.setups(here, models), share * spare[rows, None]
        earned = values * np.divide(due, load, out=np.ones_like(load), where=load > due)
        modest = fits & (need <= room * share).all(0)
        for_size = earned * share / (need / room.clip(NOISE)).sum(0).clip(NOISE)
        pick = np.where(modest.any(1, keepdims=True), np.where(modest, earned, -1), np.where(fits, for_size, -1))
        pick, adds = pick.argmax(1), fits.any(1)

        model = np.where(adds, models[each, pick], NO_MODEL)
        answered = (missing > 0) & (net.values(here, np.broadcast_to(model[:, None], missing.shape)) > 0)
        chosen[rows] = np.where(answered, model[:, None], chosen[rows])
        free[:, rows] -= net.footprint[:, model]
        spare[rows] = (spare[rows] - adds * np.minimum(load, due)[each, pick]).clip(NOISE)
        missing[answered], missing[each, task] = 0, 0


def _values_and_times(net: Network, devices: Ints, models: Ints, task: Ints) -> tuple[Floats, Floats]:
    """[N, K] The value of a unit of each device's [N] task with its [N, K] models, and its share of the time."""
    values = net.value[net.site[devices, None], models, task[:, None]]
    times = net.service.load(devices[:, None], models)
    if net.targets:
        slack = net.targets.time_left[devices, task, None] - net.targets.run_time[devices[:, None], models]
        values, seconds = np.where(slack > 0, values, 0.0), net.targets.service_time[devices[:, None], models]
        times = times * net.targets.stretch(devices, seconds, np.where(slack > 0, slack, np.inf))
    return values, times
