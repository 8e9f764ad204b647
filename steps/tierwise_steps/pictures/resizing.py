"""Resizing with Pillow: a picture into the model's input, and a map over that input back onto the picture."""

import io
from contextlib import suppress

from PIL import Image

from tierwise_steps.media import Encoded
from tierwise_steps.pictures import decoding
from tierwise_steps.pictures.geometry import Geometry, Size
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.tensors import Tensor

_FILTERS = {"Bilinear": Image.Resampling.BILINEAR, "Bicubic": Image.Resampling.BICUBIC}
_PNG_COMPRESSION = 3  # zlib's default takes three times as long, for a file that is a tenth smaller


def into_input(file: Encoded, channels: int, geometry: Geometry, settings: PictureSettings) -> Image.Image:
    """The part of the input that shows the picture, which is all of it but for a letterbox's padding."""
    if not settings.reduced_decoding:
        with suppress(MemoryError):
            return _fitted(decoding.decode(file, channels), geometry, settings)
    # A reduced decoding differs slightly from what the model was trained with, so unasked it is the second choice.
    return _fitted(decoding.decode(file, channels, reduce_to=geometry.resized), geometry, settings)


def _fitted(image: Image.Image, geometry: Geometry, settings: PictureSettings) -> Image.Image:
    resample = _FILTERS[settings.interpolation or "Bilinear"]
    (left, top), (width, height) = geometry.offset, geometry.resized
    if settings.fit == "Crop":
        # Resizing only this box gives the same pixels but for rounding, and never makes a long thin picture a huge one.
        right, bottom = geometry.input[0] - left, geometry.input[1] - top
        box = (
            -left * image.width / width,
            -top * image.height / height,
            right * image.width / width,
            bottom * image.height / height,
        )
        return image.resize(geometry.input, resample, box)
    return image.resize(geometry.resized, resample)


def onto_picture(plane: Tensor, geometry: Geometry, size: Size, *, smooth: bool) -> Image.Image:
    """A map [height, width] that covers the model's input, as one of `size` that covers the caller's picture.

    A letterbox's padding is cut off. What a crop kept from the model is 0.
    """
    source, target = [0.0] * 4, [0] * 4
    for axis in (0, 1):
        offset, resized, length = geometry.offset[axis], geometry.resized[axis], geometry.input[axis]
        for corner, edge in ((axis, max(offset, 0)), (axis + 2, min(offset + resized, length))):
            source[corner] = edge * plane.shape[1 - axis] / length
            target[corner] = round((edge - offset) * size[axis] / resized)
    covered = (max(1, target[2] - target[0]), max(1, target[3] - target[1]))
    resample = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
    part = Image.fromarray(plane).resize(covered, resample, (source[0], source[1], source[2], source[3]))
    if covered == size:
        return part
    canvas = Image.new(part.mode, size)
    canvas.paste(part, (target[0], target[1]))
    return canvas


def as_png(plane: Tensor, size: Size) -> bytes:
    """A grey PNG of 8 or 16 bits, as the plane has, enlarged to `size` without mixing its values."""
    image, file = Image.fromarray(plane), io.BytesIO()
    (image if image.size == size else image.resize(size, Image.Resampling.NEAREST)).save(
        file, "PNG", compress_level=_PNG_COMPRESSION
    )
    return file.getvalue()
