"""Recognising how a set of pictures is labelled, and reading the labels that its task needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tierwise.api import Task
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.inputs.text import read_text
from tierwise.profile.queries.folders import (
    DEPTH_FOLDERS,
    MASK_FOLDERS,
    check_one_split,
    entries,
    files_under,
    label_files,
    label_folders,
    query_files,
)
from tierwise.profile.queries.labels import as_classes
from tierwise.profile.queries.layouts.class_folders import read_classes
from tierwise.profile.queries.layouts.coco import find_coco, read_coco
from tierwise.profile.queries.layouts.descriptions import Description, read_description
from tierwise.profile.queries.layouts.maps import MAP_ENDINGS, read_depths, read_masks
from tierwise.profile.queries.layouts.tables import find_table, read_table
from tierwise.profile.queries.layouts.voc import read_voc
from tierwise.profile.queries.layouts.yolo import has_objects, read_yolo_boxes, read_yolo_masks
from tierwise.profile.queries.media import Media
from tierwise.profile.queries.pictures import Pictures, inspect_pictures, picture_set

_TEXT_FOLDERS = ("labels", "annotations")
_TEXT_ENDINGS = (".json", ".txt", ".xml")
_LAYOUTS = {
    "Detection": "COCO's JSON file, YOLO's text files or Pascal VOC's XML files",
    "Segmentation": "a PNG mask for each picture, COCO's JSON file or YOLO's text files",
    "Depth": "a 16-bit PNG or an .npy file for each picture",
}


def read_pictures(path: Path, task: Task, progress: Callable[[str], None], *, has_scorer: bool) -> Media:
    """`path` is a folder, COCO's JSON file, or a data.yaml."""
    source = _Source(path, task, progress)
    if has_scorer:
        return source.for_a_scorer()
    readers = {"Detection": source.boxes, "Segmentation": source.masks, "Depth": source.depths}
    return source.without_labels() if task.kind == "Embedding" else readers.get(task.kind or "", source.classes)()


