"""A cloud endpoint, asked for its answers as an edge's gateway would pass a caller's queries on."""

import json
import ssl
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import quote, urlsplit

from tierwise.errors import InputError
from tierwise.inputs.notices import quoted
from tierwise.profile.queries.query import Query, Tensors
from tierwise.profile.serving import wire
from tierwise.profile.serving.server import Refused

_TIMEOUT_SECONDS = 60
_BAD_QUERY = (400, 413, 415, 422)  # Any other error says nothing about the cloud's accuracy.


@dataclass(frozen=True)
class Endpoint:
    url: str
    secret: Path | None = None
    """A folder with the files `token` and `ca.crt`, or one of them."""

    def client(self, task: str) -> closing["CloudClient"]:
        return closing(CloudClient(self, task))

    def connection(self) -> HTTPConnection:
        url = urlsplit(self.url)
        if url.scheme == "http":
            return HTTPConnection(url.netloc, timeout=_TIMEOUT_SECONDS)
        try:
            context = ssl.create_default_context(cafile=self._file("ca.crt"))
        except ssl.SSLError:
            raise InputError("--cloud-secret: ca.crt must hold certificates in PEM form") from None
        return HTTPSConnection(url.netloc, timeout=_TIMEOUT_SECONDS, context=context)

    def credentials(self) -> dict[str, str]:
        file = self._file("token")
        if not file:
            return {}
        token = file.read_text(errors="replace").strip()
        if not (token.isascii() and token.isprintable()):  # The HTTP client's own complaint would show it.
            raise InputError("--cloud-secret: token must be one line of ASCII text")
        return {"Authorization": f"Bearer {token}"}

    def _file(self, name: str) -> Path | None:
        return self.secret / name if self.secret and (self.secret / name).is_file() else None


class CloudClient:
    """One connection to one task. Tensors go as JSON, which every server of the protocol takes."""

    def __init__(self, endpoint: Endpoint, task: str) -> None:
        self._path = f"{urlsplit(endpoint.url).path.rstrip('/')}/v2/models/{quote(task)}/infer"
        self._credentials, self._connection = endpoint.credentials(), endpoint.connection()

    def answer(self, query: Query) -> wire.Answer:
        request = wire.usual_request(query) if query.medium else wire.json_request(query)
        try:
            self._connection.request("POST", self._path, request.body, {**request.headers, **self._credentials})
            response = self._connection.getresponse()
            body = response.read()
        except (OSError, HTTPException) as error:
            raise InputError(f"it does not answer: {error}; check --cloud") from None
        if response.status == 200:
            return wire.Answer(self._outputs(body))
        reason = f"{response.status} {quoted(body.decode(errors='replace'))}"
        if response.status in _BAD_QUERY:
            raise Refused(reason, response.status)
        if response.status in (401, 403):
            raise InputError(f"it answers {response.status}; give its token with --cloud-secret")
        cure = "it needs a model named after the task" if response.status == 404 else "try again later"
        raise InputError(f"it answers {self._path} with {reason}; {cure}")

    def close(self) -> None:
        self._connection.close()

    def _outputs(self, body: bytes) -> Tensors:
        try:
            return wire.read_json_answer(json.loads(body))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError("it does not answer in the Open Inference Protocol; check --cloud") from None
