"""The folder of one model: a slot for each of its files, and an index that says which belong together.

The main file's slot is the folder itself. So the entry of a lone file is the same as in every release, and the `size`
in the folder's record, by which every release counts the cache, covers the other files too.
"""

import hashlib
import shutil
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from tierwise_server.fetch.cache.slot import Record, Slot, file_size, read_json, write_json
from tierwise_server.fetch.contents.bundle import Bundle, File


class Entry:
    def __init__(self, folder: Path, make_room: Callable[["Entry", int], None] = lambda entry, size: None) -> None:
        self.folder = folder
        self.unpacked = folder / "unpacked"  # for files on their way out of an archive
        self._index = folder / "index.json"
        self._make_room = make_room
        self._main = Slot(folder)
        self._slots: dict[str, Slot] = {}
        self._sizes: Counter[Path] | None = None  # the bytes that each folder takes, or is about to

    def slot(self, name: str | None) -> Slot:
        if name is None:
            return self._main
        if name not in self._slots:
            self._slots[name] = Slot(self.folder / "files" / hashlib.sha256(name.encode()).hexdigest())
        return self._slots[name]

    def bundle(self) -> Bundle | None:
        """The model, if all that was committed is there and unharmed. Without an index, it is a lone file."""
        if not self._index.exists():
            return Bundle(main) if (main := self._main.whole()) else None
        match read_json(self._index):
            case {"main": bool(has_main), "files": [*names], "sha256": str(sha256), "selected": selected}:
                files = {str(name): file for name in names if (file := self.slot(str(name)).whole())}
                bundle = Bundle(self._main.whole() if has_main else None, files, selected)
                return bundle if bundle.sha256 == sha256 else None
        return None

    def has_index(self) -> bool:
        return self._index.exists()

    def version(self) -> str | None:
        """The source's own name for what was committed, if it has one."""
        version = read_json(self._index).get("version")
        return version if isinstance(version, str) else None

    def commit(self, bundle: Bundle, version: str | None, indexed: bool = False) -> Bundle:
        """Make a whole, checked bundle the entry's model, and remove all else. `indexed` gives a lone file an index."""
        if bundle.files or bundle.selected or version or indexed:
            # It comes first: if the power fails half way, its hash reveals the mix of old and new files.
            index = {"main": bool(bundle.main), "files": sorted(bundle.files), "sha256": bundle.sha256}
            write_json(self._index, index | {"selected": bundle.selected, "version": version})
        else:
            self._index.unlink(missing_ok=True)
        main = bundle.main and _settle(self._main, bundle.main)
        files = {name: _settle(self.slot(name), file) for name, file in bundle.files.items()}
        if not main:
            self._main.clear()
        for unused in {self.unpacked, *self.folder.glob("files/*")} - {self.slot(name).folder for name in files}:
            shutil.rmtree(unused, ignore_errors=True)
        bundle = Bundle(main, files, bundle.selected)
        self.promise(bundle.size)
        return bundle

    def reserve(self, folder: Path, size: int) -> None:
        """Make room for one of the entry's folders to hold `size` bytes, or raise NoRoom."""
        if self._sizes is None:
            self._sizes = Counter()
            for path in self._downloads():
                self._sizes[path.parent] += file_size(path)
        self._sizes[folder] = size
        self.expect(self._sizes.total())

    def expect(self, size: int) -> None:
        """Make room for the whole entry to hold `size` bytes, or raise NoRoom."""
        if size > self._promised():
            self._make_room(self, size)

    def promise(self, size: int) -> None:
        if size != self._promised():
            write_json(self._main.record_file, {"size": size} | asdict(self._main.read()))

    def size(self) -> int:
        """The room that it takes, or has been promised."""
        return max(self._promised(), file_size(self._main.model) + file_size(self._main.partial))

    def is_empty(self) -> bool:
        return not self._downloads()

    def clear(self) -> None:
        for path in list(self.folder.iterdir()):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        self._sizes = None

    def _promised(self) -> int:
        size = read_json(self._main.record_file).get("size")
        return size if isinstance(size, int) else 0

    def _downloads(self) -> list[Path]:
        return [*self.folder.rglob("model"), *self.folder.rglob("partial")]


def _settle(slot: Slot, file: File) -> File:
    if file.path != slot.model:
        file = slot.accept(file, slot.next.read() if file.path == slot.next.model else Record())
    slot.discard_next()
    return file
