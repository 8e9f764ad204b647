"""Where a caller's picture lies in the model's input, so that an answer can be given in the caller's own pixels."""

from dataclasses import dataclass

import numpy as np

from tierwise_steps.errors import RequestError
from tierwise_steps.pictures.layout import Layout
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.step import GEOMETRY, Facts
from tierwise_steps.tensors import FREE, Tensor

Size = tuple[int, int]
"""Width and height."""


@dataclass(frozen=True)
class Geometry:
    picture: Size  # upright, as it was sent
    input: Size
    resized: Size  # of the whole picture, before it is padded or cropped
    offset: tuple[int, int] = (0, 0)  # of the resized picture's top left corner in the input; negative for a crop

    def boxes_in_picture(self, boxes: Tensor) -> Tensor:
        """From x1, y1, x2, y2 in the input's pixels to the picture's, cut off at its edges."""
        scale = np.divide(self.picture, self.resized)
        mapped: Tensor = ((boxes.reshape(-1, 2, 2) - self.offset) * scale).clip(0, self.picture)
        return mapped.reshape(-1, 4)


def geometry_of(picture: Size, layout: Layout, settings: PictureSettings) -> Geometry:
    size = _input_size(picture, layout, settings)
    (width, height), (across, down) = picture, size
    if settings.fit == "Letterbox":
        scale = min(across / width, down / height)
        inner = (max(1, round(width * scale)), max(1, round(height * scale)))
        centred = ((across - inner[0]) // 2, (down - inner[1]) // 2)
        return Geometry(picture, size, inner, (0, 0) if settings.anchor == "TopLeft" else centred)
    if settings.fit == "Crop":  # It is rounded as torchvision's Resize and CenterCrop round.
        least_width, least_height = (int(side / (settings.crop_fraction or 1)) for side in size)
        if width * least_height >= height * least_width:
            outer = (width * least_height // height, least_height)
        else:
            outer = (least_width, height * least_width // width)
        return Geometry(picture, size, outer, (-round((outer[0] - across) / 2), -round((outer[1] - down) / 2)))
    return Geometry(picture, size, size)


def geometry_in(facts: Facts) -> Geometry:
    if not isinstance(geometry := facts.get(GEOMETRY), Geometry):
        raise RequestError(
            "no step has told the picture's geometry; begin the model's `preprocess` with `picture`", 500
        )
    return geometry


def _input_size(picture: Size, layout: Layout, settings: PictureSettings) -> Size:
    """A free side is the picture's own, scaled as the other side is if that one is fixed."""
    width, height = picture
    if layout.width != FREE and layout.height != FREE:
        return layout.width, layout.height
    step = settings.multiple_of or 1

    def rounded(side: float) -> int:
        return max(1, round(side / step)) * step

    if layout.height != FREE:
        return rounded(width * layout.height / height), layout.height
    if layout.width != FREE:
        return layout.width, rounded(height * layout.width / width)
    shorter, longer = sorted(picture)
    if settings.shorter_side:  # The longer side is rounded down, as by torchvision and by DETR's authors.
        shorter, longer = settings.shorter_side, settings.shorter_side * longer // shorter
    if settings.longer_side and longer > settings.longer_side:
        shorter, longer = round(settings.longer_side * min(picture) / max(picture)), settings.longer_side
    return (rounded(shorter), rounded(longer)) if width < height else (rounded(longer), rounded(shorter))
