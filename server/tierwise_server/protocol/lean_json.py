"""Parsing large JSON requests in little memory.

Parsed whole, 32 MiB of numbers takes over 500 MiB, and the kernel would kill the pod with everybody's queries in it.
So long `data` arrays are cut out before the rest is parsed, and each is read later, piece by piece, into its tensor.
"""

import codecs
import json
import re
import secrets
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson

from tierwise_steps.errors import RequestError
from tierwise_steps.tensors import require_memory

PIECE_BYTES = 32 * 1024
MAX_OTHER_VALUES = 250_000

_LONG_ARRAY = re.compile(rb'"data"\s*:\s*(\[[^"{}]{1024,}\])')
_PARSED_BYTES_PER_BYTE = 40  # the most that orjson's buffer and the objects take together
_COMMA = re.compile(rb",")
# No caller can send this key: a request would have to guess it.
_MARK = secrets.token_hex(16)


@dataclass(frozen=True)
class LongArray:
    """The text of an array of numbers or booleans, not parsed yet."""

    text: memoryview

    def pieces(self) -> Iterator[list[Any]]:
        """Its values in order, a bounded number at a time, whatever their nesting."""
        start = depth = 0
        while start < len(self.text):
            comma = _COMMA.search(self.text, start + PIECE_BYTES)
            end = comma.start() if comma else len(self.text)
            piece = bytes(self.text[start:end])
            depth += piece.count(b"[") - piece.count(b"]")
            if (depth > 0) != bool(comma) or depth < 0:
                raise RequestError("the body is not valid JSON: the brackets of a data array do not match")
            yield _parse(b"[%b]" % piece.translate(bytes.maketrans(b"[]", b"  ")))
            start = end + 1


def loads(text: memoryview) -> Any:
    """Like `json.loads`, but in a large request an input's `data` may be a `LongArray`."""
    if len(text) <= PIECE_BYTES:
        return _parse(text)
    arrays: list[LongArray] = []
    rest = bytearray()
    position = 0
    for match in _LONG_ARRAY.finditer(text):
        rest += text[position : match.start(1)]
        rest += orjson.dumps({_MARK: len(arrays)})
        arrays.append(LongArray(text[match.start(1) : match.end(1)]))
        position = match.end(1)
    rest += text[position:]
    if sum(map(rest.count, b",[{")) > MAX_OTHER_VALUES:
        raise RequestError(f"the body holds more than {MAX_OTHER_VALUES} JSON values that are not tensor numbers", 413)
    document = _parse(rest)
    inputs = document.get("inputs") if isinstance(document, dict) else None
    for entry in inputs if isinstance(inputs, list) else ():
        match entry:
            case {"data": dict(data)} if _MARK in data:
                entry["data"] = arrays[data[_MARK]]
    return document


def _parse(text: bytes | bytearray | memoryview) -> Any:
    # orjson is several times faster. But it needs far more memory, crashes if it does not get it, and refuses what
    # some clients write: NaN, Infinity, a byte order mark. So the standard library has the last word.
    if len(text) <= 2 * PIECE_BYTES:
        with suppress(orjson.JSONDecodeError, MemoryError):
            require_memory(len(text) * _PARSED_BYTES_PER_BYTE)
            return orjson.loads(text)
    try:
        return json.loads(str(text[3:] if text[:3] == codecs.BOM_UTF8 else text, "utf-8"))
    except json.JSONDecodeError as error:
        raise RequestError(f"the body is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise RequestError("the body is not valid JSON: it is not UTF-8, or is nested too deeply") from None
