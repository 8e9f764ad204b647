"""The headers that the server reads and writes beside the protocol's own."""

import math
from urllib.parse import unquote

from aiohttp import HttpVersion11, web

from tierwise_server.confidence import MEASURES
from tierwise_server.task import Task
from tierwise_steps.tensors import Tensors

TIME_LEFT = "x-tierwise-time-left-ms"
GRPC_TIMEOUT = "grpc-timeout"
POD_NODE = "x-tierwise-pod-node"
CONFIDENCE_OF = "x-tierwise-confidence-of"  # a measure, a space, and the percent-encoded name of an output
CONFIDENCE = "x-tierwise-confidence"

_GRPC_UNITS = {"H": 3600, "M": 60, "S": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9}


def seconds_left(request: web.Request) -> float:
    """A deadline travels as the time that is left, since devices' clocks differ. One that is no number is none."""
    timeout = request.headers.get(GRPC_TIMEOUT, "")
    callers = _number(timeout[:-1]) * _GRPC_UNITS[timeout[-1]] if timeout[-1:] in _GRPC_UNITS else math.inf
    return min(_number(request.headers.get(TIME_LEFT, "inf")) / 1000, callers)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return math.inf
    return math.inf if math.isnan(number) else number


def with_confidence(request: web.Request, task: Task, answer: Tensors) -> dict[str, str]:
    """The header that a cascade asks for. A query never fails for it: what cannot be computed is left out."""
    measure, _, name = request.headers.get(CONFIDENCE_OF, "").partition(" ")
    confidence = task.confidence(answer, measure, unquote(name)) if measure in MEASURES else None
    return {} if confidence is None else {CONFIDENCE: repr(confidence)}


async def name_node(node: str, _: web.Request, response: web.StreamResponse) -> None:
    """By this a gateway notices a network that sends its queries to another device's pod."""
    response.headers[POD_NODE] = node


async def expect(request: web.Request) -> None:
    """Like aiohttp's own handler of `Expect`, but an unknown expectation is ignored instead of echoed."""
    if request.version == HttpVersion11 and request.headers["Expect"].lower() == "100-continue" and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
