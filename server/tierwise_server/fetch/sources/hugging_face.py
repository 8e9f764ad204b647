"""hf://OWNER/REPO[:REVISION][/PATH]

A branch can move while a model is downloaded. The hub names the commit in its answer for the first file, and all other
files are then asked for at that commit.
"""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from email.message import Message
from itertools import islice
from urllib.parse import quote, unquote

from tierwise_server.fetch.contents.limits import MAX_FILES, relative_path
from tierwise_server.fetch.errors import FetchError, NotFound, Refused
from tierwise_server.fetch.sources.settings import Settings
from tierwise_server.fetch.sources.source import Source
from tierwise_server.fetch.transport import web
from tierwise_server.fetch.transport.remote import Remote

_FORM = re.compile(r"(?P<name>(?P<repo>\w[-\w.]*/\w[-\w.]*)(?:[:@](?P<revision>[^/]+))?)(?:/(?P<path>.*))?", re.ASCII)
_NEXT_PAGE = re.compile(r'<[^>?]*\?([^>]*)>; *rel="?next')


class HuggingFace(Source):
    admits_missing_files = True

    def __init__(self, address: str, settings: Settings) -> None:
        if not (form := _FORM.fullmatch(address)):
            raise FetchError("the uri must be hf://OWNER/REPO[:REVISION][/PATH]")
        self._name, self._repo = form["name"], form["repo"]
        self._revision = quote(unquote(form["revision"] or "main"), safe="")
        self._commit: str | None = None
        self._endpoint = settings.endpoint("HF_ENDPOINT") or "https://huggingface.co"
        token = settings.header("HF_TOKEN", "HUGGING_FACE_HUB_TOKEN")
        self._authorization = f"Bearer {token}" if token else settings.header("TIERWISE_AUTHORIZATION")
        self._ca_certificates = settings.ca_certificates
        self.path = relative_path(form["path"] or "", "the uri")
        self.identity = f"{self._endpoint} hf://{self._repo}:{self._revision}/{self.path}"

    def label(self, path: str) -> str:
        return f"hf://{self._name}/{path}".removesuffix("/")

    def remotes(self, path: str) -> Iterator[Remote]:
        if path:
            yield self._file(path)

    def listing(self, folder: str) -> Iterator[tuple[str, int]]:
        if self._commit:
            return self._listing(folder)
        # A listing does not name its commit, so one of its files is asked for that, and the folder is listed again.
        if files := list(islice(self._listing(folder), MAX_FILES + 1)):
            first = self._file(posixpath.join(folder, relative_path(files[0][0], self.label(folder))))
            with suppress(Refused):
                web.get(replace(first, leaves_origin=False), {"Range": "bytes=0-0"}).close()
        return self._listing(folder) if self._commit else iter(files)

    def _file(self, path: str) -> Remote:
        remote = self._remote(path, f"{self._repo}/resolve/{self._commit or self._revision}/{quote(path)}")
        return remote if self._commit else replace(remote, observe=self._note_commit)

    def _note_commit(self, headers: Message) -> None:
        """If the first file takes several attempts, the last answer counts, since the file is of that commit."""
        if re.fullmatch(r"\w{1,64}", commit := headers.get("X-Repo-Commit", "").strip(), re.ASCII):
            self._commit = commit

    def _listing(self, folder: str) -> Iterator[tuple[str, int]]:
        tree = f"api/models/{self._repo}/tree/{self._commit or self._revision}/{quote(folder)}".removesuffix("/")
        query, seen = "recursive=true", set()
        while query and query not in seen:
            seen.add(query)
            try:
                page, _, headers = web.get_json(self._remote(folder, f"{tree}?{query}"))
                files = [(str(item["path"]), int(item["size"])) for item in page if item["type"] == "file"]
            except NotFound:
                if folder and len(seen) == 1:
                    return
                raise
            except (TypeError, KeyError, ValueError):
                raise FetchError(f"the listing of {self.label(folder)} is not the hub's; check HF_ENDPOINT") from None
            prefix = posixpath.join(folder, "")
            yield from ((path.removeprefix(prefix), size) for path, size in files if path.startswith(prefix))
            # Only the link's query is taken: a mirror passes on the hub's address, where its token must not go.
            link = _NEXT_PAGE.search(headers.get("Link", ""))
            query = link[1] if link else ""

    def _remote(self, path: str, route: str) -> Remote:
        return Remote(self.label(path), f"{self._endpoint}/{route}", self._authorization, self._ca_certificates)
