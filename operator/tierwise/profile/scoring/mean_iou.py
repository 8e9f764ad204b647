"""Mean IoU: each class's intersection over union in all pictures together, averaged over the classes that occur."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.profile.queries.labels import IGNORED, Class, Mask
from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.maps import GRID, read_map, resampled
from tierwise.profile.scoring.scorer import Scorer, Tally

_NUMBERS = 2**16  # that a PNG can hold


@dataclass(frozen=True)
class _Pixels:
    numbers: NDArray[Any]  # [height, width]
    classes: Mapping[int, Class]  # by number; it lacks those that stand for none of the data's classes


@dataclass(frozen=True)
class _Counts:
    """One picture's pixels, by class."""

    intersections: Counter[Class]
    unions: Counter[Class]


class MeanIoU(Scorer):
    def prediction(self, outputs: Tensors, label: Mask | None, matcher: ClassMatcher) -> _Counts | _Pixels:
        numbers = read_map(outputs, "mask")
        matches = {int(number): matcher.classes_of(int(number)) for number in np.flatnonzero(np.bincount(numbers.flat))}
        classes = {number: found[0] for number, found in matches.items() if found}
        if label is None:
            return _Pixels(resampled(numbers, GRID), classes)
        return _count(_Pixels(numbers, classes), _loaded(label))

    def parts(self, predictions: Sequence[Any], labels: Sequence[Any]) -> list[_Counts]:
        parts = [
            found if isinstance(found, _Counts) else _count(found, _loaded(label) if isinstance(label, Mask) else label)
            for found, label in zip(predictions, labels, strict=True)
        ]
        if not any(part.unions for part in parts):
            raise Unsuitable("every pixel of the data's masks is 255, which is ignored; number the classes from 0")
        return parts

    def tally(self, parts: Sequence[_Counts]) -> Tally:
        positions: dict[Class, int] = {}
        rows = [
            (index, positions.setdefault(each, len(positions)), part.intersections[each], union)
            for index, part in enumerate(parts)
            for each, union in part.unions.items()
        ]
        owners, classes, intersections, unions = np.array(rows).T

        def mean(chosen: NDArray[np.bool_]) -> float:
            shared, whole = (np.bincount(classes, counts * chosen[owners]) for counts in (intersections, unions))
            return float((shared[whole > 0] / whole[whole > 0]).mean())

        return mean


def _loaded(mask: Mask) -> _Pixels:
    return _Pixels(mask.load(), dict(zip(mask.numbers, mask.classes, strict=True)))


def _count(found: _Pixels | None, true: _Pixels) -> _Counts:
    """A query that was refused has no class at any pixel."""
    found = found or _Pixels(np.zeros((1, 1), int), {})
    known = true.numbers != IGNORED
    pairs = true.numbers[known].astype(np.int64) * _NUMBERS + resampled(found.numbers, known.shape)[known]
    counts = _Counts(Counter(), Counter())
    for pair, pixels in zip(*(each.tolist() for each in np.unique(pairs, return_counts=True)), strict=True):
        right, given = true.classes[pair // _NUMBERS], found.classes.get(pair % _NUMBERS)
        counts.unions[right] += pixels
        if given == right:
            counts.intersections[right] += pixels
        elif given is not None:
            counts.unions[given] += pixels
    return counts
