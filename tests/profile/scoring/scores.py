"""Scoring answers that are written by hand."""

import io

import numpy as np
from PIL import Image

from tierwise.profile.queries.labels import IGNORED, Mask
from tierwise.profile.queries.media import Media
from tierwise.profile.scoring.classes import ClassMatcher


def matcher(labels=(0,), classes=(), class_names=None, **fields):
    data = Media(names=[], labels=labels, classes=classes, medium="text", contents=[], **fields)
    return ClassMatcher(data, class_names)


def predictions(scorer, answers, labels=None, **naming):
    """An answer of None stands for a refusal."""
    own = matcher(labels, **naming)
    return [
        None if answer is None else scorer.prediction(answer, labels and labels[index], own)
        for index, answer in enumerate(answers)
    ]


def parts(scorer, answers, labels, **naming):
    return scorer.parts(predictions(scorer, answers, labels, **naming), labels)


def score(scorer, answers, labels, **naming):
    return scorer.score(parts(scorer, answers, labels, **naming))


def agreement(scorer, answers, reference, class_names=None, reference_names=None):
    labels = predictions(scorer, reference, class_names=reference_names)
    return scorer.score(scorer.parts(predictions(scorer, answers, class_names=class_names), labels))


def png(values, dtype=np.uint8):
    Image.fromarray(np.array(values, dtype)).save(file := io.BytesIO(), "PNG")
    return np.array([file.getvalue()], object)


def mask(values, names=()):
    values = np.array(values, np.int32)
    return Mask(lambda: values, sorted(set(values.ravel().tolist()) - {IGNORED}), dict(enumerate(names)))
