"""A model's files on this machine, and the one hash that covers them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from io import BufferedReader
from pathlib import Path

from tierwise_server.fetch.errors import FetchError


@dataclass(frozen=True)
class File:
    path: Path
    known_sha256: str = ""  # spares reading the file again

    @cached_property
    def sha256(self) -> str:
        if self.known_sha256:
            return self.known_sha256
        with self.open() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def open(self) -> BufferedReader:
        return self.path.open("rb")


@dataclass(frozen=True)
class Bundle:
    """A lone file or archive (`main` alone), a folder (`files` alone), or an ONNX file with the files it needs."""

    main: File | None
    files: Mapping[str, File] = field(default_factory=dict)  # by relative path
    selected: str | None = None  # the model's `file`, if the bundle is only that part of a folder

    def members(self) -> list[tuple[str | None, File]]:
        """Every file with its name, in the order of the hash. The main file has no name, and comes first."""
        return [*([(None, self.main)] if self.main else []), *sorted(self.files.items())]

    @property
    def sha256(self) -> str:
        """For several files, the hash of what `sha256sum` prints for them, given the main file on standard input."""
        if self.main and not self.files:
            return self.main.sha256
        listing = "".join(f"{file.sha256}  {name or '-'}\n" for name, file in self.members())
        return hashlib.sha256(listing.encode()).hexdigest()

    @property
    def size(self) -> int:
        return sum(file.size for _, file in self.members())

    def verify(self, expected: str | None, label: object) -> None:
        if expected in (None, self.sha256):
            return
        if any(file.sha256 == expected for _, file in self.members()):
            raise FetchError(
                f"{label} is {len(self.members())} files, and its sha256 covers only one of them; "
                f"set sha256 to {self.sha256}, which covers them all"
            )
        if self.selected:
            label = f"{self.selected} in {label}"
        raise FetchError(f"{label} has sha256 {self.sha256}, not {expected}")
