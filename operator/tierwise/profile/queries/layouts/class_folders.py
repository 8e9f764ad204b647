"""A folder for each class, with that class's pictures, sounds or texts at any depth in it."""

from collections.abc import Sequence
from pathlib import Path

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.queries.folders import (
    LABEL_FOLDERS,
    NOTES,
    PICTURE_FOLDERS,
    entries,
    files_under,
    held_out,
    is_split,
)
from tierwise.profile.queries.labels import Class


def read_classes(root: Path, files: Sequence[Path]) -> tuple[dict[Path, Class], list[str]]:
    """The label of each file that is in a class's folder, and the classes' names unless they are numbers."""
    inside = {path: path.relative_to(root).parts[0] for path in files if path.parent != root}
    loose = [path.name for path in files if path not in inside]
    if len(loose) >= len(inside):
        if inside:
            warn(f"{root}: most files are in no class's folder, so all count as having no label")
        return {}, []
    folders = _class_folders(root, set(inside.values()))
    if len(folders) > 1 and all(map(is_split, folders)):
        example = held_out([root / name for name in folders])
        raise InputError(f"{root} holds the splits {some(folders)}, not classes; give one, such as {example}")
    if loose:
        warn(f"{root}: left out files that are in no class's folder: {some(loose)}")
    inside = {path: name for path, name in inside.items() if name in folders}
    numbered = [name for name in folders if name.isascii() and name.isdecimal()]
    if len(folders) == 1 and not (numbered and all(path.parent.parent == root for path in inside)):
        return read_classes(root / folders[0], list(inside))  # One folder around everything, as archives unpack.
    if set(inside.values()) <= set(numbered):
        return {path: int(name) for path, name in inside.items()}, []
    if numbered:
        others = [name for name in folders if name not in numbered]
        warn(f"{root}: because of {some(others)}, the folders' names are the classes' names, and not their indices")
    return dict(inside), folders


def _class_folders(root: Path, filled: set[str]) -> list[str]:
    """A class without queries keeps its place in the order, but a folder of annotations is no class."""
    has_picture_folder = any(name.lower() in PICTURE_FOLDERS for name in filled)

    def is_class(folder: Path) -> bool:
        name = folder.name.lower()
        if name in ("annotations", "annotation"):
            return filled == {folder.name}
        if folder.name in filled:
            return True
        endings = {file.suffix.lower() for file in files_under(folder)}
        return not ((endings and endings <= NOTES) or (has_picture_folder and name in LABEL_FOLDERS))

    return [entry.name for entry in entries(root) if entry.is_dir() and is_class(entry)]
