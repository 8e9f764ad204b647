"""COCO's mean average precision (mAP) of boxes, over the IoU thresholds from 0.5 to 0.95."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.profile.queries.labels import Boxes, Class
from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer, Tally, output

Floats = NDArray[np.float64]
Marks = NDArray[np.bool_]

_THRESHOLDS = np.linspace(0.5, 0.95, 10)
_RECALLS = np.linspace(0, 1, 101)
_MOST_BOXES = 100  # of one class in one picture


@dataclass(frozen=True)
class _Detections(Boxes):
    """One answer's boxes, best first."""

    scores: Floats


@dataclass(frozen=True)
class _Matches:
    """The detections of one class, best first, and the true boxes that they were matched with."""

    scores: Floats  # [detections]
    true_positives: Marks  # [detections, thresholds]
    false_positives: Marks  # [detections, thresholds]; a detection in a crowd is neither
    objects: int  # the true boxes that are no crowd


class AveragePrecision(Scorer):
    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> _Detections:
        corners, scores, names = (output(outputs, name) for name in ("boxes", "scores", "labels"))
        if not corners.size == 4 * scores.size == 4 * names.size:
            raise Unsuitable("its `boxes`, `scores` and `labels` must be [N, 4], [N] and [N]")
        corners, scores = corners.reshape(-1, 4).astype(float), scores.ravel().astype(float)
        classes = [matcher.classes_of(str(name)) for name in names.flat]
        # As in COCO's evaluation, a box of a class that the data does not have counts for nothing.
        kept = [index for index in np.argsort(-scores, kind="stable") if classes[index]]
        return _Detections(corners[kept], [classes[i][0] for i in kept], np.zeros(len(kept), bool), scores[kept])

    def parts(self, predictions: Sequence[Any], labels: Sequence[Boxes]) -> list[dict[Class, _Matches]]:
        if all(label.crowds.all() for label in labels):
            raise Unsuitable(
                "mAP needs boxes to compare with, and no picture has any; use pictures with objects in them"
            )
        nothing = _Detections(np.zeros((0, 4)), [], np.zeros(0, bool), np.zeros(0))
        return [_match_picture(found or nothing, label) for found, label in zip(predictions, labels, strict=True)]

    def tally(self, parts: Sequence[dict[Class, _Matches]]) -> Tally:
        by_class: dict[Class, dict[int, _Matches]] = {}
        for index, part in enumerate(parts):
            for each, matches in part.items():
                by_class.setdefault(each, {})[index] = matches
        rankings = [_Ranking(matches) for matches in by_class.values()]

        def mean(chosen: Marks) -> float:
            precisions = [ranking.average_precision(chosen) for ranking in rankings]
            return float(np.mean([each for each in precisions if each is not None]))

        return mean


class _Ranking:
    """One class's detections in all pictures, best first. Those with equal scores keep the pictures' order."""

    def __init__(self, by_part: dict[int, _Matches]) -> None:
        matches = list(by_part.values())
        self._parts, self._objects = np.array(list(by_part)), np.array([each.objects for each in matches])
        order = np.argsort(-np.concatenate([each.scores for each in matches]), kind="stable")
        self._owners = np.repeat(self._parts, [len(each.scores) for each in matches])[order]
        self._true = np.concatenate([each.true_positives for each in matches])[order]
        self._false = np.concatenate([each.false_positives for each in matches])[order]

    def average_precision(self, chosen: Marks) -> float | None:
        """None for a class without true boxes, which the mean leaves out."""
        objects = self._objects[chosen[self._parts]].sum()
        if not objects:
            return None
        kept = chosen[self._owners]
        true, false = self._true[kept].cumsum(0), self._false[kept].cumsum(0)  # [detections, thresholds]
        # The precision at a recall is the best at that recall or any higher, and 0 where the recall is not reached.
        precisions = np.vstack([true / np.maximum(true + false, 1), np.zeros(len(_THRESHOLDS))])
        precisions = np.maximum.accumulate(precisions[::-1])[::-1]
        reached = np.column_stack([np.searchsorted(recalls, _RECALLS) for recalls in (true / objects).T])
        return float(np.take_along_axis(precisions, reached, 0).mean())


def _match_picture(found: _Detections, true: Boxes) -> dict[Class, _Matches]:
    matches = {}
    for each in dict.fromkeys([*true.classes, *found.classes]):
        own = [index for index, other in enumerate(found.classes) if other == each][:_MOST_BOXES]
        objects = [index for index, other in enumerate(true.classes) if other == each]
        crowds = true.crowds[objects]
        overlaps = _overlaps(found.corners[own], true.corners[objects], crowds)
        hits = _match_greedily(overlaps[:, ~crowds])
        in_crowd = overlaps[:, crowds].max(1, initial=0)[:, np.newaxis] >= _THRESHOLDS
        matches[each] = _Matches(found.scores[own], hits, ~(hits | in_crowd), int((~crowds).sum()))
    return matches


def _match_greedily(overlaps: Floats) -> Marks:
    """[detections, thresholds]: whether each detection, best first, finds a true box that no better one has taken."""
    hits = np.zeros((len(overlaps), len(_THRESHOLDS)), bool)
    overlaps = overlaps[:, ::-1]  # Between equal overlaps, COCO's evaluation takes the last box.
    taken = np.zeros((len(_THRESHOLDS), overlaps.shape[1]), bool)
    for index in np.flatnonzero(overlaps.max(1, initial=0) >= _THRESHOLDS[0]):
        free = np.where(taken, 0, overlaps[index])
        hits[index] = free.max(1) >= _THRESHOLDS
        taken[hits[index], free.argmax(1)[hits[index]]] = True
    return hits


def _overlaps(found: Floats, true: Floats, crowds: Marks) -> Floats:
    """[found, true]: the intersection over the union, or for a crowd over the detection's own area."""
    sides = np.minimum(found[:, None, 2:], true[:, 2:]) - np.maximum(found[:, None, :2], true[:, :2])
    shared = sides.clip(0).prod(2)
    own, theirs = ((boxes[:, 2:] - boxes[:, :2]).prod(1) for boxes in (found, true))
    whole = np.where(crowds, own[:, None], own[:, None] + theirs - shared)
    overlaps: Floats = np.divide(shared, whole, out=np.zeros_like(shared), where=shared > 0)
    return overlaps
