"""Segmentation and depth, alone and as the heads of one model."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

from tests.steps.exports import constant, export
from tests.steps.files import encoded
from tierwise_server.protocol import requests
from tierwise_steps.errors import ModelError

# Red on the left, green at the top right and blue at the bottom right.
CLASSES = np.block([[np.zeros((20, 40), int), np.ones((20, 40), int)], [np.zeros((20, 40), int), np.full((20, 40), 2)]])
PICTURE = encoded(Image.fromarray((np.eye(3) * 255).astype(np.uint8)[CLASSES]))
POOLED = "AveragePool<kernel_shape=[2,2], strides=[2,2]>(x)"
SEGMENTERS = {
    "scores at half the size": f"(float[n,3,32,32] x) => (float[n,3,16,16] y) {{ y = {POOLED} }}",
    "channels last": "(float[n,32,32,3] x) => (float[n,32,32,3] y) { y = Identity(x) }",
    "class numbers": "(float[n,3,80,80] x) => (int64[n,80,80] y) { y = ArgMax<axis=1, keepdims=0>(x) }",
    "numbers as floats": "(float[n,3,80,80] x) => (float[n,1,80,80] y) { z = ArgMax<axis=1>(x) y = Cast<to=1>(z) }",
}


def png(answer):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(answer.item()))))


@pytest.mark.parametrize("fit", [{"fit": "Stretch"}, {"fit": "Letterbox"}, {"fit": "Letterbox", "anchor": "TopLeft"}])
@pytest.mark.parametrize("graph", SEGMENTERS)
def test_a_mask_has_the_pictures_size_whatever_the_model_got(served, graph, fit):
    mask = png(served(SEGMENTERS[graph], kind="Segmentation", preprocess=[{"picture": fit}])(PICTURE)["mask"])
    assert mask.dtype == np.uint8
    assert (mask == CLASSES).mean() > 0.99


def test_what_a_crop_has_cut_off_is_class_zero(served):
    call = served(SEGMENTERS["channels last"], kind="Segmentation", preprocess=[{"picture": {"fit": "Crop"}}])
    assert np.array_equal(png(call(PICTURE)["mask"]), np.where(np.arange(80) < 60, CLASSES, 0))


@pytest.mark.parametrize("scores", [[-3.5, 3.5], [0.1, 0.9]], ids=["logits", "probabilities"])
def test_one_map_of_scores_is_a_class_against_the_background(served, tmp_path, scores):
    path = export(tmp_path, constant({"y": np.array([[[scores, scores]]])}))
    assert np.array_equal(png(served(path, kind="Segmentation")(PICTURE)["mask"]), CLASSES > 0)


def test_more_than_256_classes_take_16_bits(served, tmp_path):
    path = export(tmp_path, constant({"y": np.full((1, 2, 2), 300, np.int64)}))
    assert (png(served(path, kind="Segmentation")(PICTURE)["mask"]) == 300).all()


@pytest.mark.parametrize(
    ("settings", "expected"), [({}, [0.5, 40]), ({"inverse": True}, [2, 0.025]), ({"factor": 0.1}, [0.05, 4])]
)
def test_depth_is_the_pngs_value_times_the_scale(served, tmp_path, settings, expected):
    path = export(tmp_path, constant({"y": np.array([[[0.5, 0.5, 40, 40]] * 3 + [[np.nan, -1, np.inf, 0]]])}))
    answer = served(path, kind="Depth", postprocess=[{"depth": settings}])(PICTURE)
    levels = png(answer["depth"])
    assert (levels.dtype, levels.shape) == (np.uint16, CLASSES.shape)
    if not settings.get("inverse"):
        assert not levels[-1].any()
    assert (levels * answer["scale"])[0, [0, -1]] == pytest.approx(expected, rel=0.02)


def test_a_binary_answer_holds_the_png_itself(served):
    body = b"".join(served(SEGMENTERS["channels last"], kind="Segmentation").respond(PICTURE, "0").pieces)
    assert np.array_equal(Image.open(io.BytesIO(body[body.index(b"\x89PNG") :])), CLASSES)


HEADS = {
    "a": np.array([[[[1.0]], [[2]]]]) * np.ones((4, 4)),
    "b": np.full((1, 1, 4, 4), 7.0),
    "c": np.array([[[32.0], [32], [8], [8], [0.9]]]),
    "weather": np.array([[0.0, 9]]),
    "scene": np.array([[9.0, 0, 0]]),
}


def test_each_task_of_a_model_with_several_heads_reads_only_its_own(served, tmp_path):
    path = export(tmp_path, constant(HEADS))
    steps = [
        {"classify": {"tasks": ["weather"], "labels": ["sun", "rain"]}},
        {"classify": {"tasks": ["place"], "tensor": "scene", "labels": ["shop", "street", "yard"]}},
        {"detect": {"scoreThreshold": 0.5}},
    ]
    kinds = {
        "weather": "Classification",
        "place": "Classification",
        "s": "Segmentation",
        "d": "Depth",
        "o": "Detection",
    }
    fields = {"format": "YOLOv8", "labels": ["person"], "postprocess": steps}
    calls = {task: served(path, task=task, kind=kind, **fields) for task, kind in kinds.items()}
    assert [list(call.task.pipeline.model_outputs) for call in calls.values()] == [
        ["weather"],
        ["scene"],
        ["a"],
        ["b"],
        ["c"],
    ]
    weather, place, segments, depth, objects = (call(PICTURE) for call in calls.values())
    assert (weather["labels"][0], place["labels"][0], objects["labels"].tolist()) == ("rain", "shop", ["person"])
    assert (png(segments["mask"]) == 1).all()
    assert png(depth["depth"]) * depth["scale"] == pytest.approx(7)


def test_heads_that_cannot_be_told_apart_must_be_named(served, tmp_path):
    with pytest.raises(ModelError, match=r"step `classify`, each of the tensors .*'weather', 'scene' could hold"):
        served(export(tmp_path, constant(HEADS)), task="place", kind="Classification")


@pytest.mark.parametrize(
    ("kind", "output", "sure", "unsure"),
    [
        ("Segmentation", "mask", [[[[9.5] * 2] * 2, [[0] * 2] * 2]], [[[[0.1] * 2] * 2, [[0] * 2] * 2]]),
        ("Depth", "depth", [[[2.0, 2], [2, 2.1]]], [[[2.0, 9], [9, 2]]]),
        ("Embedding", "embedding", [[3.0, 4]], [[0.3, 0.4]]),
    ],
)
def test_each_kind_has_a_confidence(served, tmp_path, kind, output, sure, unsure):
    def confidence(values):
        task = served(export(tmp_path, constant({"y": values})), kind=kind).task
        return task.confidence(task.answer([requests.decode(PICTURE, None, task).inputs])[0], "Largest", output)

    assert confidence(sure) > confidence(unsure) > 0


def test_a_step_that_fails_unexpectedly_fails_only_its_own_query(served, monkeypatch):
    task = served(SEGMENTERS["channels last"], kind="Segmentation").task
    failures = iter([KeyError("a bug"), None])

    def as_png(*_):
        if failure := next(failures):
            raise failure
        return b"png"

    monkeypatch.setattr("tierwise_steps.pictures.resizing.as_png", as_png)
    failed, answered = task.answer([requests.decode(PICTURE, None, task).inputs] * 2)
    assert (failed.status, answered["mask"].tolist()) == (500, [b"png"])
