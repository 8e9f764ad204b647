"""COCO's layout: one JSON file that lists the pictures, their classes, and each object's box and outline."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.inputs.text import read_text
from tierwise.planning.phrases import some
from tierwise.profile.queries.folders import PICTURE_FOLDERS, files_under, held_out_file, label_folders, locate
from tierwise.profile.queries.labels import IGNORED, Boxes, Mask
from tierwise.profile.queries.layouts.outlines import BACKGROUND, decode_runs, fill, paint
from tierwise.profile.queries.media import Media, read_file
from tierwise.profile.queries.pictures import Picture, Size, inspect_pictures, picture_set

Entry = Mapping[str, Any]

_USUAL_NAME = re.compile(r"instances|.*\.coco\.json", re.I)
_KEY = re.compile(rb'"(images|annotations|categories|licenses)"\s*:\s*\[')
_OPENING_BYTES = 2**16


@dataclass(frozen=True)
class _Labelled:
    picture: Picture
    stated_size: Size | None
    annotations: Sequence[Entry]  # each with its class's name under "category"


@dataclass(frozen=True)
class Coco:
    file: Path
    classes: Sequence[str]
    labelled: Sequence[_Labelled]

    def with_annotations(self) -> Media:
        """For a user's scorer: each picture's annotations as the file has them."""
        return self._set(lambda each: list(each.annotations), self.classes)

    def with_boxes(self) -> Media:
        return self._set(self._boxes, self.classes)

    def with_masks(self) -> Media:
        return self._set(self._mask, list(dict.fromkeys([BACKGROUND, *self.classes])))

    def _set(self, label: Callable[[_Labelled], Any], classes: Sequence[str]) -> Media:
        pictures = {each.picture.path: each.picture for each in self.labelled}
        has_labels = any(each.annotations for each in self.labelled)
        with _reading(self.file):
            labels = {each.picture.path: label(each) for each in self.labelled if has_labels}
        # Models number COCO's classes by their ids, by their positions, or from 1, so only the names are certain.
        return picture_set(pictures, labels, classes=classes, classes_are_ordered=False)

    def _boxes(self, of: _Labelled) -> Boxes:
        boxes = np.array([each["bbox"] for each in of.annotations], float).reshape(len(of.annotations), 4)
        if not np.isfinite(boxes).all():
            raise ValueError(f"a bbox of {of.picture.path.name} is not four numbers")
        corners = of.picture.corners(np.hstack([boxes[:, :2], boxes[:, :2] + boxes[:, 2:]]), of.stated_size)
        crowds = [bool(int(each.get("iscrowd") or 0)) for each in of.annotations]
        return Boxes.of(corners, [each["category"] for each in of.annotations], crowds)

    def _mask(self, of: _Labelled) -> Mask:
        if not all(each.get("segmentation") for each in of.annotations):
            raise InputError(
                f"{self.file}: an object in {of.picture.path.name} has no `segmentation`; give data with outlines or "
                "masks, or give the task `kind: Detection`"
            )
        names = list(dict.fromkeys([BACKGROUND, *(each["category"] for each in of.annotations)]))
        return Mask(partial(self._paint, of, names), range(len(names)), dict(enumerate(names)))

    def _paint(self, of: _Labelled, names: Sequence[str]) -> NDArray[np.int32]:
        """A crowd's pixels are ignored."""
        width, height = map(int, of.stated_size or of.picture.size)
        regions = []
        with _reading(self.file):
            for each in of.annotations:
                outline, number = each["segmentation"], names.index(each["category"])
                is_runs = isinstance(outline, dict)
                region = decode_runs(outline["counts"], (height, width)) if is_runs else fill(outline, (height, width))
                regions.append((region, IGNORED if int(each.get("iscrowd") or 0) else number))
        return of.picture.upright(paint(regions, (height, width)))


def find_coco(path: Path) -> Path | None:
    """The annotations' file, given that file, a folder that holds it, or the folder of its pictures."""
    if path.is_file():
        return path if _is_coco(path) else None
    files = [file for file in files_under(path) if file.suffix.lower() == ".json"] or _outside(path.absolute())
    found = [file for file in files if _is_coco(file)]
    found = [file for file in found if _USUAL_NAME.match(file.name)] or found
    if len(found) > 1:
        names = [str(file.relative_to(path) if file.is_relative_to(path) else file) for file in found]
        example = held_out_file(found)
        raise InputError(f"{path} has several splits in COCO's layout, {some(names)}; give one, such as {example}")
    return found[0] if found else None


def _outside(pictures: Path) -> list[Path]:
    """The JSON files that may belong to a folder such as `images`, `val2017` or `images/val2017`."""
    if pictures.name.lower() in PICTURE_FOLDERS:
        folders = [pictures.parent, *label_folders(pictures, ["annotations"])]
        return [file for folder in folders for file in sorted(folder.glob("*.json"))]
    files = (root / "annotations" / f"instances_{pictures.name}.json" for root in list(pictures.parents)[:2])
    return [file for file in files if file.is_file()]


def _is_coco(file: Path) -> bool:
    opening = read_file(file, _OPENING_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return file.suffix.lower() == ".json" and opening.startswith(b"{") and bool(_KEY.search(opening))


def read_coco(file: Path, progress: Callable[[str], None]) -> Coco:
    with _reading(file):
        document = json.loads(read_text(file).content)
        classes = {str(each["id"]): str(each["name"]) for each in document["categories"]}
        # COCO's evaluation breaks ties between scores in the order of the pictures' ids.
        images = sorted(document["images"], key=lambda each: (len(str(each["id"])), str(each["id"])))
        annotations: dict[str, list[Entry]] = {str(each["id"]): [] for each in images}
        for each in document.get("annotations", ()):
            if str(each["category_id"]) not in classes:
                raise ValueError(f"the category_id {each['category_id']} is not among its `categories`")
            annotations.get(str(each["image_id"]), []).append(each | {"category": classes[str(each["category_id"])]})
        names, sizes = [str(each["file_name"]) for each in images], list(map(_stated_size, images))
    paths = locate(names, _picture_folders(file))
    missing = [name for name, path in zip(names, paths, strict=True) if not path]
    if len(missing) == len(names):
        raise InputError(f"{file}: found none of its pictures ({some(names)}); put them in {file.parent / 'images'}")
    if missing:
        warn(f"{file}: left out pictures that are not there: {some(missing)}")
    pictures = inspect_pictures(file.parent, [path for path in paths if path], progress)
    labelled = [
        _Labelled(pictures[path], size, annotations[str(image["id"])])
        for image, path, size in zip(images, paths, sizes, strict=True)
        if path and path in pictures
    ]
    return Coco(file, list(dict.fromkeys(classes.values())), labelled)


def _stated_size(image: Entry) -> Size | None:
    size = float(image.get("width") or 0), float(image.get("height") or 0)
    return size if min(size) > 0 else None


def _picture_folders(file: Path) -> list[Path]:
    """Those of the file's own split come first, since each split may number its pictures from the start."""
    split = file.stem.rpartition("_")[2]
    roots = [file.parent, file.absolute().parent.parent]
    inner = [split, f"images/{split}", f"{split}/images", f"{split}2017", "", "images", "data", "JPEGImages"]
    return [root / name for name in inner for root in roots]


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        raise InputError(f"{file}:{error.lineno}: not valid JSON ({error.msg}); export it again") from None
    except KeyError as error:
        raise InputError(f"{file} lacks the field {error} of COCO's layout; give a file of instances") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} is not in COCO's layout: {error}; export it again") from None
