"""A remote source as a tree, whose files are downloaded into an entry as they are asked for."""

import logging
import posixpath
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from tierwise_server.fetch.cache.entry import Entry
from tierwise_server.fetch.cache.slot import Slot
from tierwise_server.fetch.contents import sniffing
from tierwise_server.fetch.contents.bundle import File
from tierwise_server.fetch.contents.limits import Quota
from tierwise_server.fetch.contents.trees import ONNX_FOLDER, Tree
from tierwise_server.fetch.download import Download, is_unchanged
from tierwise_server.fetch.errors import NotFound, Placeholder, Refused
from tierwise_server.fetch.sources.source import Source
from tierwise_server.fetch.transport.remote import Remote
from tierwise_server.fetch.transport.retry import retrying

log = logging.getLogger(__name__)


@dataclass
class Mirror(Tree):
    source: Source
    entry: Entry
    hashed: bool  # whether the model's hash will be checked
    has_fallback: bool  # whether the entry holds a whole model, which can be used if the source fails
    has_delivered: bool = False  # whether any file has been handed out
    reused: bool = False  # whether any bytes come from an earlier attempt
    _sizes: dict[str, int] = field(default_factory=dict)  # of the files in listings, by path

    def label(self, path: str) -> str:
        return self.source.label(path)

    def file_name(self, path: str) -> str:
        return self.source.file_name(path)

    def get(self, path: str, name: str | None) -> File:
        refusals = []
        # A folder may hold anything, also pages and empty files.
        inspect = None if path in self._sizes else partial(sniffing.refuse_placeholder, may_be_empty=name is not None)
        for remote in self.source.remotes(path):
            try:
                return self.download(remote, name, inspect)
            except Refused as refusal:
                refusals.append(refusal)
        raise refusals[0] if refusals else NotFound(f"there are no files at {self.label(path)}")

    def names(self, folder: str) -> list[str]:
        return retrying(partial(self._list, folder), patient=not self.has_fallback)

    def get_all(self, folder: str, names: Iterable[str]) -> dict[str, File]:
        paths = {name: posixpath.join(folder, name) for name in names}
        self.entry.expect(sum(self._sizes[path] for path in paths.values()))
        files = {}
        for name, path in paths.items():
            try:
                files[name] = self.get(path, name)
            except NotFound:
                if self._sizes[path]:  # Otherwise it is the object NAME/ by which a store marks a folder.
                    raise
        return files

    def companion(self, path: str, name: str) -> File | None:
        # A time-out or a 5xx is never taken for absence, or the model would be served with other settings.
        absence = (NotFound,) if self.source.admits_missing_files else (Refused, Placeholder)
        must_be_json = name.endswith(".json") and not self.source.admits_missing_files
        inspect: Callable[[bytes, Remote], None] = partial(sniffing.refuse_placeholder, may_be_empty=True)
        if must_be_json:
            inspect = sniffing.refuse_other_start_than_json
        for remote in self.source.remotes(path):
            try:
                file = self.download(remote, name, inspect, path)
                if must_be_json:
                    sniffing.refuse_other_than_json(file.path, remote)
                return file
            except absence as error:
                if not isinstance(error, NotFound):
                    log.info("%s, so it counts as absent", str(error).partition("; ")[0])
        return None

    def above_onnx_folder(self, path: str) -> str | None:
        if "/" not in path and self.source.is_in_folder_called(ONNX_FOLDER):
            return ".."
        return super().above_onnx_folder(path)

    def download(
        self, remote: Remote, name: str | None, inspect: Callable[[bytes, Remote], None] | None = None, path: str = ""
    ) -> File:
        slot = self.entry.slot(name)
        if slot.whole():
            # What a failed download left is trusted only if a hash will check it.
            file = self._current(remote, slot, path, trusted=self.has_fallback or self.hashed)
            if file := file or self._current(remote, slot.next, path, trusted=self.hashed):
                self.has_delivered = self.reused = True
                return file
            slot = slot.next if self.has_fallback else slot
        download = Download(remote, slot, partial(self.entry.reserve, slot.folder), self.hashed, inspect, path)
        file = download.run(patient=not self.has_fallback)
        self.has_delivered = True
        self.reused |= download.resumed
        log.info("downloaded %s", remote)
        return file

    def _current(self, remote: Remote, slot: Slot, path: str, trusted: bool) -> File | None:
        """The slot's file, if the source still has it. `trusted` decides where the source gives no way to tell."""
        if not (file := slot.whole()) or slot.read().path != path:
            return None
        unchanged = retrying(partial(is_unchanged, remote, slot.read()), patient=not self.has_fallback)
        return file if unchanged or (unchanged is None and trusted) else None

    def _list(self, folder: str) -> list[str]:
        quota, names = Quota(self.label(folder)), []
        for name, size in self.source.listing(folder):
            quota.add()
            names.append(name)
            self._sizes[posixpath.join(folder, name)] = size
        return names
