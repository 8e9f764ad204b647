"""The entries of a model's `inputs` and `outputs`, which rename and cast its tensors one by one.

They are the stages next to the model. All of one side run at once, so two tensors can swap their names.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from tierwise_steps import scores
from tierwise_steps.errors import ModelError
from tierwise_steps.media import IMAGE, Files
from tierwise_steps.pictures.reader import PictureReader, load_pillow
from tierwise_steps.pictures.settings import ChannelOrder, CropFraction, Fit, Interpolation, PictureSettings
from tierwise_steps.schema import Flag, Line, Settings
from tierwise_steps.step import ROWS, Facts, Stage, Values
from tierwise_steps.tensors import BYTES, DATATYPES, Specs, Tensor, TensorSpec, cast

DatatypeName = Literal[
    "BOOL", "UINT8", "UINT16", "UINT32", "UINT64", "INT8", "INT16", "INT32", "INT64", "FP16", "FP32", "FP64", "BYTES"
]


@dataclass(frozen=True, kw_only=True)
class Image(PictureSettings):
    """The API server writes these defaults into the resource, so they count as written by hand."""

    fit: Fit = "Stretch"
    crop_fraction: CropFraction = 1
    interpolation: Interpolation = "Bilinear"
    channel_order: ChannelOrder = "RGB"


@dataclass(frozen=True, kw_only=True)
class ModelInput(Settings):
    name: Line
    """The name that callers send."""
    tensor: Line | None = None
    """The model's own name for it. Without it, the same."""
    datatype: DatatypeName | None = None
    """The type that callers send, which is cast to the model's. Without it, the model's."""
    image: Image | None = None
    """Lets the input arrive as a picture. Layout, type and channels follow from the model."""


@dataclass(frozen=True, kw_only=True)
class ModelOutput(Settings):
    name: Line
    """The name that callers see."""
    tensor: Line | None = None
    """The model's own name for it. Without it, the same."""
    datatype: DatatypeName | None = None
    """The type that callers get. Without it, the model's."""
    softmax: Flag = False
    """Turns the classes' logits into probabilities, and a lone logit into its sigmoid."""


_Entry = TypeVar("_Entry", ModelInput, ModelOutput)


def input_stages(tensors: Specs, entries: Sequence[ModelInput]) -> list[Stage]:
    """One for each of the model's inputs."""
    stages = [_input(*pair) for pair in _paired(entries, tensors, ModelInput, "input")]
    for name in tensors:
        feeding = [stage.takes[0].name for stage in stages if stage.gives[0].name == name]
        if len(feeding) > 1:
            raise ModelError(f"the inputs {feeding} all feed tensor {name!r}. Keep one of them in `inputs`")
        if not feeding:
            other = next(entry.tensor for entry in entries if entry.name == name)
            raise ModelError(
                f"tensor {name!r} has lost its name to the entry for tensor {other!r}. "
                "Give it another with an entry of its own in `inputs`"
            )
    return stages


def output_stages(tensors: Specs, entries: Sequence[ModelOutput], inputs: Specs) -> list[Stage]:
    """One for each output that callers, or the steps after these, can see."""
    return [_output(*pair, inputs) for pair in _paired(entries, tensors, ModelOutput, "output")]


def _paired(
    entries: Sequence[_Entry], tensors: Specs, kind: type[_Entry], side: str
) -> list[tuple[_Entry, TensorSpec]]:
    """In the model's order. A tensor that no entry mentions passes under its own name, unless an entry has that."""
    taken = {entry.name for entry in entries}
    if len(taken) < len(entries):
        raise ModelError(f"two entries of `{side}s` have the same `name`")
    for entry in entries:
        if (entry.tensor or entry.name) not in tensors:
            raise ModelError(
                f"the model has no {side} tensor {entry.tensor or entry.name!r}. In `{side}s`, set `tensor` of "
                f"{entry.name!r} to one of {list(tensors)}"
            )
    paired = []
    for name, tensor in tensors.items():
        own = [entry for entry in entries if (entry.tensor or entry.name) == name]
        paired += [(entry, tensor) for entry in (own if own or name in taken else [kind(name=name)])]
    return paired


def _input(entry: ModelInput, tensor: TensorSpec) -> Stage:
    reader = entry.image and PictureReader(entry.image, tensor)

    def run(values: Values, facts: Facts) -> Values:
        value = values[entry.name]
        if reader and isinstance(value, Files):
            return {tensor.name: reader.read(value.contents, facts)}
        is_adapted = value.dtype == tensor.datatype.dtype  # A deferred tensor always is.
        return {tensor.name: value if is_adapted else cast(value, tensor.datatype, f"input {entry.name!r}")}

    if not reader:
        return Stage([_public_spec(entry, tensor)], [tensor], run)
    # BYTES is how pictures come anyway, and there is nothing to cast.
    spec = _public_spec(replace(entry, datatype=None) if entry.datatype == BYTES.name else entry, tensor)
    return Stage([replace(spec, medium=IMAGE)], [tensor], run, load_pillow, reader.inspect)


def _output(entry: ModelOutput, tensor: TensorSpec, inputs: Specs) -> Stage:
    if entry.softmax and tensor.datatype.dtype.kind != "f":
        raise ModelError(
            f"tensor {tensor.name!r} is {tensor.datatype.name}, and softmax needs floating-point numbers. "
            "Remove `softmax` from its entry in `outputs`, or name another `tensor`"
        )
    spec = replace(_public_spec(entry, tensor), activated=tensor.activated or entry.softmax)
    # A name that an input has too marks an axis of tokens or candidates, whose length may happen to be 1.
    sequences = {axis for each in inputs.values() for axis in each.axes[1:] if isinstance(axis, str)}
    varying = [axis in sequences for axis in tensor.axes]

    def run(values: Values, facts: Facts) -> Values:
        value = values[tensor.name]
        if entry.softmax:
            value = _probabilities(value, varying, facts.get(ROWS))
        if value.dtype.kind == "f" and spec.datatype.dtype.kind in "iu":
            value = np.rint(value)
        return {entry.name: cast(value, spec.datatype, f"output {entry.name!r}")}

    return Stage([tensor], [spec], run)


def _probabilities(logits: Tensor, varying: Sequence[bool], rows: int | None) -> Tensor:
    if len(varying) == logits.ndim > 0 and varying[-1] and logits.shape[2:] != (1, 1):
        return scores.softmax(logits)
    axis = scores.class_axis(logits.shape)
    one_for_each_row = logits.ndim == 1 and len(logits) == rows
    one_for_each_token = len(varying) == logits.ndim == 3 and axis == 1 and varying[axis]
    if not logits.ndim or logits.shape[axis] == 1 or one_for_each_row or one_for_each_token:
        return scores.sigmoid(logits)
    return scores.softmax(logits, axis)


def _public_spec(entry: ModelInput | ModelOutput, tensor: TensorSpec) -> TensorSpec:
    datatype = DATATYPES[entry.datatype] if entry.datatype else tensor.datatype
    if (datatype == BYTES) != (tensor.datatype == BYTES):
        raise ModelError(
            f"tensor {tensor.name!r} is {tensor.datatype.name}, and there is no cast between that and "
            f"{datatype.name}. Remove `datatype` from the entry {entry.name!r}"
        )
    return replace(tensor, name=entry.name, datatype=datatype)
