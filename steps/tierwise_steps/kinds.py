"""The kinds of task. Each fixes what callers send and get, so that any two models of a kind can share a task."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from tierwise_steps.media import AUDIO, IMAGE, TEXT
from tierwise_steps.tensors import BYTES, FP32, TensorSpec

KindName = Literal["Classification", "Detection", "Segmentation", "Depth", "Embedding", "Transcription"]


class Kind(NamedTuple):
    media: Sequence[str]  # what callers may send. A task's models all take the same one.
    outputs: Sequence[TensorSpec]  # the answer to one picture, text or sound
    confidence_output: str  # the output by which a gateway asks for the kind's confidence
    has_classes: bool = False


_LABELS, _SCORES = TensorSpec("labels", BYTES, (None,)), TensorSpec("scores", FP32, (None,))

KINDS = {
    "Classification": Kind((IMAGE, TEXT, AUDIO), (_LABELS, _SCORES), "scores", has_classes=True),
    "Detection": Kind((IMAGE,), (TensorSpec("boxes", FP32, (None, 4)), _SCORES, _LABELS), "scores", has_classes=True),
    "Segmentation": Kind((IMAGE,), (TensorSpec("mask", BYTES, (1,)),), "mask", has_classes=True),
    "Depth": Kind((IMAGE,), (TensorSpec("depth", BYTES, (1,)), TensorSpec("scale", FP32, (1,))), "depth"),
    "Embedding": Kind((TEXT, IMAGE), (TensorSpec("embedding", FP32, (None,)),), "embedding"),
    "Transcription": Kind((AUDIO,), (TensorSpec("text", BYTES, (1,)),), "text"),
}
