"""From a map of depths to a 16-bit PNG of the caller's picture's size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tierwise_steps.context import Context
from tierwise_steps.errors import RequestError
from tierwise_steps.kinds import KINDS
from tierwise_steps.pictures.geometry import geometry_in
from tierwise_steps.pictures.reader import load_pillow
from tierwise_steps.schema import Flag, Line, Positive
from tierwise_steps.step import CONFIDENCE, Facts, Stage, Step, Values
from tierwise_steps.tensors import FREE, Specs, Tensor, TensorSpec

_WHITE = 65535
_FARTHEST = 1000  # times the nearest depth. An inverse depth of 0, as of the sky, would leave no levels for the rest.


@dataclass(frozen=True, kw_only=True)
class Depth(Step):
    """Gives the answer of a `Depth` task."""

    tensor: Line | None = None
    """The output that holds the map. Without it, the one that can."""
    inverse: Flag | None = None
    """Says that the model gives one over the depth, as MiDaS and Depth Anything do, so that the step inverts it."""
    factor: Positive | None = None
    """What the depths are multiplied by, to bring a task's models to one unit. Without it, 1."""

    kind = "Depth"

    def completed(self, tensors: Specs, context: Context) -> Self:
        tensor = context.choose(
            tensors, self.tensor, "a map of depths", _holds_one_map, "depth", "disp", _has_a_channel
        )
        if self.inverse is None:
            context.export.note_assumed("inverse: false, so the model's values are depths, which grow with distance")
        return self.with_defaults(tensor=tensor.name, inverse=False)

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]

        def run(values: Values, facts: Facts) -> Values:
            from tierwise_steps.pictures.resizing import as_png, onto_picture

            geometry, depths = geometry_in(facts), self._depths(values[tensor.name])
            facts[CONFIDENCE] = _smoothness(depths)
            enlarged = np.array(onto_picture(depths, geometry, geometry.picture, smooth=True))
            scale = np.float32(enlarged.max() / _WHITE) or np.float32(1)
            enlarged /= scale
            levels = np.rint(enlarged, out=enlarged).clip(0, _WHITE, out=enlarged).astype(np.uint16)
            return {"depth": np.array([as_png(levels, geometry.picture)], object), "scale": np.array([scale])}

        return Stage([tensor], KINDS["Depth"].outputs, run, load_pillow)

    def _depths(self, output: Tensor) -> Tensor:
        """[height, width]. A depth that is no positive number becomes 0, which means unknown."""
        if output.squeeze().ndim != 2:
            raise RequestError(f"output {self.tensor!r} is {list(output.shape)}, which is not one map", 500)
        depths = np.nan_to_num(output.squeeze().astype(np.float32), posinf=0, neginf=0).clip(0)
        if self.inverse and depths.any():
            depths = 1 / depths.clip(depths.max() / _FARTHEST)
        return np.ascontiguousarray(depths * (self.factor or 1), np.float32)


def _holds_one_map(tensor: TensorSpec) -> bool:
    shape = tensor.shape
    has_one_channel = len(shape) == 3 or (len(shape) == 4 and (shape[1] in (1, FREE) or shape[3] == 1))
    return has_one_channel and tensor.datatype.dtype.kind == "f"


def _has_a_channel(tensor: TensorSpec) -> bool:
    """Another head's boxes or tokens have three axes too, but never four."""
    return len(tensor.axes) == 4


def _smoothness(depths: Tensor) -> float:
    """Depth models give no scores, and err most where the depth jumps. So a smoother map counts as a surer one."""
    steps = sum(float(np.abs(np.diff(depths, axis=axis)).mean()) for axis in (0, 1))
    return 1 / (1 + len(depths) * steps / (float(depths.mean()) or 1))
