"""Comparing a detector's answer with its authors'."""

import numpy as np
from PIL import Image

THRESHOLD = 0.25


def differences(answer, expected, picture, pixels, score):
    """The detections of each side that the other lacks, where a match may be off by `pixels` and by `score`.

    A detection within `score` of the threshold may be missing. Tierwise cuts boxes to the picture and drops those with
    nothing left, which only some of the authors' decoders do, so that is done to their boxes here.
    """
    size = Image.open(picture).size
    theirs = _rows(expected | {"boxes": np.reshape(expected["boxes"], (-1, 4)).clip(0, size * 2)})
    theirs = [(label, value, box) for label, value, box in theirs if box[2] > box[0] and box[3] > box[1]]
    assert list(answer["scores"]) == sorted(answer["scores"], reverse=True)

    extra = []
    for label, value, box in _rows(answer):
        matches = [
            row
            for row in theirs
            if row[0] == label and abs(row[1] - value) <= score and np.allclose(row[2], box, 0, pixels)
        ]
        if matches:
            theirs.remove(min(matches, key=lambda row: abs(row[1] - value)))
        else:
            extra.append((label, value, box))
    sides = {"only Tierwise": extra, "only the authors": theirs}
    return [
        f"{picture.name}, {side}: {label} {value:.4f} {np.round(box, 2)}"
        for side, rows in sides.items()
        for label, value, box in rows
        if abs(value - THRESHOLD) > score
    ]


def _rows(detections):
    columns = (np.asarray(detections[name]).tolist() for name in ("labels", "scores", "boxes"))
    return list(zip(*columns, strict=True))
