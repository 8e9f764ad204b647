"""What can be done to an ONNX file. A child process does it, so that a crash or a lack of memory spares the run."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tierwise.api import Model, Task
from tierwise.profile.queries.query import Query
from tierwise.profile.serving.programs import run_program


@dataclass(frozen=True)
class Quantise:
    model: Model  # with its signature and all of its steps
    calibration: Sequence[tuple[Task, Sequence[Query]]]


@dataclass(frozen=True)
class FreeAxes:
    lengths: Mapping[str, Mapping[int, int]]
    """By input and axis: the axes to free, each with a length that the graph has to run with."""


Job = Quantise | FreeAxes


def run(job: Job, source: Path, target: Path, scratch: Path) -> None:
    """Writes `target`, with any external weights beside it. Raises an InputError that says why it could not."""
    order = scratch / "job.pickle"
    order.write_bytes(pickle.dumps(job))
    run_program(__package__, list(map(str, (order, source, target, scratch))), scratch / "job.log")
