"""What happens to a connection before a request of it reaches a route."""

import asyncio

from aiohttp import web

from tierwise_server.resources import memory
from tierwise_steps.tensors import require_memory

# What Envoy lets through at the most. Bearer tokens and cookies outgrow aiohttp's default of 8 KiB.
MAX_HEADER_BYTES = 96 * 1024
MAX_HEADERS = 256

_CONNECTION_BYTES = 20 * 1024  # the objects of a connection and of its request, as measured
_LEAST_READ, _MOST_READ = 4 * 1024, 256 * 1024
# Python survives a large allocation that fails, but not running out of memory for its own small objects.
_HEADROOM = memory.MIB
_HOLD_SECONDS, _HOLDS = 0.02, 250


class Pool:
    """The open connections. They may take a third of the memory that the model leaves."""

    def __init__(self, files: int, budget: memory.Budget | None) -> None:
        self.open: set[Connection] = set()
        self._budget = budget
        self._most = min(files, budget.room // 3 // _CONNECTION_BYTES) if budget else files

    def has_space(self) -> bool:
        return len(self.open) < self._most and self.has_headroom()

    def is_crowded(self) -> bool:
        """Then connections close after their answers, so that idle ones never keep the waiting ones out."""
        return len(self.open) > self._most * 3 // 4

    def has_headroom(self) -> bool:
        try:
            if self._budget:
                require_memory(_HEADROOM)
        except MemoryError:
            return False
        return True

    def read_size(self) -> int:
        """All connections may be read before any request gets to refuse its body, so together they get a share."""
        share = self._budget.room // 16 // max(len(self.open), 1) if self._budget else _MOST_READ
        return min(max(share, _LEAST_READ), _MOST_READ)


class Connection(web.RequestHandler):
    def __init__(self, server: web.Server, pool: Pool) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
            read_bufsize=64 * 1024,
        )
        self._pool = pool
        self._held: list[bytes] = []
        pool.open.add(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._limit_reads()

    def data_received(self, data: bytes) -> None:
        if not data or (not self._held and self._pool.has_headroom()):
            self._limit_reads()
            super().data_received(data)
            return
        self._held.append(data)
        if len(self._held) == 1:
            self._hold(_HOLDS)

    def _hold(self, tries: int) -> None:
        """Read nothing more until there is headroom again, as there is once a large run has ended."""
        if not self.transport:
            return
        if self._pool.has_headroom():
            data, self._held = b"".join(self._held), []
            self.transport.resume_reading()
            super().data_received(data)
        elif tries:
            self.transport.pause_reading()
            asyncio.get_running_loop().call_later(_HOLD_SECONDS, self._hold, tries - 1)
        else:
            self.transport.abort()  # Gateways retry after a reset.

    def _limit_reads(self) -> None:
        if self.transport:
            self.transport.max_size = self._pool.read_size()  # type: ignore[attr-defined]

    def connection_lost(self, exc: BaseException | None) -> None:
        self._pool.open.discard(self)
        super().connection_lost(exc)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        if self._pool.is_crowded():
            resp.force_close()
        return await super().finish_response(request, resp, start_time)

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """aiohttp's own quotes the line that it could not parse in the answer and the log, and that may be a token."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        reason = (
            f"the request is not valid HTTP/1.1, has more than {MAX_HEADERS} headers or one above {MAX_HEADER_BYTES} "
            "bytes, or has a Content-Encoding other than gzip or deflate"
        )
        response = web.json_response({"error": reason}, status=400)
        response.force_close()
        return response

    def log_exception(self, *args: object, **details: object) -> None:
        """A body that breaks off is the caller's fault, and the error may quote it."""
        if not isinstance(details.get("exc_info"), web.RequestPayloadError | MemoryError):
            super().log_exception(*args, **details)
