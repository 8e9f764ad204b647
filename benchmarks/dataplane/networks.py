"""Models with random weights, for what the sample models are too small to show."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import onnx.parser
from onnx import numpy_helper

from tierwise import samples


def heavy(folder: Path) -> Path:
    """Takes the samples' input. Wide layers make the work for each query, and 64 MiB of weights the set-up time."""
    graph = f"""(float[n,64] {samples.INPUT}) => (float[n,8] y) <int64[1] last = {{2}}> {{
        pixels = Unsqueeze({samples.INPUT}, last)
        a = MatMul(pixels, embed)  b = Relu(a)  c = MatMul(b, first)  d = Relu(c)  e = MatMul(d, second)  f = Relu(e)
        pooled = ReduceMean<axes=[1], keepdims=0>(f)
        wide = MatMul(pooled, widen)  g = Relu(wide)  y = MatMul(g, head) }}"""
    shapes = {"embed": (1, 1024), "first": (1024, 1024), "second": (1024, 1024), "widen": (1024, 16384)}
    return _save(folder / "heavy.onnx", graph, shapes | {"head": (16384, 8)})


def trivial(folder: Path) -> Path:
    """Takes a body of any size and does next to nothing with it."""
    return _save(folder / "trivial.onnx", "(float[1,w] x) => (float[1,1] y) { y = ReduceMax(x) }", {})


def resnet18(folder: Path) -> Path:
    """ResNet-18's layers as PyTorch exports them: batch normalisation folded in, and the batch fixed at 1."""
    layers = _Layers()
    node, conv = layers.node, layers.conv
    value = node(f"Relu({conv('x', 3, 64, 7, 2)})")
    value = node(f"MaxPool<kernel_shape=[3,3], strides=[2,2], pads=[1,1,1,1]>({value})")
    for before, after in pairwise([64, 64, 64, 128, 128, 256, 256, 512, 512]):
        stride = after // before
        inner = conv(node(f"Relu({conv(value, before, after, 3, stride)})"), after, after, 3, 1)
        shortcut = value if stride == 1 else conv(value, before, after, 1, stride)
        value = node(f"Relu({node(f'Add({inner}, {shortcut})')})")
    value = node(f"Flatten({node(f'GlobalAveragePool({value})')})")
    graph = f"(float[1,3,224,224] x) => (float[1,1000] y) {{ {layers} y = MatMul({value}, head) }}"
    return _save(folder / "resnet18.onnx", graph, {"head": (512, 1000)} | layers.weights)


