"""Finding the external data that an ONNX file needs.

A protobuf library would hold the whole model in memory. This reads the wire format instead, and seeks past the weights.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from tierwise_server.fetch.contents.limits import Quota, relative_path
from tierwise_server.fetch.errors import FetchError

# For each message of onnx.proto, the numbers of the fields that can lead to a tensor, and their messages.
_CHILDREN = {
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
}
_IR_VERSION, _GRAPH = 1, 7  # of ModelProto
_EXTERNAL_DATA, _DATA_LOCATION, _EXTERNAL = 13, 14, 1  # of TensorProto
_KEY, _VALUE = 1, 2  # of StringStringEntryProto
_VARINT, _FIXED64, _LENGTH_DELIMITED, _FIXED32 = 0, 1, 2, 5
_MAX_TEXT_BYTES = 4096


class _Malformed(Exception):
    pass


def is_onnx(path: Path) -> bool:
    """Whether the file has the outline of a whole ONNX model. One that is cut short does not."""
    return {_IR_VERSION, _GRAPH} <= top_level_fields(path)


def top_level_fields(path: Path) -> set[int]:
    """The numbers of a protocol buffer's fields. There are none if the file is not a whole one."""
    with path.open("rb") as file:
        try:
            return {number for number, _ in _fields(file, range(path.stat().st_size))}
        except _Malformed:
            return set()


def external_data(path: Path, label: object) -> dict[str, int]:
    """The files that the model needs, relative to its folder, each with the least size that holds its tensors."""
    if not (is_onnx(path) and _mentions_location(path)):
        return {}
    sizes: dict[str, int] = {}
    quota = Quota(label)
    with path.open("rb") as file:
        try:
            for tensor in _tensors(file, "model", range(path.stat().st_size)):
                if entries := _external_entries(file, tensor):
                    if not (name := relative_path(entries.get("location", ""), label)):
                        raise _Malformed
                    if name not in sizes:
                        quota.add()
                    end = int(entries.get("offset") or 0) + int(entries.get("length") or 0)
                    sizes[name] = max(sizes.get(name, 0), end)
        except (_Malformed, ValueError, RecursionError):
            raise FetchError(f"{label} is a damaged ONNX file; export it again") from None
    return sizes


def _mentions_location(path: Path) -> bool:
    """A quick test that spares walking through the millions of fields of, say, a random forest."""
    key, tail = b"\x08location", b""  # the key's length and text
    with path.open("rb") as file:
        for chunk in iter(partial(file.read, 2**20), b""):
            if key in tail + chunk:
                return True
            tail = chunk[-len(key) :]
    return False


def _tensors(file: BinaryIO, message: str, span: range) -> Iterator[range]:
    for number, value in _fields(file, span):
        if isinstance(value, range) and (child := _CHILDREN[message].get(number)):
            yield from [value] if child == "tensor" else _tensors(file, child, value)


def _external_entries(file: BinaryIO, tensor: range) -> dict[str, str]:
    """A tensor's `location`, `offset` and `length`, or nothing if its data is in the model."""
    entries, external = {}, False
    for number, value in _fields(file, tensor):
        if number == _DATA_LOCATION:
            external = value == _EXTERNAL
        elif number == _EXTERNAL_DATA and isinstance(value, range):
            entry = {part: _text(file, span) for part, span in _fields(file, value) if part in (_KEY, _VALUE)}
            if entry.get(_KEY) in ("location", "offset", "length"):
                entries[entry[_KEY]] = entry.get(_VALUE, "")
    return entries if external else {}


def _fields(file: BinaryIO, span: range) -> Iterator[tuple[int, int | range]]:
    """Each field's number, with its value if that is a varint, and else with where in the file its bytes are."""
    position = span.start
    while position < span.stop:
        file.seek(position)
        number, wire_type = divmod(_varint(file), 8)
        value: int | range
        if wire_type == _VARINT:
            value = _varint(file)
            position = file.tell()
        elif wire_type in (_FIXED64, _FIXED32, _LENGTH_DELIMITED):
            length = {_FIXED64: 8, _FIXED32: 4}.get(wire_type) or _varint(file)
            value = range(file.tell(), position := file.tell() + length)
        else:
            raise _Malformed
        if not 0 < number < 2**11 or position > span.stop:
            raise _Malformed
        yield number, value


def _varint(file: BinaryIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        if not (byte := file.read(1)):
            break
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return value
    raise _Malformed


def _text(file: BinaryIO, span: int | range) -> str:
    if not isinstance(span, range):
        raise _Malformed
    file.seek(span.start)
    return file.read(min(len(span), _MAX_TEXT_BYTES)).decode(errors="surrogateescape")
