import numpy as np
import pytest

from tests.profile.scoring.scores import agreement, png, predictions, score
from tierwise.profile.queries.labels import Depths
from tierwise.profile.scoring.depth import ThresholdAccuracy

TRUE = np.array([[1, 2, 4, 8, 0]], np.float32)
LABEL = Depths(lambda: TRUE)


def answer(depths):
    return {"depth": png(np.rint(np.array(depths) * 100), np.uint16), "scale": np.float32([0.01])}


def test_a_known_pixel_is_right_within_a_quarter_either_way():
    found = answer([[1.24, 2.52, 3.21, 0, 5]])
    assert score(ThresholdAccuracy(), [found], [LABEL]) == 0.5
    assert score(ThresholdAccuracy(), [found, None], [LABEL, LABEL]) == 0.25


@pytest.mark.parametrize(
    ("depths", "words"),
    [(TRUE * 1.3, []), (TRUE * 10, ["10 times the data's"]), (8 / TRUE.clip(1), ["inverted"]), (TRUE * 0, [])],
)
def test_another_scale_or_an_inverted_one_is_noticed(depths, words):
    doubts = list(ThresholdAccuracy().doubts(predictions(ThresholdAccuracy(), [answer(depths)], [LABEL])))
    assert all(each in doubt for each, doubt in zip(words, doubts, strict=True))


def test_without_labels_the_reference_s_depths_are_the_true_ones():
    assert agreement(ThresholdAccuracy(), [answer([[1, 2, 0, 9]])], [answer([[1.1, 2, 0, 3]])]) == 0.75
