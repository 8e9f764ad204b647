"""A query, and a set of queries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.api.tensors import TensorSpec
from tierwise_steps.media import MEDIA

Tensor = NDArray[Any]
"""Texts and encoded files are `bytes` in an array of objects."""
Tensors = dict[str, Tensor]


Medium = str
"""`image`, `text` or `audio`, as `TensorSpec.medium` gives it."""


@dataclass(frozen=True)
class Query:
    tensors: Tensors
    medium: Medium | None = None
    """Set if the query is just one picture, text or sound, which callers send as a request's whole body."""

    @classmethod
    def of(cls, name: str, content: bytes, medium: Medium) -> "Query":
        return cls({name: np.array([content], object)}, medium)

    @classmethod
    def of_picture(cls, name: str, picture: bytes) -> "Query":
        return cls.of(name, picture, "image")

    def __str__(self) -> str:
        shapes = (f"{name}={'x'.join(map(str, tensor.shape))}" for name, tensor in self.tensors.items())
        return f"a {MEDIA[self.medium].noun}" if self.medium else " ".join(shapes)

    def first_row(self) -> "Query":
        return Query({name: tensor[:1] for name, tensor in self.tensors.items()}, self.medium)

    def repeated(self, count: int) -> "Query":
        """A batch of `count` copies."""
        if count == 1:
            return self
        return Query({name: np.concatenate([tensor] * count) for name, tensor in self.tensors.items()})


@dataclass(frozen=True, kw_only=True)
class Dataset(ABC):
    """A user's queries for one task. They are built one at a time, since all of them may not fit in memory."""

    names: Sequence[str]
    """What to call each query in a message."""
    labels: Sequence[Any] | None = None
    """Each query's right answer, if the data has them."""
    classes: Sequence[str] = ()
    """Every class's name, where the labels name their classes. Empty where they number them."""
    classes_are_ordered: bool = True
    """Whether a class's position in `classes` may be taken for its number in a model that has no class names."""
    largest: int | None = None
    """The index of the picture or sound that needs the most memory to decode, which need not be the largest file."""

    @abstractmethod
    def query(self, index: int, inputs: Sequence[TensorSpec]) -> Query:
        """Raises `Unsuitable` if the data is not for these inputs."""

    @abstractmethod
    def digests(self, index: int) -> set[bytes]:
        """Hashes of a query's content. Two queries that have one in common hold the same data, under any name."""


class Unsuitable(Exception):
    """Some data does not suit a model's inputs or outputs. The message says why, and the cure."""


def dtype_of(datatype: str) -> np.dtype[Any]:
    return np.dtype(object if datatype == "BYTES" else datatype.lower().replace("fp", "float"))


def datatype_of(tensor: Tensor) -> str:
    return "BYTES" if tensor.dtype == object else tensor.dtype.name.replace("float", "fp").upper()


def required(inputs: Sequence[TensorSpec]) -> list[TensorSpec]:
    return [each for each in inputs if not each.optional]


def fits(shape: Sequence[int], spec: TensorSpec) -> bool:
    """A tensor that declares no axes may be a scalar, or of any shape."""
    same_rank = len(shape) == len(spec.shape)
    return not spec.shape or (same_rank and all(own in (-1, n) for own, n in zip(spec.shape, shape, strict=True)))


def with_batch_axis(row: Tensor, of: TensorSpec) -> Tensor:
    """Only axes of length 1 are added. Any other reshaping could mix up channels and columns without a word."""
    if not of.shape:
        return row if row.ndim == 0 else row[np.newaxis]
    shape = (1,) * (len(of.shape) - row.ndim) + row.shape
    # The server fills up a batch of a fixed size, so one row will do for that too.
    if not (fits(shape, of) or (shape[0] == 1 and fits((of.shape[0], *shape[1:]), of))):
        raise Unsuitable(f"its input {of.name!r} is {of.shape} (-1 is free), but a row is {list(row.shape)}")
    return row.reshape(shape)
