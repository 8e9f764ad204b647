"""How long one query keeps a device busy."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.latency.paths import service_times
from tierwise_solver.model.problem import Problem

FOREVER = 1e12  # seconds; stands for the infinite time of a device that cannot compute


@dataclass(frozen=True)
class ServiceTimes:
    """Without measured times no table of all devices and models is kept, since a large fleet's would be 200 MB."""

    model_flops: Floats  # [M + 1] for one query
    seconds_per_flop: Floats  # [D]
    measured: Floats | None  # [D, M + 1] seconds for one query, in place of the product of the two

    @classmethod
    def of(cls, problem: Problem) -> "ServiceTimes":
        measured = None
        if problem.query_time is not None:
            seconds = service_times(problem, np.arange(problem.devices)[:, None], np.arange(problem.models))
            measured = np.pad(seconds.clip(max=FOREVER), ((0, 0), (0, 1)))
        slowest = (problem.model_flops.max(initial=0) or 1.0) / FOREVER
        return cls(np.append(problem.model_flops, 0.0), 1 / problem.flops.clip(slowest), measured)

    def seconds(self, devices: Ints, models: Ints) -> Floats:
        """For devices and models that broadcast together."""
        if self.measured is not None:
            return self.measured[devices, models]
        return self.model_flops[models] * self.seconds_per_flop[devices]

    def take(self, devices: Ints) -> "ServiceTimes":
        measured = None if self.measured is None else self.measured[devices]
        return replace(self, seconds_per_flop=self.seconds_per_flop[devices], measured=measured)
