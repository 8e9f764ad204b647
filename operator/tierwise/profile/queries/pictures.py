"""A data set's pictures as the server sees them, and turning their labels upright with them."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tierwise.errors import InputError
from tierwise.profile.queries.media import Media, inspect_files, read_file
from tierwise_steps.errors import RequestError
from tierwise_steps.pictures.decoding import decode, stated_orientation, upright_size

Size = tuple[float, float]  # width and height

# How each EXIF orientation is undone: whether x and y change places, and then whether each of them is mirrored.
_TURNS = {2: (0, 1, 0), 3: (0, 1, 1), 4: (0, 0, 1), 5: (1, 0, 0), 6: (1, 1, 0), 7: (1, 1, 1), 8: (1, 0, 1)}
_SAME_PROPORTIONS = 0.03


@dataclass(frozen=True)
class Picture:
    path: Path
    size: tuple[int, int]  # the width and height of the upright picture
    orientation: int  # as in EXIF

    def points(self, points: NDArray[np.float64], drawn_on: Size | None) -> NDArray[np.float64]:
        """[..., 2]: x and y in the upright picture, from those in a picture of the size that a label states."""
        if drawn_on is None or drawn_on == self.size:
            return points
        swap, mirror_x, mirror_y = self._turn(drawn_on)
        shares = (points / drawn_on)[..., :: -1 if swap else 1]
        return np.where([mirror_x, mirror_y], 1 - shares, shares) * self.size

    def corners(self, boxes: Any, drawn_on: Size | None) -> NDArray[np.float64]:
        """[boxes, 4]: as `points`, for boxes that are given as x1, y1, x2, y2."""
        return np.sort(self.points(np.array(boxes, float).reshape(-1, 2, 2), drawn_on), axis=1).reshape(-1, 4)

    def upright(self, values: NDArray[Any]) -> NDArray[Any]:
        """[height, width]: a mask or a depth map, turned as the picture is."""
        swap, mirror_x, mirror_y = self._turn((values.shape[1], values.shape[0]))
        return (values.T if swap else values)[:: -1 if mirror_y else 1, :: -1 if mirror_x else 1]

    def _turn(self, drawn_on: Size) -> tuple[int, int, int]:
        """Some labelling tools show a picture upright and some as it is stored. The label's proportions tell which."""
        proportions = drawn_on[0] / drawn_on[1]
        if abs(proportions * self.size[1] / self.size[0] - 1) < _SAME_PROPORTIONS:
            return 0, 0, 0
        if self.orientation >= 5 and abs(proportions * self.size[0] / self.size[1] - 1) < _SAME_PROPORTIONS:
            return _TURNS[self.orientation]
        raise InputError(
            f"{self.path} is {self.size[0]} by {self.size[1]}, but its labels are for a picture of {drawn_on[0]:g} by "
            f"{drawn_on[1]:g}; give the pictures that were labelled"
        )


Pictures = Mapping[Path, Picture]


def inspect_pictures(source: Path, files: Sequence[Path], progress: Callable[[str], None]) -> Pictures:
    return inspect_files(source, files, "image", _inspect, progress)


def picture_set(pictures: Pictures, labels: Mapping[Path, Any], **fields: Any) -> Media:
    pixels = {path: picture.size[0] * picture.size[1] for path, picture in pictures.items()}
    return Media.of_files("image", pixels, labels, **fields)


def _inspect(path: Path) -> Picture | None:
    content = read_file(path)
    try:
        decode(content, 3, reduce_to=(1, 1))  # A JPEG is checked at an eighth of its size, which is quicker.
        return Picture(path, upright_size(content), stated_orientation(Image.open(io.BytesIO(content))))
    except RequestError:
        return None
