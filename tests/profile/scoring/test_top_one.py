import numpy as np
import pytest

from tests.profile.scoring.scores import agreement, predictions, score
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.scoring.top_one import TopOne

SCORES = [[[0.1, 0.9]], [[0.8, 0.2]]]


def answers(outputs):
    return [output and {"y": np.array(output, object if isinstance(output[0], str) else None)} for output in outputs]


def top_one(outputs, labels, classes=()):
    return score(TopOne("y", classes), answers(outputs), labels, classes=classes)


@pytest.mark.parametrize(
    ("outputs", "labels", "classes", "expected"),
    [
        pytest.param(SCORES, [1, 1.0], [], 0.5, id="indices"),
        pytest.param(SCORES, ["dog", "cat"], ["cat", "dog"], 1, id="names"),
        pytest.param(SCORES, list(np.eye(2)), [], 0, id="one-hot"),
        pytest.param([[7], [3]], [7, 7], [], 0.5, id="the model names a number"),
        pytest.param([["dog"], ["3"]], ["Dog", "3"], ["3", "Dog"], 1, id="the model names a class"),
        pytest.param([[[np.nan, 0]]], [0], [], 0, id="NaN"),
        pytest.param([SCORES[0], None], [1, 0], [], 0.5, id="a refusal"),
        pytest.param([[[[[0.1]], [[0.7]], [[0.2]]]]], [1], [], 1, id="scores of shape [1, 3, 1, 1]"),
        pytest.param([[[0.7]], [[0.3]], [[0.4]], [[0.9]]], [1, 0, 1, 1], [], 0.75, id="a lone probability"),
        pytest.param([[0.3], [-2.0]], ["spam", "ham"], ["ham", "spam"], 1, id="a lone logit"),
    ],
)
def test_top_one(outputs, labels, classes, expected):
    assert top_one(outputs, labels, classes) == expected


@pytest.mark.parametrize(
    ("outputs", "labels", "message"),
    [
        (SCORES, [1, 2], "class 2, but its output 'y' scores only 2"),
        (SCORES, [0.5, 1], "--scorer"),
        ([np.ones((1, 5, 4)).tolist()], [0], r"is \[1, 5, 4\].*--scorer"),
        ([[[0.7]]], [2], "scores only 2"),
    ],
)
def test_what_top_one_would_misread_is_refused(outputs, labels, message):
    with pytest.raises(Unsuitable, match=message):
        top_one(outputs, labels)


@pytest.mark.parametrize(
    ("outputs", "doubt"),
    [([list(np.arange(10.0))], "2 classes and 'y' has 10 scores"), ([[0.5], [3.0]], "read as the logit")],
)
def test_what_had_to_be_assumed_is_said(outputs, doubt):
    scorer = TopOne("y", ["cat", "dog"])
    (said,) = scorer.doubts(predictions(scorer, answers(outputs)))
    assert doubt in said


def test_only_the_first_of_a_kind_s_labels_counts():
    ranked = answers([["dog", "cat"], ["cat", "dog"]])
    assert score(TopOne("y", ranked=True), ranked, [1, 1], class_names=["cat", "dog"]) == 0.5


def test_models_agree_by_name_however_they_spell_and_number_it():
    own, reference = answers(SCORES), answers([["Sea_Lion"], ["Sea_Lion"]])
    assert agreement(TopOne("y"), own, reference, class_names=["cat", "sea lion"]) == 0.5
