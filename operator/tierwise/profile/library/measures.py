"""Choosing the measure that a task is scored with, and finding early what would make its score wrong."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress

from tierwise.api import Task
from tierwise.api.serving import class_names
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.library.candidates import Candidate
from tierwise.profile.queries.labels import Boxes, Class, Mask
from tierwise.profile.queries.query import Dataset, Unsuitable
from tierwise.profile.scoring.average_precision import AveragePrecision
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.depth import ThresholdAccuracy
from tierwise.profile.scoring.mean_iou import MeanIoU
from tierwise.profile.scoring.neighbours import NeighbourAgreement
from tierwise.profile.scoring.scorer import Scorer
from tierwise.profile.scoring.top_one import TopOne, class_of
from tierwise.profile.scoring.word_errors import WordAccuracy
from tierwise_steps.kinds import KINDS

_FEW_QUERIES = 100
_BY_KIND: Mapping[str, Callable[[], Scorer]] = {
    "Classification": lambda: TopOne("labels", ranked=True),
    "Detection": AveragePrecision,
    "Segmentation": MeanIoU,
    "Depth": ThresholdAccuracy,
    "Embedding": NeighbourAgreement,
    "Transcription": WordAccuracy,
}


def choose_scorer(task: Task, candidates: Sequence[Candidate], data: Dataset, own: Scorer | None) -> Scorer:
    """The user's `own` scorer if there is one, and otherwise that of the task's kind."""
    if own or task.kind != "Embedding":  # There, the built-in measure is used only where no accuracy is declared.
        _warn_of_weak_data(task, data)
    if own:
        return own
    if (task.kind is None or KINDS[task.kind].has_classes) and (classes := _classes_in_use(data)):
        for candidate in candidates:
            _check_classes(task, candidate, data, classes)
    return _BY_KIND[task.kind]() if task.kind else _top_one(task, candidates, data)


def _top_one(task: Task, candidates: Sequence[Candidate], data: Dataset) -> TopOne:
    """Scores the first of the task's `outputs`, or else the first output that all of its models have."""
    each = [[output.name for output in candidate.adapted(task).outputs] for candidate in candidates]
    shared = task.outputs or [name for name in each[0] if all(name in names for names in each)]
    if len(shared) > 1 and not task.outputs:
        warn(f"task {task.name} is scored on the output {shared[0]!r}; to choose another, list it in `outputs`")
    by_name = all(class_names(candidate.model, task) for candidate in candidates)
    return TopOne(shared[0], () if by_name else data.classes)


def _warn_of_weak_data(task: Task, data: Dataset) -> None:
    if not data.labels:
        others = ", and cannot be compared with cloudAccuracy" if task.cloud_accuracy is not None else ""
        warn(f"task {task.name} has no labels, so accuracy is only agreement with the costliest model{others}")
        if task.effective_confidence and task.kind != "Embedding":
            warn(f"task {task.name}: its curves count that model as always right, so they overstate a cascade's gain")
    if (count := len(data.names)) < _FEW_QUERIES:
        margin = 100 / math.sqrt(count)  # two standard errors, at an accuracy of a half
        warn(f"task {task.name} has few queries ({count}), so its accuracies may be {margin:.0f} points off")


def _classes_in_use(data: Dataset) -> Collection[Class]:
    classes: dict[Class, None] = {}
    for label in data.labels or ():
        with suppress(Unsuitable):  # Scoring reports a label that is no class.
            classes |= dict.fromkeys(label.classes if isinstance(label, Boxes | Mask) else [class_of(label)])
    return classes


def _check_classes(task: Task, candidate: Candidate, data: Dataset, classes: Collection[Class]) -> None:
    names = class_names(candidate.model, task)
    matcher, subject = ClassMatcher(data, names), f"model {candidate.name}"
    cure = "write the model's `labels`, by class number, as the data names them"
    if not names:
        if not matcher.takes_numbers:
            raise InputError(f"{subject} has no class names to match with the data of task {task.name}; {cure}")
        if task.kind and data.classes:
            warn(
                f"{subject} has no class names, so its classes 0, 1 and so on are taken to be {some(data.classes)} "
                f"on task {task.name}; if they are not, {cure}"
            )
        return
    missing = [str(each) for each in matcher.unnameable(classes)]
    if missing and not data.classes:
        raise InputError(
            f"the data of task {task.name} has the class {missing[0]}, but {subject} has {len(names):,} classes "
            f"({some(names)}); number the data's classes from 0 as the model does, or name them"
        )
    if len(missing) == len(classes):
        raise InputError(
            f"no label of task {task.name} can match: the data's classes are {some(missing)}, and {subject} answers "
            f"with {some(names)}; rename the data's classes, or {cure}"
        )
    if missing:
        warn(f"{subject} cannot name {some(missing)}, which count as wrong on task {task.name}; if it can, {cure}")
