"""The contents of a data set's files."""

import io

import numpy as np
import soundfile
from PIL import ExifTags, Image


def encoded(pixels, form="PNG", orientation=None):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    image.save(file := io.BytesIO(), form, **({"exif": exif} if orientation else {}))
    return file.getvalue()


def photo(width=40, height=20, form="JPEG", orientation=None):
    return encoded(np.random.default_rng(0).integers(0, 256, (height, width, 3), np.uint8), form, orientation)


def sound(seconds=0.1, form="WAV"):
    soundfile.write(file := io.BytesIO(), np.zeros(round(16000 * seconds)), 16000, format=form)
    return file.getvalue()


def boxes_of(data):
    """For each picture, its boxes with their classes."""
    return [
        [(*box, name) for box, name in zip(each.corners.round(6), each.classes, strict=True)] for each in data.labels
    ]


def classes_of(mask):
    """A mask's pixels as their classes."""
    return [[mask.names.get(number, number) for number in row] for row in mask.load().tolist()]


JPEG, WAV = photo(), sound()
