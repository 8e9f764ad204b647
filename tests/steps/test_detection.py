"""Every format gives the same boxes for the same objects, in the caller's pixels and by name."""

import numpy as np
import pytest
from PIL import Image

from tests.steps.exports import constant, elements, export, notes
from tests.steps.files import encoded
from tierwise_server.protocol import metadata, requests
from tierwise_steps.errors import ModelError, RequestError
from tierwise_steps.formats import FORMATS, FormatName
from tierwise_steps.formats.suppression import suppress

LABELS = ["person", "parcel", "cat"]
SIDE, WIDTH, HEIGHT = 64, 320, 160
PICTURE = encoded(Image.new("RGB", (WIDTH, HEIGHT), (10, 20, 30)))
BOXES = np.array([[160, 40, 280, 120], [20, 30, 100, 150], [0, 0, 50, 50]], float)
SCORES, CLASSES = np.array([0.6, 0.9, 0.1]), np.array([2, 0, 1])

LETTERBOXED = BOXES / 5 + [0, 16, 0, 16]
IN_THE_CORNER = BOXES / 5
UNIT = BOXES / [WIDTH, HEIGHT, WIDTH, HEIGHT]
BY_CLASS = np.eye(3)[CLASSES] * SCORES[:, None]


def centred(boxes):
    return np.hstack([(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]])


def columns(*parts):
    return np.column_stack(parts)[None]


def with_objectness(boxes):
    return columns(centred(boxes), np.full(3, 0.95), BY_CLASS / 0.95)


