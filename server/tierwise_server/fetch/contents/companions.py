"""The small files that come along with an ONNX file, such as its tokenizer, its settings or a user's Python step."""

import logging
import posixpath
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

from tierwise_server.fetch.contents import archives
from tierwise_server.fetch.contents.bundle import Bundle, File
from tierwise_server.fetch.contents.trees import Tree
from tierwise_server.fetch.errors import FetchError, Unavailable

log = logging.getLogger(__name__)

_MAX_SUBSETS = 2**12  # how many sets of companions are tried against a hash


@dataclass(frozen=True)
class Companions:
    """Their names, which are relative to whichever folder has them."""

    optional: frozenset[str] = frozenset()
    required: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.optional or self.required)

    def __str__(self) -> str:
        return f"optional {sorted(self.optional)}, required {sorted(self.required)}" if self else ""


def folders_to_search(tree: Tree, model: str, top: str | None) -> list[str]:
    """The model's folder, then those above it. `top` is the folder that the uri names, or None if it names the file."""
    if top is None:
        above = tree.above_onnx_folder(model)
        return [posixpath.dirname(model), *([] if above is None else [above])]
    *parts, _ = model.removeprefix(posixpath.join(top, "")).split("/")
    return [posixpath.join(top, *parts[:depth]) for depth in range(len(parts), -1, -1)]


def with_companions(
    model: Bundle, label: str, tree: Tree, folders: Sequence[str], companions: Companions, sha256: str | None
) -> Bundle:
    """The model with the companions that are found. Given a hash, only with those that the hash covers."""
    found = {}
    for name in sorted(companions.required - model.files.keys()):
        if not (file := _nearest(tree, folders, name)):
            raise _missing(label, name, [tree.label(posixpath.join(folder, name)) for folder in folders])
        found[name] = file
    try:
        for name in sorted(companions.optional - companions.required - model.files.keys()):
            if file := _nearest(tree, folders, name):
                found[name] = file
    except FetchError as error:
        if not (sha256 and _left_out(model, found, companions, sha256) is not None):
            raise
        log.warning("%s; going on without it, since the sha256 of %s does not cover it", error, label)
    whole = _joined(model, found)
    if not (sha256 and found and (left_out := _left_out(model, found, companions, sha256))):
        return whole
    cure = f"set sha256 to {whole.sha256}, which covers all its files"
    if needed := sorted(companions.required.intersection(left_out)):
        raise FetchError(f"{label} needs {', '.join(needed)}, which its sha256 does not cover; {cure}")
    log.warning(
        "%s comes without %s, which its sha256 does not cover; to change that, %s", label, ", ".join(left_out), cure
    )
    return _joined(model, found, left_out)


def check_required(bundle: Bundle, label: object, companions: Companions) -> None:
    """For a folder or an archive in which no model is being chosen, so that a required file may be at any depth."""
    if not companions.required:
        return
    names = list(bundle.files)
    if bundle.main and archives.is_archive(bundle.main.path):
        with archives.members(bundle.main.path, label) as members:
            names = [member.name for member in members]
    # Only the last parts are compared, since a folder in an archive may be a link to one of another name.
    present = {posixpath.basename(name) for name in names}
    for name in sorted(companions.required):
        if posixpath.basename(name) not in present:
            raise _missing(label, name, [f"{name} in {label}"])


def _nearest(tree: Tree, folders: Sequence[str], name: str) -> File | None:
    return next((file for folder in folders if (file := tree.companion(posixpath.join(folder, name), name))), None)


def _missing(label: object, name: str, places: Sequence[str]) -> Unavailable:
    return Unavailable(
        f"{label} needs {name}, which the library names, but there is no readable {' or '.join(places)}; "
        "put the file beside the ONNX file, or correct its name in the library"
    )


def _left_out(model: Bundle, found: dict[str, File], companions: Companions, sha256: str) -> Sequence[str] | None:
    """The companions without which the model has this hash, or None if it has another hash in any case."""
    for names in islice(_subsets(sorted(found), companions.required), _MAX_SUBSETS):
        if _joined(model, found, names).sha256 == sha256:
            return names
    return None


def _subsets(names: Sequence[str], required: Collection[str]) -> Iterator[Sequence[str]]:
    """The likeliest come first: a hash from before companions were asked for, then one from before a few were added."""
    yield names
    yield [name for name in names if name not in required]
    for size in range(len(names)):
        yield from combinations(names, size)


def _joined(model: Bundle, found: dict[str, File], left_out: Collection[str] = ()) -> Bundle:
    return replace(model, files={**model.files, **{name: file for name, file in found.items() if name not in left_out}})
