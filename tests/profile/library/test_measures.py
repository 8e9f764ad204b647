"""What is checked before a task is scored, and what an embedding's accuracy is."""

from types import SimpleNamespace

import numpy as np
import pytest

from tierwise.api import Model, Task
from tierwise.errors import InputError
from tierwise.profile.cost.fit import Fit
from tierwise.profile.library.accuracy import accuracies, score
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.measures import choose_scorer
from tierwise.profile.library.trial import Answers
from tierwise.profile.queries.media import Media
from tierwise.profile.scoring.neighbours import NeighbourAgreement
from tierwise.profile.scoring.word_errors import WordAccuracy

TASK = Task.model_validate({"name": "t", "kind": "Classification", "inputBytes": 1})
MODEL = {"name": "m", "uri": "s3://models/m.onnx", "memory": 1, "flopsPerQuery": 1, "accuracy": {"t": 0}}


def data(labels=None, **fields):
    classes = sorted({label for label in labels or () if isinstance(label, str)})
    return Media(names=["a"] * 100, labels=labels, classes=classes, medium="text", contents=[], **fields)


def choose(labels, class_names, **fields):
    model = Model.model_validate(MODEL | ({"labels": class_names} if class_names else {}))
    return choose_scorer(TASK, [SimpleNamespace(name="m", model=model)], data(labels, **fields), None)


@pytest.mark.parametrize(
    ("labels", "class_names", "fields", "message"),
    [
        (["n01440764"], ["tench", "goldfish"], {}, "no label of task t can match.*n01440764.*tench"),
        ([1, 2], ["cat", "dog"], {}, "has the class 2, but model m has 2 classes"),
        (["dog"], None, {"classes_are_ordered": False}, "model m has no class names"),
    ],
)
def test_classes_that_cannot_match_stop_the_run(labels, class_names, fields, message):
    with pytest.raises(InputError, match=message):
        choose(labels, class_names, **fields)


@pytest.mark.parametrize(
    ("labels", "class_names", "warning"),
    [
        (["Dog", "parcel"], ["cat", "dog"], "model m cannot name parcel, which count as wrong"),
        (["dog", "cat"], None, "its classes 0, 1 and so on are taken to be cat and dog"),
        (["Dog"], ["cat", "dog"], ""),
        ([0, 1], None, ""),
    ],
)
def test_a_doubtful_match_is_said(capsys, labels, class_names, warning):
    choose(labels, class_names)
    said = capsys.readouterr().err
    assert warning in said and bool(said) == bool(warning)


def test_a_score_near_zero_is_doubted(capsys):
    assert score(WordAccuracy(), Answers(predictions={0: "x"}), {0: "a"}, "model m", "t") == 0
    assert "model m on task t: it scores only 0.0%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("large", "expected"),
    [
        ({"accuracy": {"t": 0.8}}, {"small": 0.4}),
        ({}, {"small": 0.5, "large": 1}),
        ({"accuracy": {"t": 0.8}, "agreementWith": {"t": "gone"}}, {"small": 0.5, "large": 1}),
    ],
)
def test_an_embedding_keeps_a_declared_accuracy_and_the_others_are_set_beside_it(capsys, large, expected):
    def trial(name, seconds, angles):
        vectors = dict(enumerate(np.column_stack([np.cos(angles), np.sin(angles)])))
        candidate = SimpleNamespace(name=name, download=SimpleNamespace(size=1))
        cost = SimpleNamespace(fit=Fit(0, seconds))
        return SimpleNamespace(candidate=candidate, cost=cost, answers={"t": Answers(predictions=vectors)})

    trials = [trial("small", 1, [0, 0.1, 0.3, -0.3]), trial("large", 9, [0, 0.1, 2, 2.1])]
    draft = Draft({"spec": {"models": [{"name": "small"}, {"name": "large"} | large]}}, None)
    found = list(accuracies(draft, "t", trials, data(), NeighbourAgreement()))
    assert {each.model: each.value for each in found} == expected
    assert {each.agreement_with for each in found} == {"large"} and "or give --scorer t=" in capsys.readouterr().err
