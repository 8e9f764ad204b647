"""Whether queries can share a batch: is row i of every output the answer to row i of the inputs, and to that alone?

ONNX has no notion of a batch axis. A first axis may as well count tokens or detected boxes, and splitting along it
would hand one caller another's answer. So a model has to pass two tests: what it declares, and a rehearsal.
"""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from random import Random
from typing import Any

import numpy as np

from tierwise_server.batching.slices import Feed
from tierwise_server.runtime.model import Model
from tierwise_steps.tensors import FREE, Tensor, Tensors, TensorSpec

# How many rows these give depends on the values, so a rehearsal could find the right number by chance.
_SELECTING = ("NonMaxSuppression", "NonZero", "Compress", "Unique")
# These take one scale from the whole batch, so one caller's outlier would ruin the precision of the others.
_RESCALING = ("DynamicQuantizeLinear", "DynamicQuantizeMatMul", "DynamicQuantizeLSTM")
_SHORT_AXIS = 64


def declared_obstacle(model: Model, outputs: Collection[TensorSpec]) -> str | None:
    """Why the model's file rules batches out, if it does."""
    if not model.inputs or not all(spec.axes for spec in model.inputs.values()):
        return "an input has no first axis"
    sizes = {spec.shape[0] for spec in model.inputs.values()}
    if len(sizes) > 1:
        return "the first axes of its inputs differ"
    if sizes == {1}:
        return "its batch size is fixed at 1"
    for spec in outputs:
        if spec.optional or (spec.axes and spec.shape[0] not in {FREE, *sizes}):
            return f"output {spec.name!r} has no batch axis"
    names = {spec.axes[0] if spec.axes else None for spec in (*model.inputs.values(), *outputs)}
    one_named_axis = len(names) == 1 and isinstance(names.pop(), str)
    if found := model.operators_among(_RESCALING if one_named_axis else _RESCALING + _SELECTING):
        return f"with {found[0]}, a row's answer can depend on the other rows"
    return None


def rehearse(run: Callable[[Tensors], Tensors], like: Feed, specs: Mapping[str, TensorSpec]) -> bool:
    """Run made-up rows apart and together, and say whether they get the same answers both ways."""

    def agree(rows: int, longest_free_axis: float) -> bool:
        random = Random(0)
        together = {}
        for name, value in like.items():
            axes = zip(value.shape[1:], specs[name].shape[1:], strict=True)
            shape = [int(min(length, longest_free_axis)) if declared == FREE else length for length, declared in axes]
            together[name] = _made_up(random, (rows, *shape), value.dtype)
        whole = run(together)
        for part in (slice(0, 1), slice(1, rows)):
            apart = run({name: tensor[part] for name, tensor in together.items()})
            if not all(_same(whole[name][part], tensor) for name, tensor in apart.items()):
                return False
        return True

    with suppress(MemoryError):
        return agree(2 if next(iter(specs.values())).shape[0] == 2 else 3, math.inf)
    return agree(2, _SHORT_AXIS)


def _made_up(random: Random, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Tensor:
    # Each row has a level of its own, so that a mean or a maximum over the batch shows.
    level = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    if dtype.kind == "f":
        # numpy.random would have to be imported first, at a time when memory or file descriptors may be short.
        noise = np.frombuffer(random.randbytes(math.prod(shape)), np.uint8).reshape(shape)
        return np.asarray((noise + np.float32(0.5)) * np.float32((level + 1) / 256), dtype)
    # 0 and 1 are the values that are valid for most integers, be they indices or masks.
    bits = np.broadcast_to((level + 1) % 2, shape)
    return bits.astype(str).astype(object) if dtype.kind == "O" else bits.astype(dtype)


def _same(one: Tensor, other: Tensor) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype.kind != "f":
        return np.array_equal(one, other)
    # Kernels add in another order at another batch size.
    tolerance = max(1e-4, 10 * float(np.finfo(one.dtype).eps))
    scale = float(np.abs(one[np.isfinite(one)]).max(initial=0))
    return np.allclose(one, other, rtol=tolerance, atol=tolerance * scale, equal_nan=True)
