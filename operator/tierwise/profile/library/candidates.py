"""Fetching a draft's models, reading their signatures and settling which tasks each serves.

This comes before any measuring, so that a mistake in the last model does not waste the time spent on the others.
"""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tierwise.api import Model, ModelLibrary, Task
from tierwise.api.schema.spelling import suggest
from tierwise.api.serving import fetch_arguments, server_arguments
from tierwise.api.tensors import Signature
from tierwise.contract import class_name_differences, declared_signature, mismatches
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.local.models import local_uri
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.settings import Description, describe
from tierwise.profile.queries.query import Dataset, Unsuitable
from tierwise.profile.serving.download import Download, download
from tierwise.profile.serving.server import Refused, Servable


@dataclass(frozen=True)
class Candidate:
    """A model that is ready to be measured."""

    model: Model  # with its signature, and with the tasks that it serves as the keys of `accuracy`
    download: Download
    notes: Sequence[str] = ()  # what was read from its files, and what was assumed

    @property
    def name(self) -> str:
        return self.model.name

    def adapted(self, task: Task) -> Signature:
        """What the task's callers see. For steps that do not fit, which `check_fit` reports, the file's own tensors."""
        signature = declared_signature(self.model, task) or self.model.signature
        assert signature
        return signature

    @property
    def cpu_limit(self) -> float | None:
        resources = self.model.pod and self.model.pod.resources
        return resources.limits.get("cpu") if resources else None

    def servable(self, library: ModelLibrary) -> Servable:
        threads = [f"--threads={math.ceil(self.cpu_limit)}"] if self.cpu_limit else []
        return Servable(self.download.file, [*server_arguments(library, self.model), *threads])


@contextmanager
def naming(model: str) -> Iterator[None]:
    """Says which model an error is about."""
    try:
        yield
    except (InputError, Refused, Unsuitable) as error:
        raise InputError(f"model {model}: {error}") from None


def prepare(
    draft: Draft, model: Model, data: Mapping[str, Dataset], folder: Path, progress: Callable[[str], None]
) -> Candidate:
    """Also writes into the draft the settings that the model's own files tell."""
    library = draft.library
    progress("fetching")
    fetched = _fetch(library, model, folder)
    progress("reading its files")
    description = describe(fetched.file, server_arguments(library, model), folder)
    tasks = [task for task in library.spec.tasks if task.name in model.accuracy]
    if not draft.model(model.name).get("accuracy"):
        tasks = _infer_tasks({task.name: task for task in tasks}, model, description, fetched, data)
    for task in tasks:
        # `check_fit` reports the entries of `inputs` and `outputs` that do not fit, for all models at once.
        if (error := description.error(task.name)) and (task.kind or model.preprocess or model.postprocess):
            raise InputError(f"it cannot serve task {task.name}: {error}")
    names = [task.name for task in tasks]
    draft.model(model.name).update(description.fields(names))
    completed = _completed(model, description, names)
    if fetch_arguments(library, completed) != fetch_arguments(library, model):
        # Its tasks need fewer files than the library's others, and `sha256` must be of those that a pod will get.
        fetched = _fetch(library, completed, Path(tempfile.mkdtemp(dir=folder)))
    return Candidate(completed, fetched, description.notes(names))


def _fetch(library: ModelLibrary, model: Model, folder: Path) -> Download:
    try:
        return download(local_uri(model), folder, fetch_arguments(library, model))
    except InputError as error:
        if model.sha256 and model.sha256.lower() in str(error):
            raise InputError(f"{error}; if you changed the model, remove its sha256 from the library") from None
        if model.secret_name:
            raise InputError(f"{error}; the keys of Secret {model.secret_name} must be in the environment") from None
        raise


def _completed(model: Model, description: Description, tasks: Sequence[str]) -> Model:
    accuracy = {task: model.accuracy.get(task, 0.0) for task in tasks}
    found = description.fields(tasks) | {"signature": description.signature, "accuracy": accuracy}
    return Model.model_validate(model.manifest() | found)


def _infer_tasks(
    tasks: Mapping[str, Task], model: Model, description: Description, fetched: Download, data: Mapping[str, Dataset]
) -> list[Task]:
    """For a model that lists none: the tasks that it can answer and whose data it takes."""
    chosen, without_data = [], []
    for task in tasks.values():
        candidate = Candidate(_completed(model, description, [task.name]), fetched)
        outputs = {each.name for each in candidate.adapted(task).outputs}
        if description.error(task.name) or not outputs.issuperset(task.outputs or ()):
            continue
        if task.name not in data:
            without_data.append(task.name)
        elif not _data_problem(candidate, task, data[task.name]):
            chosen.append(task)
    if not chosen:
        return [tasks[name] for name in data]  # It fits none, and the checks that follow say why for each.
    for name in without_data:
        warn(f"model {model.name} is not listed for task {name}, which has no --data")
    return chosen


def check_fit(library: ModelLibrary, candidates: Mapping[str, Candidate], data: Mapping[str, Dataset]) -> None:
    """Stops at models that the operator would give no traffic, and at those that cannot take their task's data."""
    models = [candidates[model.name].model if model.name in candidates else model for model in library.spec.models]
    signed = library.model_copy(update={"spec": library.spec.model_copy(update={"models": models})})
    problems = list(map(str, mismatches(signed))) or [
        problem
        for candidate in candidates.values()
        for task in library.spec.tasks
        if task.name in candidate.model.accuracy
        and task.name in data
        and (problem := _data_problem(candidate, task, data[task.name]))
    ]
    problems += filter(None, (_confidence_problem(task, candidates.values()) for task in library.spec.tasks))
    if problems:
        raise InputError("\n       ".join(problems))
    for difference in class_name_differences(signed):
        warn(difference)


def _confidence_problem(task: Task, candidates: Iterable[Candidate]) -> str | None:
    """One model with the output is enough, since those that queries are sent up to need none."""
    serving = [candidate for candidate in candidates if task.name in candidate.model.accuracy]
    outputs = {output.name for candidate in serving for output in candidate.adapted(task).outputs}
    if not (task.confidence and serving) or task.confidence.output in outputs:
        return None
    name = task.confidence.output
    return f"task {task.name}: confidence.output {name!r} is not among its models' outputs; {suggest(name, outputs)}"


def _data_problem(candidate: Candidate, task: Task, data: Dataset) -> str | None:
    try:
        data.query(0, candidate.adapted(task).inputs)
    except Unsuitable as error:
        return f"model {candidate.name} cannot take the data of task {task.name}: {error}"
    return None
