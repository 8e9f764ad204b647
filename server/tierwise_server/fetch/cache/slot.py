"""The folder of one downloaded file. `model` appears only by renaming a `partial` that is whole."""

import json
import shutil
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from tierwise_server.fetch.contents.bundle import File
from tierwise_server.fetch.contents.layout import publish


@dataclass(frozen=True)
class Record:
    """What the source said of the file."""

    length: int = 0  # the bytes that it sends in all, or 0 if it did not say
    etag: str = ""
    last_modified: str = ""
    encoding: str = ""  # its Content-Encoding, in which `partial` is kept
    sha256: str = ""  # set once the file is whole
    path: str = ""  # for a companion, which can be in one of several folders, its path in the source


class Slot:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.model = folder / "model"
        self.partial = folder / "partial"
        self.record_file = folder / "record.json"
        self._file = File(self.model)

    @cached_property
    def next(self) -> "Slot":
        """Where a newer version is downloaded, so that this one lasts until the whole new model has arrived."""
        return Slot(self.folder / "next")

    def read(self) -> Record:
        """A damaged record says nothing, which leads to a new download."""
        stored, defaults = read_json(self.record_file), asdict(Record())
        stored.setdefault("length", stored.get("size", 0))  # Releases that knew only lone files wrote no length.
        known = {name: stored.get(name, default) for name, default in defaults.items()}
        return Record(**known) if all(type(known[name]) is type(defaults[name]) for name in known) else Record()

    def write(self, record: Record) -> None:
        write_json(self.record_file, {"size": 0} | read_json(self.record_file) | asdict(record))

    def whole(self) -> File | None:
        """The file, if it is there and unharmed. Flash storage does rot, and power does fail."""
        return self._file if self.model.is_file() and self._file.sha256 == self.read().sha256 else None

    def accept(self, file: File, record: Record) -> File:
        """Move a whole file in."""
        self.write(replace(record, sha256=file.sha256))
        self._file = File(self.model, file.sha256)
        publish(file.path, self.model)
        return self._file

    def clear(self) -> None:
        self.model.unlink(missing_ok=True)
        self.partial.unlink(missing_ok=True)
        self.discard_next()
        if self.record_file.exists():
            self.write(Record())

    def discard_next(self) -> None:
        shutil.rmtree(self.next.folder, ignore_errors=True)


def file_size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}


def write_json(path: Path, value: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps(value))
    draft.replace(path)
