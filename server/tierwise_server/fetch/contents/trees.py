"""Places in which to look for a model's files."""

import os
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from tierwise_server.fetch.contents.bundle import File
from tierwise_server.fetch.contents.limits import Quota
from tierwise_server.fetch.errors import FetchError, NotFound

ONNX_FOLDER = "onnx"


class Tree(ABC):
    """Files by their paths, in which the root is the empty string."""

    @abstractmethod
    def label(self, path: str) -> str:
        """How messages name a path."""

    @abstractmethod
    def get(self, path: str, name: str | None) -> File:
        """The file on this machine, or NotFound. `name` is its name in the bundle, and None for the main file."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """The files at any depth under a folder, relative to it. None are found if it is not a folder."""

    def get_all(self, folder: str, names: Iterable[str]) -> dict[str, File]:
        return {name: self.get(posixpath.join(folder, name), name) for name in names}

    def file_name(self, path: str) -> str:
        """What a file is called at its source."""
        return posixpath.basename(path)

    def companion(self, path: str, name: str) -> File | None:
        """A file that may or may not exist."""
        try:
            return self.get(path, name)
        except NotFound:
            return None

    def above_onnx_folder(self, path: str) -> str | None:
        """If a file's folder is called `onnx`, the folder above it, where exports leave their other files."""
        above, name = posixpath.split(posixpath.dirname(path))
        return above if name == ONNX_FOLDER else None


def is_ignored(name: str) -> bool:
    """Git's own folder, and those that Kubernetes adds to a projected volume, are no part of a model."""
    return any(part == ".git" or (part.startswith("..") and part != "..") for part in name.split("/"))


class LocalTree(Tree):
    """The files around a path of this machine. That path may be a link to anywhere; other links must stay inside.

    The one exception is a snapshot in Hugging Face's cache, whose files are links to that cache's blobs.
    """

    def __init__(self, source: Path) -> None:
        is_folder = source.is_dir()
        self._root = source if is_folder else source.parent
        self.start = "" if is_folder else source.name
        self._real_roots = [_real(self._root), _real(source) if is_folder else _real(source).parent]
        self._blob_folders = _hugging_face_blobs(_real(self._root))

    def label(self, path: str) -> str:
        return str(self._root.parent / path.removeprefix("../") if path.startswith("../") else self._root / path)

    def get(self, path: str, name: str | None) -> File:
        if self._inside(self._root / path).is_dir():
            raise NotFound(f"{self.label(path)} is a folder with no files")
        if not (self._root / path).is_file():
            raise NotFound(f"{self.label(path)} is not a file in this pod; is its volume mounted?")
        return File(self._root / path)

    def names(self, folder: str) -> list[str]:
        top = self._inside(self._root / folder)
        return [str(path.relative_to(top)) for path in self._walk(top, Quota(top))] if top.is_dir() else []

    def companion(self, path: str, name: str) -> File | None:
        if path.startswith("../"):
            return LocalTree(self._root.parent).companion(path.removeprefix("../"), name)
        return super().companion(path, name)

    def above_onnx_folder(self, path: str) -> str | None:
        return ".." if self._root.name == ONNX_FOLDER else None

    def _walk(self, folder: Path, quota: Quota) -> Iterator[Path]:
        for path in folder.iterdir():
            if is_ignored(path.name):
                continue
            quota.add()
            if self._inside(path).is_file():
                yield path
            elif path.is_dir() and not _real(folder).is_relative_to(_real(path)):  # A link to a parent never ends.
                yield from self._walk(path, quota)

    def _inside(self, path: Path) -> Path:
        real = _real(path)
        if any(real.is_relative_to(root) for root in self._real_roots):
            return path
        if real.is_file() and any(real.is_relative_to(folder) for folder in self._blob_folders):
            return path
        if real.parent.name == "blobs" and not real.exists():
            raise FetchError(
                f"{path} is a link to a blob that is not there; mount the whole Hugging Face cache, "
                "or download the model with `hf download --local-dir`"
            )
        raise FetchError(f"{path} is a link to a place outside the model's folder; replace it with a copy")


@dataclass(frozen=True)
class ListedTree(Tree):
    """The files of a folder that has been fetched, or of an archive that has been unpacked."""

    owner: object
    files: Mapping[str, File]

    def label(self, path: str) -> str:
        return f"{path} in {self.owner}" if path else str(self.owner)

    def get(self, path: str, name: str | None) -> File:
        if path not in self.files:
            raise NotFound(f"{self.owner} has no {path or 'files'}")
        return self.files[path]

    def names(self, folder: str) -> list[str]:
        prefix = posixpath.join(folder, "")
        return [name.removeprefix(prefix) for name in self.files if name.startswith(prefix)]


def _hugging_face_blobs(folder: Path) -> list[Path]:
    """For a folder in CACHE/REPOSITORY/snapshots, the blobs of that repository, and those that repositories share.

    These paths are not resolved, so a link called `blobs` gives access to nothing.
    """
    repository = next((parent.parent for parent in folder.parents if parent.name == "snapshots"), None)
    if not repository:
        return []
    return [repository / "blobs", *([repository.parent / "blobs"] if repository.name.startswith("models--") else [])]


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a loop of links.
