"""`tierwise profile -f --variants` makes a ladder of DETR."""

import os

import pytest

from tests.pretrained.serving import TASK, profile
from tests.pretrained.test_detr import write_data_set
from tierwise.api import ModelLibrary

pytestmark = [pytest.mark.pretrained, pytest.mark.timeout(7200)]


def test_a_variant_of_detr_has_a_quarter_of_its_cost_and_half_of_its_map(folder, reference, tmp_path):
    if not (data := os.environ.get("TIERWISE_COCO")):
        write_data_set(data := tmp_path / "model-labelled", folder / "pictures", reference("model-labelled"))
    flags = (f"--data={TASK}={data}", f"--variants={tmp_path / 'variants'}", "--max-batch=1")

    detr, *variants = ModelLibrary.model_validate(profile("Detection", folder / "detr", *flags)).spec.models

    shares = {
        each.name: (each.flops_per_query / detr.flops_per_query, each.accuracy[TASK] / detr.accuracy[TASK])
        for each in variants
    }
    for name, (cost, accuracy) in shares.items():
        print(f"{name} has {cost:.0%} of DETR's cost and {accuracy:.0%} of its mAP")
    assert detr.accuracy[TASK] > 0.1
    assert any(cost <= 1 / 4 and accuracy >= 1 / 2 for cost, accuracy in shares.values())
