"""Bringing an entry up to date with its source, without losing a good model to a bad answer."""

import logging
import posixpath

from tierwise_server.fetch.cache.entry import Entry
from tierwise_server.fetch.contents import archives
from tierwise_server.fetch.contents.bundle import Bundle
from tierwise_server.fetch.contents.collect import Wanted, collect
from tierwise_server.fetch.contents.onnx_file import is_onnx
from tierwise_server.fetch.contents.trees import ListedTree
from tierwise_server.fetch.errors import FetchError, Interrupted, NoRoom, Refused, Unavailable
from tierwise_server.fetch.layers import unpack_layers
from tierwise_server.fetch.mirror import Mirror
from tierwise_server.fetch.sources.source import Source
from tierwise_server.fetch.transport.retry import retrying

log = logging.getLogger(__name__)


def acquire(source: Source, wanted: Wanted, entry: Entry) -> Bundle:
    """The whole, checked model, in the entry."""
    held = _held(source, wanted, entry)
    if held and wanted.sha256:
        return _by_hash(source, wanted, entry, held)
    if held:
        try:
            return _download(Mirror(source, entry, hashed=False, has_fallback=True), wanted, held)
        except Unavailable:
            raise
        except FetchError as error:
            log.warning("%s; using the copy on this node", error)
            return held
        except NoRoom:
            entry.clear()  # The new version may fit without the old one.
    return _first_download(source, wanted, entry)


def _held(source: Source, wanted: Wanted, entry: Entry) -> Bundle | None:
    bundle = entry.bundle()
    if not bundle or wanted.sha256 not in (None, bundle.sha256):
        return None
    if wanted.companions and not (wanted.sha256 or entry.has_index()):
        return None  # It is a graph whose companions have not arrived.
    if bundle.main and not bundle.files:
        # It may be a graph whose weights have not arrived, or a sign-in page that an earlier release kept.
        name = posixpath.basename(source.path)
        try:
            collect(ListedTree(source, {name: bundle.main}), name, Wanted(onnx=wanted.onnx))
        except FetchError:
            return None
    return bundle


def _by_hash(source: Source, wanted: Wanted, entry: Entry, held: Bundle) -> Bundle:
    """The held model has the wanted hash, so the source is asked only if that hash leaves out a required file."""
    if wanted.companions and held.main and not archives.is_archive(held.main.path):
        if not wanted.companions.required <= held.files.keys():
            try:  # This fails, with the hash that covers all the files.
                return _download(Mirror(source, entry, hashed=False, has_fallback=True), wanted, None)
            except FetchError:
                entry.commit(held, entry.version())  # Other libraries may still use the model as it is.
                raise
        if wanted.companions.optional and wanted.companions.optional.isdisjoint(held.files):
            log.info("%s comes without optional companions, since its sha256 covers none", source)
    log.info("%s is already on this node", source)
    return held


def _first_download(source: Source, wanted: Wanted, entry: Entry, last_try: bool = False) -> Bundle:
    mirror = Mirror(source, entry, hashed=bool(wanted.sha256), has_fallback=False)
    try:
        return _download(mirror, wanted, None)
    except (Interrupted, Refused):
        raise  # What has arrived is kept, to resume from.
    except FetchError:
        if mirror.has_delivered:  # Otherwise it was the source's answer that was refused, and nothing in the entry.
            entry.clear()
        if last_try or not mirror.reused:
            raise
    # The bytes of an earlier attempt may be at fault, and not the source.
    return _first_download(source, wanted, entry, last_try=True)


def _download(mirror: Mirror, wanted: Wanted, held: Bundle | None) -> Bundle:
    source, entry = mirror.source, mirror.entry
    version = retrying(source.resolve, patient=not held)
    if held and version and version == entry.version():
        return held
    layers = source.layers()
    if [layer.remote.sha256 for layer in layers] == [wanted.sha256]:
        layers = ()  # The hash is that of the only layer, so the model is that layer as an archive.
    bundle = collect(unpack_layers(layers, mirror) if layers else mirror, source.path, wanted)
    bundle.verify(wanted.sha256, source)
    if held and held.sha256 != bundle.sha256:
        _check_replacement(held, bundle, source)
    return entry.commit(bundle, version, indexed=bool(wanted.companions))


def _check_replacement(held: Bundle, new: Bundle, source: Source) -> None:
    """Servers in trouble answer 200 with all sorts of things, which must not replace what is plainly a model."""
    if not new.main or is_onnx(new.main.path):
        return
    if archives.is_archive(new.main.path):
        archives.read_through(new.main.path, source)
    elif not held.main or is_onnx(held.main.path) or archives.is_archive(held.main.path):
        raise FetchError(f"{source} is no longer an ONNX file, an archive or a folder")
