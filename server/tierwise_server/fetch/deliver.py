"""From a source to the pod's own copy, which evicting from the cache cannot touch."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

from tierwise_server.fetch.acquire import acquire
from tierwise_server.fetch.cache.entry import Entry
from tierwise_server.fetch.cache.node_cache import Cache, key
from tierwise_server.fetch.contents.bundle import Bundle, File
from tierwise_server.fetch.contents.collect import Wanted, collect
from tierwise_server.fetch.contents.companions import check_required
from tierwise_server.fetch.contents.layout import lay_out
from tierwise_server.fetch.contents.trees import LocalTree
from tierwise_server.fetch.errors import Damaged, NoRoom
from tierwise_server.fetch.sources.source import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Report:
    sha256: str
    bytes: int  # of all that the hash covers


def from_path(source: Path, wanted: Wanted, output: Path | None) -> Report:
    """Put a local model at `output`; without one, only check it."""
    tree = LocalTree(source)
    bundle = collect(tree, tree.start, wanted)
    if not output:
        return _report_alone(bundle, wanted, source)
    with _scratch(output, "local") as scratch:
        bundle = _copied(bundle, scratch)  # The copy is what gets served, and the source may change under it.
        report = _report(bundle, wanted, source)
        lay_out(bundle, str(source), wanted, output, scratch)
    return report


def through_cache(source: Source, wanted: Wanted, output: Path | None, cache: Cache) -> Report | None:
    """Put the model in the cache, and at `output` if there is one.

    None if the cache is of no use. It only saves time, so it must never be the reason why a model does not run.
    """
    try:
        with cache.entry(key(source.identity, wanted)) as entry:
            with _cleared_on(entry, NoRoom, OSError):
                bundle = acquire(source, wanted, entry)
            with _cleared_on(entry, Damaged):
                if not output:
                    return _report_alone(bundle, wanted, source)
                with _scratch(output, "cached") as scratch:
                    lay_out(bundle, str(source), wanted, output, scratch)
            return _report(bundle, wanted, source)
    except (NoRoom, OSError) as error:
        log.warning("not using the cache: %s", error)
        return None


def past_cache(source: Source, wanted: Wanted, output: Path | None) -> Report:
    """Put the model at `output`; without one, download it only for the report."""
    if not output:
        with TemporaryDirectory() as folder:
            return _report_alone(acquire(source, wanted, Entry(Path(folder))), wanted, source)
    # Beside the output, so that a restarted container resumes, and the last step is a rename.
    entry = Entry(_beside(output, key(source.identity, wanted)[-16:]))
    try:
        bundle = acquire(source, wanted, entry)
    except BaseException:
        if entry.is_empty():
            shutil.rmtree(entry.folder)
        raise
    try:
        report = _report(bundle, wanted, source)
        lay_out(bundle, str(source), wanted, output, entry.folder)
    finally:
        shutil.rmtree(entry.folder)
    return report


def _report(bundle: Bundle, wanted: Wanted, label: object) -> Report:
    bundle.verify(wanted.sha256, label)
    return Report(bundle.sha256, bundle.size)


def _report_alone(bundle: Bundle, wanted: Wanted, label: object) -> Report:
    """For a model that is not laid out, which would have revealed a missing file."""
    check_required(bundle, label, wanted.companions)
    return _report(bundle, wanted, label)


def _copied(bundle: Bundle, folder: Path) -> Bundle:
    def copy(file: File) -> File:
        return File(shutil.copyfile(file.path, folder / uuid4().hex))

    files = {name: copy(file) for name, file in bundle.files.items()}
    return replace(bundle, main=bundle.main and copy(bundle.main), files=files)


def _beside(output: Path, purpose: str) -> Path:
    """A hidden folder on the output's file system. An output that is a folder already may be a mount point."""
    folder = (output if output.is_dir() else output.parent) / f".{output.name}.{purpose}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _scratch(output: Path, purpose: str) -> Iterator[Path]:
    """Its name is fixed, so that what a killed run left behind goes with it."""
    folder = _beside(output, purpose)
    try:
        yield folder
    finally:
        shutil.rmtree(folder)


@contextmanager
def _cleared_on(entry: Entry, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors:
        entry.clear()
        raise
