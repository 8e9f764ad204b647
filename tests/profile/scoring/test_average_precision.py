"""mAP, beside COCO's own evaluation."""

import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from tests.profile.scoring.scores import agreement, parts, score
from tierwise.profile.queries.labels import Boxes
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.scoring.average_precision import AveragePrecision

CLASSES = 4  # The last has no true boxes.
BOX, ELSEWHERE = [0, 0, 10, 10], [20, 20, 30, 30]


def answer(boxes, scores, labels):
    names = np.array([str(label) for label in labels], object)
    return {"boxes": np.array(boxes, np.float32).reshape(-1, 4), "scores": np.float32(scores), "labels": names}


def random_boxes(random, count):
    """On a coarse grid, so that overlaps tie with each other and with the thresholds."""
    corners = random.integers(0, 8, (count, 2))
    return np.hstack([corners, corners + random.integers(0, 9, (count, 2)) + [0, 3]])


def random_label(random):
    count = random.integers(0, 9)
    crowds = (random.random(count) < 0.2).tolist()
    return Boxes.of(random_boxes(random, count), random.integers(0, CLASSES - 1, count).tolist(), crowds)


def random_answer(random, label):
    if random.random() < 0.1:
        return None
    near = random.integers(0, len(label.classes), 8) if label.classes else np.zeros(0, int)
    copies = label.corners[near] + random.integers(0, 2, (len(near), 4)) * [-1, -1, 1, 1]
    others = random_boxes(random, random.choice([0, 3, 260], p=[0.3, 0.6, 0.1]))
    classes = [*(label.classes[index] for index in near), *random.choice(CLASSES, len(others), p=[0.6, 0.2, 0.1, 0.1])]
    return answer(np.vstack([copies, others]), random.integers(1, 9, len(classes)) / 8, classes)


def by_pycocotools(answers, labels):
    def entry(image, box, category, **fields):
        x1, y1, x2, y2 = map(float, box)
        return {"image_id": image, "bbox": [x1, y1, x2 - x1, y2 - y1], "category_id": int(category), **fields}

    true = [
        entry(image, box, category, iscrowd=int(crowd), area=1)
        for image, label in enumerate(labels)
        for box, category, crowd in zip(label.corners, label.classes, label.crowds, strict=True)
    ]
    found = [
        entry(image, box, category, score=float(confidence))
        for image, each in enumerate(answers)
        if each
        for box, confidence, category in zip(*each.values(), strict=True)
    ]
    coco = COCO()
    coco.dataset = {
        "info": {},
        "images": [{"id": image} for image in range(len(labels))],
        "categories": [{"id": category} for category in range(CLASSES)],
        "annotations": [each | {"id": number} for number, each in enumerate(true, 1)],
    }
    coco.createIndex()
    evaluation = COCOeval(coco, coco.loadRes(found), "bbox")
    evaluation.params.areaRng, evaluation.params.maxDets = evaluation.params.areaRng[:1], [100]
    evaluation.evaluate()
    evaluation.accumulate()
    precisions = evaluation.eval["precision"]
    return precisions[precisions > -1].mean()


@pytest.mark.parametrize("seed", range(20))
def test_a_model_and_a_mixture_of_two_score_as_in_pycocotools(seed):
    random, scorer = np.random.default_rng(seed), AveragePrecision()
    labels = [random_label(random) for _ in range(10)]
    lower, upper = ([random_answer(random, label) for label in labels] for _ in range(2))
    assert score(scorer, lower, labels) == pytest.approx(by_pycocotools(lower, labels), abs=1e-9)

    sent_up = random.random(len(labels)) < 0.5
    mixed = [above if up else below for below, above, up in zip(lower, upper, sent_up, strict=True)]
    mixture = scorer.mixture(parts(scorer, lower, labels), parts(scorer, upper, labels))
    assert mixture(sent_up) == pytest.approx(by_pycocotools(mixed, labels), abs=1e-9)


def test_classes_match_by_name_and_one_that_the_data_lacks_counts_for_nothing():
    found = answer([ELSEWHERE, BOX], [0.9, 0.8], ["kite", "Hot dog"])
    label = Boxes.of([BOX, ELSEWHERE], ["hot_dog", "parcel"])
    assert score(AveragePrecision(), [found], [label], classes=["hot_dog", "parcel"]) == 0.5


def test_without_labels_the_reference_s_boxes_are_the_true_ones():
    reference = [answer([BOX, ELSEWHERE], [0.9, 0.3], ["cat", "dog"])]
    assert agreement(AveragePrecision(), reference, reference) == 1
    assert agreement(AveragePrecision(), [answer([BOX], [0.5], ["Cat"])], reference) == 0.5


def test_data_without_a_box_has_no_score():
    with pytest.raises(Unsuitable, match="no picture has any"):
        score(AveragePrecision(), [answer([BOX], [1], [0])], [Boxes.of([], [])])
