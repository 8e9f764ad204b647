import numpy as np
import pytest

from tests.steps.exports import constant, elements, export, notes
from tests.steps.files import encoded, noise
from tierwise_steps.errors import ModelError
from tierwise_steps.pictures.settings import IMAGENET_MEAN, IMAGENET_STD

PICTURE = encoded(noise(8, 8))


@pytest.fixture
def classifier(served, tmp_path):
    def classifier(scores, files=None, shape=(1, 3, 8, 8), **fields):
        model = scores if isinstance(scores, str) else constant({"y": scores}, shape)
        return served(export(tmp_path, model, **(files or {})), kind="Classification", **fields)

    return classifier


@pytest.mark.parametrize(
    "scores",
    [
        np.log([[1, 5, 2]]),
        np.log([1, 5, 2]),
        np.log([1, 5, 2]).reshape(1, 3, 1, 1),
        np.array([[1, 5, 2]]) / 8,
        np.uint8([[32, 159, 64]]),
        np.int8([[-96, 31, -64]]),
    ],
    ids=["logits", "no batch axis", "a convolution's", "probabilities", "UINT8", "INT8"],
)
def test_scores_in_any_form_give_probabilities_best_first(classifier, scores):
    answer = classifier(scores, labels=["a", "b", "c"])(PICTURE)
    assert answer["labels"].tolist() == ["b", "c", "a"]
    assert answer["scores"] == pytest.approx([5 / 8, 2 / 8, 1 / 8], abs=0.002)


def test_the_best_five_go_by_number_where_nothing_names_them(classifier):
    call = classifier([np.arange(9.0)])
    assert call(PICTURE)["labels"].tolist() == ["8", "7", "6", "5", "4"]
    assert "Assumed: the classes go by their numbers" in notes(call)
    assert len(classifier([np.arange(9.0)], postprocess=[{"classify": {"top": 2}}])(PICTURE)["scores"]) == 2


@pytest.mark.parametrize(
    ("operator", "outputs"), [("Identity", []), ("Sigmoid", []), ("Identity", [{"name": "y", "softmax": True}])]
)
def test_a_lone_score_is_the_second_class_and_gets_one_sigmoid(classifier, operator, outputs):
    graph = f"(float[1,3,8,8] x) => (float[1,1] y) <float[1,1] z = {{-1.0986123}}> {{ y = {operator}(z) }}"
    answer = classifier(graph, labels=["fine", "broken"], outputs=outputs)(PICTURE)
    assert (answer["labels"].tolist(), answer["scores"]) == (["fine", "broken"], pytest.approx([0.75, 0.25]))


def test_several_labels_for_one_input_each_get_a_sigmoid(classifier):
    config = {"problem_type": "multi_label_classification", "id2label": {"0": "red", "1": "round"}}
    answer = classifier(np.log([[3, 4]]), {"config": config})(PICTURE)
    assert (answer["labels"].tolist(), answer["scores"]) == (["round", "red"], pytest.approx([0.8, 0.75]))


@pytest.mark.parametrize(("kind", "classes"), [("string", '"cat", "dog"'), ("int64", "2, 0")])
def test_a_model_that_picks_its_best_classes_by_itself_keeps_them(classifier, kind, classes):
    graph = f"""(float[1,3,8,8] x) => ({kind}[1,2] label, float[1,2] probability)
        <{kind}[1,2] a = {{{classes}}}, float[1,2] b = {{0.125, 0.5}}> {{
        label = Identity(a) probability = Identity(b) }}"""
    answer = classifier(graph, labels=["dog", "owl", "cat"])(PICTURE)
    assert (answer["labels"].tolist(), answer["scores"].tolist()) == (["dog", "cat"], [0.5, 0.125])


def test_a_tables_row_is_taken_for_no_sound_and_a_sound_for_no_picture(classifier):
    mean = "=> (float[n,1] y) { z = Flatten(x) y = ReduceMean<axes=[1]>(z) }"
    assert list(classifier(f"(float[n,1,t] x) {mean}").task.inputs) == ["audio"]
    with pytest.raises(ModelError, match="hold no picture or text or sound"):
        classifier(f"(float[n,64] x) {mean}")


