"""From a detector's raw outputs to named boxes in the caller's own pixels."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from tierwise_steps.classes import is_placeholder, names_of
from tierwise_steps.context import METADATA, Context
from tierwise_steps.errors import FilesNeeded, ModelError, RequestError
from tierwise_steps.formats import FORMATS
from tierwise_steps.formats.layout import Decoder, Request
from tierwise_steps.formats.recognition import extra_fields, stated_thresholds, suggestion
from tierwise_steps.formats.suppression import suppress
from tierwise_steps.kinds import KINDS
from tierwise_steps.pictures.geometry import geometry_in
from tierwise_steps.schema import Flag, Fraction, Labels, Limits, Lines
from tierwise_steps.step import CONFIDENCE, Facts, Stage, Step, Values
from tierwise_steps.tensors import Specs

_USUAL_THRESHOLD, _USUAL_MOST = 0.25, 300
_HIGHEST_SCORE = 1.05  # A quantised sigmoid may pass 1 by a little.


@dataclass(frozen=True, kw_only=True)
class Detect(Step):
    """Gives the answer of a `Detection` task, reading the outputs as the model's `format` lays them out."""

    tensors: Lines | None = None
    """The outputs to read, where a model with several heads has others of the same shapes."""
    labels: Labels | None = None
    """The classes' names, for a head whose classes are not the model's `labels`."""
    score_threshold: Fraction | None = None
    """The score that a box must exceed. Without it, 0.25."""
    iou_threshold: Fraction | None = None
    """Non-maximum suppression drops a box that overlaps a better one of its class by more than this. Without it, the
    format's usual one, or none for a format that needs none."""
    class_agnostic: Flag | None = None
    """Lets a box suppress those of other classes too."""
    max_detections: Annotated[int, Limits(ge=1, le=10000)] | None = None
    """The most boxes in an answer. Without it, 300."""
    extra_fields: Annotated[int, Limits(ge=0, le=4096)] | None = None
    """How many numbers at the end of each candidate are passed over, such as a mask's coefficients or key points."""

    kind = "Detection"

    def completed(self, tensors: Specs, context: Context) -> Self:
        if context.format is None:
            raise FilesNeeded(
                "nothing tells how its boxes are laid out, and shapes alone do not. Set the model's `format`: "
                + suggestion(tensors, context)
            )
        step = context.stated(self, METADATA, stated_thresholds(context.export))
        if step.score_threshold is None:
            context.export.note_assumed(f"scoreThreshold: {_USUAL_THRESHOLD}")
        return step.with_defaults(
            score_threshold=_USUAL_THRESHOLD,
            iou_threshold=FORMATS[context.format].iou_threshold,
            extra_fields=extra_fields(context.export),
        )

    def bind(self, tensors: Specs, context: Context) -> Stage:
        labels, decoder = self.labels or context.labels, self._decoder(tensors, context)
        threshold, most = self.score_threshold or 0, self.max_detections or _USUAL_MOST
        unused = [number for number, label in enumerate(labels or ()) if is_placeholder(label)]

        def run(values: Values, facts: Facts) -> Values:
            geometry = geometry_in(facts)
            try:
                with np.errstate(all="ignore"):
                    outputs = [values[each.name].astype(np.float32, copy=False) for each in decoder.tensors]
                    boxes, scores, classes = decoder.decode(outputs, geometry.input, threshold)
                if (scores > _HIGHEST_SCORE).any():
                    raise ValueError("its scores are above 1")
            except (ValueError, IndexError) as error:
                raise RequestError(f"the model's `format` is not {context.format}: {error}; correct it", 500) from None
            valid = (scores > threshold) & (classes >= 0) & ~np.isin(classes, unused) & np.isfinite(boxes).all(axis=1)
            kept = np.flatnonzero(valid)
            kept = kept[np.argsort(-scores[kept], kind="stable")]
            if self.iou_threshold is not None:
                groups = np.zeros(len(kept)) if self.class_agnostic else classes[kept]
                kept = kept[suppress(boxes[kept], groups, self.iou_threshold, most)]
            boxes = geometry.boxes_in_picture(boxes[kept]).astype(np.float32)
            visible = np.flatnonzero((boxes[:, 2:] > boxes[:, :2]).all(axis=1))[:most]
            scores = scores[kept[visible]].clip(0, 1)
            # Each box is right or wrong with the variance s(1 - s), so a scene without doubtful boxes is a sure answer.
            facts[CONFIDENCE] = 1 / (1 + float((scores * (1 - scores)).sum()))
            return {"boxes": boxes[visible], "scores": scores, "labels": names_of(classes[kept[visible]], labels)}

        return Stage(decoder.tensors, KINDS["Detection"].outputs, run)

    def _decoder(self, tensors: Specs, context: Context) -> Decoder:
        assert context.format
        if unknown := [name for name in self.tensors or () if name not in tensors]:
            raise ModelError(f"`detect.tensors` names {unknown}, but the model's outputs are {list(tensors)}")
        chosen = {name: tensors[name] for name in self.tensors or tensors}
        request = Request(chosen, context, self.labels or context.labels, self.extra_fields or 0)
        try:
            return FORMATS[context.format].decoder(request)
        except ModelError as error:
            raise ModelError(
                f"as `format: {context.format}`, {error}. By its shapes, {suggestion(chosen, context)}"
            ) from None
