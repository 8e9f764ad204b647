"""What a detector's format is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tierwise_steps.context import Context
from tierwise_steps.pictures.geometry import Size
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.tensors import FREE, Specs, Tensor, TensorSpec

ANY = FREE
"""In a pattern of lengths, an axis that may have any."""


class Candidates(NamedTuple):
    boxes: Tensor  # [N, 4]: x1, y1, x2, y2, in the pixels of the model's input
    scores: Tensor  # [N]
    classes: Tensor  # [N], as integers


class Decoder(NamedTuple):
    tensors: Sequence[TensorSpec]
    decode: Callable[[Sequence[Tensor], Size, float], Candidates]
    """From those tensors for one picture, as FP32, with the input's size and the score threshold. It may leave out
    what is under the threshold, and raises a ValueError for tensors that are not of its layout."""


@dataclass(frozen=True)
class Request:
    """A model whose outputs a format is asked to read."""

    tensors: Specs
    context: Context
    labels: Sequence[str] | None
    extra_fields: int = 0

    def has(self, *pattern: int) -> bool:
        """Whether an output declares these lengths."""
        return any(each.axes and _matches(each, pattern) for each in self.tensors.values())

    def find(self, what: str, pattern: Sequence[int], *hints: str) -> TensorSpec:
        described = ", ".join("any" if length == ANY else str(length) for length in pattern)
        # An output that declares the lengths goes before one that leaves them free.
        exact = {
            name: each
            for name, each in self.tensors.items()
            if _matches(each, pattern) and all(n in (ANY, own) for own, n in zip(each.shape, pattern, strict=True))
        }
        tensors, what = exact or self.tensors, f"{what}, of the shape [{described}]"
        return self.context.choose(tensors, None, what, lambda each: _matches(each, pattern), *hints)

    def without(self, *taken: TensorSpec) -> "Request":
        return replace(self, tensors={name: each for name, each in self.tensors.items() if each not in taken})


@dataclass(frozen=True)
class Format:
    decoder: Callable[[Request], Decoder]
    """Raises a ModelError if the outputs cannot be of this layout."""
    picture: Callable[[Specs], PictureSettings]
    """The usual preprocessing, given the model's outputs."""
    iou_threshold: float | None = None
    """The usual one, for a layout that needs non-maximum suppression."""


def corners(centred: Tensor) -> Tensor:
    """From cx, cy, w, h to x1, y1, x2, y2."""
    return np.hstack([centred[:, :2] - centred[:, 2:4] / 2, centred[:, :2] + centred[:, 2:4] / 2])


def in_pixels(boxes: Tensor, size: Size) -> Tensor:
    """For boxes that run from 0 to 1."""
    return boxes * np.tile(np.array(size, np.float32), 2)


def class_numbers(values: Tensor) -> Tensor:
    return np.asarray(np.rint(np.nan_to_num(values.ravel(), nan=-1)), np.int64)


def _matches(tensor: TensorSpec, pattern: Sequence[int]) -> bool:
    if len(tensor.axes) != len(pattern) or tensor.datatype.dtype.kind not in "fiu":
        return False
    return all(FREE in (own, length) or own == length for own, length in zip(tensor.shape, pattern, strict=True))
