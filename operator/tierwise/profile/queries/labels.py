"""The labels that are more than one class or one text: a picture's boxes, its mask and its depths."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Class = int | str
"""A class's name, or its number in the model that answers."""

IGNORED = -1
"""In a mask, a pixel that counts neither for nor against a model."""


@dataclass(frozen=True)
class Boxes:
    corners: NDArray[np.float64]  # [boxes, 4]: x1, y1, x2, y2, in pixels of the upright picture
    classes: Sequence[Class]
    crowds: NDArray[np.bool_]  # [boxes]: whether the box is around a crowd of objects that were not told apart

    @classmethod
    def of(cls, corners: Any, classes: Sequence[Class], crowds: Sequence[bool] | None = None) -> "Boxes":
        marks = np.array(crowds or [False] * len(classes), bool)
        return cls(np.array(corners, float).reshape(-1, 4), classes, marks)


@dataclass(frozen=True)
class Mask:
    """It is loaded when it is needed, since all of a data set's masks may not fit in memory."""

    load: Callable[[], NDArray[np.int32]]  # [height, width] of the upright picture: a number, or IGNORED
    numbers: Collection[int]  # those that occur
    names: Mapping[int, str] = field(default_factory=dict)  # by number; empty if the numbers are the model's own

    @property
    def classes(self) -> list[Class]:
        return [self.names.get(number, number) for number in self.numbers]


@dataclass(frozen=True)
class Depths:
    load: Callable[[], NDArray[np.float32]]  # [height, width] of the upright picture; 0 where the depth is not known


def as_classes(labels: Sequence[Any]) -> tuple[list[Any], list[str]]:
    """The labels, and their classes' names in sorted order. Texts that are all whole numbers become numbers."""
    names = sorted({label for label in labels if isinstance(label, str)})
    # Spreadsheets and pandas write 1 as 1.0 once a column has held an empty cell.
    numbers = {name: int(found[1]) for name in names if (found := re.fullmatch(r"(-?[0-9]{1,9})([.,]0{1,2})?", name))}
    if len(numbers) < len(names):
        return list(labels), names
    return [numbers[label] if isinstance(label, str) else label for label in labels], []
