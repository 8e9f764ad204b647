"""A tensor's elements, read from a JSON array or from the binary tensor extension's bytes."""

import binascii
import re
from itertools import chain
from typing import Any

import numpy as np

from tierwise_server.protocol.lean_json import LongArray
from tierwise_steps.errors import RequestError
from tierwise_steps.media import FILE, MEDIA, TEXT, Encoded, recognise
from tierwise_steps.tensors import Datatype, Tensor

MAX_TENSOR_BYTES = 32 * 2**20
# Each string becomes a Python object, many times the size that it has on the wire.
MAX_STRINGS = 250_000
LENGTH_BYTES = 4  # before each element of a BYTES tensor, little-endian

_JSON_TYPES: dict[str, set[type]] = {"b": {bool}, "i": {int}, "u": {int}, "f": {int, float}, "O": {str}}
# JSON has no way to write these. JavaScript and orjson write null; Jackson and protobuf write the words.
_NOT_FINITE = {None: np.nan, "NaN": np.nan, "Infinity": np.inf, "-Infinity": -np.inf}
_DATA_URL = re.compile(rb"data:[^,]{0,100};base64,")
_URL_SAFE = bytes.maketrans(b"-_", b"+/")


def from_list(values: list[Any], datatype: Datatype) -> Tensor:
    """A flat tensor from a flat or nested JSON array. No value is changed: 1.5 is no INT64 and "1" is no FP32."""
    types = set(map(type, values))
    while types == {list} and len(set(map(len, values))) == 1:
        values = list(chain.from_iterable(values))
        types = set(map(type, values))
    if not types <= _JSON_TYPES[datatype.dtype.kind]:
        values = [_respelled(value, datatype) for value in values]
    try:
        with np.errstate(over="raise"):
            return np.array(values, datatype.dtype)
    except (OverflowError, FloatingPointError):
        raise RequestError(f"a value is out of range for {datatype.name}") from None


def from_long_array(array: LongArray, datatype: Datatype, count: int) -> Tensor:
    """A flat tensor of at most `count` values."""
    if count * datatype.dtype.itemsize > MAX_TENSOR_BYTES:
        raise RequestError(f"a tensor may take at most {MAX_TENSOR_BYTES} bytes", 413)
    flat = np.empty(count, datatype.dtype)
    filled = 0
    for piece in array.pieces():
        values = from_list(piece, datatype)
        if filled + values.size > count:
            raise RequestError(f"there are more than the {count} values that its shape needs")
        flat[filled : filled + values.size] = values
        filled += values.size
    return flat[:filled]


def from_bytes(raw: memoryview, datatype: Datatype) -> Tensor:
    """A flat tensor from the binary tensor extension's encoding."""
    dtype = datatype.dtype
    if dtype.kind == "O":
        return np.array([text(element) for element in elements(raw)], dtype)
    if len(raw) % dtype.itemsize:
        raise RequestError(f"{len(raw)} bytes are not a whole number of {datatype.name}")
    if dtype.kind == "b":
        return np.frombuffer(raw, np.uint8).astype(bool)
    # The JSON header before it has any length, and kernels may assume aligned data.
    return np.require(np.frombuffer(raw, dtype), requirements="A")


def elements(raw: memoryview) -> list[bytes]:
    """The elements of a binary BYTES tensor."""
    found: list[bytes] = []
    end = 0
    while end < len(raw):
        if len(found) == MAX_STRINGS:
            raise RequestError(f"more than {MAX_STRINGS} strings", 413)
        start = end + LENGTH_BYTES
        end = start + int.from_bytes(raw[end:start], "little")
        if end > len(raw):
            raise RequestError("a string runs past the end of its binary data")
        found.append(bytes(raw[start:end]))
    return found


def text(element: Encoded) -> str:
    try:
        return str(element, "utf-8")
    except UnicodeDecodeError:
        raise RequestError("ONNX strings must be UTF-8") from None


def file_in(element: bytes | str, medium: str) -> bytes:
    """An element of a BYTES tensor. A picture or a sound may also be in base64, in either alphabet or as a data URL."""
    content = element.encode(errors="replace") if isinstance(element, str) else element
    prefix = _DATA_URL.match(content)
    if medium == TEXT or recognise(content) or (medium == FILE and not prefix):
        return content
    try:
        return binascii.a2b_base64(content[prefix.end() if prefix else 0 :].translate(_URL_SAFE) + b"==")
    except binascii.Error:
        noun, formats = MEDIA[medium]
        raise RequestError(f"the {noun} is not a {formats or 'whole'} file, as it is or in base64") from None


def _respelled(value: object, datatype: Datatype) -> object:
    """Clients in languages with one kind of number write 1.0 for an integer, and 1 for true."""
    kind = datatype.dtype.kind
    if type(value) in _JSON_TYPES[kind]:
        return value
    if kind == "f" and isinstance(value, str | None) and value in _NOT_FINITE:
        return _NOT_FINITE[value]
    if kind in "iu" and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind == "b" and value in (0, 1):
        return bool(value)
    raise RequestError(f"data must be a regular array of {datatype.name} values")
