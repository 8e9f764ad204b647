"""Greedy-LR, the paper's Algorithm 2: a greedy knapsack inside a Lagrangian relaxation of compute.

It runs for many devices at once.
"""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.network.network import CHUNK, Network

_SUBGRADIENT_STEPS = 8
_STEP_SIZE = 0.3


@dataclass(frozen=True)
class Onloading:
    """The onloading subproblem: every device has a fixed flow to serve."""

    net: Network
    flow: Floats  # [D, T]
    setup_share: Floats  # [D, T] the part of a task's set-up that the surrogate charges, from 0 to about 1

    def time_needed(self, devices: Ints, models: Ints) -> Floats:
        """[N] The share of its time that each device would need with its row of the [N, T] models."""
        serving = self.flow[devices] * self.net.times(devices, models)
        return np.asarray((serving + self.setup_share[devices] * self.net.setups(devices, models)).sum(1))

    def time_table(self, devices: Ints, models: Ints, beside: Ints | None = None) -> Floats:
        """[T, M, N] The time that each task would need with each of M models. See `Network.time_table`."""
        net, flow = self.net, self.flow[devices].T[:, None]
        busy = np.multiply(flow, net.time_table(devices, models, beside).T, order="C")
        if devices[0] >= net.clients:
            busy += self.setup_share[devices].T[:, None] * net.setup[net.site[devices, None], models].T
        return busy

    def score(self, devices: Ints, models: Ints) -> Floats:
        """[N] The value earned. A device that is asked for too much serves the part that it has time for."""
        earned = (self.flow[devices] * self.net.values(devices, models).clip(0)).sum(1)
        overload = self.time_needed(devices, models).clip(1)
        return np.asarray(earned / overload - self.net.switching_costs(devices, models))


def greedy_lr(onloading: Onloading, deadline: Deadline, steps: int = _SUBGRADIENT_STEPS) -> Ints:
    """[D, T] The best assignment met while subgradient steps price each device's compute.

    Devices that the deadline leaves no time for get no model.
    """
    net = onloading.net
    assignment = net.empty_assignment()
    for devices, models in net.chunks(CHUNK // net.tasks):
        if deadline.reached():
            break
        flow = onloading.flow[devices].T[:, None]
        earned = np.multiply(flow, net.value_table(devices, models).T, order="C")  # [T, M, N]
        busy = onloading.time_table(devices, models)
        scale = np.maximum(earned.max(1), 0).sum(0)  # [N] the most that a device could earn
        best, multiplier = np.zeros(len(devices)), np.zeros(len(devices))
        active, gains = np.arange(len(devices)), earned
        for step in range(1, steps + 1):
            here = devices[active]
            chosen = _greedy_knapsack(net, here, models, gains)
            score = onloading.score(here, chosen)
            better = score > best[active]
            best[active[better]], assignment[here[better]] = score[better], chosen[better]
            # The subgradient is divided by the time needed, so that one step size suits an overload of any size.
            need = onloading.time_needed(here, chosen)
            multiplier[active] += _STEP_SIZE / np.sqrt(step) * scale[active] * (need - 1) / np.maximum(need, 1) ** 2
            overloaded = multiplier[active] > 0
            active = active[overloaded]
            if not len(active):
                break
            # Under latency targets a model's time depends on the most urgent route beside it, so use the last choice's.
            times = (
                onloading.time_table(devices[active], models, chosen[overloaded])
                if net.targets
                else busy.take(active, 2)
            )
            gains = earned.take(active, 2) - multiplier[active] * times
    return assignment


def _greedy_knapsack(net: Network, devices: Ints, models: Ints, gains: Floats) -> Ints:
    """[N, T] Add models in the order of their marginal gain for their size, given [T, M, N] gains.

    The guarantee of this greedy needs two things that the paper's listing leaves out: a model that does not fit is
    skipped rather than ending the search, and the result is compared with the best single model.
    """
    size, cost = net.sizes(devices, models).T.clip(1e-9), net.load_costs(devices, models).T  # [M, N]
    need = net.footprint[:, models, None]  # [K, M, 1]
    usable = net.allowed[devices[:, None], models].T  # [M, N]
    single = usable * (np.maximum(gains, 0).sum(0) - cost)  # [M, N] what each model would gain alone
    held, chosen = np.zeros((net.tasks, len(devices))), np.full((net.tasks, len(devices)), NO_MODEL)  # [T, N]
    active, marginal, paid = np.arange(len(devices)), single, np.zeros(len(devices))
    while len(active):
        pick = (marginal / size.take(active, 1)).argmax(0)
        grows = marginal[pick, np.arange(len(active))] > 0
        active, pick = active[grows], pick[grows]
        offered = gains[:, pick, active]
        chosen[:, active] = np.where(offered > held[:, active], models[pick], chosen[:, active])
        held[:, active] = np.maximum(held[:, active], offered)
        paid[active] += cost[pick, active]
        # Room is counted from the models that still have a task, so one whose tasks were all taken over frees its own.
        fits = usable.take(active, 1) & (need <= net.room(devices[active], chosen[:, active].T)[:, None]).all(0)
        has_room = fits.any(0)
        active, fits = active[has_room], fits[:, has_room]
        extra = gains.take(active, 2)
        extra -= held.take(active, 1)[:, None]
        marginal = fits * (np.maximum(extra, 0, out=extra).sum(0) - cost.take(active, 1))
    pick = single.argmax(0)
    alone = np.where(gains[:, pick, np.arange(len(devices))] > 0, models[pick], NO_MODEL)
    return np.where(single.max(0) > held.sum(0) - paid, alone, chosen).T
