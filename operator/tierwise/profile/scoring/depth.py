"""Threshold accuracy (δ < 1.25): the share of a picture's pixels whose depth is within 25%, averaged over pictures."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tierwise.profile.queries.labels import Depths
from tierwise.profile.queries.query import Tensors
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.maps import GRID, read_map, resampled
from tierwise.profile.scoring.scorer import Scorer, output

_WITHIN = 1.25
_OTHER_SCALE = 1.5  # A model whose depths are typically off by this factor has almost no pixel right.
_INVERTED = -0.3  # the correlation of logarithms, below which near and far have plainly changed places


class _Comparison(NamedTuple):
    share: float
    ratio: float = np.nan  # the median of the model's depth over the true one
    correlation: float = np.nan


class ThresholdAccuracy(Scorer):
    def prediction(self, outputs: Tensors, label: Depths | None, matcher: ClassMatcher) -> _Comparison | NDArray[Any]:
        depths = read_map(outputs, "depth") * np.float32(output(outputs, "scale").flat[0])
        return resampled(depths, GRID) if label is None else _compare(depths, label.load())

    def parts(self, predictions: Sequence[Any], labels: Sequence[Any]) -> list[float]:
        return [
            0 if found is None else found.share if isinstance(found, _Comparison) else _agreement(found, label)
            for found, label in zip(predictions, labels, strict=True)
        ]

    def doubts(self, predictions: Sequence[Any]) -> Iterator[str]:
        compared = [each for each in predictions if isinstance(each, _Comparison) and np.isfinite(each).all()]
        if not compared:
            return
        _, ratio, correlation = np.median(compared, axis=0)
        relative = "A model of relative depth needs a --scorer that aligns each answer first"
        if correlation < _INVERTED:
            yield (
                "its values fall where the true depth rises, so they seem to be inverted; set `inverse` in its "
                f"`depth` step. {relative}"
            )
        elif not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
            yield (
                f"its depths are typically {ratio:.3g} times the data's, so they seem to be on another scale; the "
                f"data's are taken as metres, or as millimetres in a PNG, and `factor` in its `depth` step converts. "
                f"{relative}"
            )


def _close(found: NDArray[Any], true: NDArray[Any]) -> NDArray[np.bool_]:
    close: NDArray[np.bool_] = (found < true * _WITHIN) & (true < found * _WITHIN)
    return close


def _agreement(found: NDArray[Any], reference: NDArray[Any]) -> float:
    return float((_close(found, reference) | (found == reference)).mean())


def _compare(found: NDArray[Any], true: NDArray[Any]) -> _Comparison:
    found, true = resampled(found, true.shape)[true > 0], true[true > 0]
    share = float(_close(found, true).mean())
    logarithms = np.log([found[found > 0], true[found > 0]], dtype=float)
    if not logarithms.size:
        return _Comparison(share)
    correlation = np.corrcoef(logarithms)[0, 1] if np.ptp(logarithms, axis=1).all() else 0
    return _Comparison(share, float(np.exp(np.median(logarithms[0] - logarithms[1]))), float(correlation))
