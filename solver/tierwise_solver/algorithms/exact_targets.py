"""The rows with which the MILP keeps latency targets."""

import numpy as np

from tierwise_solver.arrays import Ints
from tierwise_solver.lp.flow_program import FlowProgram

# Larger coefficients would make the big-M rows numerically useless. Lowering one relaxes the program, so its bound
# stays true, and the routing LP that follows uses the true ones.
_MAX_COEFFICIENT = 1e3


def add_headroom_rows(
    program: FlowProgram, device: Ints, model: Ints, task: Ints, selections: Ints, flows: Ints
) -> None:
    """If a route with a target is selected, all flows on its device must fit at the effective bandwidth of its slack.

    All arrays are [S], with one entry for each selection, by ascending device. The last two are its columns.
    """
    net = program.net
    if not (targets := net.targets):
        return
    slack = targets.time_left[device, task] - targets.run_time[device, model]
    setup = net.setup[net.site[device], model] * (device >= net.clients)
    service = targets.service_time[device, model]
    full_time = net.max_flow[device, task] * net.service.load(device, model)
    for own in np.split(np.arange(len(device)), np.flatnonzero(np.diff(device)) + 1):
        rows = own[np.isfinite(slack[own])]
        times = full_time[own] * targets.stretch(device[rows], service[None, own], slack[rows, None])  # [rows, own]
        times = times.clip(max=_MAX_COEFFICIENT)
        # One model serves each task, so a row's left side is at most the sum of each task's largest entry.
        most = sum((times + setup[own])[:, task[own] == each].max(1) for each in np.unique(task[own]))
        big_m = np.maximum(most - 1, 0)[:, None]
        matrix = np.hstack([times, setup[own] + big_m * (rows[:, None] == own)])
        program.add_dense_rows(1 + big_m[:, 0], np.concatenate([flows[own], selections[own]]), matrix)
