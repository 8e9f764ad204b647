"""How sure an answer is, from one of its outputs. More is always surer."""

from collections.abc import Callable

import numpy as np

from tierwise_steps.scores import are_probabilities, by_class, softmax
from tierwise_steps.tensors import Tensor

LEAST = -1e30
"""For an answer that is empty or no number. It is finite, so that it can be sorted and written as JSON."""


def confidence(output: Tensor, measure: str) -> float:
    """A query is as sure as its least sure row."""
    if not output.size:
        return LEAST
    scores = by_class(output).astype(np.float64)
    with np.errstate(all="ignore"):
        least = float(MEASURES[measure](scores.reshape(-1, scores.shape[-1])).min())
    return min(least, -LEAST) if least > LEAST else LEAST


def _margin(scores: Tensor) -> Tensor:
    two_largest = np.partition(_two_or_more(scores), -2, axis=1)[:, -2:]
    return np.diff(two_largest, axis=1)[:, 0]


def _certainty(scores: Tensor) -> Tensor:
    """One less the normalised entropy. Scores that are not probabilities are taken as logits."""
    scores = _two_or_more(scores)
    shares = np.where(are_probabilities(scores), scores / scores.sum(axis=1, keepdims=True), softmax(scores))
    entropy: Tensor = -(shares * np.log(np.where(shares == 0, 1, shares))).sum(axis=1) / np.log(scores.shape[1])
    return 1 - entropy


def _two_or_more(scores: Tensor) -> Tensor:
    """A lone score is the probability of one of two classes."""
    return np.hstack([scores, 1 - scores]) if scores.shape[1] == 1 else scores


# Each takes scores of the shape [rows, classes], and gives a confidence for each row.
MEASURES: dict[str, Callable[[Tensor], Tensor]] = {
    "Largest": lambda scores: scores.max(axis=1),
    "Margin": _margin,
    "Entropy": _certainty,
    "Value": lambda scores: scores.min(axis=1),
}
