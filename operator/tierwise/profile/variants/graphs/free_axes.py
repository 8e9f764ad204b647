"""Freeing the height and width that an export has fixed. That works where no operator depends on them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx

from tierwise.errors import InputError
from tierwise.profile.variants.graphs.sessions import session


def free_axes(model: onnx.ModelProto, lengths: Mapping[str, Mapping[int, int]], scratch: Path) -> onnx.ModelProto:
    """`lengths` is as in `FreeAxes`. An output's axis becomes free too if its length follows those of the inputs."""
    graph, feed = model.graph, {}
    weights = {each.name for each in graph.initializer}
    for tensor in (each for each in graph.input if each.name not in weights):
        kind, own = tensor.type.tensor_type, lengths.get(tensor.name, {})
        shape = [own.get(axis) or max(dim.dim_value, 1) for axis, dim in enumerate(kind.shape.dim)]
        feed[tensor.name] = np.ones(shape, onnx.helper.tensor_dtype_to_np_dtype(kind.elem_type))
        for axis in own:
            kind.shape.dim[axis].dim_param = f"{tensor.name}_{axis}"
    del graph.value_info[:]  # These are the inner tensors' shapes at the old size.
    try:
        outputs = session(model, scratch).run(None, feed)
    except Exception:  # ONNX Runtime's errors share no narrower base.
        raise InputError(
            "its graph runs only at the size that it was exported with; export it with a free height and width "
            "(`dynamic=True` in Ultralytics)"
        ) from None
    for tensor, value in zip(graph.output, outputs, strict=True):
        for dim, length in zip(tensor.type.tensor_type.shape.dim, getattr(value, "shape", ()), strict=False):
            if dim.dim_value > 0 and dim.dim_value != length:
                dim.Clear()
    return model
