"""One HTTP request, and what its answer means."""

import json
import re
import ssl
import urllib.request
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from email.message import Message
from http.client import HTTPException, HTTPResponse
from typing import Any, cast
from urllib.error import HTTPError, URLError

from tierwise_server.fetch.errors import FetchError, Interrupted, NotFound, Refused, Unavailable
from tierwise_server.fetch.transport import opener
from tierwise_server.fetch.transport.rate_limits import seconds_to_wait
from tierwise_server.fetch.transport.remote import Remote

SILENCE_SECONDS = 30
_MAX_DOCUMENT_BYTES = 8 * 2**20
_ERROR_CODE = re.compile(rb'<Code>([A-Za-z]{1,64})</Code>|"code": ?"([A-Z_]{1,64})"')


class NoTls(Interrupted):
    """The server answered a TLS handshake in plain HTTP."""


def get(remote: Remote, headers: Mapping[str, str]) -> HTTPResponse:
    """The response, whose status is 200, 203 or 206; or 304, 412 or 416 to a request that can bring them about."""
    all_headers = {"User-Agent": "tierwise-fetch", "Accept": "*/*", **remote.headers, **headers}
    request = urllib.request.Request(remote.url, remote.form, all_headers)
    try:
        response = cast(HTTPResponse, opener.build(remote).open(request, timeout=SILENCE_SECONDS))
    except HTTPError as error:
        conditional = "If-None-Match" in headers or "If-Modified-Since" in headers
        if (error.code == 304 and conditional) or (error.code in (412, 416) and "Range" in headers):
            return cast(HTTPResponse, error)
        with closing(error):
            challenged = error.code == 401 and opener.same_origin(error.url, remote.url)
            authenticate = remote.authenticate if challenged else None
            if authenticate and (authorization := authenticate(error.headers.get("WWW-Authenticate", ""))):
                return get(replace(remote, authorization=authorization, authenticate=None), headers)
            wait = seconds_to_wait(error.code, error.headers)
            raise refusal(f"{remote} answered", error.code, _detail(error), wait) from None
    except (OSError, HTTPException, ValueError) as error:
        reason = error.reason if isinstance(error, URLError) else error
        if isinstance(reason, ssl.SSLCertVerificationError):
            raise FetchError(
                f"the certificate of {remote} is not trusted: {reason.verify_message}; "
                "a private authority goes in TIERWISE_CA_CERTIFICATES"
            ) from None
        plain = isinstance(reason, ssl.SSLError) and reason.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
        raise (NoTls if plain else Interrupted)(f"cannot reach {remote}: {_describe(reason)}") from None
    if response.status not in (200, 203, 206):
        with response:
            raise refusal(f"{remote} answered", response.status, "", seconds_to_wait(response.status, response.headers))
    return response


def read(response: HTTPResponse, remote: Remote, at_least: int = 1) -> bytes:
    """The next bytes of the body. There are fewer than `at_least` only at its end."""
    data = b""
    try:
        while len(data) < at_least and (chunk := response.read1(2**20)):
            data += chunk
    except (OSError, HTTPException) as error:
        raise Interrupted(f"the download of {remote} was cut off: {_describe(error)}") from None
    return data


def get_json(remote: Remote, accept: str = "application/json") -> tuple[Any, bytes, Message]:
    """A small document, such as a listing: its value, its bytes and the response's headers."""
    with get(remote, {"Accept": accept}) as response:
        body = read(response, remote, _MAX_DOCUMENT_BYTES)
        if response.length and len(body) < _MAX_DOCUMENT_BYTES:
            raise Interrupted(f"the download of {remote} was cut off")
    try:
        return json.loads(body), body, response.headers
    except (ValueError, RecursionError):
        raise FetchError(f"{remote} did not answer with JSON; is a sign-in page or a proxy in the way?") from None


def get_token(sign_in: Remote) -> str:
    match get_json(sign_in)[0]:
        case {"token": str(token)} | {"access_token": str(token)} if token.isascii() and token.isprintable():
            return token
    raise FetchError(f"{sign_in} gave no token")


def refusal(subject: str, status: int, detail: str = "", retry_after: float = 0) -> FetchError:
    message = f"{subject} HTTP {status}{f' ({detail})' if detail else ''}"
    rate_limited = status == 429 or (status == 403 and retry_after)  # as GitHub answers
    if rate_limited or status in (202, 408, 425) or status >= 500:
        return Interrupted(message, retry_after)
    if status in (404, 410):
        return NotFound(message)
    return Unavailable(message) if status in (401, 403, 451) else Refused(message)


def _describe(error: object) -> str:
    """The cause, without the error's own text, which may quote the URL."""
    if tunnel := re.match(r"Tunnel connection failed: (\d+)", str(error)):
        return f"the proxy answered HTTP {tunnel[1]}"
    return (error.strerror if isinstance(error, OSError) else None) or type(error).__name__


def _detail(error: HTTPError) -> str:
    """Stores tell, say, a wrong key from a wrong region by a code. The rest of an answer can quote the credentials."""
    region = error.headers.get("X-Amz-Bucket-Region", "")
    if error.code in (301, 400) and re.fullmatch(r"[-a-z0-9]{1,32}", region):
        return f"the bucket needs AWS_REGION={region}"
    if error.code in (301, 302, 303, 307, 308):
        return "its redirects lead nowhere, or in a circle"
    if re.fullmatch(r"[A-Za-z]{1,64}", code := error.headers.get("X-Error-Code", "")):
        return code
    try:
        match = _ERROR_CODE.search(error.read(2048))
    except (OSError, HTTPException):
        return ""
    return (match[1] or match[2]).decode() if match else ""