def on_yolox_grids():
    """One object on each of the grids of 8 by 8, 4 by 4 and 2 by 2 cells."""
    rows = np.zeros((64 + 16 + 4, 8))
    for found, (first, stride) in zip(with_objectness(IN_THE_CORNER)[0], [(64, 16), (0, 8), (80, 32)], strict=True):
        column, row = (found[:2] // stride).astype(int)
        offsets = [*(found[:2] / stride - [column, row]), *np.log(found[2:4] / stride)]
        rows[first + row * (SIDE // stride) + column] = [*offsets, *found[4:]]
    return rows[None]


LOGITS = np.log(np.maximum(BY_CLASS, 1e-9) / (1 - BY_CLASS))[None]
YOLOV8 = {"output0": columns(centred(LETTERBOXED), BY_CLASS).transpose(0, 2, 1)}
END_TO_END = {"output0": columns(LETTERBOXED, SCORES, CLASSES)}
DETR = {"logits": np.log(columns(BY_CLASS, 1 - SCORES) + 1e-9), "pred_boxes": centred(UNIT)[None]}
# The rows after the count, after index -1 and of class -1 are junk.
JUNK = np.vstack([UNIT, UNIT[:1]])[None][..., [1, 0, 3, 2]], [[*CLASSES, 1]], [[*SCORES, 0.99]], [3]
LAYOUTS = {
    "YOLOv5": {"output0": with_objectness(LETTERBOXED)},
    "YOLOv8": YOLOV8,
    "YOLOv10": END_TO_END,
    "YOLOX": {"output": on_yolox_grids()},
    "YOLOXDecoded": {"output": with_objectness(IN_THE_CORNER)},
    "DETR": DETR,
    "RTDETR by its authors": {"labels": CLASSES[None], "boxes": UNIT[None] * SIDE, "scores": SCORES[None]},
    "RTDETR by Ultralytics": {"output0": columns(centred(UNIT), SCORES, CLASSES)},
    "RTDETR by Hugging Face": {"logits": LOGITS, "pred_boxes": centred(UNIT)[None]},
    "RFDETR": {"dets": centred(UNIT)[None], "labels": LOGITS},
    "RFDETR with a background": {"dets": centred(UNIT)[None], "labels": np.dstack([LOGITS, np.full((1, 3), 9)])},
    "SSD by OpenVINO": {
        "out": np.vstack([np.column_stack([[0] * 3, CLASSES, SCORES, UNIT]), [-1, 1, 1, 0, 0, 1, 1]])[None, None]
    },
    "SSD by TFLite": dict(zip(["out", "out:1", "out:2", "out:3"], JUNK, strict=True)),
    "SSD by TensorFlow 2": dict(
        zip(["call:1", "call:3", "call:0", "call:2"], [JUNK[i] for i in (2, 0, 3, 1)], strict=True)
    ),
    "Geti": {"boxes": columns(UNIT * SIDE, SCORES), "labels": CLASSES[None]},
    "YOLONAS": {"out": np.vstack([np.column_stack([[0] * 3, UNIT * SIDE, SCORES, CLASSES]), [0, 0, 0, 9, 9, 1, -1]])},
    "DeepStream": END_TO_END,
}


@pytest.fixture
def detector(served, tmp_path):
    def detector(outputs, metadata=None, files=None, shape=(1, 3, SIDE, SIDE), **fields):
        path = export(tmp_path, constant(outputs, shape), metadata, **(files or {}))
        return served(path, kind="Detection", **fields)

    return detector


def assert_finds_the_objects(answer):
    assert answer["labels"].tolist() == ["person", "cat"]
    assert answer["scores"] == pytest.approx([0.9, 0.6], abs=1e-4)
    assert answer["boxes"] == pytest.approx(BOXES[[1, 0]], abs=0.01)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_answer(detector, layout):
    call = detector(LAYOUTS[layout], format=layout.split()[0], labels=LABELS)
    assert_finds_the_objects(call(PICTURE))
    described = metadata.of_task(call.task)
    assert described["inputs"] == [{"name": "image", "datatype": "BYTES", "shape": [-1], "parameters": {"image": True}}]
    assert [(each["name"], each["shape"]) for each in described["outputs"]] == [
        ("boxes", [-1, 4]),
        ("scores", [-1]),
        ("labels", [-1]),
    ]


def test_every_format_is_tried_and_can_be_named():
    assert {layout.split()[0] for layout in LAYOUTS} == set(FORMATS) == set(FormatName.__args__)


def test_boxes_are_in_the_pixels_of_the_upright_picture(detector):
    exif = Image.Exif()
    exif[0x0112] = 6
    turned = encoded(Image.new("RGB", (HEIGHT, WIDTH)), "JPEG", exif=exif)
    assert_finds_the_objects(detector(YOLOV8, format="YOLOv8", labels=LABELS)(turned))


@pytest.mark.parametrize(
    "written",
    [
        {"inputs": [{"name": "frame", "tensor": "images", "image": {}}]},
        {"preprocess": [{"picture": {"fit": "Stretch"}}]},
    ],
)
def test_preprocessing_that_is_written_by_hand_wins(detector, written):
    stretched = {"output0": columns(UNIT * SIDE, SCORES, CLASSES)}
    assert_finds_the_objects(detector(stretched, format="YOLOv10", labels=LABELS, **written)(PICTURE))


def test_boxes_of_a_cropped_picture_are_moved_back(detector):
    cropped = {"output0": columns(BOXES * 0.4 - [32, 0, 32, 0], SCORES, CLASSES)}
    call = detector(cropped, format="YOLOv10", labels=LABELS, preprocess=[{"picture": {"fit": "Crop"}}])
    assert_finds_the_objects(call(PICTURE))


@pytest.mark.parametrize(
    ("layout", "corner", "padding"),
    [("YOLOv8", [114 / 255] * 3, [114 / 255] * 3), ("YOLOX", [30, 20, 10], [114] * 3)],
)
def test_a_format_brings_its_usual_preprocessing(detector, layout, corner, padding):
    task = detector(LAYOUTS[layout], format=layout).task
    (pixels,) = task.pipeline.preprocess(requests.decode(PICTURE, None, task).inputs, {})["images"].tensor()
    assert pixels[:, 0, 0] == pytest.approx(corner)
    assert pixels[:, -1, 0] == pytest.approx(padding)


def test_inputs_that_tell_the_pictures_size_are_filled(served):
    graph = """(float[n,3,h,w] images, int64[n,2] orig_target_sizes, int64[n,h,w] pixel_mask)
        => (int64[1,1] labels, float[1,1,4] boxes, float[1,1] scores)
        <float[1,1,4] unit = {0.25, 0.25, 0.5, 1}, int64[1] shape = {1}, int64[2] matrix = {1, 1}> {
        sizes = Cast<to=1>(orig_target_sizes) both = Concat<axis=1>(sizes, sizes) boxes = Mul(unit, both)
        least = ReduceMin(pixel_mask) labels = Reshape(least, matrix) scores = Cast<to=1>(labels) }"""
    steps = [{"picture": {"size": [96, 32]}}]
    answer = served(graph, kind="Detection", format="RTDETR", labels=LABELS, preprocess=steps)(PICTURE)
    assert (answer["boxes"].tolist(), answer["labels"].tolist()) == ([[80, 40, 160, 160]], ["parcel"])


OVERLAPPING = {
    "output0": columns(
        np.array([[0, 16, 20, 36], [1, 16, 21, 36], [1, 16, 21, 36], [60, 40, 90, 70], [0, 0, 9, 9], [np.nan] * 4]),
        [0.9, 0.8, 0.7, 0.6, 0.5, 0.99],
        [0, 0, 1, 1, 1, 1],
    )
}


@pytest.mark.parametrize(
    ("format_name", "settings", "scores"),
    [
        ("DeepStream", {}, [0.9, 0.7, 0.6]),
        ("YOLOv10", {}, [0.9, 0.8, 0.7, 0.6]),
        ("YOLOv10", {"iouThreshold": 0.5}, [0.9, 0.7, 0.6]),
        ("DeepStream", {"iouThreshold": 0.95}, [0.9, 0.8, 0.7, 0.6]),
        ("DeepStream", {"classAgnostic": True}, [0.9, 0.6]),
        ("DeepStream", {"scoreThreshold": 0.75}, [0.9]),
        ("DeepStream", {"maxDetections": 2}, [0.9, 0.7]),
        ("DeepStream", {"labels": ["N/A", "parcel"]}, [0.7, 0.6]),
    ],
)
def test_thresholds_and_suppression(detector, format_name, settings, scores):
    """The fifth box lies in the padding, and the fourth runs over the picture's edge."""
    answer = detector(OVERLAPPING, format=format_name, postprocess=[{"detect": settings}])(PICTURE)
    assert answer["scores"] == pytest.approx(scores)
    assert ((answer["boxes"] >= 0) & (answer["boxes"] <= [WIDTH, HEIGHT] * 2)).all()


def test_suppression_keeps_what_opencv_keeps():
    import cv2

    chance = np.random.default_rng(0)
    for _ in range(20):
        corner, size, groups = (
            chance.uniform(0, 50, (200, 2)),
            chance.uniform(5, 40, (200, 2)),
            chance.integers(3, size=200),
        )
        theirs = cv2.dnn.NMSBoxesBatched(np.hstack([corner, size]), np.linspace(1, 0.5, 200), groups, 0, 0.45)
        assert suppress(np.hstack([corner, corner + size]), groups, 0.45, 300).tolist() == list(theirs)


def test_an_empty_scene_is_the_surest_answer_and_a_doubtful_box_the_least(detector):
    def confidence(score, measure):
        task = detector({"output0": columns(LETTERBOXED[:1], [score], [0])}, format="YOLOv10").task
        (answer,) = task.answer([requests.decode(PICTURE, None, task).inputs])
        assert answer["boxes"].shape == (int(score > 0.25), 4)
        return task.confidence(answer, measure, "scores")

    for measure in ("Largest", "Margin"):
        assert 1 == confidence(0.01, measure) > confidence(0.99, measure) > confidence(0.5, measure)


def test_several_pictures_get_a_row_each_in_their_own_pixels(detector):
    call = detector(OVERLAPPING, format="DeepStream", labels=LABELS)
    square = encoded(Image.new("RGB", (SIDE, SIDE)))
    answer = call(elements(PICTURE, square))
    assert answer["labels"].tolist() == [["person", "parcel", "parcel", ""], ["person"] + ["parcel"] * 3]
    assert answer["boxes"][:, 0].tolist() == [[0, 0, 100, 100], [0, 16, 20, 36]]
    assert answer["scores"][0, 3] == 0


ULTRALYTICS = {"task": "detect", "names": str(dict(enumerate(LABELS))), "imgsz": "[64, 64]", "stride": "32"}
WITH_MASKS = {"output0": np.hstack([YOLOV8["output0"], np.full((1, 2, 3), 7)]), "output1": np.zeros((1, 2, 4, 4))}


@pytest.mark.parametrize(
    ("outputs", "written", "expected"),
    [
        (YOLOV8, {}, "YOLOv8"),
        (WITH_MASKS, {"task": "segment"}, "YOLOv8"),
        ({"output0": WITH_MASKS["output0"]}, {"task": "pose", "kpt_shape": "[1, 2]"}, "YOLOv8"),
        (END_TO_END, {"end2end": "True"}, "YOLOv10"),
        (END_TO_END, {"args": "{'nms': True}"}, "YOLOv10"),
        (LAYOUTS["RTDETR by Ultralytics"], {"description": "Ultralytics rtdetr-l model", "end2end": "True"}, "RTDETR"),
        (LAYOUTS["YOLOv5"], {"task": None, "imgsz": None}, "YOLOv5"),
    ],
)
def test_ultralytics_metadata_tells_the_format_the_names_and_the_size(detector, outputs, written, expected):
    told = {key: value for key, value in (ULTRALYTICS | written).items() if value}
    call = detector(outputs, told, shape=("n", 3, "h", "w") if "imgsz" in told else (1, 3, SIDE, SIDE))
    assert_finds_the_objects(call(PICTURE))
    assert f"Read from its ONNX metadata: format: {expected}." in notes(call)


def test_an_export_with_free_axes_is_known_by_its_metadata_too(served, tmp_path):
    graph = """(float[n,c,h,w] images) => (float[n,fields,anchors] output0) <int64[3] s = {0, 0, -1}> {
        output0 = Reshape(images, s) }"""
    assert "format: YOLOv8" in notes(served(export(tmp_path, graph, ULTRALYTICS), kind="Detection"))


@pytest.mark.parametrize(("nms", "scores"), [("False", [0.9, 0.8, 0.7]), ("True", [0.9, 0.7])])
def test_getis_metadata_tells_its_thresholds_and_its_preprocessing(detector, nms, scores):
    info = {"model_type": "ssd", "labels": "person parcel", "confidence_threshold": "0.65", "nms_execute": nms}
    info |= {"resize_type": "fit_to_window_letterbox", "reverse_input_channels": "True", "scale_values": "10 10 10"}
    rows = OVERLAPPING["output0"]
    outputs = {"boxes": rows[..., :5], "labels": rows[..., 5].astype(np.int64)}
    call = detector(outputs, {f"model_info {key}": value for key, value in info.items()})
    assert call(PICTURE)["scores"] == pytest.approx(scores)
    (pixels,) = call.task.pipeline.preprocess(requests.decode(PICTURE, None, call.task).inputs, {})["images"].tensor()
    assert (pixels[:, 32, 0].tolist(), pixels[:, 0, 0].tolist()) == ([3, 2, 1], [0, 0, 0])


def test_a_hugging_face_folder_tells_them_too(detector):
    config = {"model_type": "detr", "id2label": {"2": "cat", "0": "person"}}
    assert_finds_the_objects(detector(DETR, files={"config": config})(PICTURE))


def test_the_files_of_another_familys_detector_in_the_same_folder_are_passed_over(detector):
    files = {"config": {"model_type": "detr"}, "preprocessor_config": {"size": 800, "max_size": 1333}}
    assert_finds_the_objects(detector(YOLOV8, files=files, format="YOLOv8", labels=LABELS)(PICTURE))


@pytest.mark.parametrize("told", [None, ULTRALYTICS])
def test_a_layout_is_never_guessed_from_shapes(detector, told):
    with pytest.raises(ModelError, match=r"Set the model's `format`: it could be YOLOv10 or RTDETR or DeepStream"):
        detector({"output0": np.zeros((1, 300, 6))}, told, labels=LABELS)


@pytest.mark.parametrize(
    ("layout", "fields", "message"),
    [
        ("YOLOv8", {"format": "YOLOv8", "labels": LABELS[:2]}, "has 3 classes, but `labels` names 2"),
        ("YOLOX", {"format": "YOLOv8", "labels": LABELS}, "as `format: YOLOv8`.*could be YOLOv5 or YOLOX"),
        ("YOLOv8", {"format": "DETR", "labels": LABELS}, r"can hold the boxes.*could be YOLOv8"),
        ("YOLOv8", {"format": "YOLOv8", "postprocess": [{"detect": {"tensors": ["y"]}}]}, r"names \['y'\]"),
    ],
)
def test_a_format_or_labels_that_cannot_be_right_stop_the_server(detector, layout, fields, message):
    with pytest.raises(ModelError, match=message):
        detector(LAYOUTS[layout], **fields)


@pytest.mark.parametrize(("layout", "format_name"), [("YOLOX", "YOLOv8"), ("YOLOv5", "YOLOX")])
def test_a_wrong_format_that_only_the_values_betray_gives_no_boxes(detector, layout, format_name):
    outputs = {"output": np.full((1, 84, 8), 20)} if format_name == "YOLOv8" else LAYOUTS[layout]
    with pytest.raises(RequestError, match=f"`format` is not {format_name}") as refusal:
        detector(outputs, format=format_name)(PICTURE)
    assert refusal.value.status == 500
