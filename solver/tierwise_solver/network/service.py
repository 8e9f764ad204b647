"""How much of a device's time a unit of flow takes, before any headroom for latency targets."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.latency.paths import service_times
from tierwise_solver.model.problem import Problem

FOREVER = 1e12  # seconds; stands for the infinite time of a device that cannot compute


@dataclass(frozen=True)
class TimedService:
    """From each model's seconds on each device, for problems with measured times or latency targets."""

    seconds: Floats  # [D, M + 1] for one query
    load_per_second: Floats  # [D] the load of a unit of flow whose queries take one second

    def load(self, devices: Ints, models: Ints) -> Floats:
        """The share of the device's usable time, for devices and models that broadcast together."""
        return self.seconds[devices, models] * self.load_per_second[devices]

    def take(self, devices: Ints) -> "TimedService":
        return TimedService(self.seconds[devices], self.load_per_second[devices])


@dataclass(frozen=True)
class EstimatedService:
    """From flops alone. It needs no table of all devices and models, which takes 200 MB for the largest fleet."""

    relative_flops: Floats  # [M + 1] as a share of the heaviest model's
    heaviest_load: Floats  # [D] the load of a unit of flow on that model

    def load(self, devices: Ints, models: Ints) -> Floats:
        return self.relative_flops[models] * self.heaviest_load[devices]

    def take(self, devices: Ints) -> "EstimatedService":
        return replace(self, heaviest_load=self.heaviest_load[devices])


Service = TimedService | EstimatedService


def service_of(problem: Problem, unit: float) -> Service:
    """A unit of flow is `unit` queries a second."""
    limit = problem.limits[0]
    if problem.has_targets or problem.query_time is not None:
        seconds = service_times(problem, np.arange(problem.devices)[:, None], np.arange(problem.models))
        return TimedService(np.pad(seconds.clip(max=FOREVER), ((0, 0), (0, 1))), unit / limit.clip(1e-12))
    most = problem.model_flops.max(initial=0) or 1.0
    speed = np.where(limit > 0, problem.flops, 0) * limit / (unit * most)
    return EstimatedService(np.append(problem.model_flops / most, 0.0), 1 / np.maximum(speed, 1e-12))
