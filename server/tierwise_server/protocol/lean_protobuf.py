"""Parsing a protobuf message within the memory limit.

The parser crashes the process if an allocation fails, and a message can take many times its size. So its need is
worked out first, from the wire format. Raw tensors are never parsed or copied: they are cut out beforehand.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message

from tierwise_server import wire_format
from tierwise_server.protocol.values import MAX_STRINGS
from tierwise_steps.errors import RequestError
from tierwise_steps.tensors import require_memory

_MAX_FIELDS = MAX_STRINGS + 10_000
_SMALL_BYTES = 4096
_BYTES_PER_FIELD = 256  # an empty message, which takes two bytes on the wire, and its place in an array or a map
_LEAST_BYTES = 64 * 1024
# Arrays double, and the old ones are freed only with the message. That makes 4, and its blocks take a little more.
_ARRAY_GROWTH = 6


def parse(message: Message, body: memoryview, apart: int) -> list[memoryview]:
    """Fills `message`, but for the repeated bytes field numbered `apart`, whose values are returned."""
    try:
        values, rest = [], bytearray()
        for field in _fields(body, iter(range(_MAX_FIELDS))):
            if field.number == apart and field.has_length:
                values.append(field.value)
            else:
                rest += field.whole
        view = memoryview(rest)
        if len(rest) <= _SMALL_BYTES:
            require_memory(_LEAST_BYTES + len(rest) // 2 * _BYTES_PER_FIELD)
        else:
            require_memory(_LEAST_BYTES + _parsed_size(view, message.DESCRIPTOR, iter(range(_MAX_FIELDS))))
        message.ParseFromString(view)  # type: ignore[arg-type]
    except (DecodeError, wire_format.Malformed):
        raise RequestError(f"the message is not a {message.DESCRIPTOR.name}") from None
    return values


def _parsed_size(data: memoryview, descriptor: Any, allowance: Iterator[int]) -> int:
    """An upper bound, in bytes."""
    size = 0
    for number, has_length, content, _ in _fields(data, allowance):
        size += _BYTES_PER_FIELD
        if not has_length:
            continue
        known = descriptor.fields_by_number.get(number)
        if known and known.message_type:
            size += _parsed_size(content, known.message_type, allowance)
        elif known and known.is_packed and known.type not in (FieldDescriptor.TYPE_FLOAT, FieldDescriptor.TYPE_DOUBLE):
            integers = np.count_nonzero(np.frombuffer(content, np.int8) >= 0)  # Each ends in a byte below 128.
            size += _ARRAY_GROWTH * 8 * int(integers)
        else:
            size += _ARRAY_GROWTH * len(content)
    return size


def _fields(data: memoryview, allowance: Iterator[int]) -> Iterator[wire_format.Field]:
    """Each field uses up one item of `allowance`."""
    for field in wire_format.fields(data):
        if next(allowance, None) is None:
            raise RequestError(f"the message has more than {_MAX_FIELDS} fields; send raw_input_contents", 413)
        yield field
