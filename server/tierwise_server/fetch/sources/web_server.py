"""http:// and https://. A web server lists no folders, but an ONNX file's other files are found by their names."""

import posixpath
from collections.abc import Iterator
from functools import cached_property
from urllib.parse import SplitResult, quote, unquote, urlsplit

from tierwise_server.fetch.errors import Refused
from tierwise_server.fetch.sources.settings import Settings
from tierwise_server.fetch.sources.source import Source
from tierwise_server.fetch.transport import web
from tierwise_server.fetch.transport.opener import same_origin
from tierwise_server.fetch.transport.remote import Remote
from tierwise_server.fetch.transport.retry import retrying

_RESERVED = "%/:=&?~+!$,;'@()*[]"


def normalized(parts: SplitResult) -> SplitResult:
    return parts._replace(path=quote(parts.path, _RESERVED), query=quote(parts.query, _RESERVED), fragment="")


class WebServer(Source):
    def __init__(self, parts: SplitResult, settings: Settings) -> None:
        self._url = normalized(parts)
        self._label = parts._replace(query="", fragment="")
        self._authorization = settings.header("TIERWISE_AUTHORIZATION")
        self._ca_certificates = settings.ca_certificates
        self.path = unquote(posixpath.basename(parts.path))
        self.identity = self._url.geturl()

    def label(self, path: str) -> str:
        return (self._label if path == self.path else _sibling(self._label, path)).geturl()

    def remotes(self, path: str) -> Iterator[Remote]:
        if path == self.path:
            yield self._remote(self._url, path)
            return
        yield from self._beside(self._url, path)
        if self._redirected != self._url:
            yield from self._beside(self._redirected, path)

    def is_in_folder_called(self, name: str) -> bool:
        return posixpath.basename(posixpath.dirname(self._url.path)) == name

    @cached_property
    def _redirected(self) -> SplitResult:
        """Where the uri leads. An address such as /latest may redirect to the folder that has all the files."""
        remote = self._remote(self._url, self.path)
        try:
            with retrying(lambda: web.get(remote, {"Range": "bytes=0-0"})) as response:
                return urlsplit(response.url)
        except Refused:
            return self._url

    def _beside(self, url: SplitResult, path: str) -> Iterator[Remote]:
        """With the model's query, which may be a signature for the whole folder; then without it."""
        for query in dict.fromkeys([url.query, ""]):
            yield self._remote(_sibling(url, path)._replace(query=query), path)

    def _remote(self, url: SplitResult, path: str) -> Remote:
        authorization = self._authorization if same_origin(url.geturl(), self.identity) else None
        return Remote(self.label(path), url.geturl(), authorization, self._ca_certificates)


def _sibling(url: SplitResult, path: str) -> SplitResult:
    folder, name = posixpath.split(url.path)
    if path.startswith("../"):
        folder, path = posixpath.dirname(folder), path.removeprefix("../")
    # Some APIs take an object's whole path as one segment.
    return url._replace(path=posixpath.join(folder or "/", quote(path, safe="" if "%2f" in name.lower() else "/")))
