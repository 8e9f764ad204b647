"""The dense heads of the YOLO family: thousands of candidates, each with a score for every class."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from tierwise_steps.classes import check_count
from tierwise_steps.errors import ModelError
from tierwise_steps.formats.layout import ANY, Candidates, Decoder, Format, Request, corners
from tierwise_steps.pictures.geometry import Size
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.tensors import FREE, Tensor, TensorSpec

LETTERBOX = PictureSettings(size=[640, 640], fit="Letterbox", max_value=1, reduced_decoding=True)

_YOLOX_PICTURE = replace(LETTERBOX, anchor="TopLeft", channel_order="BGR", max_value=255)
_STRIDES = ((8, 16, 32), (8, 16, 32, 64))


def _head(request: Request, fields_axis: int, box_fields: int) -> TensorSpec:
    others = box_fields + request.extra_fields
    pattern = [ANY, ANY, ANY]
    pattern[fields_axis] = others + len(request.labels) if request.labels else ANY
    tensor = request.find("the candidates", pattern if request.has(*pattern) else [ANY] * 3, "output0", "det", "box")
    if (fields := tensor.shape[fields_axis] if tensor.axes else FREE) != FREE:
        if fields <= others:
            raise ModelError(f"tensor {tensor} has no room for a box and the classes' scores")
        check_count(request.labels, fields - others, tensor)
    return tensor


def _fields_first(request: Request) -> Decoder:
    """[1, 4 + classes, candidates]: cx, cy, w, h, and each class's score."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        fields = outputs[0][0]
        by_class = fields[4 : len(fields) - request.extra_fields]
        best = by_class.max(axis=0)
        kept = np.flatnonzero(best > threshold)
        return Candidates(corners(fields[:4, kept].T), best[kept], by_class[:, kept].argmax(axis=0))

    return Decoder([_head(request, 1, 4)], decode)


def _with_objectness(request: Request, *, on_grid: bool = False) -> Decoder:
    """[1, candidates, 5 + classes]: a box, the objectness, and each class's score."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        rows = outputs[0][0]
        kept = np.flatnonzero(rows[:, 4] > threshold)
        by_class, boxes = rows[kept, 5 : rows.shape[1] - request.extra_fields], rows[kept, :4]
        if on_grid:
            cells = _cells(size, len(rows))[kept]
            boxes = np.hstack([boxes[:, :2] + cells[:, :2], np.exp(boxes[:, 2:])]) * cells[:, 2:]
        return Candidates(corners(boxes), rows[kept, 4] * by_class.max(axis=1), by_class.argmax(axis=1))

    return Decoder([_head(request, 2, 5)], decode)


@lru_cache(maxsize=4)
def _cells(size: Size, count: int) -> Tensor:
    """[candidates, 3]: the column, the row and the stride of each of YOLOX's cells, grid by grid and row by row."""
    for strides in _STRIDES:
        grids = [(np.indices((size[1] // stride, size[0] // stride)).reshape(2, -1), stride) for stride in strides]
        cells = np.vstack([np.column_stack([x, y, np.full(len(x), stride)]) for (y, x), stride in grids])
        if len(cells) == count:
            return cells.astype(np.float32)
    raise ValueError(f"{count} candidates are not the cells of its grids over an input of {size[0]} by {size[1]}")


V5 = Format(_with_objectness, lambda _: LETTERBOX, iou_threshold=0.45)
V8 = Format(_fields_first, lambda _: LETTERBOX, iou_threshold=0.7)
X = Format(partial(_with_objectness, on_grid=True), lambda _: _YOLOX_PICTURE, iou_threshold=0.45)
X_DECODED = replace(X, decoder=_with_objectness)
