"""What every measure of accuracy does.

A cascade's curve scores about 140 mixtures of two models' answers. So a measure works out each query's part of the
score once, and then tallies any choice of parts quickly.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.profile.queries.query import Tensor, Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher

Tally = Callable[[NDArray[np.bool_]], float]
"""The score of the parts that are marked in a mask [parts]."""


class Scorer(ABC):
    @abstractmethod
    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> Any:
        """What has to be kept of one answer. `label` is None if the data has no labels."""

    @abstractmethod
    def parts(self, predictions: Sequence[Any], labels: Sequence[Any]) -> Sequence[Any]:
        """Each query's part of one model's score. A prediction is None where the model refused the query.

        Where the data has no labels, `labels` are the predictions of the model to agree with.
        """

    def tally(self, parts: Sequence[Any]) -> Tally:
        """Unless a measure has its own rule, the score is the mean of the parts."""
        values = np.array(parts, float)
        return lambda chosen: float(values[chosen].mean())

    def doubts(self, predictions: Sequence[Any]) -> Iterable[str]:
        """What one model's predictions show that its user should know before trusting the score."""
        return ()

    def score(self, parts: Sequence[Any]) -> float:
        return self.tally(parts)(np.ones(len(parts), bool))

    def mixture(self, lower: Sequence[Any], upper: Sequence[Any]) -> Callable[[NDArray[np.bool_]], float]:
        """The score when the upper model answers the queries marked in a mask [queries], and the lower one the rest."""
        tally = self.tally([part for pair in zip(lower, upper, strict=True) for part in pair])
        return lambda sent_up: tally(np.column_stack([~sent_up, sent_up]).ravel())


def output(outputs: Tensors, name: str) -> Tensor:
    if name not in outputs:
        raise Unsuitable(f"it gives no output {name!r}, which the task's models are scored on")
    return outputs[name]
