"""Classifiers of pictures, beside their authors' preprocessing."""

import pytest

from tests.pretrained.serving import TASK, profile, served

pytestmark = pytest.mark.pretrained


@pytest.mark.parametrize(
    ("name", "path", "tolerance"),
    [
        # Hugging Face rounds a crop's offset down, and Tierwise to the nearest, so a crop may lie one pixel further.
        ("resnet", "resnet", {"abs": 0.01}),
        ("yolov8n-cls", "ultralytics/yolov8n-cls.onnx", {"rel": 0.03}),
    ],
    ids=["resnet", "yolov8n-cls"],
)
def test_a_picture_gets_the_authors_classes_and_scores(name, path, tolerance, folder, reference, tmp_path):
    library = profile("Classification", folder / path, f"--data={TASK}={folder / 'pictures'}")
    with served(library, tmp_path) as fleet:
        for picture, expected in reference(name).items():
            answer = fleet.ask(folder / "pictures" / picture)
            assert list(answer["scores"]) == pytest.approx(expected["scores"], **tolerance), picture
            # Further down, the scores are so close that classes may change places.
            assert list(answer["labels"][:3]) == expected["labels"][:3], picture
