"""The model's files in an OCI image, or in an artifact that has packed folders."""

import posixpath
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from tierwise_server.fetch.contents import archives
from tierwise_server.fetch.contents.bundle import File
from tierwise_server.fetch.contents.sniffing import head
from tierwise_server.fetch.contents.trees import ListedTree
from tierwise_server.fetch.contents.unpacking import Unpacker
from tierwise_server.fetch.errors import FetchError
from tierwise_server.fetch.mirror import Mirror
from tierwise_server.fetch.sources.source import Layer, Packing

_MODELS = "/models"  # where KServe's modelcar images keep the model
_WHITEOUT, _OPAQUE = ".wh.", ".wh..wh..opq"  # how a layer deletes a file, or a folder's content, of earlier ones


def unpack_layers(layers: Sequence[Layer], mirror: Mirror) -> ListedTree:
    label, entry = mirror.label(""), mirror.entry
    entry.expect(sum(layer.size for layer in layers))
    # No file's name starts with a slash, so these slots are removed when the model is committed.
    blobs = [mirror.download(layer.remote, f"/{layer.remote.sha256}") for layer in layers]
    shutil.rmtree(entry.unpacked, ignore_errors=True)
    unpacker = Unpacker(entry.unpacked, label, partial(entry.reserve, entry.unpacked))
    for layer, blob in zip(layers, blobs, strict=True):
        _add_layer(layer, blob, unpacker, label)
    if not (files := unpacker.finish()):
        raise FetchError(f"{label} is an image with no files under {_MODELS}; put the model there")
    return ListedTree(label, _without_pushed_folder(files, layers))


def _add_layer(layer: Layer, blob: File, unpacker: Unpacker, label: str) -> None:
    if layer.packing is not Packing.FILE:
        if archives.is_archive(blob.path):
            if layer.packing is Packing.ARCHIVE:
                return unpacker.add_all(blob.path)
            return _apply_image_layer(blob.path, unpacker, label)
        if archives.is_empty_tar(blob.path):  # Docker makes one for a step that changes no file.
            return None
        if head(blob.path).startswith(archives.ZSTD):
            raise FetchError(f"{label} has a layer that is compressed with zstd; build it without zstd, or with gzip")
    if not layer.title or layer.packing is Packing.ARCHIVE:
        raise FetchError(f"the layer sha256:{blob.sha256} of {label} is not a tar file; build and push it again")
    return unpacker.add(archives.Member(layer.title, blob.size, blob.open))


def _apply_image_layer(blob: Path, unpacker: Unpacker, label: str) -> None:
    earlier = unpacker.names()
    with archives.members(blob, label) as members:
        for member in members:
            path = posixpath.normpath(f"/{member.name.lstrip('/')}")
            folder, base = posixpath.split(path)
            if base.startswith(_WHITEOUT):
                gone = Path(folder, "" if base == _OPAQUE else base.removeprefix(_WHITEOUT))
                for name in [name for name in earlier if Path(_MODELS, name).is_relative_to(gone)]:
                    unpacker.remove(name)
            elif path.startswith(f"{_MODELS}/"):
                name = posixpath.relpath(path, _MODELS)
                link = member.link and posixpath.relpath(posixpath.join("/", member.link), _MODELS)
                unpacker.add(replace(member, name=name, link=link))
                earlier.discard(name)


def _without_pushed_folder(files: dict[str, File], layers: Sequence[Layer]) -> dict[str, File]:
    """After `oras push REFERENCE FOLDER` the model is that folder, and so has its hash."""
    prefix = f"{posixpath.normpath(layers[0].title or '.')}/"
    if [layer.packing for layer in layers] == [Packing.ARCHIVE] and all(name.startswith(prefix) for name in files):
        return {name.removeprefix(prefix): file for name, file in files.items()}
    return files
