"""Exports that have already chosen each box's class, and give a row for each box."""

from collections.abc import Sequence

from tierwise_steps.errors import ModelError
from tierwise_steps.formats.layout import ANY, Candidates, Decoder, Format, Request, class_numbers, in_pixels
from tierwise_steps.formats.yolo import LETTERBOX
from tierwise_steps.pictures.geometry import Size
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.tensors import Specs, Tensor, TensorSpec

_PIXELS = PictureSettings(size=[640, 640], fit="Stretch", max_value=255, reduced_decoding=True)


def classes_and_scores(request: Request) -> tuple[TensorSpec, TensorSpec]:
    """Of two outputs of one shape, by their names or their types, or else in this order."""
    found = [each for each in request.tensors.values() if len(each.axes) == 2 and each.shape[1] != 1]
    found = found or [each for each in request.tensors.values() if len(each.axes) == 2 and "num" not in each.name]
    if len(found) != 2:
        raise ModelError("it needs one output [1, N] of classes and one of scores")

    def is_scores(tensor: TensorSpec) -> tuple[bool, bool, bool]:
        name = tensor.name.lower()
        return tensor.datatype.dtype.kind == "f", "score" in name, "class" not in name and "label" not in name

    classes, scores = sorted(found, key=is_scores)
    return classes, scores


def _corners_score_class(request: Request) -> Decoder:
    """[1, N, 6]: x1, y1, x2, y2, the score and the class."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        rows = outputs[0][0]
        return Candidates(rows[:, :4], rows[:, 4], class_numbers(rows[:, 5]))

    return Decoder([request.find("the boxes", [ANY, ANY, 6 + request.extra_fields], "output0")], decode)


def _ssd(request: Request) -> Decoder:
    return _tensorflow(request) if request.has(ANY, ANY, 4) else _openvino(request)


def _openvino(request: Request) -> Decoder:
    """[1, 1, N, 7]: the picture's index, the class, the score, and the corners from 0 to 1. Index -1 ends the list."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        rows = outputs[0].reshape(-1, 7)
        rows = rows[(rows[:, 0] < 0).cumsum() == 0]
        return Candidates(in_pixels(rows[:, 3:], size), rows[:, 2], class_numbers(rows[:, 1]))

    return Decoder([request.find("the boxes", [ANY, 1, ANY, 7])], decode)


def _tensorflow(request: Request) -> Decoder:
    """Boxes as y1, x1, y2, x2 from 0 to 1, their classes, their scores, and how many of them hold."""
    boxes = request.find("the boxes", [ANY, ANY, 4], "detection_boxes", "box")
    rest = request.without(boxes)
    pair = classes_and_scores(rest)
    count = rest.without(*pair).find("the number of boxes", [ANY] if rest.has(ANY) else [ANY, 1], "num", "count")

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        valid = max(0, class_numbers(outputs[3])[0])
        classes, scores = outputs[1].ravel()[:valid], outputs[2].ravel()[:valid]
        if (classes % 1).any() and not (scores % 1).any():  # TensorFlow 2 swaps the two, under names that tell nothing.
            classes, scores = scores, classes
        return Candidates(in_pixels(outputs[0][0, :valid][:, [1, 0, 3, 2]], size), scores, class_numbers(classes))

    return Decoder([boxes, *pair, count], decode)


def _ssd_picture(outputs: Specs) -> PictureSettings:
    if any(each.shape[2:] == [4] for each in outputs.values()):
        return PictureSettings(size=[300, 300], fit="Stretch", mean=[0.5], std=[0.5], reduced_decoding=True)
    return PictureSettings(size=[300, 300], fit="Stretch", channel_order="BGR", max_value=255, reduced_decoding=True)


def _geti(request: Request) -> Decoder:
    """[1, N, 5] with the corners and the score, and [1, N] with the classes."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        return Candidates(outputs[0][0, :, :4], outputs[0][0, :, 4], class_numbers(outputs[1]))

    boxes = request.find("the boxes", [ANY, ANY, 5], "box")
    return Decoder([boxes, request.without(boxes).find("the classes", [ANY, ANY], "label")], decode)


def _yolo_nas(request: Request) -> Decoder:
    """[N, 7]: the picture's index, the corners, the score and the class, which is -1 in padding."""

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        rows = outputs[0].reshape(-1, 7)
        return Candidates(rows[:, 1:5], rows[:, 5], class_numbers(rows[:, 6]))

    return Decoder([request.find("the boxes", [ANY, 7])], decode)


YOLO_END_TO_END = Format(_corners_score_class, lambda _: LETTERBOX)
DEEPSTREAM = Format(_corners_score_class, lambda _: LETTERBOX, iou_threshold=0.45)
SSD = Format(_ssd, _ssd_picture)
GETI = Format(_geti, lambda _: _PIXELS, iou_threshold=0.5)
YOLO_NAS = Format(_yolo_nas, lambda _: _PIXELS)
