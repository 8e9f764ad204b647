"""Making a model's input of callers' pictures."""

import math
from collections.abc import Sequence
from functools import partial
from importlib import import_module

import numpy as np

from tierwise_steps.errors import RequestError
from tierwise_steps.media import Deferred, Encoded
from tierwise_steps.pictures.geometry import Geometry, geometry_of
from tierwise_steps.pictures.layout import layout_of
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.pictures.values import value_tables
from tierwise_steps.step import ADVICE, GEOMETRY, Facts
from tierwise_steps.tensors import FREE, Tensor, TensorSpec

_LETTERBOX_GREY = 114  # what the YOLO family is trained with
_ALPHA = 3

load_pillow = partial(import_module, "tierwise_steps.pictures.resizing")
"""Pillow takes memory that the `memory` of a model without pictures does not allow for, so only this imports it."""


class PictureReader:
    def __init__(self, settings: PictureSettings, tensor: TensorSpec) -> None:
        self._settings = settings
        self._layout = layout_of(tensor, settings.size)
        self._dtype = tensor.datatype.dtype
        self._tables = value_tables(settings, tensor, self._layout.channels)
        self._bands = list(range(self._layout.channels))  # for each of the model's channels, the picture's band
        if settings.channel_order == "BGR":
            self._bands[:3] = reversed(self._bands[:3])

    def inspect(self, files: Sequence[Encoded]) -> int:
        """Checks the pictures' headers."""
        values = sum(math.prod(self._geometry(file).input) for file in files) * self._layout.channels
        return values * self._dtype.itemsize

    def read(self, files: Sequence[Encoded], facts: Facts) -> Deferred:
        if len(files) > 1 and not self._layout.has_rows:
            raise RequestError("the model has no batch axis, so a query holds one picture")
        geometry, *others = map(self._geometry, files)
        if any(other.input != geometry.input for other in others):
            raise RequestError("the pictures differ in size: send each alone, or set `image.size` for the model")
        if not others:
            facts[GEOMETRY] = geometry
        if FREE in (self._layout.width, self._layout.height):
            facts[ADVICE] = (
                "the model got a picture of {} by {}. If it takes only some sizes, such as multiples of 32, set "
                "`image.size` or `image.multipleOf` for it"
            ).format(*geometry.input)
        return Deferred(files, self._layout.row_shape(geometry.input), self._dtype, self._fill, self._layout.has_rows)

    def _geometry(self, file: Encoded) -> Geometry:
        from tierwise_steps.pictures.decoding import upright_size

        return geometry_of(upright_size(file), self._layout, self._settings)

    def _fill(self, file: Encoded, row: Tensor) -> None:
        from tierwise_steps.pictures.resizing import into_input

        geometry = self._geometry(file)
        image = into_input(file, self._layout.channels, geometry, self._settings)
        left, top = (max(offset, 0) for offset in geometry.offset)
        grey = _LETTERBOX_GREY if self._settings.pad_value is None else self._settings.pad_value
        for plane, table, band in zip(self._layout.planes(row), self._tables, self._bands, strict=True):
            if image.size != geometry.input:
                plane.fill(table[255 if band == _ALPHA else grey])
            inner = plane[top : top + image.height, left : left + image.width]
            table.take(np.asarray(image.getchannel(band)), out=inner, mode="clip")
