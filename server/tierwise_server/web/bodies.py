"""Receiving a request's body and sending an answer's, each in bounded time and memory."""

import asyncio
from collections.abc import Mapping

from aiohttp import web
from aiohttp.http import HttpProcessingError

from tierwise_server.protocol.requests import HEADER_LENGTH
from tierwise_server.protocol.responses import Response
from tierwise_server.web.admission import Slot
from tierwise_steps.errors import RequestError

MAX_BODY_BYTES = 32 * 2**20

# A caller that stops half way through a body must not keep its place in the queue.
_BODY_SECONDS = 120
_WHOLE_ANSWER_BYTES = 256 * 1024


async def receive(request: web.Request, slot: Slot) -> bytearray:
    """The body, counted after decompression."""

    def check(size: int) -> None:
        if size > MAX_BODY_BYTES:
            raise RequestError(f"the body is larger than {MAX_BODY_BYTES} bytes", 413)
        slot.check_size(size)

    body = bytearray()
    check(request.content_length or 0)
    try:
        async with asyncio.timeout(None if request.content.is_eof() else _BODY_SECONDS):
            while chunk := await request.content.readany():
                check(len(body) + len(chunk))
                slot.claim(len(chunk))
                body += chunk
    except TimeoutError:
        raise RequestError(f"the body did not arrive within {_BODY_SECONDS} s", 408) from None
    except (web.RequestPayloadError, HttpProcessingError):
        raise RequestError("the body does not match its Content-Encoding or Transfer-Encoding") from None
    return body


async def send(request: web.Request, answer: Response, own_headers: Mapping[str, str]) -> web.StreamResponse:
    """A small answer goes out whole. A large one is encoded only as fast as the caller reads it."""
    headers = {"Content-Type": answer.content_type, **own_headers}
    if answer.json_length is not None:
        headers[HEADER_LENGTH] = str(answer.json_length)
    start = bytearray()
    for piece in answer.pieces:
        start += piece
        if len(start) > _WHOLE_ANSWER_BYTES:
            break
    else:
        return web.Response(body=start, headers=headers)
    response = web.StreamResponse(headers=headers)
    response.content_length = answer.length
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            await response.prepare(request)
            await response.write(start)
            for piece in answer.pieces:
                await response.write(piece)
                await asyncio.sleep(0)  # A caller that reads quickly must not hold up the others and the probes.
    except (TimeoutError, MemoryError, ConnectionError):
        # The status has been sent, so only a broken connection can tell the caller that the answer is not whole.
        if request.transport:
            request.transport.abort()
        raise asyncio.CancelledError from None
    return response
