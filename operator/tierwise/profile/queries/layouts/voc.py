"""Pascal VOC's layout: an XML file for each picture, with each object's name and box."""

import math
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

from tierwise.errors import InputError
from tierwise.profile.queries.labels import Boxes
from tierwise.profile.queries.media import Media, read_file
from tierwise.profile.queries.pictures import Picture, Pictures, picture_set


def read_voc(pictures: Pictures, files: Mapping[Path, Path]) -> Media:
    """`files` has each picture's XML file. A picture without one shows no object."""
    labels = {path: _boxes(files[path], each) if path in files else Boxes.of([], []) for path, each in pictures.items()}
    classes = sorted({str(name) for label in labels.values() for name in label.classes})
    return picture_set(pictures, labels, classes=classes, classes_are_ordered=False)


def _boxes(file: Path, picture: Picture) -> Boxes:
    """An object that is marked `difficult` counts as a crowd does: a model need not find it, and may."""
    try:
        root = ElementTree.fromstring(read_file(file))
        objects = root.findall("object")
        names = [(each.findtext("name") or "").strip() for each in objects]
        sides = ("xmin", "ymin", "xmax", "ymax")
        corners = [float(each.findtext(f"bndbox/{side}", "nan")) for each in objects for side in sides]
        width, height = (float(root.findtext(f"size/{side}") or 0) for side in ("width", "height"))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{file} is not in Pascal VOC's layout: {error}; export it again") from None
    if root.tag != "annotation" or not (all(names) and all(map(math.isfinite, corners))):
        raise InputError(f"{file} is not in Pascal VOC's layout; each <object> needs a <name> and a whole <bndbox>")
    difficult = [(each.findtext("difficult") or "").strip() == "1" for each in objects]
    return Boxes.of(picture.corners(corners, (width, height) if min(width, height) > 0 else None), names, difficult)
