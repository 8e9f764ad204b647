"""DETR, from its folder and with no step written."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from tests.pretrained.boxes import differences
from tests.pretrained.serving import TASK, profile, served

pytestmark = [pytest.mark.pretrained, pytest.mark.timeout(3600)]


@pytest.fixture(scope="module")
def data(folder, reference, tmp_path_factory):
    """A data set in COCO's layout, and the authors' detections in its pictures."""
    if given := os.environ.get("TIERWISE_COCO"):
        return Path(given), reference(f"detr-on-{Path(given).resolve().name}")
    root = tmp_path_factory.mktemp("model-labelled")
    write_data_set(root, folder / "pictures", reference("model-labelled"))
    return root, reference("detr")


@pytest.fixture(scope="module")
def library(folder, data):
    return profile("Detection", folder / "detr", f"--data={TASK}={data[0]}", "--max-batch=1")


def test_it_gives_its_authors_boxes(library, folder, reference, tmp_path):
    wrong = []
    with served(library, tmp_path) as fleet:
        for name, expected in reference("detr").items():
            picture = folder / "pictures" / name
            wrong += differences(fleet.ask(picture), expected, picture, pixels=0.05, score=1e-3)
    assert not wrong, "\n".join(wrong)


def test_its_accuracy_is_the_map_that_pycocotools_gives_its_authors_boxes(library, data):
    root, detections = data
    truth = COCO(root / "instances.json")
    categories = {each["name"]: number for number, each in truth.cats.items()}
    results = [
        {"image_id": number, "category_id": categories[label], "bbox": corner_and_size(box), "score": score}
        for number, image in truth.imgs.items()
        for box, score, label in zip(
            *map(detections[image["file_name"]].get, ("boxes", "scores", "labels")), strict=True
        )
        if label in categories
    ]
    evaluation = COCOeval(truth, truth.loadRes(results), "bbox")
    evaluation.evaluate()
    evaluation.accumulate()
    evaluation.summarize()

    expected, measured = evaluation.stats[0], library["spec"]["models"][0]["accuracy"][TASK]
    print(f"mAP by pycocotools {expected:.4f}, and by `tierwise profile` {measured:.4f}")
    assert 0.1 < expected < 0.95
    assert measured == pytest.approx(expected, abs=0.005)


def write_data_set(root, pictures, labelled):
    shutil.copytree(pictures, root / "images")
    classes = sorted({label for found in labelled.values() for label in found["labels"]})
    images, annotations = [], []
    for number, (name, found) in enumerate(labelled.items(), 1):
        width, height = Image.open(pictures / name).size
        images.append({"id": number, "file_name": name, "width": width, "height": height})
        for box, label in zip(found["boxes"], found["labels"], strict=True):
            bbox = corner_and_size(np.clip(box, 0, (width, height) * 2).tolist())
            ids = {"id": len(annotations) + 1, "image_id": number, "category_id": classes.index(label) + 1}
            annotations.append(ids | {"bbox": bbox, "area": bbox[2] * bbox[3], "iscrowd": 0})
    categories = [{"id": number, "name": name} for number, name in enumerate(classes, 1)]
    (root / "instances.json").write_text(
        json.dumps({"images": images, "annotations": annotations, "categories": categories})
    )


def corner_and_size(box):
    left, top, right, bottom = box
    return [left, top, right - left, bottom - top]
