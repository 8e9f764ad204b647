"""Tensors, their data types, and how they are declared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tierwise_steps.errors import RequestError

Tensor = NDArray[Any]
Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Datatype:
    name: str  # in the protocol
    onnx_name: str
    dtype: np.dtype[Any]


DATATYPES = {
    name: Datatype(name, onnx_name, np.dtype(dtype))
    for name, onnx_name, dtype in [
        ("BOOL", "bool", "?"),
        *((f"INT{bits}", f"int{bits}", f"<i{bits // 8}") for bits in (8, 16, 32, 64)),
        *((f"UINT{bits}", f"uint{bits}", f"<u{bits // 8}") for bits in (8, 16, 32, 64)),
        ("FP16", "float16", "<f2"),
        ("FP32", "float", "<f4"),
        ("FP64", "double", "<f8"),
        ("BYTES", "string", "O"),
    ]
}
BYTES = DATATYPES["BYTES"]
FP32 = DATATYPES["FP32"]
FREE = -1  # the length of a free axis, as the protocol writes it


@dataclass(frozen=True)
class TensorSpec:
    """An input or output as it is declared."""

    name: str
    datatype: Datatype
    # A number is a fixed size; a name or None is free. Empty for a scalar, and also when the rank is not declared.
    axes: tuple[int | str | None, ...]
    optional: bool = False  # a query may lack this input, or an answer this output
    medium: str | None = None  # set if callers may send files or texts for this input; see `media.MEDIA`
    activated: bool = False  # whether this output is known to come from a softmax or a sigmoid

    @classmethod
    def declared(cls, name: str, datatype: str, shape: Sequence[int], *, optional: bool = False) -> Self:
        """From a datatype's name and a shape, as the protocol and a library write them."""
        return cls(name, DATATYPES[datatype], tuple(None if length == FREE else length for length in shape), optional)

    @property
    def shape(self) -> list[int]:
        return [axis if isinstance(axis, int) else FREE for axis in self.axes]

    def __str__(self) -> str:
        return f"{self.name!r} {self.datatype.name} {self.shape}"


Specs = Mapping[str, TensorSpec]
"""By name, in the order in which they are listed."""


def cast(values: Tensor, datatype: Datatype, where: str) -> Tensor:
    """Floats may lose precision. Nothing else changes: a value that would wrap or be cut off is an error."""
    dtype = datatype.dtype
    if values.dtype == dtype:
        return values
    with np.errstate(all="ignore"):
        converted = np.asarray(values, dtype)
    faithful = np.isinf(converted) == np.isinf(values) if dtype.kind == "f" else converted == values
    if not faithful.all():
        raise RequestError(f"{where}: a value cannot be cast to {datatype.name}")
    return converted


def require_memory(size: int) -> None:
    """Raise MemoryError unless so many bytes can be allocated now. No page is touched, so this takes no time.

    It goes before a call into a library that would crash, or blame its input, if an allocation failed.
    """
    np.empty(size, np.uint8)
