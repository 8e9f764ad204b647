"""Lets only the device's gateway send queries, while the plan asks for that."""

import hashlib
import hmac
import math
import os
import time
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from tierwise_steps.errors import RequestError

FILE_VARIABLE = "TIERWISE_TOKEN_DIGEST_FILE"
TOKEN_HEADER = "tierwise-token"

_REREAD_SECONDS = 0.5


class TokenCheck:
    """The file holds the token's SHA-256, or nothing to admit everybody. It may change while the server runs."""

    def __init__(self) -> None:
        self._path = os.environ.get(FILE_VARIABLE)
        self._digest = b"unread" if self._path else b""  # a file that cannot be read admits nobody
        self._read_at = -math.inf

    def check(self, request: web.Request) -> None:
        if self._path and (now := time.monotonic()) - self._read_at >= _REREAD_SECONDS:
            self._read_at = now
            with suppress(OSError):
                self._digest = Path(self._path).read_bytes().strip()
        if self._digest:
            token = request.headers.get(TOKEN_HEADER, "").encode(errors="replace")
            if not hmac.compare_digest(hashlib.sha256(token).hexdigest().encode(), self._digest):
                raise RequestError("this server answers only its device's gateway; call the plan's endpoint", 401)
