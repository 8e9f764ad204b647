"""Finding a data set's files, and the files that label them."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from tierwise.errors import InputError
from tierwise.planning.phrases import some

NOTES = frozenset(
    {".json", ".jsonl", ".txt", ".xml", ".csv", ".tsv", ".yaml", ".yml", ".names", ".data", ".cache", ".md", ".mat"}
    | {".npy"}
)
"""The endings of the files that describe pictures or sounds."""
PICTURE_FOLDERS = frozenset({"images", "image", "imgs", "img", "jpegimages", "rgb"})
MASK_FOLDERS = ("masks", "mask", "segmentationclass", "labels", "annotations")
DEPTH_FOLDERS = ("depth", "depths", "labels", "annotations")
LABEL_FOLDERS = frozenset({*MASK_FOLDERS, *DEPTH_FOLDERS, "annotation", "segmentationobject", "imagesets"})

_LITTER = frozenset({"__macosx", "thumbs.db", "desktop.ini", "@eadir", "__pycache__"})
_SPLIT = re.compile(r"(train(ing)?|val(id(ation)?)?|dev|test(ing)?)([0-9]{4}|-clean(-[0-9]+)?|-other(-[0-9]+)?)?", re.I)
_ABOUT = re.compile(r"(readme|licen[cs]e)\b", re.I)


def entries(folder: Path) -> list[Path]:
    """In sorted order, without hidden files and what file managers leave behind."""
    try:
        found = sorted(folder.iterdir(), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return [entry for entry in found if not entry.name.startswith(".") and entry.name.lower() not in _LITTER]


def files_under(folder: Path, ancestors: frozenset[Path] = frozenset()) -> Iterator[Path]:
    if folder.resolve() in ancestors:  # a link that leads back up
        return
    for entry in entries(folder):
        if entry.is_dir():
            yield from files_under(entry, ancestors | {folder.resolve()})
        elif entry.is_file() and not (_ABOUT.match(entry.name) and entry.suffix.lower() in ("", ".txt", ".md")):
            yield entry


def query_files(folder: Path) -> list[Path]:
    """The files that may be pictures or sounds to send. Masks beside a folder of pictures are not among them."""
    files = [file for file in files_under(folder) if file.suffix.lower() not in NOTES]
    parents = {parent for file in files for parent in file.parents if parent.is_relative_to(folder)}
    homes = {parent.parent for parent in parents if parent.name.lower() in PICTURE_FOLDERS}
    labelling = {parent for parent in parents if parent.parent in homes and parent.name.lower() in LABEL_FOLDERS}
    return [file for file in files if labelling.isdisjoint(file.parents)] if labelling else files


def is_split(name: str) -> bool:
    return bool(_SPLIT.fullmatch(name))


def check_one_split(root: Path, files: Iterable[Path]) -> None:
    splits: dict[str, Path] = {}
    for folder in dict.fromkeys(file.parent for file in files):
        parts = folder.relative_to(root).parts
        if depth := next((depth for depth, name in enumerate(parts, 1) if is_split(name)), None):
            splits.setdefault(parts[depth - 1], root.joinpath(*parts[:depth]))
    if len(splits) > 1:
        raise InputError(f"{root} holds the splits {some(splits)}; give one, such as {held_out(splits.values())}")


def held_out(splits: Collection[Path]) -> Path:
    """The split to recommend: one that models are not trained on, and that usually has its labels."""
    words = (r"val(id|idation)?\b|val[0-9]", r"\bdev\b", "test")
    return next((path for word in words for path in splits if re.search(word, path.name.lower())), next(iter(splits)))


def held_out_file(files: Sequence[Path]) -> Path:
    """The same among two or more files. The split is in their names, or in their folders' if they are named alike."""
    by_split = {file.parent if files[0].name == files[1].name else file: file for file in files}
    return by_split[held_out(by_split)]


def label_folders(folder: Path, names: Sequence[str]) -> list[Path]:
    """The folders that mirror a folder of pictures under these names, as `labels/val` does `images/val`."""
    folder = Path(os.path.abspath(folder))  # noqa: PTH100 - `resolve` would follow a link out of the data set.
    pictures = next((each for each in (folder, *folder.parents) if each.name.lower() in PICTURE_FOLDERS), None)
    if not pictures:
        return []
    siblings = {entry.name.lower(): entry for entry in entries(pictures.parent)}
    mirrors = (siblings[name] / folder.relative_to(pictures) for name in names if name in siblings)
    return [mirror for mirror in mirrors if mirror.is_dir()]


def label_files(
    files: Iterable[Path], endings: Sequence[str], folders: Sequence[str] = (), *, beside: bool = True
) -> dict[Path, Path]:
    """For each file that has one, the file of the same stem beside it or in a folder that mirrors its own."""
    listings: dict[Path, list[dict[tuple[str, str], Path]]] = {}
    found = {}
    for file in files:
        if file.parent not in listings:
            places = [*([file.parent] if beside else []), *label_folders(file.parent, folders)]
            listings[file.parent] = [{(e.stem, e.suffix.lower()): e for e in entries(place)} for place in places]
        keys = [(file.stem, ending) for ending in endings]
        if label := next((each[key] for each in listings[file.parent] for key in keys if key in each), None):
            found[file] = label
    return found


def locate(names: Sequence[str], folders: Iterable[Path]) -> list[Path | None]:
    """The files that a listing names, in whichever folder has the most of them. None for one that is not there.

    A listing from another machine may hold that machine's paths, so the bare file names are tried last.
    """
    written = [Path(name.replace("\\", "/")) for name in names]
    places = [folder for folder in dict.fromkeys(folders) if folder.is_dir()]
    best: list[Path | None] = [None] * len(names)
    for paths in (written, [Path(path.name) for path in written]):
        for folder in places if len(set(paths)) == len(set(written)) else ():
            found = [file if os.path.isfile(file := folder / path) else None for path in paths]  # noqa: PTH113
            best = min(best, found, key=lambda files: files.count(None))
            if None not in best:
                return best
    return best
