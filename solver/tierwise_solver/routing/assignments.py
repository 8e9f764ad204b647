"""Adjust an assignment before it is routed."""

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.network.network import Network


def with_harmless_routes(net: Network, assignment: Ints, extra: Ints) -> Ints:
    """[D, T] The assignment, with the [D, T] `extra` models where it has none and they cost its other routes nothing.

    An assigned task takes set-up and headroom from its device even if the LP gives it no flow.
    """
    devices = np.arange(net.devices)
    fits_headroom = net.slack(devices, extra) >= net.slack(devices, assignment).min(1, keepdims=True)
    harmless = (net.setups(devices, extra) == 0) & (fits_headroom | (assignment == NO_MODEL).all(1, keepdims=True))
    return np.where((assignment == NO_MODEL) & harmless, extra, assignment)


def within_window(net: Network, assignment: Ints) -> Ints:
    """[D, T] Where set-up alone overruns an edge's batch window, unassign its tasks with the least demand."""
    assignment = np.where(net.max_flow > 0, assignment, NO_MODEL)
    setups = net.setups(np.arange(net.devices), assignment)
    for device in np.flatnonzero(setups.sum(1) > 1):
        spare = 1.0
        for task in np.argsort(-net.max_flow[device], kind="stable"):
            if setups[device, task] <= spare:
                spare -= setups[device, task]
            else:
                assignment[device, task] = NO_MODEL
    return assignment
