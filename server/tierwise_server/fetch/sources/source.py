"""What every kind of remote source provides."""

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from tierwise_server.fetch.transport.remote import Remote


class Packing(Enum):
    FILE = auto()  # The blob is the file that its title names.
    ARCHIVE = auto()  # The blob is a tar file of the model's files.
    FILE_SYSTEM = auto()  # The blob is a tar file of changes to an image's file system.


@dataclass(frozen=True)
class Layer:
    """A blob of an OCI manifest."""

    remote: Remote
    size: int
    title: str | None  # the file or folder that it holds, if the manifest says
    packing: Packing


class Source(ABC):
    """Turns paths into addresses. The downloading is the same for all."""

    path: str  # the file or folder that the uri names
    identity: str  # the same for the same model, whoever asks for it; it may be secret
    # Whether only 404 means that a file is missing. Web servers and buckets may also refuse, or show a page.
    admits_missing_files = False

    def __str__(self) -> str:
        return self.label(self.path)

    @abstractmethod
    def label(self, path: str) -> str:
        """How messages name a path. It holds nothing secret."""

    @abstractmethod
    def remotes(self, path: str) -> Iterator[Remote]:
        """Where the file may be, the likeliest place first. Nowhere if the path can only be a folder."""

    def listing(self, folder: str) -> Iterator[tuple[str, int]]:
        """The files at any depth under a folder: their paths from it, and their sizes."""
        return iter(())

    def file_name(self, path: str) -> str:
        return posixpath.basename(path)

    def is_in_folder_called(self, name: str) -> bool:
        """Whether `path` starts in a folder of this name, above which there is another that `../` leads to."""
        return False

    def resolve(self) -> str | None:
        """Called before all else. Gives a name for the present version of the whole model, if the source has one."""
        return None

    def layers(self) -> Sequence[Layer]:
        """The layers that hold the files, if those can only be had by unpacking them."""
        return ()
