"""Measuring the curves of the tasks that have a confidence, and writing them into the draft."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from tierwise.api import Model, Task
from tierwise.api.confidence import MAX_CURVES, profile_for
from tierwise.api.schema.units import parse_quantity
from tierwise.profile.cascades.pairs import Room, likeliest_uppers, possible_uppers
from tierwise.profile.cascades.profiles import Measured, measure
from tierwise.profile.library.accuracy import labels_for, originals_among, parts_of
from tierwise.profile.library.draft import Draft, Fields
from tierwise.profile.library.trial import Answers, Trial
from tierwise.profile.progress import Progress
from tierwise.profile.queries.query import Dataset, Unsuitable
from tierwise.profile.scoring.neighbours import NeighbourAgreement
from tierwise.profile.scoring.scorer import Scorer


def measure_curves(
    draft: Draft,
    trials: Sequence[Trial],
    cloud: Mapping[str, Answers],
    data: Mapping[str, Dataset],
    scorers: Mapping[str, Scorer],
    progress: Progress,
) -> dict[str, list[Measured]]:
    """Writes each model's `confidence`, and gives what was found by model. The draft must have all other figures."""
    library = [_as_measured(model, draft.model(model.name)) for model in draft.library.spec.models]
    tasks = [task for task in draft.library.spec.tasks if task.effective_confidence]
    room = Room.among(sum(task.name in model.accuracy for task in tasks for model in library))
    found: dict[str, list[Measured]] = {}
    for task in tasks:
        own = [trial for trial in trials if task.name in trial.answers]
        if not own or not _can_be_mixed(task, scorers[task.name]):
            continue
        scorer = scorers[task.name]
        answers: dict[str | None, Answers] = {trial.candidate.name: trial.answers[task.name] for trial in own}
        answers |= {None: cloud[task.name]} if task.name in cloud else {}
        labels, parts = labels_for(task.name, originals_among(draft, task.name, own), data[task.name]), {}
        for name, each in answers.items():
            with suppress(Unsuitable):  # Scoring the model has said why it cannot be scored.
                parts[name] = parts_of(scorer, each, labels)
        models = [model for model in library if model.name in parts]
        unasked = {model.name for model in library if task.name in model.accuracy and model.name not in parts}
        for model in models:
            progress(f"{model.name}: measuring its confidence on {task.name}")
            uppers = likeliest_uppers(model, possible_uppers(model, models), task.name, room.curves)
            above = [*(upper.name for upper in uppers), *([None] if None in parts else [])]
            pairs = {upper: scorer.mixture(parts[model.name], parts[upper]) for upper in above}
            # A query that the model refuses has no confidence, and a gateway does not send it up.
            confidences = np.array([answers[model.name].confidences.get(index, np.inf) for index in labels])
            assert task.effective_confidence
            measured = measure(task.name, task.effective_confidence, confidences, pairs)
            _write(draft.model(model.name), model, measured, room, unasked)
            found.setdefault(model.name, []).append(measured)
    return found


def _can_be_mixed(task: Task, scorer: Scorer) -> bool:
    """Two models' embeddings usually lie in different spaces, so they are mixed only for a user who asks for that."""
    return task.kind != "Embedding" or bool(task.confidence and not isinstance(scorer, NeighbourAgreement))


def _as_measured(model: Model, entry: Fields) -> Model:
    figures = {"accuracy": entry["accuracy"], "flops_per_query": parse_quantity(entry["flopsPerQuery"])}
    return model.model_copy(update=figures)


def _write(entry: Fields, model: Model, measured: Measured, room: Room, unasked: Collection[str]) -> None:
    """Keeps the draft's curves to what this run could not ask: another runtime's model, or the cloud."""
    profiles = {each["task"]: each for each in entry.get("confidence") or ()}
    profile = measured.profile(room.quantiles)
    if measured.task in profiles and (earlier := profile_for(model.confidence, measured.task, measured.confidence)):
        curves = [*(each for each in earlier.curves or () if each.to in unasked), *(profile.curves or ())]
        cloud = profile.cloud if None in measured.estimates else earlier.cloud
        profile = profile.model_copy(update={"curves": curves[:MAX_CURVES] or None, "cloud": cloud})
    # A model that only answers what others send up needs no confidence, and no profile if it gives none.
    if measured.distinct_confidences or measured.task in profiles:
        entry["confidence"] = list((profiles | {measured.task: profile.manifest()}).values())