def detector(folder: Path) -> Path:
    """A network of YOLOv8n's widths and depths, 8.7 GFLOPs, with the input and the output of its ONNX export.

    Random weights find nothing, so the last layers add the candidates of a fixed scene.
    """
    layers = _Layers()
    node = layers.node

    def unit(source: str, before: int, after: int, kernel: int = 1, stride: int = 1) -> str:
        value = layers.conv(source, before, after, kernel, stride, bias=True)
        return node(f"Mul({value}, {node(f'Sigmoid({value})')})")

    def joined(*parts: str, axis: int = 1) -> str:
        return node(f"Concat<axis={axis}>({', '.join(parts)})")

    def stage(source: str, before: int, after: int, depth: int = 1, residual: bool = False) -> str:
        """A cross-stage partial block: half of the channels pass through `depth` pairs of convolutions."""
        half, parts = after // 2, layers.halves(unit(source, before, after))
        for _ in range(depth):
            inner = unit(unit(parts[-1], half, half, 3), half, half, 3)
            parts.append(node(f"Add({inner}, {parts[-1]})") if residual else inner)
        return unit(joined(*parts), half * len(parts), after)

    def enlarged(source: str) -> str:
        options = 'mode="nearest", nearest_mode="floor", coordinate_transformation_mode="asymmetric"'
        return node(f"Resize<{options}>({source}, , twice)")

    def head(levels: Mapping[int, str], width: int) -> str:
        """[1, width, 8400] from the maps of `levels`, whose keys are their numbers of channels."""
        maps = [unit(unit(source, channels, width, 3), width, width, 3) for channels, source in levels.items()]
        return joined(*(node(f"Reshape({layers.conv(each, width, width, 1, 1)}, flat)") for each in maps), axis=2)

    backbone = {16: unit("images", 3, 16, 3, 2)}
    for width, depth in {32: 1, 64: 2, 128: 2, 256: 1}.items():
        backbone[width] = stage(unit(backbone[width // 2], width // 2, width, 3, 2), width, width, depth, residual=True)
    pooled = [unit(backbone[256], 256, 128)]
    for _ in range(3):
        pooled.append(node(f"MaxPool<kernel_shape=[5,5], pads=[2,2,2,2]>({pooled[-1]})"))
    down = {256: unit(joined(*pooled), 512, 256)}
    for width in (128, 64):
        down[width] = stage(joined(enlarged(down[2 * width]), backbone[width]), 3 * width, width)
    up = {64: down[64]}
    for width in (64, 128):
        up[2 * width] = stage(joined(unit(up[width], width, width, 3, 2), down[2 * width]), 3 * width, 2 * width)

    sides, logits = head(up, 64), head(up, 80)
    graph = f"""(float[1,3,640,640] images) => (float[1,84,8400] output0)
        <float[4] twice = {{1, 1, 2, 2}}, int64[3] flat = {{0, 0, -1}}, int64[4] binned = {{1, 4, 16, -1}},
         int64[3] four = {{1, 4, -1}}> {{ {layers}
        a = Reshape({sides}, binned)  b = Transpose<perm=[0,2,1,3]>(a)  c = Softmax<axis=1>(b)  d = Conv(c, bins)
        offsets = Reshape(d, four)  boxes = Add(offsets, scene_boxes)
        raised = Add({logits}, scene_logits)  scores = Sigmoid(raised)  output0 = Concat<axis=1>(boxes, scores) }}"""
    return _save(folder / "detector.onnx", graph, layers.weights | {"bins": (1, 16, 1, 1)}, _scene())


def _scene() -> dict[str, np.ndarray]:
    """Twelve objects in a letterboxed 16:9 picture. Each has ten confident candidates, as from a trained detector."""
    random = np.random.default_rng(0)
    boxes, logits = np.zeros((4, 8400), np.float32), np.full((80, 8400), -12, np.float32)
    for number, columns in enumerate(random.choice(8400, (12, 10), replace=False)):
        box = [80 + 160 * (number % 4), 210 + 110 * (number // 4), *random.uniform(60, 110, 2)]
        boxes[:, columns] = random.normal(box, 1, (10, 4)).T
        logits[number % 5, columns] = [3, *random.uniform(0.5, 1.5, 9)]
    return {"scene_boxes": boxes, "scene_logits": logits}


class _Layers:
    """Collects nodes in ONNX's text syntax, and the shapes of their weights. Each method gives its output's name."""

    def __init__(self) -> None:
        self._nodes: list[str] = []
        self.weights: dict[str, tuple[int, ...]] = {}

    def __str__(self) -> str:
        return " ".join(self._nodes)

    def node(self, call: str) -> str:
        name = f"v{len(self._nodes)}"
        self._nodes.append(f"{name} = {call}")
        return name

    def halves(self, source: str) -> list[str]:
        names = [f"v{len(self._nodes)}_{half}" for half in range(2)]
        self._nodes.append(f"{', '.join(names)} = Split<axis=1>({source})")
        return names

    def conv(self, source: str, before: int, after: int, kernel: int, stride: int, bias: bool = False) -> str:
        weights: dict[str, tuple[int, ...]] = {f"w{len(self._nodes)}": (after, before, kernel, kernel)}
        if bias:
            weights[f"b{len(self._nodes)}"] = (after,)
        self.weights |= weights
        return self.node(f"Conv<strides={[stride] * 2}, pads={[kernel // 2] * 4}>({source}, {', '.join(weights)})")


def _save(
    path: Path, graph: str, weights: Mapping[str, tuple[int, ...]], constants: Mapping[str, np.ndarray] | None = None
) -> Path:
    model = onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["" : 17]> graph {graph}')
    random = np.random.default_rng(0)
    for name, shape in weights.items():
        inputs = shape[0] if len(shape) == 2 else math.prod(shape[1:])  # of one neuron
        values = random.standard_normal(shape, np.float32) / inputs**0.5
        model.graph.initializer.append(numpy_helper.from_array(values, name))
    model.graph.initializer.extend(numpy_helper.from_array(values, name) for name, values in (constants or {}).items())
    onnx.save(model, path)
    return path
