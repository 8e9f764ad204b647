"""From a segmentation's scores, or its map of classes, to a PNG of the caller's picture's size."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from tierwise_steps import scores
from tierwise_steps.context import Context, Test
from tierwise_steps.errors import RequestError
from tierwise_steps.kinds import KINDS
from tierwise_steps.pictures.geometry import Geometry, geometry_in
from tierwise_steps.pictures.layout import possible_layouts
from tierwise_steps.pictures.reader import load_pillow
from tierwise_steps.schema import Flag, Labels, Line
from tierwise_steps.step import CONFIDENCE, Facts, Stage, Step, Values
from tierwise_steps.tensors import Specs, Tensor, TensorSpec

# Each class's scores are enlarged by themselves, so past this many pixels the finished mask is enlarged instead.
_SMOOTH_PIXELS = 2**20
_SAMPLED_SIDE = 32  # The confidence is the mean over a grid of about so many points by so many.


@dataclass(frozen=True, kw_only=True)
class Segment(Step):
    """Gives the answer of a `Segmentation` task."""

    tensor: Line | None = None
    """The output that holds a map for each class, or one map of class numbers. Without it, the one that can."""
    labels: Labels | None = None
    """The classes' names, for a head whose classes are not the model's `labels`."""
    channels_last: Flag | None = None
    """Whether the classes are the output's last axis. Without it, true if the colours are the input's last."""

    kind = "Segmentation"

    def completed(self, tensors: Specs, context: Context) -> Self:
        layouts = [found[0] for each in context.export.inputs.values() if (found := possible_layouts(each))]
        last = self.channels_last if self.channels_last is not None else bool(layouts) and layouts[0].order[-1] == "C"
        # One map of floats is more likely another head's depth, if there is also an output that has classes.
        hints: list[str | Test] = ["mask", "seg", partial(_has_classes, channels_last=last), "logits", "out"]
        tensor = context.choose(tensors, self.tensor, "a segmentation", _holds_maps, *hints)
        return self.with_defaults(tensor=tensor.name, channels_last=last)

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]

        def run(values: Values, facts: Facts) -> Values:
            from tierwise_steps.pictures.resizing import as_png, onto_picture

            geometry, maps = geometry_in(facts), self._maps(values[tensor.name])
            if len(maps) == 1 and (maps.dtype.kind != "f" or _are_class_numbers(maps)):
                mask = np.asarray(onto_picture(maps[0].astype(np.int32), geometry, geometry.picture, smooth=False))
                # A map of classes has no scores. Its doubtful pixels are at the borders between classes.
                facts[CONFIDENCE] = float((maps[0, :, 1:] == maps[0, :, :-1]).sum() / maps.size)
            else:
                maps = maps.astype(np.float32, copy=False)
                if len(maps) == 1:  # It scores the one class against the background.
                    foreground = maps if maps.min() >= 0 and maps.max() <= 1 else scores.sigmoid(maps)
                    maps = np.concatenate([1 - foreground, foreground])
                mask, facts[CONFIDENCE] = _best_classes(maps, geometry), _confidence(maps)
            dtype = np.uint8 if mask.max() < 256 else np.uint16
            return {"mask": np.array([as_png(mask.clip(0).astype(dtype), geometry.picture)], object)}

        return Stage([tensor], KINDS["Segmentation"].outputs, run, load_pillow)

    def _maps(self, output: Tensor) -> Tensor:
        """[classes, height, width], or [1, height, width]."""
        if output.ndim not in (2, 3, 4):
            raise RequestError(f"output {self.tensor!r} is {list(output.shape)}, which is no segmentation", 500)
        maps = output[0] if output.ndim == 4 else output.reshape(-1, *output.shape[-2:])
        return np.moveaxis(maps, -1, 0) if self.channels_last and output.ndim == 4 else maps


def _holds_maps(tensor: TensorSpec) -> bool:
    return len(tensor.axes) in (3, 4) and tensor.datatype.dtype.kind != "O"


def _has_classes(tensor: TensorSpec, channels_last: bool) -> bool:
    if not _holds_maps(tensor) or tensor.datatype.dtype.kind != "f":
        return _holds_maps(tensor)
    return len(tensor.axes) == 4 and tensor.shape[3 if channels_last else 1] != 1


def _are_class_numbers(values: Tensor) -> bool:
    """Some exports cast their map of classes to floats."""
    return bool(values.min() >= 0 and (values == np.rint(values)).all())


def _best_classes(maps: Tensor, geometry: Geometry) -> Tensor:
    from tierwise_steps.pictures.resizing import onto_picture

    shrink = min(1, math.sqrt(_SMOOTH_PIXELS / math.prod(geometry.picture)))
    width, height = (max(1, round(side * shrink)) for side in geometry.picture)
    mask, best = np.zeros((height, width), np.uint16), np.full((height, width), -np.inf, np.float32)
    # A class that is best nowhere in the model's map is all but never best between its points.
    for number in np.flatnonzero(np.bincount(maps.argmax(axis=0).ravel())):
        enlarged = np.asarray(onto_picture(np.ascontiguousarray(maps[number]), geometry, (width, height), smooth=True))
        mask[enlarged > best] = number
        np.fmax(best, enlarged, out=best)
    if min(geometry.offset) < 0:  # The model has not seen what a crop cut off.
        mask *= np.asarray(onto_picture(np.ones(maps.shape[1:], np.uint8), geometry, (width, height), smooth=False))
    return mask


def _confidence(maps: Tensor) -> float:
    """The mean probability of each pixel's class."""
    down, across = (max(1, side // _SAMPLED_SIDE) for side in maps.shape[1:])
    sample = maps[:, ::down, ::across].reshape(len(maps), -1).T
    return float((sample if scores.are_probabilities(sample).all() else scores.softmax(sample)).max(axis=1).mean())
