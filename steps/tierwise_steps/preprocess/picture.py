"""From a picture to the model's input, and to the other inputs by which some detectors learn of its size."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tierwise_steps.context import Context, in_words
from tierwise_steps.formats import FORMATS
from tierwise_steps.formats.recognition import describes_another
from tierwise_steps.media import IMAGE, input_spec
from tierwise_steps.pictures.layout import layout_of, possible_layouts
from tierwise_steps.pictures.processors import stated_settings
from tierwise_steps.pictures.reader import PictureReader, load_pillow
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.schema import Line
from tierwise_steps.step import Facts, Stage, Step, Values
from tierwise_steps.tensors import FREE, Specs, Tensor, TensorSpec

_SIZES = ("size", "shorter_side", "longer_side", "multiple_of")
_VALUES = ("max_value", "mean", "std")
_NOT_PICTURES = ("input_values", "input_features", "pixel_mask")  # Spectrograms and masks look like grey pictures.
_MASK, _TARGET_SIZES = "pixel_mask", "orig_target_sizes"
# Networks halve a picture up to five times, and many fail on a side that they cannot halve.
_FALLBACK = PictureSettings(fit="Stretch", max_value=1, multiple_of=32, longer_side=1024)


@dataclass(frozen=True, kw_only=True)
class Picture(PictureSettings, Step):
    """Makes the model's input of a picture. What is left out comes from the model's files, or from its `format`."""

    tensor: Line | None = None
    """The input that gets the picture. Without it, the one that has the shape for it."""

    medium = IMAGE

    @classmethod
    def suits(cls, tensors: Specs) -> bool:
        return any(map(_holds_a_picture, tensors.values()))

    def completed(self, tensors: Specs, context: Context) -> Self:
        tensor = context.choose(tensors, self.tensor, "the picture", _holds_a_picture, "pixel_values", "image")
        export, step = context.export, self.with_defaults(tensor=tensor.name)
        if stated := stated_settings(export, files=not describes_another(export, context.format)):
            step, taken = step._over(stated[1], tensor)
            if taken:
                export.note_read(stated[0], taken)
        if context.format:
            usual = FORMATS[context.format].picture(export.outputs)
            step, taken = step._over(usual, tensor)
            if taken:
                export.note_assumed(f"{taken}, as is usual for {context.format}")
            if usual.channel_order and usual.channel_order != step.channel_order:
                export.note_assumed(f"{step.channel_order} is meant, though {context.format} usually takes the reverse")
        step, taken = step._over(_FALLBACK, tensor)
        if taken:
            export.note_assumed(f"{taken}, since nothing tells how the model was trained; check this")
        if self.max_value is None and step.max_value == 1 and max(*step.mean or [0], *step.std or [1]) <= 1:
            # Written into a library, the default would go over the scale of a `mean` that a user adds later.
            return replace(step, max_value=None)
        return step

    def _over(self, defaults: PictureSettings, tensor: TensorSpec) -> tuple[Self, str]:
        """The step with the defaults that it lacks, and those in words. Settings that go together are not mixed."""
        own, layout = self.given(), layout_of(tensor, None)
        barred: set[str] = set(own)
        if FREE not in (layout.width, layout.height) or own.keys() & _SIZES:
            barred.update(_SIZES)
        elif (layout.width, layout.height) != (FREE, FREE):
            barred.add("size")
        if tensor.datatype.dtype.kind != "f" or own.keys() & _VALUES:
            barred.update(_VALUES)
        if "fit" in own and own["fit"] != defaults.fit:
            barred.update(("crop_fraction", "anchor", "pad_value"))
        taken: dict[str, Any] = {name: value for name, value in defaults.given().items() if name not in barred}
        return self.with_defaults(**taken), in_words(PictureSettings(**taken).manifest())

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]
        reader = PictureReader(self, tensor)
        others = [tensors[name] for name in (_MASK, _TARGET_SIZES) if name in tensors]
        height_axis, width_axis = map(layout_of(tensor, self.size).order.index, "HW")

        def run(values: Values, facts: Facts) -> Values:
            pictures = reader.read(values[IMAGE].contents, facts)
            size = (len(pictures.files), pictures.shape[height_axis], pictures.shape[width_axis])
            return {tensor.name: pictures} | {each.name: _size_input(each, *size) for each in others}

        return Stage([input_spec(IMAGE, IMAGE)], [tensor, *others], run, load_pillow, reader.inspect)


def _holds_a_picture(tensor: TensorSpec) -> bool:
    return any(layout.height != 1 for layout in possible_layouts(tensor)) and tensor.name not in _NOT_PICTURES


def _size_input(tensor: TensorSpec, rows: int, height: int, width: int) -> Tensor:
    if tensor.name == _TARGET_SIZES:  # The boxes then come in the input's pixels, as those of other detectors do.
        return np.tile(np.array([width, height], tensor.datatype.dtype), (rows, 1))
    sides = [
        own if declared == FREE else declared for declared, own in zip(tensor.shape[1:], (height, width), strict=False)
    ]
    return np.ones((rows, *(sides or (height, width))), tensor.datatype.dtype)
