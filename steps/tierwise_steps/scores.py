"""Classes' scores: where an export keeps them, and how they become probabilities."""

from collections.abc import Sequence

import numpy as np

from tierwise_steps.tensors import Tensor

_SUM_TOLERANCE = 0.02  # probabilities in FP16 or from a quantised model do not add up to exactly 1


def class_axis(shape: Sequence[int]) -> int:
    """The last axis, but for those of length 1 that a convolution leaves behind it, as in [rows, classes, 1, 1]."""
    return next((axis for axis in range(len(shape) - 1, 0, -1) if shape[axis] != 1), len(shape) - 1)


def by_class(scores: Tensor) -> Tensor:
    """The same scores with the classes along the last axis."""
    scores = np.atleast_1d(scores)
    return scores.reshape(scores.shape[: class_axis(scores.shape) + 1])


def are_probabilities(scores: Tensor) -> Tensor:
    """For each row, whether its scores along the last axis are a distribution. The axis is kept."""
    totals = scores.sum(axis=-1, keepdims=True)
    found: Tensor = (scores.min(axis=-1, keepdims=True) >= 0) & (abs(totals - 1) <= _SUM_TOLERANCE)
    return found


def softmax(logits: Tensor, axis: int = -1) -> Tensor:
    if not logits.size:
        return logits
    wide = _widened(np.atleast_1d(logits))
    with np.errstate(all="ignore"):  # A NaN among the logits gives NaNs, and no line in the log.
        wide -= wide.max(axis=axis, keepdims=True)
        np.exp(wide, out=wide)
        wide /= wide.sum(axis=axis, keepdims=True)
    return wide.reshape(logits.shape)


def sigmoid(logits: Tensor) -> Tensor:
    with np.errstate(all="ignore"):
        return np.asarray(1 / (1 + np.exp(-_widened(logits))))


def _widened(values: Tensor) -> Tensor:
    return values.astype(np.promote_types(values.dtype, np.float32))
