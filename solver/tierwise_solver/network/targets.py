"""Latency targets in a network: which models are in time, and how much headroom they need on their device."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.latency.cascades import CascadeRoutes
from tierwise_solver.latency.queueing import stretch


@dataclass(frozen=True, kw_only=True, eq=False)
class Targets:
    """A route's *slack* is how long its queries may queue: its time left, less its model's run time.

    A route without slack answers nothing. All queries on a device share one queue, so the least slack among its routes
    sets the effective bandwidth of all of them.
    """

    time_left: Floats  # [D, T] seconds; inf for a task without a target
    before_cloud: Floats  # [D, T] the same for a query that the device escalates, and the cloud then answers
    service_time: Floats  # [D, M + 1] seconds for one query
    run_time: Floats  # [D, M + 1] seconds, set-up included
    window: Floats  # [D] seconds
    utilization: float

    def take(self, devices: Ints) -> "Targets":
        names = "time_left", "before_cloud", "service_time", "run_time", "window"
        return replace(self, **{name: getattr(self, name)[devices] for name in names})

    def with_cascades(self, site: Ints, models: Ints, escalates: Bools, to_cloud: Bools) -> "Targets":
        """The time left while the [D, T] models run, the [D, T] routes escalate and the [E, T] edges send up."""
        routes = CascadeRoutes(
            site=site,
            run_time=np.take_along_axis(self.run_time, models, 1),
            runs=models != NO_MODEL,
            escalates=escalates & (models != NO_MODEL),
            to_cloud=to_cloud,
        )
        return replace(self, time_left=routes.time_left(self.time_left, self.before_cloud))

    def slack(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] For N devices with [N, T] models."""
        return self.time_left[devices] - self.run_time[devices[:, None], models]

    def slack_table(self, devices: Ints, models: Ints) -> Floats:
        """[N, M, T] For N devices and each of M listed models."""
        return self.time_left[devices, None] - self.run_time[devices[:, None], models, None]

    def stretch(self, devices: Ints, service: Floats, slack: Floats) -> Floats:
        """The factor on [N, ...] service times, where the device's queue has that [N, ...] slack."""
        window = self.window[devices].reshape(-1, *[1] * (service.ndim - 1))
        return stretch(service, slack, window, self.utilization)
