"""A mask or a depth map for each picture, in a file of the same stem."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.queries.labels import IGNORED, Depths, Mask
from tierwise.profile.queries.layouts.descriptions import Description
from tierwise.profile.queries.media import Media
from tierwise.profile.queries.pictures import Picture, Pictures, picture_set

MAP_ENDINGS = (".png", ".npy", ".tif", ".tiff", ".bmp", ".gif")

_VOID = 255  # as in Pascal VOC and Cityscapes
_MILLIMETRE = 0.001


def read_masks(pictures: Pictures, files: Mapping[Path, Path], description: Description) -> Media:
    """`files` has each picture's mask."""
    _warn_of_missing(pictures, files, "mask")
    values = {path: mask_values(_read(file, pictures[path]), str(file)) for path, file in files.items()}
    white = is_black_and_white(set().union(*values.values()), str(next(iter(files.values())).parent))
    labels = {}
    for path, file in files.items():
        labels[path] = mask = as_mask(partial(_read, file, pictures[path]), values[path], white, description.names)
        if description.names and (unnamed := sorted(set(mask.numbers) - description.names.keys())):
            raise InputError(f"{file}: the class {unnamed[0]} is not in {description.file}; classes count from 0")
    return picture_set(pictures, labels, **description.classes)


def mask_values(mask: NDArray[Any], title: str) -> set[int]:
    values = np.unique(mask).astype(float)
    if (values != values.round()).any():
        raise InputError(f"{title} holds fractions; a mask holds each pixel's class number")
    return set(map(int, values))


def is_black_and_white(values: set[int], title: str) -> bool:
    """Whether 255 is the object in masks of one class, and so does not mark pixels to ignore."""
    if values == {0, _VOID}:
        warn(f"{title}: the masks hold only 0 and {_VOID}, so {_VOID} is read as class 1")
    return values == {0, _VOID}


def as_mask(read: Callable[[], NDArray[Any]], values: set[int], white: bool, names: Mapping[int, str]) -> Mask:
    def load() -> NDArray[np.int32]:
        mask = read().astype(np.int32)
        mask[mask < 0] = IGNORED
        mask[mask == _VOID] = 1 if white else IGNORED
        return mask

    numbers = {min(value, 1) if white else value for value in values if value >= 0 and (white or value != _VOID)}
    return Mask(load, sorted(numbers), names)


def read_depths(pictures: Pictures, files: Mapping[Path, Path]) -> Media:
    """`files` has each picture's depth map."""
    labels = {}
    for path, file in files.items():
        if (depths := as_depths(partial(_read, file, pictures[path]), str(file))).load().any():
            labels[path] = depths
    if not labels:
        raise InputError(f"{next(iter(files.values())).parent}: every depth is 0, which marks one that is not known")
    _warn_of_missing(pictures, labels, "known depth")
    return picture_set(pictures, labels)


def as_depths(read: Callable[[], NDArray[Any]], title: str) -> Depths:
    def load() -> NDArray[np.float32]:
        values = read()
        if values.dtype.itemsize == 1:
            raise InputError(f"{title} has 8 bits a pixel; give depths as 16-bit millimetres, or as floats in metres")
        metres = values * (1 if values.dtype.kind == "f" else _MILLIMETRE)
        return np.asarray(np.nan_to_num(metres, posinf=0).clip(0), np.float32)

    return Depths(load)


def _warn_of_missing(pictures: Pictures, labelled: Mapping[Path, Any], what: str) -> None:
    if missing := [str(path) for path in pictures if path not in labelled]:
        warn(f"left out pictures that have no {what}: {some(missing)}")


def _read(file: Path, picture: Picture) -> NDArray[Any]:
    """[height, width]. A picture with a palette gives each pixel's index in it."""
    try:
        if file.suffix.lower() == ".npy":
            values = np.load(file)
        else:
            with Image.open(file) as image:
                values = np.asarray(image)
    except (OSError, SyntaxError, ValueError, EOFError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read {file}: {error}") from None
    return picture.upright(one_channel(values, str(file)))


def one_channel(values: NDArray[Any], title: str) -> NDArray[Any]:
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    elif values.ndim == 3 and (values.shape[2] <= 2 or (values[..., :3] == values[..., :1]).all()):
        values = values[..., 0]  # Grey was saved as colours, or with transparency.
    if values.ndim != 2 or values.dtype.kind not in "biuf" or not values.size:
        raise InputError(
            f"{title} must have one number for each pixel, not a colour; save it in grey or with a palette"
        )
    return values
