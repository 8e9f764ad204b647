"""Working out which files make up the model that a path names."""

import posixpath
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from tierwise_server.fetch.contents import sniffing
from tierwise_server.fetch.contents.archives import is_archive
from tierwise_server.fetch.contents.bundle import Bundle, File
from tierwise_server.fetch.contents.companions import Companions, folders_to_search, with_companions
from tierwise_server.fetch.contents.foreign_formats import what_is_among, what_it_is
from tierwise_server.fetch.contents.limits import relative_path
from tierwise_server.fetch.contents.onnx_file import external_data
from tierwise_server.fetch.contents.trees import Tree, is_ignored
from tierwise_server.fetch.errors import Empty, FetchError, NotFound, Refused, Unavailable


@dataclass(frozen=True)
class Wanted:
    """What the caller asks of a source."""

    sha256: str | None = None
    file: str | None = None  # the file or folder to take from a folder or archive
    onnx: bool = False  # whether it has to come down to one ONNX model
    companions: Companions = field(default_factory=Companions)


def collect(tree: Tree, path: str, wanted: Wanted, top: str | None = None) -> Bundle:
    """The file at `path` with its external data and companions; or else the folder there, or its wanted part.

    `top` is the folder in which `path` was chosen, if the uri does not name `path` itself.
    """
    try:
        main = tree.get(path, None)
    except (Unavailable, Empty) as not_a_file:
        return _collect_folder(tree, path, wanted, not_a_file)
    sniffing.refuse_placeholder(sniffing.head(main.path), tree.label(path))
    if wanted.onnx and (foreign := what_it_is(main.path, tree.file_name(path))):
        raise FetchError(f"{tree.label(path)} is {foreign}")
    packed = is_archive(main.path)
    if (wanted.onnx or path.endswith(".onnx")) and not packed:
        sniffing.refuse_broken_onnx(main.path, tree.label(path))
    if wanted.file not in (None, tree.file_name(path)) and not packed:
        raise FetchError(
            f"{tree.label(path)} is not a folder or an archive, so it has no {wanted.file}; leave file out"
        )
    needed = external_data(main.path, tree.label(path))
    model = Bundle(main, {name: _weights(tree, path, name, size) for name, size in needed.items()})
    if packed or not wanted.companions:
        return model
    folders = folders_to_search(tree, path, top)
    return with_companions(model, tree.label(path), tree, folders, wanted.companions, wanted.sha256)


def only_onnx_file(names: Collection[str], label: object) -> str:
    if len(found := _onnx_files(names)) != 1:
        raise FetchError(f"{label} has {len(found) or 'no'} .onnx files; {what_is_among(names) or _choices(names)}")
    return found[0]


def _collect_folder(tree: Tree, path: str, wanted: Wanted, not_a_file: FetchError) -> Bundle:
    if wanted.file:
        try:
            part = collect(tree, posixpath.join(path, wanted.file), replace(wanted, file=None), top=path)
        except NotFound:
            names = _names(tree, path, not_a_file)
            cure = (wanted.file.endswith(".onnx") and what_is_among(names)) or _choices(names)
            raise NotFound(f"{tree.label(path)} has no {wanted.file}; {cure}") from None
        return replace(part, selected=wanted.file)
    names = _names(tree, path, not_a_file)
    if wanted.onnx:
        only_onnx_file(names, tree.label(path))  # Better to fail before the download than after it.
    if not (files := tree.get_all(path, names)):
        raise not_a_file
    return Bundle(None, files)


def _names(tree: Tree, folder: str, not_a_file: FetchError) -> list[str]:
    try:
        names = sorted(name for name in tree.names(folder) if not is_ignored(name))
    except Unavailable as error:
        raise Unavailable(f"{not_a_file}; {error}") from None
    if not names:
        raise not_a_file
    for name in names:
        if relative_path(name, tree.label(folder)) != name:
            raise FetchError(f"{tree.label(folder)} names {name!r}, which no file can be called; rename it")
    return names


def _choices(names: Collection[str]) -> str:
    choices = _onnx_files(names) or sorted(names)
    return f"set the model's file to one of: {', '.join(choices[:8])}{', ...' if choices[8:] else ''}"


def _onnx_files(names: Collection[str]) -> list[str]:
    # macOS puts a hidden ._NAME beside each file that it archives.
    return sorted(name for name in names if name.lower().endswith(".onnx") and "/." not in f"/{name}")


def _weights(tree: Tree, model: str, name: str, least_size: int) -> File:
    path = posixpath.join(posixpath.dirname(model), name)
    try:
        file = tree.get(path, name)
    except Refused as error:
        kind = Unavailable if isinstance(error, Unavailable) else Refused  # Not NotFound: the model itself is there.
        raise kind(
            f"{tree.label(model)} keeps weights in {name}, which must be beside it and readable with the same "
            f"credentials, or in one archive with it: {error}"
        ) from None
    sniffing.refuse_placeholder(sniffing.head(file.path), tree.label(path), may_be_empty=True)
    if file.size < least_size:
        raise FetchError(
            f"{tree.label(path)} has {file.size} bytes, but the model needs {least_size}; "
            "it is cut short, or from another export"
        )
    return file
