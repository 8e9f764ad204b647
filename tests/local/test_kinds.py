"""`tierwise demo -f` with a kind of task, and a library that says nothing of its models' tensors."""

import random
import urllib.request

import pytest
import yaml
from urllib3 import encode_multipart_formdata

from tests.local.test_own_models import HEAD
from tests.steps.detectors import BOX, detections, save_detectors, scene


def ask(url, redness):
    body, content_type = encode_multipart_formdata({"image": ("frame.png", scene(redness))})
    with urllib.request.urlopen(
        urllib.request.Request(url, body, {"content-type": content_type}), timeout=30
    ) as answer:
        return answer.headers["x-tierwise-model"], detections(answer.read())


@pytest.mark.slow
def test_yolo_sends_its_doubtful_scenes_up_to_detr_and_keeps_the_empty_ones(start, tmp_path):
    save_detectors(tmp_path)
    figures = {"memory": "400Mi", "flopsPerQuery": "1k"}
    curve = {"task": "detect", "curves": [{"to": "detr", "accuracy": [0.3, 0.48, 0.5]}]}
    models = [
        {
            "name": "yolo",
            "uri": "yolo/model.onnx",
            "tiers": ["client"],
            "accuracy": {"detect": 0.3},
            "confidence": [curve],
        },
        {"name": "detr", "uri": "detr", "tiers": ["edge"], "accuracy": {"detect": 0.5}},
    ]
    library = {
        "tasks": [{"name": "detect", "kind": "Detection", "inputBytes": 1000}],
        "models": [m | figures for m in models],
    }
    budget = {"memory": "400Mi", "flopsPerSecond": "1G"}
    camera = {"tier": "client", "nodes": ["cam"], "edge": "edge", "expectedRates": {"detect": 1000}, **budget}
    edge = {"tier": "edge", "nodes": ["edge"], "clientBytesPerSecond": "400k", **budget}
    plan = {"library": "mine", "interval": "1h", "measurement": {"mode": "Disabled"}}
    documents = [
        HEAD | {"kind": "ModelLibrary", "spec": library},
        HEAD | {"kind": "DeviceBudget", "spec": camera},
        HEAD | {"kind": "DeviceBudget", "metadata": {"name": "edge"}, "spec": edge},
        HEAD | {"kind": "InferencePlan", "spec": plan},
    ]
    (tmp_path / "fleet.yaml").write_text(yaml.safe_dump_all(documents))
    demo = start("-f", "fleet.yaml")
    url = demo.wait_for_text(r"detect takes pictures: curl .* (http://\S+)")[1]

    scenes, chance = [0, 0.5, 0.95], random.Random(0)
    answers = [(redness, *ask(url, redness)) for redness in chance.choices(scenes, k=300)][200:]
    share = {each: [model == "detr" for redness, model, _ in answers if redness == each] for each in scenes}
    assert sum(share[0]) / len(share[0]) < 0.1
    assert sum(share[0.5]) / len(share[0.5]) > 0.7
    for redness, _, found in answers:
        assert (found["labels"], found["boxes"]) == ((["apple"], pytest.approx(BOX)) if redness else ([], []))
