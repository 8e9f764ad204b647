"""Where a tensor keeps a picture's rows, columns and channels, worked out from its declared shape."""

from collections.abc import Sequence
from dataclasses import dataclass

from tierwise_steps.errors import ModelError
from tierwise_steps.tensors import FREE, Tensor, TensorSpec

# N counts pictures, C channels, H and W pixels. Where several fit a shape, one with 3 channels wins, or the first.
_ORDERS = {4: ("NCHW", "NHWC"), 3: ("HWC", "NHW", "CHW")}
_CHANNELS = (1, 3, 4)


@dataclass(frozen=True)
class Layout:
    order: str
    channels: int
    width: int  # or FREE, for each picture's own
    height: int

    @property
    def has_rows(self) -> bool:
        """Whether the first axis counts pictures."""
        return self.order.startswith("N")

    def row_shape(self, size: tuple[int, int]) -> tuple[int, ...]:
        lengths = {"C": self.channels, "W": size[0], "H": size[1]}
        return tuple(lengths[axis] for axis in self.order.removeprefix("N"))

    def planes(self, row: Tensor) -> Tensor:
        """A view of one picture's row with the axes [channels, height, width]."""
        order = self.order.removeprefix("N")
        return row.transpose([order.index(axis) for axis in "CHW"]) if "C" in order else row[None]


def layout_of(tensor: TensorSpec, size: Sequence[int] | None) -> Layout:
    """`size` is the width and height that the library asks for."""
    if not (layouts := possible_layouts(tensor)):
        raise ModelError(
            f"tensor {tensor.name!r} has the shape {tensor.shape}, which holds no picture: that takes a height, a "
            "width and 1, 3 or 4 channels. Remove `image` from its entry in `inputs`, or name another `tensor`"
        )
    if size is None:
        return layouts[0]
    for layout in layouts:
        if layout.width in (FREE, size[0]) and layout.height in (FREE, size[1]):
            return Layout(layout.order, layout.channels, size[0], size[1])
    raise ModelError(
        f"tensor {tensor.name!r} has the shape {tensor.shape}, which does not hold a picture {size[0]} wide and "
        f"{size[1]} high. Correct `image.size`, or remove it to take the model's own"
    )


def possible_layouts(tensor: TensorSpec) -> list[Layout]:
    shape = tensor.shape
    layouts = []
    for order in _ORDERS.get(len(shape), ()):
        lengths = {"C": 1} | dict(zip(order, shape, strict=True))
        if lengths["C"] in _CHANNELS:
            layouts.append(Layout(order, lengths["C"], lengths["W"], lengths["H"]))
    if not layouts and len(shape) == 4:
        # Hugging Face's exports leave even the channels free.
        if shape[3] == FREE and "channel" in str(tensor.axes[3]).lower():
            return [Layout("NHWC", 3, shape[2], shape[1])]
        if shape[1] == FREE:
            return [Layout("NCHW", 3, shape[3], shape[2])]
    return sorted(layouts, key=lambda layout: layout.channels != 3)