@dataclass
class _Source:
    """Each method reads the pictures with one kind of label. The files are looked at only when one needs them."""

    path: Path
    task: Task
    progress: Callable[[str], None]

    def boxes(self) -> Media:
        if coco := find_coco(self.path):
            return read_coco(coco, self.progress).with_boxes()
        if files := self._object_files(".txt"):
            return read_yolo_boxes(self._pictures, files, self._description)
        if files := self._object_files(".xml"):
            return read_voc(self._pictures, files)
        return self._lacking_labels()

    def masks(self) -> Media:
        if files := self._map_files(MASK_FOLDERS):
            return read_masks(self._pictures, files, self._description)
        if coco := find_coco(self.path):
            return read_coco(coco, self.progress).with_masks()
        if files := self._object_files(".txt"):
            return read_yolo_masks(self._pictures, files, self._description)
        return self._lacking_labels()

    def depths(self) -> Media:
        files = self._map_files(DEPTH_FOLDERS)
        return read_depths(self._pictures, files) if files else self._lacking_labels()

    def classes(self) -> Media:
        if self.path.is_file():
            raise self._needs_kind("boxes", "Detection")
        # Folders in `images/` that `labels/` mirrors may be cameras or days, so only a kind makes them classes.
        mirrored = label_files(self._files, (".txt", *MAP_ENDINGS), [*MASK_FOLDERS, *DEPTH_FOLDERS], beside=False)
        if (self.task.kind or not mirrored) and (labelled := self._by_folder()):
            return labelled
        texts = self._text_files()
        if find_coco(self.path) or any(file.suffix.lower() == ".xml" or has_objects(file) for file in texts.values()):
            raise self._needs_kind("boxes", "Detection")
        if self._map_files(MASK_FOLDERS):
            raise self._needs_kind("masks", "Segmentation")
        if self._map_files(DEPTH_FOLDERS):
            raise self._needs_kind("depths", "Depth")
        return self._by_text_file(texts) if texts else self._by_table() or self.without_labels()

    def for_a_scorer(self) -> Media:
        if self.task.kind == "Segmentation" and self._map_files(MASK_FOLDERS):
            return self.masks()
        if self.task.kind == "Depth":
            return self.depths()
        if not self._is_coco_file and (texts := self._text_files()):
            self._check_one_split()
            labels = {path: read_text(texts[path]).content if path in texts else "" for path in self._pictures}
            return picture_set(self._pictures, labels)
        if coco := find_coco(self.path):
            return read_coco(coco, self.progress).with_annotations()
        if self._map_files(MASK_FOLDERS):
            return self.masks()
        if self._map_files(DEPTH_FOLDERS):
            return self.depths()
        return self._by_folder() or self._by_table() or self.without_labels()

    def without_labels(self) -> Media:
        if self._is_coco_file:
            return picture_set(
                {each.picture.path: each.picture for each in read_coco(self.path, self.progress).labelled}, {}
            )
        return picture_set(self._pictures, {})

    @property
    def _is_coco_file(self) -> bool:
        return self.path.is_file() and self.path.suffix.lower() == ".json"

    @cached_property
    def _description(self) -> Description:
        return read_description(self.path)

    @cached_property
    def _root(self) -> Path:
        return self.path if self.path.is_dir() else self.path.parent

    @cached_property
    def _validation_files(self) -> list[Path]:
        """Those that a data.yaml names, unless the user has chosen a split by giving its folder."""
        file = self._description.file
        return self._description.validation_files() if file and file.parent == self._root else []

    @cached_property
    def _files(self) -> list[Path]:
        return [] if self._is_coco_file else self._validation_files or query_files(self._root)

    @cached_property
    def _pictures(self) -> Pictures:
        return inspect_pictures(self._root, self._files, self.progress)

    def _check_one_split(self) -> None:
        if not self._validation_files:
            check_one_split(self._root, self._files)

    def _text_files(self) -> dict[Path, Path]:
        return label_files(self._files, _TEXT_ENDINGS, _TEXT_FOLDERS)

    def _object_files(self, ending: str) -> dict[Path, Path]:
        files = label_files(self._files, [ending], _TEXT_FOLDERS)
        if files:
            self._check_one_split()
            if 2 * len(files) < len(self._pictures):
                warn(
                    f"{self.path}: only {len(files):,} pictures have a label file, so the others count as empty scenes"
                )
        return files

    def _map_files(self, folders: tuple[str, ...]) -> dict[Path, Path]:
        if not (files := label_files(self._files, MAP_ENDINGS, folders, beside=False)):
            return {}
        self._check_one_split()
        return {path: file for path, file in files.items() if path in self._pictures}

    def _by_folder(self) -> Media | None:
        if self._validation_files:
            return None
        labels, classes = read_classes(self._root, list(self._pictures))
        return picture_set(self._pictures, labels, classes=classes) if labels else None

    def _by_table(self) -> Media | None:
        files = [file for file in files_under(self._root) if file.suffix.lower() in (".csv", ".tsv", ".jsonl")]
        table = find_table(self._root, [file for file in files if file.stem.lower() in ("metadata", "labels")])
        return read_table(table, self.task.kind, self.progress) if table else None

    def _by_text_file(self, files: Mapping[Path, Path]) -> Media:
        """Each picture's text file holds its class."""
        texts = {path: read_text(files[path]).content.strip() if path in files else "" for path in self._pictures}
        for path, text in texts.items():
            if not text or "\n" in text or files[path].suffix.lower() != ".txt":
                raise InputError(
                    f"{self.path} has a label file for its pictures, but top-1 needs one class in a .txt file, and "
                    f"{path.name} has none; for other labels, give --scorer {self.task.name}=FILE.py:FUNCTION"
                )
        labels, classes = as_classes(list(texts.values()))
        return picture_set(self._pictures, dict(zip(texts, labels, strict=True)), classes=classes)

    def _lacking_labels(self) -> Media:
        """The pictures alone, unless they come with labels that the task's measure cannot read."""
        self._check_one_split()
        folders = {file.parent for file in self._files}
        mirrors = (each for folder in folders for each in label_folders(folder, [*MASK_FOLDERS, *DEPTH_FOLDERS]))
        unread = [*self._text_files().values(), *(entry for mirror in mirrors for entry in entries(mirror)[:1])]
        if unread or self._is_coco_file:
            raise InputError(
                f"{self.path} has labels, such as {(unread or [self.path])[0]}, but a task of kind {self.task.kind} "
                f"needs {_LAYOUTS[self.task.kind or '']}, with the pictures' own stems; for other labels, give "
                f"--scorer {self.task.name}=FILE.py:FUNCTION"
            )
        return self.without_labels()

    def _needs_kind(self, labels: str, kind: str) -> InputError:
        name = self.task.name
        return InputError(
            f"the labels in {self.path} are {labels}, so task {name} needs `kind: {kind}`, or else "
            f"--scorer {name}=FILE.py:FUNCTION"
        )
