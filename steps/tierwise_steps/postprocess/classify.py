"""From a score for each class to the best few, by name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np

from tierwise_steps import scores
from tierwise_steps.classes import check_count, names_of
from tierwise_steps.context import Context, Test
from tierwise_steps.errors import RequestError
from tierwise_steps.kinds import KINDS
from tierwise_steps.schema import Labels, Limits, Line
from tierwise_steps.step import CONFIDENCE, Facts, Stage, Step, Values
from tierwise_steps.tensors import BYTES, FREE, Specs, Tensor, TensorSpec

_USUAL_TOP = 5
_HINTS: list[str | Test] = ["scores", "prob", "logit", "class", lambda tensor: len(tensor.axes) == 2]


@dataclass(frozen=True, kw_only=True)
class Classify(Step):
    """Gives the answer of a `Classification` task."""

    tensor: Line | None = None
    """The output that holds the scores. Without it, the one that can."""
    labels: Labels | None = None
    """The classes' names, for a head whose classes are not the model's `labels`."""
    activation: Literal["Softmax", "Sigmoid", "Identity"] | None = None
    """What makes probabilities of the scores. Without it, nothing if they are probabilities already, a sigmoid for a
    lone score or a model with several labels for one input, and otherwise a softmax."""
    top: Annotated[int, Limits(ge=1, le=32768)] | None = None
    """How many classes an answer has at most. Without it, 5."""

    kind = "Classification"

    def completed(self, tensors: Specs, context: Context) -> Self:
        tensor = context.choose(tensors, self.tensor, "a score for each class", _holds_scores, *_HINTS)
        step, export = self.with_defaults(tensor=tensor.name), context.export
        if self.activation is None and tensor.activated:
            return step.with_defaults(activation="Identity")
        if self.activation is None and export.config("config.json").get("problem_type") == "multi_label_classification":
            export.note_read("config.json", "activation: Sigmoid, since an input may have several labels")
            return step.with_defaults(activation="Sigmoid")
        return step

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor, labels = tensors[self.tensor], self.labels or context.labels
        if chosen := _chosen_classes(tensors, tensor):
            return Stage(
                [tensor, chosen], KINDS["Classification"].outputs, partial(self._sorted, tensor, chosen, labels)
            )
        classes = math.prod(tensor.shape[1:]) if len(tensor.axes) > 1 and FREE not in tensor.shape[1:] else FREE
        if not (classes == 1 and labels and len(labels) == 2):
            check_count(labels, classes, tensor)

        def run(values: Values, facts: Facts) -> Values:
            given = values[tensor.name]
            if given.squeeze().ndim > 1:
                raise RequestError(f"output {tensor.name!r} is {list(given.shape)}, not a score for each class", 500)
            probabilities = self._probabilities(given.ravel())
            if len(probabilities) == 1 and not (labels and len(labels) == 1):  # It is that of the second of two.
                probabilities = np.concatenate([1 - probabilities, probabilities])
            facts[CONFIDENCE] = probabilities
            best = np.argsort(-probabilities, kind="stable")[: self.top or _USUAL_TOP]
            return {"labels": names_of(best, labels), "scores": probabilities[best].astype(np.float32)}

        return Stage([tensor], KINDS["Classification"].outputs, run)

    def _sorted(
        self, tensor: TensorSpec, chosen: TensorSpec, labels: Sequence[str] | None, values: Values, facts: Facts
    ) -> Values:
        """For a model that picks its best classes by itself, and gives each with its score."""
        given, classes = values[tensor.name].ravel().astype(np.float32), values[chosen.name].ravel()
        facts[CONFIDENCE] = given
        best = np.argsort(-given, kind="stable")[: self.top or _USUAL_TOP]
        names = classes[best] if chosen.datatype == BYTES else names_of(classes[best], labels)
        return {"labels": names, "scores": given[best]}

    def _probabilities(self, values: Tensor) -> Tensor:
        if values.dtype.itemsize == 1:  # A quantised model spreads probabilities over its type's range.
            return (values.astype(np.float32) - np.iinfo(values.dtype).min) / 255
        if self.activation == "Sigmoid" or (self.activation != "Identity" and len(values) == 1):
            return scores.sigmoid(values)
        if self.activation == "Identity" or (self.activation is None and scores.are_probabilities(values).all()):
            return values.astype(np.float32)
        return scores.softmax(values)


def _chosen_classes(tensors: Specs, scores: TensorSpec) -> TensorSpec | None:
    """An output with a class's name or number for each of the scores."""
    alike = [each for each in tensors.values() if each.axes and each.shape == scores.shape]
    return next((each for each in alike if each.datatype.name in ("BYTES", "INT32", "INT64")), None)


def _holds_scores(tensor: TensorSpec) -> bool:
    dtype, lengths = tensor.datatype.dtype, [length for length in tensor.shape[1:] if length != 1]
    is_flat = len(lengths) <= 1 or (lengths[0] != FREE and set(lengths[1:]) == {FREE} and len(tensor.axes) == 4)
    return is_flat and (dtype.kind == "f" or (dtype.kind in "iu" and dtype.itemsize == 1))
