"""Masks that are given as the outlines of objects."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

BACKGROUND = "background"
"""The class of the pixels that are in no outline."""


def paint(regions: Iterable[tuple[NDArray[np.bool_], int]], shape: tuple[int, int]) -> NDArray[np.int32]:
    """[height, width]: each region's number, on 0. Small objects are usually in front, so they go over large ones."""
    mask = np.zeros(shape, np.int32)
    for region, number in sorted(regions, key=lambda pair: -pair[0].sum()):
        mask[region] = number
    return mask


def fill(polygons: Iterable[Any], shape: tuple[int, int]) -> NDArray[np.bool_]:
    """[height, width]: the pixels in any of the polygons, each of which lists its corners' x and y."""
    canvas = Image.new("1", shape[::-1])
    for polygon in polygons:
        corners = np.array(polygon, float).reshape(-1, 2)
        if len(corners) >= 3:
            # Pillow also fills the pixels that an edge passes through, so the far edges are drawn one pixel earlier.
            first, last = np.round(corners.min(0)), np.round(corners.max(0)) - 1
            moved = first + (corners - corners.min(0)) * (last - first).clip(0) / np.ptp(corners, axis=0).clip(1e-9)
            ImageDraw.Draw(canvas).polygon(moved.round().ravel().tolist(), fill=1)
    return np.asarray(canvas)


def decode_runs(counts: str | Sequence[int], shape: tuple[int, int]) -> NDArray[np.bool_]:
    """[height, width], from COCO's run-length encoding: the lengths of runs outside and inside, down each column."""
    lengths = _unpack(counts) if isinstance(counts, str) else counts
    if sum(lengths) != shape[0] * shape[1]:
        raise ValueError("the runs do not cover the picture")
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape, order="F")


def _unpack(text: str) -> list[int]:
    """Each character less 48 holds five bits of a signed number, lowest first, and a sixth if more bits follow.

    From the fourth number on, each is the difference from the length two before it.
    """
    lengths: list[int] = []
    value = bits = 0
    for code in (ord(character) - 48 for character in text):
        value, bits = value | (code & 0b11111) << bits, bits + 5
        if not code & 0b100000:
            signed = value - (1 << bits if code & 0b10000 else 0)
            lengths.append(signed + (lengths[-2] if len(lengths) > 2 else 0))
            value = bits = 0
    return lengths
