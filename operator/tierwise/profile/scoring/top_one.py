"""Top-1 accuracy: the share of queries whose label is the class that the model puts first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tierwise.profile.queries.labels import Class
from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer, output

_OWN_SCORER = "give --scorer TASK=FILE.py:FUNCTION"


class _Choice(NamedTuple):
    classes: Sequence[Class]  # those of the data that the answer stands for
    among: int | None = None  # the number of scores, if the model gave scores and not a class


class _LoneScore(NamedTuple):
    """A binary classifier's one score. Only all of its answers together tell whether that is a logit."""

    value: float
    negative: Sequence[Class]
    positive: Sequence[Class]


@dataclass(frozen=True)
class TopOne(Scorer):
    output: str
    classes: Sequence[str] = ()  # the data's, where they stand for the model's scores by their order
    ranked: bool = False  # whether the output lists classes, best first

    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> _Choice | _LoneScore:
        tensor = output(outputs, self.output)
        if self.ranked:
            return _Choice(matcher.classes_of(str(tensor.flat[0])) if tensor.size else ())
        if tensor.size == 1 and tensor.dtype.kind == "f":
            return _LoneScore(tensor.item(), matcher.classes_of(0), matcher.classes_of(1))
        if tensor.size == 1:
            return _Choice(matcher.classes_of(str(tensor.item()) if tensor.dtype == object else int(tensor.item())))
        if tensor.squeeze().ndim != 1 or tensor.dtype == object or not tensor.size:
            raise Unsuitable(
                f"top-1 needs a score for each class, but its output {self.output!r} is {list(tensor.shape)}; "
                f"give the task a `kind`, put the right output first in its `outputs`, or {_OWN_SCORER}"
            )
        return _Choice(() if np.isnan(tensor).any() else matcher.classes_of(int(tensor.argmax())), tensor.size)

    def parts(self, predictions: Sequence[Any], labels: Sequence[Any]) -> list[bool]:
        positions = {name: position for position, name in enumerate(self.classes)}
        hits = []
        for choice, label in zip(_decided(predictions), _decided(labels), strict=True):
            right = label.classes if isinstance(label, _Choice) else [class_of(label)]
            if choice and choice.among and not isinstance(label, _Choice):
                self._check_range(right[0], positions.get(right[0]) if isinstance(right[0], str) else right[0], choice)
            hits.append(choice is not None and any(each in choice.classes for each in right))
        return hits

    def doubts(self, predictions: Sequence[Any]) -> Iterator[str]:
        if isinstance(predictions[0], _LoneScore):
            reading = "the logit" if _are_logits(predictions) else "the probability"
            yield f"its output {self.output!r} is one score, which is read as {reading} of the second of two classes"
        among = _decided(predictions)[0].among
        if among and 0 < len(self.classes) < among:
            yield (
                f"the data has {len(self.classes)} classes and {self.output!r} has {among} scores, so the names in "
                "sorted order may not match; use the classes' indices as their names"
            )

    def _check_range(self, label: Class, number: int | None, choice: _Choice) -> None:
        if number is not None and choice.among and not 0 <= number < choice.among:
            raise Unsuitable(
                f"the data has the class {label!r}, but its output {self.output!r} scores only {choice.among} "
                "classes; classes count from 0"
            )


def class_of(label: Any) -> Class:
    if isinstance(label, str):
        return label
    if isinstance(label, int | float) and float(label).is_integer():
        return int(label)
    if isinstance(label, np.ndarray) and label.ndim == 1 and np.count_nonzero(label) == 1 and label.max() == 1:
        return int(label.argmax())  # one-hot
    raise Unsuitable(f"top-1 needs one class for each query, but a label is {label!r:.40}; {_OWN_SCORER}")


def _are_logits(predictions: Sequence[Any]) -> bool:
    return any(isinstance(each, _LoneScore) and (each.value < 0 or each.value > 1) for each in predictions)


def _decided(predictions: Sequence[Any]) -> list[Any]:
    """The same, with each lone score turned into a choice between two classes."""
    threshold = 0 if _are_logits(predictions) else 0.5

    def decide(score: _LoneScore) -> _Choice:
        return _Choice(
            () if np.isnan(score.value) else score.positive if score.value > threshold else score.negative, 2
        )

    return [decide(each) if isinstance(each, _LoneScore) else each for each in predictions]
