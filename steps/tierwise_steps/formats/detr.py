"""The DETR family: a fixed set of queries, each with a box. None of them needs non-maximum suppression."""

from collections.abc import Sequence

import numpy as np

from tierwise_steps import scores
from tierwise_steps.classes import check_count
from tierwise_steps.formats.layout import ANY, Candidates, Decoder, Format, Request, class_numbers, corners, in_pixels
from tierwise_steps.formats.rows import classes_and_scores
from tierwise_steps.pictures.geometry import Size
from tierwise_steps.pictures.settings import IMAGENET_MEAN, IMAGENET_STD, PictureSettings
from tierwise_steps.tensors import FREE, Tensor, TensorSpec

_DETR_PICTURE = PictureSettings(shorter_side=800, longer_side=1333, fit="Stretch", mean=IMAGENET_MEAN, std=IMAGENET_STD)
_RT_PICTURE = PictureSettings(size=[640, 640], fit="Stretch", max_value=1, reduced_decoding=True)
_RF_PICTURE = PictureSettings(size=[560, 560], fit="Stretch", mean=IMAGENET_MEAN, std=IMAGENET_STD)


def _boxes_and_logits(request: Request) -> tuple[TensorSpec, TensorSpec, int]:
    """The two outputs, and how many logits a query has."""
    boxes = request.find("the boxes", [ANY, ANY, 4], "pred_boxes", "box", "dets")
    logits = request.without(boxes).find("the classes' logits", [ANY] * 3, "logits", "label", "class", "score")
    return boxes, logits, logits.shape[-1] if logits.axes else FREE


def _softmax_queries(request: Request) -> Decoder:
    """A query's last logit is for no object."""
    boxes, logits, slots = _boxes_and_logits(request)
    if slots not in (FREE, len(request.labels or ())):
        check_count(request.labels, slots - 1, logits)

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        by_class = scores.softmax(outputs[1][0])[:, :-1]
        return Candidates(in_pixels(corners(outputs[0][0]), size), by_class.max(axis=1), by_class.argmax(axis=1))

    return Decoder([boxes, logits], decode)


def _sigmoid_queries(request: Request) -> Decoder:
    """Each pair of a query and a class is a candidate, so one box may come with two classes."""
    boxes, logits, slots = _boxes_and_logits(request)
    named = len(request.labels) if request.labels else None
    if named and slots == named + 1:
        request.context.export.note_assumed(
            f"the last of the {slots} logits is the background's; if it is the first, begin `labels` with N/A"
        )
    else:
        check_count(request.labels, slots, logits)

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        by_class = scores.sigmoid(outputs[1][0][:, :named])
        queries, classes = np.nonzero(by_class > threshold)
        return Candidates(in_pixels(corners(outputs[0][0][queries]), size), by_class[queries, classes], classes)

    return Decoder([boxes, logits], decode)


def _real_time(request: Request) -> Decoder:
    """RT-DETR's three exporters differ in their number of outputs, so that number does tell them apart."""
    if request.has(ANY, ANY, 4) and request.has(ANY, ANY):
        return _authors_export(request)
    if sum(len(each.axes) in (0, 3) for each in request.tensors.values()) > 1:
        return _sigmoid_queries(request)  # Hugging Face's

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        rows = outputs[0][0]
        return Candidates(in_pixels(corners(rows), size), rows[:, 4], class_numbers(rows[:, 5]))

    return Decoder([request.find("Ultralytics' rows", [ANY, ANY, 6], "output0")], decode)


def _authors_export(request: Request) -> Decoder:
    """Its boxes are scaled to its second input, which the `picture` step fills with the size of the first."""
    boxes = request.find("the boxes", [ANY, ANY, 4], "box")

    def decode(outputs: Sequence[Tensor], size: Size, threshold: float) -> Candidates:
        return Candidates(outputs[0][0], outputs[2].ravel(), class_numbers(outputs[1]))

    return Decoder([boxes, *classes_and_scores(request.without(boxes))], decode)


DETR = Format(_softmax_queries, lambda _: _DETR_PICTURE)
RT_DETR = Format(_real_time, lambda _: _RT_PICTURE)
RF_DETR = Format(_sigmoid_queries, lambda _: _RF_PICTURE)
