"""Reading tar and zip archives, which are recognised by their content."""

import bz2
import gzip
import lzma
import posixpath
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, Self, cast

from tierwise_server.fetch.contents.limits import Quota
from tierwise_server.fetch.contents.sniffing import head
from tierwise_server.fetch.errors import Damaged, FetchError

ZSTD = b"\x28\xb5\x2f\xfd"
_ZIP = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError, ValueError)
_MAX_INDEX_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Member:
    """A file or a link in an archive."""

    name: str
    size: int = 0
    open: Callable[[], IO[bytes]] | None = None
    link: str | None = None  # its target, from the archive's root


def is_archive(path: Path) -> bool:
    if head(path).startswith(_ZIP):
        return True
    try:
        with _decompressed(path) as stream:
            tarfile.TarInfo.frombuf(stream.read(tarfile.BLOCKSIZE), "utf-8", "surrogateescape")
    except (*_DAMAGE, OSError):
        return False
    return True


def is_empty_tar(path: Path) -> bool:
    """Whether the file, once decompressed, has only the zeros that end a tar file, or nothing at all."""
    try:
        with _decompressed(path) as stream:
            return not any(stream.read(2 * tarfile.BLOCKSIZE))
    except (*_DAMAGE, OSError):
        return False


@contextmanager
def members(archive: Path, label: object) -> Iterator[Iterator[Member]]:
    """Each member can be read until the next is asked for."""
    try:
        with _decompressed(archive) as stream:
            read = _zip_members if head(archive).startswith(_ZIP) else _tar_members
            with closing(read(cast(IO[bytes], _BoundedReads(stream, label)), label)) as found:
                yield found
    except _DAMAGE as error:
        raise Damaged(f"{label} is a damaged archive ({error}); pack it again") from None


def read_through(archive: Path, label: object) -> None:
    """Raise Damaged if the archive is cut short."""
    with members(archive, label) as found:
        quota = Quota(label)
        for member in found:
            quota.add(member.size)


def _tar_members(stream: IO[bytes], label: object) -> Generator[Member, None, None]:
    with tarfile.open(fileobj=stream, mode="r:", tarinfo=_StrictHeader) as tar:
        while info := tar.next():
            cast(Any, tar).members.clear()  # It would keep every header, and an image's layer has very many.
            if info.isreg():
                yield Member(info.name, info.size, cast(Any, partial(tar.extractfile, info)))
            elif info.issym() or info.islnk():
                start = posixpath.dirname(info.name) if info.issym() else ""
                yield Member(info.name, link=posixpath.join(start, info.linkname))
        while stream.read(2**20):  # The compression's checksum is at the very end.
            pass


def _zip_members(stream: IO[bytes], label: object) -> Generator[Member, None, None]:
    with zipfile.ZipFile(stream) as archive:
        quota = Quota(label)
        files = [info for info in archive.infolist() if not info.filename.endswith(("/", "\\"))]
        for info in files:
            quota.add(info.file_size)
            # zipfile puts no bound on the memory that the other methods take.
            if info.flag_bits & 1 or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise FetchError(f"{label} is encrypted, or not compressed with Deflate; pack it with `zip` or `tar`")
        for info in files:
            name = info.filename.replace("\\", "/")  # as Windows PowerShell writes them
            if stat.S_ISLNK(info.external_attr >> 16):
                with archive.open(info) as link:
                    yield Member(name, link=posixpath.join(posixpath.dirname(name), link.read(4096).decode()))
            else:
                yield Member(name, info.file_size, partial(archive.open, info))


@contextmanager
def _decompressed(path: Path) -> Iterator[IO[bytes]]:
    start = head(path)
    opener = next((opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    with opener(path) if opener else path.open("rb") as stream:
        yield stream


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a header that is missing or damaged for the end of the archive, and so would give half a model."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            # Some tools write no end marker. If the archive is compressed, its checksum tells whether it is whole.
            compressed = cast(_BoundedReads, tar.fileobj).is_compressed()
            if str(error) == "end of file header" or (compressed and str(error) == "empty header"):
                raise
            raise tarfile.ReadError(error) from None


class _BoundedReads:
    """tarfile and zipfile read a header or an index in one piece, however large the archive says that it is."""

    def __init__(self, stream: IO[bytes], label: object) -> None:
        self._stream, self._label = stream, label

    def read(self, size: int = -1) -> bytes:
        if size > _MAX_INDEX_BYTES:
            raise FetchError(f"{self._label} has too many files, or too large a header; keep only the model in it")
        return self._stream.read(size)

    def is_compressed(self) -> bool:
        return not isinstance(self._stream, BufferedReader)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
