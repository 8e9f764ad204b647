"""Each detector's layout, beside its authors' preprocessing and decoding."""

import pytest

from tests.pretrained.boxes import differences
from tests.pretrained.serving import TASK, profile, served

pytestmark = pytest.mark.pretrained


def compare(model, expected, pictures, scratch, pixels, score, **fields):
    assert all(found["scores"] for found in expected.values()), "a picture without boxes would compare nothing"
    library = profile("Detection", model, f"--data={TASK}={pictures}", **fields)
    with served(library, scratch) as fleet:
        answers = {name: fleet.ask(pictures / name) for name in expected}
    wrong = [
        row for name in expected for row in differences(answers[name], expected[name], pictures / name, pixels, score)
    ]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("name", ["yolov8n", "yolov8n-nms", "yolov8n-dynamic", "yolov10n", "rtdetr-l"])
def test_an_export_by_ultralytics_gives_its_boxes(name, folder, reference, tmp_path):
    """The pictures need no resizing, since a network with random weights magnifies the difference of two filters."""
    model = folder / "ultralytics" / f"{name}.onnx"
    compare(model, reference(name), folder / "pictures", tmp_path, pixels=0.05, score=1e-3)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("yolov5", {"format": "YOLOv5"}),
        ("yolov8", {"format": "YOLOv8"}),
        ("ultralytics-rtdetr", {"format": "RTDETR"}),
        ("yolox", {"format": "YOLOX"}),
        ("rfdetr", {"format": "RFDETR"}),
        ("transformers-rtdetr", {}),
        ("openvino-ssd", {"format": "SSD"}),
        ("geti", {}),
        ("geti-letterbox", {}),
    ],
)
def test_a_stand_in_gives_the_boxes_of_its_layouts_authors(name, fields, folder, reference, tmp_path):
    """The `format` is written only where the authors' files do not tell it. Their rounding moves a box by a pixel."""
    model = folder / "stand-ins" / name
    compare(model, reference(name), folder / "pictures", tmp_path, pixels=1, score=2e-3, **fields)
