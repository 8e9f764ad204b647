import numpy as np
import pytest
from sklearn.metrics import jaccard_score

from tests.profile.scoring.scores import agreement, mask, png, predictions, score
from tierwise.profile.queries.labels import IGNORED
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.scoring.mean_iou import MeanIoU


def answers(*masks):
    return [{"mask": png(each)} for each in masks]


def test_all_pictures_count_together_as_in_scikit_learn():
    random = np.random.default_rng(0)
    true, found = random.integers(IGNORED, 3, (4, 6, 5)), random.integers(0, 4, (4, 6, 5))
    expected = jaccard_score(true[true != IGNORED], found[true != IGNORED], average="macro")
    assert score(MeanIoU(), answers(*found), list(map(mask, true))) == pytest.approx(expected)


def test_a_refused_picture_has_no_pixel_right():
    assert score(MeanIoU(), [*answers([[0, 1]]), None], [mask([[0, 1]]), mask([[1, 1]])]) == pytest.approx(2 / 3)


def test_named_classes_are_matched_whatever_their_numbers():
    label, classes = mask([[0, 1, 1, 1]], ["road", "sky"]), ["road", "sky"]
    found = score(MeanIoU(), answers([[2, 0, 0, 1]]), [label], classes=classes, class_names=["Sky", "car", "Road"])
    assert found == pytest.approx((1 + 2 / 3) / 2)


def test_a_mask_of_another_size_is_compared_at_the_label_s():
    assert score(MeanIoU(), answers([[0, 0, 1, 1]] * 2), [mask([[0, 1]])]) == 1


def test_models_agree_by_name_and_keep_only_a_grid_of_each_mask():
    halves = np.repeat([[0, 1]], 500, axis=1).repeat(600, axis=0)
    assert agreement(MeanIoU(), answers(halves), answers(1 - halves), ["a", "b"], ["b", "a"]) == 1
    assert predictions(MeanIoU(), answers(halves))[0].numbers.size < halves.size / 50


def test_an_output_that_is_no_png_is_refused():
    with pytest.raises(Unsuitable, match="'mask' must be one PNG"):
        score(MeanIoU(), [{"mask": np.array(["text"], object)}], [mask([[0]])])
