"""Quantising a model to INT8: its convolutions statically, and its matrix products dynamically.

ONNX Runtime's dynamic convolution is slower than its float one, so convolutions need ranges from calibration. A
transformer's activations have outliers that no fixed range suits, so its ranges are taken anew from each query.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from types import SimpleNamespace

import onnx
import onnx.version_converter
from onnxruntime.quantization import QuantFormat, QuantType, quantize_dynamic, quantize_static

from tierwise.errors import InputError
from tierwise.profile.variants.graphs.sessions import new_file, saved, simplified
from tierwise_steps.tensors import Tensors

_QUANTISED = ("DequantizeLinear", "DynamicQuantize", "QLinear", "MatMulInteger", "ConvInteger", "MatMulNBits")
# These turn feature maps into something else, such as tokens or the rows of a detector's boxes and scores.
_ENDS_OF_FEATURE_MAPS = frozenset({"Flatten", "Gemm", "MatMul", "Reshape", "Shape", "Softmax", "Transpose"})
_STATIC = ("Conv", "Add", "Mul", "Relu", "Clip", "LeakyRelu", "Sigmoid", "Concat", "Split", "MaxPool", "Resize")
_DYNAMIC = ("MatMul", "Gemm", "Gather", "LSTM", "Attention")
# Dynamic quantisation stops batching and costs more accuracy, which a network that is mostly convolutions is not worth.
_LEAST_DYNAMIC_SHARE = 0.5
_PER_CHANNEL_OPSET = 13
# Processors without VNNI add pairs of products in 16 bits, which overflow unless the weights keep to 7 bits.
_WEIGHTS = {"weight_type": QuantType.QInt8, "reduce_range": True, "use_external_data_format": True}


def quantise(model: onnx.ModelProto, calibration: Iterator[Tensors], scratch: Path) -> onnx.ModelProto:
    if any(node.op_type.startswith(_QUANTISED) for node in model.graph.node):
        raise InputError("it is quantised already")
    model = simplified(_with_constant_weights(_in_a_recent_opset(model)), scratch)
    for number, node in enumerate(model.graph.node):  # The quantiser goes by names, which nodes need not have.
        node.name = f"{node.op_type}_{number}"
    static, is_dynamic = trunk(model.graph), _dynamic_share(model.graph) >= _LEAST_DYNAMIC_SHARE
    if not (static or is_dynamic):
        raise InputError("it has no FP32 convolutions or matrix products that INT8 would make cheaper")
    file = saved(model, scratch)
    if static:
        file = _statically(file, static, calibration, new_file(scratch))
    if is_dynamic:
        quantize_dynamic(file, file := new_file(scratch), list(_DYNAMIC), per_channel=True, **_WEIGHTS)
    return onnx.load(file)


def trunk(graph: onnx.GraphProto) -> list[str]:
    """The nodes to quantise statically: 2-D convolutions that feed another, and what lies between them.

    The last convolutions and all that follows them stay in FP32. A detector joins boxes in pixels and scores below 1
    in one tensor there, and one scale for both would round every score to 0.
    """
    kernels = {each.name for each in graph.initializer if each.data_type == each.FLOAT and len(each.dims) == 4}
    convolutions = {node.name for node in graph.node if node.op_type == "Conv" and node.input[1] in kernels}
    nodes = [node for node in graph.node if node.op_type not in _ENDS_OF_FEATURE_MAPS]
    after = _reached(((node.name, node.input, node.output) for node in nodes), convolutions)
    before = _reached(((node.name, node.output, node.input) for node in reversed(nodes)), convolutions)
    between = (after | convolutions) & before
    return [node.name for node in nodes if node.name in between and node.op_type in _STATIC]


def _reached(nodes: Iterable[tuple[str, Sequence[str], Sequence[str]]], starts: set[str]) -> set[str]:
    """The nodes that a path leads to from one of `starts`. Each comes with its tensors in and out, in their order."""
    tensors, reached = set[str](), set[str]()
    for name, incoming, outgoing in nodes:
        if tensors.intersection(incoming):
            reached.add(name)
        if name in reached or name in starts:
            tensors.update(filter(None, outgoing))
    return reached


def _dynamic_share(graph: onnx.GraphProto) -> float:
    """Of the FP32 weights, the share that dynamic quantisation applies to."""
    sizes = {each.name: math.prod(each.dims) for each in graph.initializer if each.data_type == each.FLOAT}
    used = {name for node in graph.node if node.op_type in _DYNAMIC for name in node.input}
    return sum(sizes.get(name, 0) for name in used) / max(sum(sizes.values()), 1)


def _statically(source: Path, nodes: Sequence[str], calibration: Iterator[Tensors], target: Path) -> Path:
    if (first := next(calibration, None)) is None:
        raise InputError("it takes none of the queries that were chosen for calibration")
    feeds = chain([first], calibration)
    quantize_static(
        source,
        target,
        SimpleNamespace(get_next=lambda: next(feeds, None)),
        QuantFormat.QDQ,
        list(_STATIC),
        per_channel=True,
        activation_type=QuantType.QUInt8,
        nodes_to_quantize=list(nodes),
        # The mean of the queries' ranges, so that one query's outlier does not coarsen all values.
        extra_options={"CalibMovingAverage": True},
        **_WEIGHTS,
    )
    return target


def _in_a_recent_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    is_old = any(each.domain in ("", "ai.onnx") and each.version < _PER_CHANNEL_OPSET for each in model.opset_import)
    return onnx.version_converter.convert_version(model, _PER_CHANNEL_OPSET) if is_old else model


def _with_constant_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Old exporters list every weight as an input too, and ONNX Runtime folds nothing that a query may override."""
    weights = {each.name for each in model.graph.initializer}
    for tensor in [each for each in model.graph.input if each.name in weights]:
        model.graph.input.remove(tensor)
    model.ir_version = max(model.ir_version, onnx.IR_VERSION_2020_5_8)  # That of opset 13.
    return model
