"""Each model's accuracy on a task: against the labels, or else as agreement with the costliest model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.trial import Answers, Trial
from tierwise.profile.queries.query import Dataset, Unsuitable
from tierwise.profile.scoring.neighbours import NeighbourAgreement
from tierwise.profile.scoring.scorer import Scorer

_CLOSE_IN_TIME = 1.5
_SUSPICIOUSLY_LOW = 0.05


@dataclass(frozen=True)
class Accuracy:
    model: str
    task: str
    value: float
    agreement_with: str | None


def costliest(trials: Sequence[Trial]) -> Trial:
    """The slowest model. Among those that noise could put in either order, the largest."""
    slowest = max(trial.cost.fit.latency(1) for trial in trials)
    close = [trial for trial in trials if trial.cost.fit.latency(1) * _CLOSE_IN_TIME >= slowest]
    return max(close, key=lambda trial: trial.candidate.download.size)


def originals_among(draft: Draft, task: str, trials: Sequence[Trial]) -> list[Trial]:
    """The task's models that others may be compared with: no variant is, unless the user has left only variants."""
    own = [trial for trial in trials if task in trial.answers]
    return [trial for trial in own if trial.candidate.name not in draft.variants] or own


def labels_for(task: str, trials: Sequence[Trial], data: Dataset) -> Mapping[int, Any]:
    """By a query's index. Where the data has none, the costliest model's predictions."""
    return dict(enumerate(data.labels)) if data.labels else costliest(trials).answers[task].predictions


def accuracies(draft: Draft, task: str, trials: Sequence[Trial], data: Dataset, scorer: Scorer) -> Iterator[Accuracy]:
    """Of these models, but for those that keep the accuracy in the draft."""
    references, scale = trials, 1.0
    if isinstance(scorer, NeighbourAgreement):
        references, trials, scale = _beside_declared(draft, task, trials)
    reference = None if data.labels else costliest(references)
    labels = labels_for(task, references, data)
    for trial in trials:
        name = trial.candidate.name
        try:
            value = 1.0 if trial is reference else score(scorer, trial.answers[task], labels, f"model {name}", task)
        except Unsuitable as error:
            if draft.written_accuracy(name, task) is None:
                raise InputError(f"model {name} cannot be scored on task {task}: {error}") from None
            warn(f"model {name} keeps its written accuracy on task {task}: {error}")
        else:
            yield Accuracy(name, task, round(value * scale, 4), reference.candidate.name if reference else None)


def _beside_declared(draft: Draft, task: str, trials: Sequence[Trial]) -> tuple[Sequence[Trial], list[Trial], float]:
    """For embeddings: the models to agree with, those that declare no accuracy, and what full agreement is worth."""
    written = {
        trial.candidate.name: draft.written_accuracy(trial.candidate.name, task)
        for trial in trials
        if task not in draft.model(trial.candidate.name).get("agreementWith", {})
    }
    declared = [trial for trial in trials if written.get(trial.candidate.name)]
    others = [trial for trial in trials if not written.get(trial.candidate.name)]
    reference = costliest(declared or trials).candidate.name
    if others:
        warn(
            f"task {task} has no built-in accuracy, so that of {some([trial.candidate.name for trial in others])} is "
            f"only agreement with the nearest neighbours of {reference}{', times its accuracy' if declared else ''}; "
            f"write each model's, as in accuracy: {{{task}: 0.8}}, or give --scorer {task}=FILE.py:FUNCTION"
        )
    return declared or trials, others, written.get(reference) or 1.0


def parts_of(scorer: Scorer, answers: Answers, labels: Mapping[int, Any]) -> Sequence[Any]:
    """Each labelled query's part of the score. A query that the model refused counts as wrong."""
    if answers.unscorable:
        raise Unsuitable(answers.unscorable)
    if labels.keys().isdisjoint(answers.predictions):
        raise Unsuitable("the model that it should agree with gave no answers to compare")
    return scorer.parts([answers.predictions.get(index) for index in labels], list(labels.values()))


def score(scorer: Scorer, answers: Answers, labels: Mapping[int, Any], subject: str, task: str) -> float:
    """Also warns of whatever suggests that the score is not the model's fault."""
    value = scorer.score(parts_of(scorer, answers, labels))
    doubts = list(scorer.doubts(list(answers.predictions.values())))
    if value < _SUSPICIOUSLY_LOW and not doubts:
        doubts = [f"it scores only {value:.1%}; check its preprocessing, and that the labels mean what its answers do"]
    for doubt in doubts:
        warn(f"{subject} on task {task}: {doubt}")
    return value