def test_too_few_names_stop_the_server(classifier):
    with pytest.raises(ModelError, match="has 3 classes, but `labels` names 2"):
        classifier([[1.0, 2, 3]], labels=["a", "b"])


def test_several_pictures_get_a_row_each(classifier):
    assert classifier([[1.0, 2]])(elements(PICTURE, PICTURE, PICTURE))["labels"].tolist() == [["1", "0"]] * 3


NORMALISED = {"image_mean": IMAGENET_MEAN, "image_std": IMAGENET_STD}
VALUES = {"mean": IMAGENET_MEAN, "std": IMAGENET_STD, "channelOrder": "RGB", "interpolation": "Bilinear"}
STRETCHED = {"fit": "Stretch"}
PROCESSORS = {
    "ViT": ({"size": {"height": 32, "width": 48}}, {"size": [48, 32]} | STRETCHED),
    "an old ViT": ({"size": 32}, {"size": [32, 32]} | STRETCHED),
    "ResNet": (
        {"size": {"shortest_edge": 224}, "crop_pct": 0.875, "resample": 3},
        {"size": [224, 224], "fit": "Crop", "cropFraction": 0.875, "interpolation": "Bicubic"},
    ),
    "DINOv2": (
        {"size": {"shortest_edge": 256}, "do_center_crop": True, "crop_size": {"height": 224, "width": 224}},
        {"size": [224, 224], "fit": "Crop", "cropFraction": 0.875},
    ),
    "DETR": (
        {"size": {"shortest_edge": 800, "longest_edge": 1333}},
        {"shorterSide": 800, "longerSide": 1333} | STRETCHED,
    ),
    "an old DETR": ({"size": 800, "max_size": 1333}, {"shorterSide": 800, "longerSide": 1333} | STRETCHED),
    "Depth Anything": (
        {"size": {"height": 518, "width": 518}, "keep_aspect_ratio": True, "ensure_multiple_of": 14},
        {"shorterSide": 518, "multipleOf": 14} | STRETCHED,
    ),
}
FREE = ("n", 3, "h", "w")


def settings_of(call):
    (step,) = call.task.pipeline.recipe.preprocess
    return {name: value for name, value in step.manifest().items() if name != "tensor"}


@pytest.mark.parametrize("processor", PROCESSORS)
def test_hugging_faces_processor_tells_the_preprocessing(classifier, processor):
    config, expected = PROCESSORS[processor]
    call = classifier([[1.0, 2]], {"preprocessor_config": config | NORMALISED}, FREE)
    assert settings_of(call) == VALUES | expected
    assert "Read from preprocessor_config.json" in notes(call)
    assert "check this" not in notes(call)


def test_timms_config_tells_it_too(classifier):
    stated = {"input_size": [3, 32, 32], "crop_pct": 0.95, "mean": [0.5] * 3, "std": [0.25] * 3}
    found = settings_of(classifier([[1.0, 2]], {"config": {"pretrained_cfg": stated}}, FREE))
    assert found.items() >= {"size": [32, 32], "fit": "Crop", "cropFraction": 0.95, "std": [0.25] * 3}.items()


def test_what_is_written_and_what_the_model_fixes_go_over_the_files(classifier):
    files = {"preprocessor_config": PROCESSORS["DETR"][0] | NORMALISED}
    assert "shorterSide" not in settings_of(classifier([[1.0, 2]], files))
    found = settings_of(
        classifier([[1.0, 2]], files, FREE, preprocess=[{"picture": {"size": [16, 16], "mean": [127]}}])
    )
    assert found == {"size": [16, 16], "mean": [127], "channelOrder": "RGB", "interpolation": "Bilinear"} | STRETCHED


def test_preprocessing_that_nothing_tells_is_said_to_be_assumed(classifier):
    assert "Assumed: fit: Stretch, maxValue: 1, since nothing tells" in notes(classifier([[1.0, 2]]))


def test_a_broken_file_is_named(classifier, tmp_path):
    with pytest.raises(ModelError, match=r"settings in preprocessor_config\.json cannot be used.*std"):
        classifier([[1.0, 2]], {"preprocessor_config": {"size": 8, "image_mean": [0], "image_std": [0]}})
    (tmp_path / "config.json").write_text("{")
    with pytest.raises(ModelError, match=r"its config\.json cannot be read"):
        classifier([[1.0, 2]])
