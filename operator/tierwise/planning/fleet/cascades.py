"""Which models can be the first stage of a cascade, and what their curves gain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tierwise.api import Model, ModelLibrary, Task
from tierwise.api.confidence import Confidence, ConfidenceProfile, gains, profile_for
from tierwise.api.library import BUILT_IN_RUNTIME
from tierwise.contract import declared_signature


@dataclass(frozen=True)
class FirstStage:
    """A model that can try a task's queries, and tell how sure it is of each answer."""

    confidence: Confidence
    profile: ConfidenceProfile
    gains: Mapping[str | None, Sequence[float]]
    """By the model that answers what is sent up, or None for the cloud: the accuracy that is gained over a random
    split, for each query that is tried, at evenly spaced shares sent up."""


def first_stages(library: ModelLibrary) -> dict[tuple[str, str], FirstStage]:
    """By (model, task)."""
    stages = {}
    for task in library.spec.tasks:
        if (confidence := task.effective_confidence) is None:
            continue
        models = {model.name: model for model in library.spec.models if task.name in model.accuracy}
        for model in models.values():
            profile = profile_for(model.confidence, task.name, confidence)
            if profile is None or obstacle(model, task):
                continue
            curves: dict[str | None, list[float]] = {
                curve.to: gains(curve.accuracy) for curve in profile.curves or () if curve.to in models
            }
            if profile.cloud and task.cloud_accuracy is not None:
                curves[None] = gains(profile.cloud)
            stages[model.name, task.name] = FirstStage(confidence, profile, curves)
    return stages


def obstacle(model: Model, task: Task) -> str | None:
    """Why the model can give no confidence for the task, with the cure. None if it can."""
    if model.runtime != BUILT_IN_RUNTIME:
        return f"only the built-in server gives a confidence; remove runtime: {model.runtime} to use it"
    signature = declared_signature(model, task)
    if task.confidence and signature and task.confidence.output not in (tensor.name for tensor in signature.outputs):
        return f"it has no output {task.confidence.output!r}; correct the task's confidence.output"
    return None
