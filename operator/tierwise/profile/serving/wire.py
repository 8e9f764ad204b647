"""Queries and answers as the Open Inference Protocol's tensors."""

import base64
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tierwise.profile.queries.query import Query, Tensor, Tensors, datatype_of, dtype_of
from tierwise_steps.media import recognise

HEADER_LENGTH = "Inference-Header-Content-Length"
MAX_BODY_BYTES = 32 * 2**20  # the server's limit

_PNG = b"\x89PNG\r\n\x1a\n"
_PNG_IN_BASE64 = "iVBORw0KGg"


@dataclass(frozen=True)
class Request:
    body: bytes
    headers: Mapping[str, str]


@dataclass(frozen=True)
class Answer:
    outputs: Tensors
    confidence: float | None = None


def binary_request(query: Query) -> Request:
    """A request whose answer `read_answer` reads."""
    contents = {name: _content(tensor) for name, tensor in query.tensors.items()}
    inputs = [
        {
            "name": name,
            "datatype": datatype_of(tensor),
            "shape": tensor.shape,
            "parameters": {"binary_data_size": len(contents[name])},
        }
        for name, tensor in query.tensors.items()
    ]
    header = json.dumps({"inputs": inputs, "parameters": {"binary_data_output": True}}, separators=(",", ":")).encode()
    return Request(b"".join([header, *contents.values()]), {HEADER_LENGTH: str(len(header))})


def json_request(query: Query) -> Request:
    inputs = [
        {"name": name, "datatype": datatype_of(tensor), "shape": tensor.shape, "data": tensor.ravel().tolist()}
        for name, tensor in query.tensors.items()
    ]
    return Request(json.dumps({"inputs": inputs}, default=_as_text).encode(), {"Content-Type": "application/json"})


def usual_request(query: Query) -> Request:
    """The request that a caller sends: a picture, text or sound as the whole body, and all else as binary tensors."""
    if not query.medium:
        return binary_request(query)
    (tensor,) = query.tensors.values()
    content: bytes = tensor.item()
    return Request(content, {"Content-Type": _content_type(content, query.medium)})


def read_answer(body: bytes, header_length: int) -> Tensors:
    outputs, start = {}, header_length
    for entry in json.loads(body[:header_length])["outputs"]:
        content = body[start : (start := start + entry["parameters"]["binary_data_size"])]
        if entry["datatype"] == "BYTES":
            values = np.array(list(_strings(content)), object)
        else:
            values = np.frombuffer(content, dtype_of(entry["datatype"])).copy()
        outputs[entry["name"]] = values.reshape(entry["shape"])
    return outputs


def read_json_answer(answer: Any) -> Tensors:
    outputs = {}
    for entry in answer["outputs"]:
        values = np.array(entry["data"], dtype_of(entry["datatype"]))
        if entry["datatype"] == "BYTES":
            values = np.array([_from_text(value) for value in values.flat], object)
        outputs[entry["name"]] = values.reshape(entry["shape"])
    return outputs


def _content_type(content: bytes, medium: str) -> str:
    if medium == "text":
        return "text/plain; charset=utf-8"
    found = recognise(content)
    if not (found and found.readable):
        return "application/octet-stream"
    return "audio/mpeg" if found.name == "MP3" else f"{found.medium}/{found.name.lower()}"


def _as_text(value: bytes) -> str:
    """No picture or sound file is valid UTF-8."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return base64.b64encode(value).decode()


def _from_text(value: str) -> str | bytes:
    return base64.b64decode(value) if str(value).startswith(_PNG_IN_BASE64) else value


def _content(tensor: Tensor) -> bytes:
    if tensor.dtype == object:
        return b"".join(len(value).to_bytes(4, "little") + value for value in tensor.flat)
    return tensor.tobytes()


def _strings(content: bytes) -> Iterator[str | bytes]:
    """A PNG file, such as a mask, stays bytes. All else is text."""
    end = 0
    while end < len(content):
        start = end + 4
        end = start + int.from_bytes(content[end:start], "little")
        value = content[start:end]
        yield value if value.startswith(_PNG) else value.decode(errors="replace")
