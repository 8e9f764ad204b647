"""Cascades under latency targets.

The functions take a [D, T] assignment, the [D, T] routes that escalate, and the [E, T] tasks that go to the cloud.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import Bools, Ints
from tierwise_solver.network.network import Network


def with_cascade_times(net: Network, assignment: Ints, escalates: Bools, to_cloud: Bools) -> Network:
    """The network in which routes have the time that these cascades leave them."""
    if not net.targets or not escalates.any():
        return net
    return replace(net, targets=net.targets.with_cascades(net.site, assignment, escalates, to_cloud))


def late_cascades(net: Network, assignment: Ints, escalates: Bools, to_cloud: Bools) -> Bools:
    """[D, T] The cascades that could not meet their target even on idle devices."""
    if not (targets := net.targets):
        return np.zeros_like(escalates)
    devices = np.arange(net.devices)
    at_edge = devices[:, None] >= net.clients

    def late(routes: Bools) -> Bools:
        return routes & (targets.with_cascades(net.site, assignment, routes, to_cloud).slack(devices, assignment) <= 0)

    edges = late(escalates & at_edge)  # first alone, so that a slow client is not held against its edge
    return np.asarray(edges | (late(escalates & ~edges) & ~at_edge))
