"""Models of one kind share a task, and those that cannot are told the true cause."""

import pytest
import yaml

from tests.api.cases import MODEL, TASK, Case
from tests.contract.test_mismatches import model, tensor
from tierwise.api import ModelLibrary
from tierwise.cli import main
from tierwise.contract import class_name_differences, declared_signature, mismatches

YOLO = model([tensor("images", 1, 3, 640, 640)], [tensor("output0", 1, 6, 8400)])
DETR = model([tensor("pixel_values", -1, 3, -1, -1)], [tensor("logits", -1, 100, 4), tensor("pred_boxes", -1, 100, 4)])
TOKENS = [tensor(name, -1, -1, datatype="INT64") for name in ("input_ids", "attention_mask")]
BERT = model(TOKENS, [tensor("y", -1, 2)])
STRINGS = model([tensor("text", -1, 1, datatype="BYTES")], [tensor("y", -1, 2)])


def library(kind, *models):
    models = [MODEL | {"name": name} | fields for name, fields in zip("abc", models, strict=False)]
    spec = {"tasks": [TASK | {"kind": kind}], "models": models}
    return ModelLibrary.model_validate({"metadata": {"name": "street"}, "spec": spec})


def test_detectors_of_different_families_share_a_task_of_their_kind():
    both = library("Detection", YOLO | {"format": "YOLOv8"}, DETR | {"format": "DETR"})
    assert mismatches(both) == []
    one, other = (declared_signature(each, both.spec.tasks[0]) for each in both.spec.models)
    assert one == other
    assert [each.name for each in (*one.inputs, *one.outputs)] == ["image", "boxes", "scores", "labels"]


def test_without_the_kind_they_are_told_to_get_one_and_not_to_rename_a_tensor():
    (mismatch,) = mismatches(library(None, YOLO, DETR))
    assert "give the task a `kind`, such as Detection" in mismatch.cure
    assert "tensor:" not in str(mismatch)


@pytest.mark.parametrize(
    ("first", "second", "cause"), [(STRINGS, BERT, "takes tokens"), (BERT, STRINGS, "takes strings")]
)
def test_strings_beside_tokens_are_told_so_and_the_kind_cures_it(first, second, cause):
    (mismatch,) = mismatches(library(None, first, second))
    assert (cause in mismatch.problem, "`kind`" in mismatch.cure) == (True, True)
    assert mismatches(library("Classification", first, second)) == []


def test_a_classifier_of_texts_does_not_fit_a_task_of_pictures():
    (mismatch,) = mismatches(library("Classification", model(), BERT))
    assert mismatch.problem == "it takes texts, and callers send pictures to a"


def test_a_wrong_format_is_known_before_the_model_is_loaded_and_a_missing_one_is_left_to_its_files():
    (mismatch,) = mismatches(library("Detection", YOLO | {"format": "DETR"}, YOLO))
    assert mismatch.model == "a"
    assert "as `format: DETR`" in mismatch.problem
    assert "YOLOv8" in mismatch.cure


@pytest.mark.parametrize(
    ("kind", "other", "expected"),
    [
        ("Detection", {"labels": ["N/A", "tv", "person"]}, None),
        ("Detection", {}, None),
        ("Detection", {"labels": ["person", "tvmonitor"]}, "only a has 'tv', and only b has 'tvmonitor'"),
        ("Detection", {"postprocess": [{"detect": {"labels": ["person"]}}]}, "only a has 'tv';"),
        ("Classification", model(), "b answers with class numbers"),
        ("Segmentation", {"labels": ["tv", "person"]}, "number their classes differently"),
        (None, {"labels": ["cat"]}, None),
    ],
)
def test_class_names_that_differ_are_said(kind, other, expected):
    found = class_name_differences(library(kind, {"labels": ["person", "tv"]}, other))
    assert [expected in sentence for sentence in found] == [True] * bool(expected)


@pytest.mark.parametrize("form", ["table", "json"])
def test_plan_says_so_and_still_plans(form, tmp_path, capsys):
    named = library("Detection", {"labels": ["tv"]}, {"labels": ["tvmonitor"]}).manifest()
    documents = [named, Case("client", "tier", "client").manifest(), Case("plan", "library", "street").manifest()]
    (tmp_path / "fleet.yaml").write_text(yaml.safe_dump_all(documents))
    assert main(["plan", "-f", str(tmp_path / "fleet.yaml"), "-o", form]) == 0
    assert "only a has 'tv', and only b has 'tvmonitor'" in capsys.readouterr().out
