"""Filling a slot from a remote file: resumed where that is safe, restarted where it is not."""

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from http.client import HTTPResponse

from tierwise_server.fetch.cache.slot import Record, Slot, file_size
from tierwise_server.fetch.contents import sniffing
from tierwise_server.fetch.contents.bundle import File
from tierwise_server.fetch.errors import FetchError, Interrupted
from tierwise_server.fetch.transport import content_encoding, web
from tierwise_server.fetch.transport.remote import Remote
from tierwise_server.fetch.transport.retry import retrying

_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-\d+/(\d+|\*)", re.IGNORECASE)


def is_unchanged(remote: Remote, known: Record) -> bool | None:
    """Whether the source still has the file that was downloaded. None if it gives no way to tell."""
    if remote.sha256:
        return remote.sha256 == known.sha256
    if not (known.etag or known.last_modified):
        return None
    condition = {"If-None-Match": known.etag} if known.etag else {"If-Modified-Since": known.last_modified}
    with web.get(remote, condition) as response:
        return response.status == 304 or _same_version(_record(response), known)


@dataclass
class Download:
    remote: Remote
    slot: Slot
    reserve: Callable[[int], None]
    hashed: bool  # whether a hash will be checked, which would reveal two halves of different files
    inspect: Callable[[bytes, Remote], None] | None  # may refuse the file by its first bytes
    path: str = ""  # as in Record
    resumed: bool = False  # whether the file was joined from several answers

    def run(self, patient: bool) -> File:
        if self.slot.model.exists():
            self.slot.clear()
        return retrying(self._attempt, partial(file_size, self.slot.partial), patient)

    def _attempt(self) -> File:
        known = self.slot.read()
        headers = self._range_headers(known) if known.path == self.path else {}
        offset = file_size(self.slot.partial) if headers else 0
        with web.get(self.remote, headers) as response:
            record, start = replace(_record(response), path=self.path), b""
            if (first_byte := _first_byte(response)) == 0:
                start = web.read(response, self.remote, sniffing.HEAD_BYTES)
                if not start and record.length:
                    raise Interrupted(f"the download of {self.remote} stopped at 0 of {record.length} bytes")
                if self.inspect:  # Before anything is given up for it.
                    self.inspect(start, self.remote)
                self.slot.clear()
            elif first_byte != offset or not self._continues(record := _completed(record, known), known):
                self.slot.clear()
                raise Interrupted(f"{self.remote} did not continue the download where it stopped")
            self.resumed = first_byte != 0
            self.reserve(record.length)
            self.slot.write(record)
            self._receive(response, start, record.length)
        return self._finish(record)

    def _range_headers(self, known: Record) -> dict[str, str]:
        if not (offset := file_size(self.slot.partial)):
            return {}
        headers = {"Range": f"bytes={offset}-"}
        if self.hashed or self.remote.sha256:  # No If-Range: the servers behind one name may differ in their ETags.
            return headers
        validator = known.etag if known.etag and not known.etag.startswith("W/") else known.last_modified
        return headers | {"If-Range": validator} if validator else {}

    def _continues(self, offered: Record, known: Record) -> bool:
        return bool(self.hashed or self.remote.sha256) or _same_version(offered, known)

    def _receive(self, response: HTTPResponse, start: bytes, length: int) -> None:
        with self.slot.partial.open("ab") as file:
            chunk = start or web.read(response, self.remote)
            while chunk:
                if file.tell() + len(chunk) > length:  # The source did not say how long the file is.
                    self.reserve(file.tell() + len(chunk))
                file.write(chunk)
                chunk = web.read(response, self.remote)
            if file.tell() < (length := max(length, file.tell() + (response.length or 0))):
                raise Interrupted(f"the download of {self.remote} stopped at {file.tell()} of {length} bytes")

    def _finish(self, record: Record) -> File:
        try:
            content_encoding.decode(self.slot.partial, record.encoding, self.remote, self.reserve)
            file = File(self.slot.partial)
            if self.remote.sha256 not in (None, file.sha256):
                raise FetchError(f"{self.remote} does not have the digest that its manifest gives")
        except FetchError as error:
            self.slot.clear()
            # What an earlier attempt left may be at fault, and not the source.
            raise (Interrupted(str(error)) if self.resumed else error) from None
        return self.slot.accept(file, record)


def _record(response: HTTPResponse) -> Record:
    headers = response.headers
    if response.status == 206 and (content_range := _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))):
        length = int(content_range[2].replace("*", "0"))
    else:
        length = response.length or 0
    encoding = headers.get("Content-Encoding", "").strip().lower()
    return Record(length, headers.get("ETag", ""), headers.get("Last-Modified", ""), encoding)


def _completed(offered: Record, known: Record) -> Record:
    """A partial answer may leave out what the first answer said."""
    return replace(known, **{name: value for name, value in asdict(offered).items() if value})


def _first_byte(response: HTTPResponse) -> int | None:
    if response.status in (200, 203):
        return 0
    content_range = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    return int(content_range[1]) if response.status == 206 and content_range else None


def _same_version(offered: Record, known: Record) -> bool:
    """Some servers ignore conditional headers, so their answer is compared too."""
    if offered.length and known.length and offered.length != known.length:
        return False
    if offered.etag or known.etag:
        return offered.etag.removeprefix("W/") == known.etag.removeprefix("W/")
    return offered.last_modified == known.last_modified
