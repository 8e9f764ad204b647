"""YOLO's layout: a text file for each picture, with a row for each object and coordinates from 0 to 1."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tierwise.errors import InputError
from tierwise.inputs.notices import quoted
from tierwise.inputs.text import read_text
from tierwise.profile.queries.labels import Boxes, Mask
from tierwise.profile.queries.layouts.descriptions import Description
from tierwise.profile.queries.layouts.outlines import BACKGROUND, fill, paint
from tierwise.profile.queries.media import Media
from tierwise.profile.queries.pictures import Picture, Pictures, picture_set

_OVERHANG = 0.5  # A box may reach a little past its picture, but a coordinate in pixels is far beyond.


class _Row(NamedTuple):
    number: int
    points: NDArray[np.float64]  # [points, 2]: two opposite corners of a box, or the corners of a polygon


def read_yolo_boxes(pictures: Pictures, files: Mapping[Path, Path], description: Description) -> Media:
    """`files` has each picture's label file. A picture without one shows no object."""
    labels = {}
    for path, picture in pictures.items():
        rows = _rows(files[path], description) if path in files else []
        corners = [np.array([row.points.min(0), row.points.max(0)]) * picture.size for row in rows]
        labels[path] = Boxes.of(corners, [description.names.get(row.number, row.number) for row in rows])
    return picture_set(pictures, labels, **description.classes)


def read_yolo_masks(pictures: Pictures, files: Mapping[Path, Path], description: Description) -> Media:
    if not description.names:
        example = next(iter(files.values()))
        raise InputError(
            f"{example}: outlines have no number for the background, so their classes are matched by name; "
            "name them in a data.yaml or a classes.txt"
        )
    classes, labels = list(dict.fromkeys([BACKGROUND, *description.names.values()])), {}
    for path, picture in pictures.items():
        rows = _rows(files[path], description) if path in files else []
        if any(len(row.points) < 3 for row in rows):
            raise InputError(f"{files[path]} has boxes, not outlines; give masks, or give the task `kind: Detection`")
        names = {0: BACKGROUND} | {row.number + 1: description.names[row.number] for row in rows}
        labels[path] = Mask(partial(_paint, picture, rows), list(names), names)
    return picture_set(pictures, labels, classes=classes, classes_are_ordered=False)


def has_objects(file: Path) -> bool:
    """Whether a text file begins with one of YOLO's rows."""
    return len(_numbers(read_text(file, lossy=True).content.strip().partition("\n")[0])) >= 5


def _paint(picture: Picture, rows: Sequence[_Row]) -> NDArray[np.int32]:
    width, height = picture.size
    regions = [(fill([row.points * picture.size], (height, width)), row.number + 1) for row in rows]
    return paint(regions, (height, width))


def _rows(file: Path, description: Description) -> list[_Row]:
    rows = []
    for line, text in enumerate(read_text(file).content.splitlines(), 1):
        if not text.strip():
            continue
        number, *values = _numbers(text) or [-1.0]
        # A box may be followed by its score, or by the keypoints of a pose.
        is_box = len(values) in (4, 5) or (len(values) > 5 and "kpt_shape" in description.fields)
        if not (number.is_integer() and number >= 0 and (is_box or (len(values) >= 6 and len(values) % 2 == 0))):
            raise InputError(
                f"{file}:{line}: {quoted(text)} is not a row of YOLO's; write the class's number, and then the box's "
                "centre x, centre y, width and height, or a polygon's points"
            )
        points = np.reshape(values[:4] if is_box else values, (-1, 2))
        if not ((points > -_OVERHANG) & (points < 1 + _OVERHANG)).all():
            raise InputError(f"{file}:{line}: YOLO's coordinates run from 0 to 1; divide them by the picture's size")
        if description.names and number not in description.names:
            raise InputError(
                f"{file}:{line}: the class {number:.0f} is not in {description.file}; classes count from 0"
            )
        rows.append(_Row(int(number), points[0] + np.outer([-0.5, 0.5], points[1]) if is_box else points))
    return rows


def _numbers(text: str) -> list[float]:
    """Empty unless the text is all numbers."""
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []
