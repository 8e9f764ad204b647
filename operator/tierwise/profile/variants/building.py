"""Making a variant ready to be measured, with a new file or with only other settings."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

from tierwise.api import Model, Task
from tierwise.api.tensors import Signature
from tierwise.errors import InputError
from tierwise.profile.library.bench import Bench
from tierwise.profile.library.candidates import Candidate, prepare
from tierwise.profile.library.draft import Fields, stand_in_model
from tierwise.profile.library.trial import Trial
from tierwise.profile.queries.query import Query
from tierwise.profile.variants import sizes
from tierwise.profile.variants.entries import inherited, with_file
from tierwise.profile.variants.graphs import jobs
from tierwise_steps.context import COMPANIONS

MODEL_FILE = "model.onnx"
_CALIBRATION_QUERIES = 16  # of each task


@dataclass(frozen=True)
class Build:
    entry: Fields
    candidate: Candidate
    files: Path | None = None
    """The temporary folder of the files that this run has made for it, if any. Its name is the one to store it by."""

    @property
    def signature(self) -> Signature:
        assert self.candidate.model.signature
        return self.candidate.model.signature


def as_listed(bench: Bench, trial: Trial) -> Build:
    """A model of the draft, as a start for variants that serve those of its tasks which have data."""
    entry = inherited(bench.draft.model(trial.candidate.name), trial.candidate.name, trial.answers)
    return _with_entry(Build(entry, trial.candidate), entry)


def quantised(bench: Bench, original: Trial, name: str) -> Build:
    base = as_listed(bench, original)
    calibration = [(task, _calibration(bench, original, task)) for task in _tasks(bench, base)]
    job = jobs.Quantise(base.candidate.model, calibration)
    return _rewritten(bench, base, job, name, lambda step: bench.progress(f"{name}: {step}"))


def with_free_size(bench: Bench, base: Build, size: sizes.Size) -> Build:
    """The model itself if its size is free. Otherwise a copy that runs at this size, with the same settings."""
    if not (lengths := sizes.fixed_axes(base.entry, size, base.signature)):
        return base
    name = base.candidate.name
    freed = _rewritten(bench, base, jobs.FreeAxes(lengths), f"{name[:100]}-any-size", bench.progress.of(name))
    for task in _tasks(bench, base):
        if freed.candidate.adapted(task).outputs != base.candidate.adapted(task).outputs:
            raise InputError(f"its outputs would get other shapes than callers of {task.name} know; give that a `kind`")
    return freed


def resized(base: Build, size: sizes.Size, signature: Signature, name: str) -> Build:
    """`signature` is that from before any axes were freed, which has the size where no setting gives it."""
    return _with_entry(base, sizes.resized(base.entry, size, signature) | {"name": name})


def _with_entry(base: Build, entry: Fields) -> Build:
    model = Model.model_validate(stand_in_model(entry) | {"signature": base.signature})
    return Build(entry, replace(base.candidate, model=model, notes=()), base.files)


def _rewritten(bench: Bench, base: Build, job: jobs.Job, name: str, progress: Callable[[str], None]) -> Build:
    progress("quantising" if isinstance(job, jobs.Quantise) else "trying another input size")
    source, own = base.candidate.download.file, Path(tempfile.mkdtemp(dir=bench.scratch))
    files = own / "new" / name
    files.mkdir(parents=True)
    with tempfile.TemporaryDirectory(dir=own) as scratch:
        jobs.run(job, source, files / MODEL_FILE, Path(scratch))
    for companion in {*COMPANIONS, *base.candidate.model.recipe.files()}:
        if (source.parent / companion).is_file():
            (files / companion).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source.parent / companion, files / companion)
    entry = with_file(base.entry, files / MODEL_FILE) | {"name": name}
    model = Model.model_validate(stand_in_model(entry))
    # The entry has its steps already. `prepare` gets a copy, since it would add defaults for axes that are now free.
    candidate = prepare(bench.draft.with_only(deepcopy(entry)), model, bench.data, own, progress)
    return Build(entry, replace(candidate, notes=()), files)


def _tasks(bench: Bench, build: Build) -> list[Task]:
    return [task for task in bench.draft.library.spec.tasks if task.name in build.entry["accuracy"]]


def _calibration(bench: Bench, original: Trial, task: Task) -> Sequence[Query]:
    """Queries that the original has answered, from all parts of the data, which may be sorted by class."""
    answered, inputs = list(original.answers[task.name].request_bytes), original.candidate.adapted(task).inputs
    count = min(_CALIBRATION_QUERIES, len(answered))
    return [bench.data[task.name].query(answered[step * len(answered) // count], inputs) for step in range(count)]
