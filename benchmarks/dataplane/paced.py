"""The built-in server with a simulated accelerator: every run lasts as long as the paper's latency model says.

The time is slept, so the utilization is the planned one even where the cores' speed varies from moment to moment.
"""

import sys
import time
from collections.abc import Iterable
from unittest.mock import patch

from tierwise_server import main
from tierwise_server.runtime.model import Model
from tierwise_steps.tensors import Tensors

SETUP, PER_QUERY = 0.012, 0.004


class PacedModel(Model):
    def run(self, inputs: Tensors, outputs: Iterable[str]) -> Tensors:
        end = time.perf_counter() + SETUP + PER_QUERY * len(next(iter(inputs.values())))
        answer = super().run(inputs, outputs)
        time.sleep(max(0, end - time.perf_counter()))
        return answer


if __name__ == "__main__":
    with patch.object(main, "Model", PacedModel):
        sys.exit(main.main())
