"""The node's cache: bounded, shared by concurrent pods, and evicting what was used longest ago.

Every lock is a flock on a folder. The kernel drops it with its process, so a killed pod leaves none behind.
"""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tierwise_server.fetch.cache.entry import Entry
from tierwise_server.fetch.contents.collect import Wanted
from tierwise_server.fetch.errors import NoRoom

FORMAT = "v1"


def key(identity: str, wanted: Wanted) -> str:
    """A name for an entry. With a hash, the same model from another address has the same one."""
    if wanted.sha256:
        return f"sha256-{wanted.sha256}"
    request = "\n".join(filter(None, [identity, wanted.file, str(wanted.companions)]))
    return f"uri-{hashlib.sha256(request.encode()).hexdigest()}"


class Cache:
    def __init__(self, root: Path, capacity: int) -> None:
        self._folder = root / FORMAT
        self._capacity = capacity

    @contextmanager
    def entry(self, key: str) -> Iterator[Entry]:
        """The model's entry, for this process alone. Others who want it wait, and then find it downloaded."""
        folder = self._folder / key
        while True:
            folder.mkdir(parents=True, exist_ok=True)
            with _lock(folder, wait=True) as held:
                if not held:
                    continue  # It was evicted while this process waited.
                entry = Entry(folder, self._make_room)
                try:
                    os.utime(folder)
                    yield entry
                finally:
                    if entry.is_empty():
                        shutil.rmtree(folder, ignore_errors=True)
                return

    def _make_room(self, entry: Entry, size: int) -> None:
        """Make room before the bytes come, so that the cache is within its bound at every moment."""
        if size > self._capacity:
            raise NoRoom(f"it holds {self._capacity} bytes, and the model needs at least {size}")
        with _lock(self._folder, wait=True):
            others = [Entry(path) for path in self._folder.iterdir() if path.is_dir() and path != entry.folder]
            sizes = {other: other.size() for other in others}
            excess = size + sum(sizes.values()) - self._capacity
            for other in sorted(others, key=_last_used):
                if excess <= 0:
                    break
                with _lock(other.folder, wait=False) as held:
                    if held:
                        shutil.rmtree(other.folder)
                        excess -= sizes[other]
            if excess > 0:
                raise NoRoom("other downloads are using its room")
            entry.promise(size)


def _last_used(entry: Entry) -> float:
    try:
        return entry.folder.stat().st_mtime
    except FileNotFoundError:
        return 0


@contextmanager
def _lock(folder: Path, wait: bool) -> Iterator[bool]:
    """Gives False if the folder is busy, or is no longer the one under that name."""
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except FileNotFoundError:
        yield False
        return
    try:
        held = False
        with suppress(BlockingIOError, FileNotFoundError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = os.path.samestat(os.fstat(descriptor), folder.stat())
        yield held
    finally:
        os.close(descriptor)
