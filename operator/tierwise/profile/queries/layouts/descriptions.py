"""What the small files around a data set say of it: `data.yaml`, `classes.txt` and `obj.names`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.inputs.text import read_text
from tierwise.profile.queries.folders import PICTURE_FOLDERS, entries, is_split, label_folders, locate, query_files

YAML = (".yaml", ".yml")


@dataclass(frozen=True)
class Description:
    file: Path | None = None
    names: Mapping[int, str] = field(default_factory=dict)  # by class number; empty if no file names the classes
    fields: Mapping[str, Any] = field(default_factory=dict)  # of a YAML file

    @property
    def classes(self) -> dict[str, Any]:
        """The fields of a `Dataset` whose labels are named by `names`."""
        names = list(self.names.values())
        in_order = list(self.names) == list(range(len(set(names))))
        return {"classes": list(dict.fromkeys(names)), "classes_are_ordered": in_order}

    def validation_files(self) -> list[Path]:
        """The pictures that `val` names, as folders or as files that list them. Empty if they are not there."""
        listed = self.fields.get("val") or []
        files = [file for entry in (listed if isinstance(listed, list) else [listed]) for file in self._files(entry)]
        if listed and not files:
            warn(
                f"{self.file}: `val` names {listed}, which is not there, so the pictures in the file's folder are used"
            )
        return files

    def _files(self, entry: Any) -> list[Path]:
        assert self.file
        # `path` is often another machine's, and Roboflow writes `../valid/images` for a folder beside the file.
        roots = [self.file.parent / str(self.fields.get("path") or ""), self.file.parent]
        places = (root / name for name in (str(entry).removeprefix("../"), str(entry)) for root in roots)
        place = next((place for place in places if place.exists()), None)
        if not place or place.is_dir():
            return query_files(place) if place else []
        lines = [line.strip() for line in read_text(place).content.splitlines() if line.strip()]
        return [file for file in locate(lines, [place.parent, *roots]) if file]


def read_description(path: Path) -> Description:
    """Of a YAML file, or of the data set that a folder is, or is one split of."""
    if path.is_file():
        if not (description := _from_yaml(path)):
            raise InputError(f"{path} has neither `names` nor `val`, as a data.yaml has; give the data set's folder")
        return description
    for folder in _homes(path):
        files = [entry for entry in entries(folder) if entry.is_file()]
        for file in sorted(files, key=lambda file: file.stem not in ("data", "dataset")):
            if file.suffix.lower() in YAML and (description := _from_yaml(file)):
                return description
        for file in files:
            if file.name.lower() == "classes.txt" or file.suffix.lower() == ".names":
                lines = read_text(file).content.rstrip().splitlines()
                return Description(file, {number: line.strip() for number, line in enumerate(lines)})
    return Description()


def _homes(folder: Path) -> Iterator[Path]:
    """The folder, those above it up to the data set's own, and the places where labelling tools list the classes."""
    for inner in (folder, *(entry for entry in entries(folder) if entry.is_dir())):
        yield from [inner, *label_folders(inner, ["labels"])]
    while _is_inner(folder := folder.absolute()):
        folder = folder.parent
        yield from [folder, *label_folders(folder, ["labels"])]


def _is_inner(folder: Path) -> bool:
    return is_split(folder.name) or folder.name.lower() in PICTURE_FOLDERS or folder.name.startswith("obj_")


def _from_yaml(file: Path) -> Description | None:
    try:
        # This loader leaves every value a text, so a class may be called `no` or `007`.
        documents = list(yaml.load_all(read_text(file).content, yaml.BaseLoader))
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None
    fields = documents[0] if documents and isinstance(documents[0], dict) else {}
    if not fields.keys() & {"names", "val"}:
        return None
    names = fields.get("names") or []
    names = {str(number): name for number, name in enumerate(names)} if isinstance(names, list) else names
    if not (isinstance(names, dict) and all(key.isdecimal() and isinstance(names[key], str) for key in names)):
        raise InputError(f"{file}: `names` must list the classes, as in [cat, dog] or {{0: cat, 1: dog}}")
    return Description(file, dict(sorted((int(number), name) for number, name in names.items())), fields)
