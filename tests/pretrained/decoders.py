# /// script
# requires-python = ">=3.11"
# dependencies = [
#     "loguru", "onnx", "onnxruntime", "openvino", "openvino-model-api", "pandas", "pycocotools", "rfdetr",
#     "setuptools<81", "sympy", "tabulate", "transformers", "ultralytics", "yolov5", "yolox",
# ]
#
# [tool.uv]
# # These packages' requirements contradict each other, and their decoders need only what is listed above.
# dependency-metadata = [
#     { name = "openvino-model-api", version = "0.4.7" },
#     { name = "rfdetr", version = "1.11.2" },
#     { name = "yolov5", version = "7.0.14" },
#     { name = "yolox", version = "0.3.0" },
# ]
# # Without this package, importing OpenVINO sends no telemetry.
# exclude-dependencies = ["openvino-telemetry"]
# constraint-dependencies = ["openvino-model-api==0.4.7", "rfdetr==1.11.2", "yolov5==7.0.14", "yolox==0.3.0"]
# extra-build-dependencies = { yolox = ["torch"] }
# ///
"""Save a stand-in model for each detector's layout, and what its authors' code makes of it: uv run decoders.py FOLDER.

A stand-in gives fixed candidates, which overlap as a detector's do. It multiplies their scores by a function of the
mean colours of its input's regions. The scores therefore tell whether a picture was padded, ordered and scaled as the
authors do it, and hardly depend on the filter that resized it. Run export.py first, for its pictures.
"""

import importlib.util
import json
import os
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

SCRATCH = tempfile.TemporaryDirectory()
# These have to be set before the imports. They turn off telemetry, checks for updates and installs.
os.environ.update(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="0", ORT_DISABLE_TELEMETRY="1")
os.environ.update(YOLO_CONFIG_DIR=SCRATCH.name, YOLOV5_CONFIG_DIR=SCRATCH.name)

import cv2  # noqa: E402
import numpy as np  # noqa: E402
import onnx  # noqa: E402
import onnx.parser  # noqa: E402
import onnxruntime  # noqa: E402
import torch  # noqa: E402
from PIL import Image  # noqa: E402

THRESHOLD, CLASSES, OBJECTS, COPIES = 0.25, 7, 12, 5


def candidates():
    """Centres and sizes from 0 to 1, and class scores. Each object has several boxes, and each box two classes."""
    random = np.random.default_rng(0)
    objects = np.hstack([random.uniform(0.1, 0.9, (OBJECTS, 2)), random.uniform(0.15, 0.4, (OBJECTS, 2))])
    boxes = objects.repeat(COPIES, 0) + random.normal(0, 0.02, (OBJECTS * COPIES, 4))
    scores = random.uniform(0.001, 0.02, (len(boxes), CLASSES))
    rows, classes = np.arange(len(boxes)), random.integers(CLASSES, size=OBJECTS).repeat(COPIES)
    scores[rows, classes] = random.uniform(0.1, 0.99, len(boxes))
    scores[rows, (classes + 1) % CLASSES] = random.uniform(0.01, 0.6, len(boxes))
    return boxes, scores


BOXES, SCORES = candidates()
CORNERS = np.hstack([BOXES[:, :2] - BOXES[:, 2:] / 2, BOXES[:, :2] + BOXES[:, 2:] / 2])
OBJECTNESS = np.linspace(0.6, 1, len(BOXES))[:, None]
LOGITS = np.log(SCORES / (1 - SCORES))


def save(path, source, size, outputs, pixel_range=1, metadata=None):
    """`outputs` maps each name to its values, and to the index of those that depend on the picture, or None."""
    weights = np.random.default_rng(1).normal(0, 0.25 / pixel_range, (48, 1))
    constants = {"weights": weights, "low": np.array(0.8), "range": np.array(0.2)}
    nodes = f"""regions = AveragePool<kernel_shape={[size // 4] * 2}, strides={[size // 4] * 2}>({source})
        flat = Flatten(regions)  sum = MatMul(flat, weights)  share = Sigmoid(sum)
        part = Mul(share, range)  gain = Add(part, low)"""
    declared = []
    for name, (values, index) in outputs.items():
        varying = np.zeros_like(values)
        if index is not None:
            varying[index] = values[index]
        constants |= {f"{name}_varying": varying[None], f"{name}_fixed": (values - varying)[None]}
        kind = "int64" if values.dtype == np.int64 else "float"
        nodes += f""" {name}_part = Mul({name}_varying, gain)  {name}_sum = Add({name}_part, {name}_fixed)
            {name} = Cast<to={getattr(onnx.TensorProto, kind.upper())}>({name}_sum)"""
        declared.append(f"{kind}{[1, *values.shape]} {name}")
    graph = f"graph (float[1,3,{size},{size}] {source}) => ({', '.join(declared)}) {{ {nodes} }}"
    model = onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["" : 17]> {graph}')
    model.graph.initializer.extend(onnx.numpy_helper.from_array(np.float32(v), name) for name, v in constants.items())
    onnx.helper.set_model_props(model, metadata or {})
    path.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, path)
    session = onnxruntime.InferenceSession(path)
    return lambda pixels: session.run(None, {source: np.float32(pixels)})


def among(count, rows):
    """Spread the rows over `count` candidates. The others are zeros."""
    everything = np.zeros((count, rows.shape[1]))
    everything[np.linspace(0, count - 1, len(rows)).astype(int)] = rows
    return everything


def without_initializer(package):
    """Let a package's modules be imported without its __init__.py, which would import all that training needs."""
    sys.modules[package] = importlib.util.module_from_spec(importlib.util.find_spec(package))


def yolov5(path):
    without_initializer("yolov5")
    from yolov5.utils.augmentations import letterbox
    from yolov5.utils.general import non_max_suppression, scale_boxes

    rows = among(25200, np.hstack([BOXES * 640, OBJECTNESS, SCORES]))
    run = save(path, "images", 640, {"output0": (rows, np.s_[:, 4])})

    def detect(picture):
        pixels = np.array(picture)
        (output,) = run(letterbox(pixels, 640, auto=False)[0].transpose(2, 0, 1)[None] / 255)
        (found,) = non_max_suppression(torch.from_numpy(output))
        return scale_boxes((640, 640), found[:, :4], pixels.shape), found[:, 4], found[:, 5]

    return detect


def yolov8(path):
    from ultralytics import YOLO

    save(path, "images", 640, {"output0": (among(8400, np.hstack([BOXES * 640, SCORES])).T, np.s_[4:])})
    return predictor(YOLO(path, task="detect"))


def ultralytics_rtdetr(path):
    from ultralytics import RTDETR

    rows = among(300, np.column_stack([BOXES, SCORES.max(1), SCORES.argmax(1)]))
    save(path, "images", 640, {"output0": (rows, np.s_[:, 4])})
    return predictor(RTDETR(str(path)))


def predictor(model):
    def detect(picture):
        found = model(picture, conf=THRESHOLD, verbose=False)[0].boxes
        return found.xyxy, found.conf, found.cls

    return detect


def yolox(path):
    from yolox.data.data_augment import preproc
    from yolox.utils import demo_postprocess, postprocess

    # The authors' decoding of zeros tells each candidate's cell and stride, from which the raw values follow.
    cells = demo_postprocess(np.zeros((1, 3549, 4)), (416, 416))[0]
    rows = among(3549, np.hstack([BOXES * 416, OBJECTNESS, SCORES]))
    used = rows[:, 4] > 0
    rows[used, :2] = (rows[used, :2] - cells[used, :2]) / cells[used, 2:]
    rows[used, 2:4] = np.log(rows[used, 2:4] / cells[used, 2:])
    run = save(path, "images", 416, {"output": (rows, np.s_[:, 4])}, pixel_range=255)

    def detect(picture):
        pixels, ratio = preproc(cv2.cvtColor(np.array(picture), cv2.COLOR_RGB2BGR), (416, 416))
        decoded = demo_postprocess(run(pixels[None])[0], (416, 416))
        (found,) = postprocess(torch.from_numpy(decoded), CLASSES, THRESHOLD)
        return found[:, :4] / ratio, found[:, 4] * found[:, 5], found[:, 6]

    return detect


def rfdetr(path):
    without_initializer("rfdetr")
    without_initializer("rfdetr.utilities")
    from rfdetr.export._runtime.decode import decode_detections
    from rfdetr.export._runtime.preprocess import preprocess_to_nchw

    outputs = {"dets": (BOXES, None), "labels": (LOGITS, np.s_[:])}
    run = save(path, "input", 560, outputs, pixel_range=4)

    def detect(picture):
        boxes, logits = run(preprocess_to_nchw(picture, 560, 560))
        found = decode_detections(boxes[0], logits[0], picture.size, THRESHOLD, 300, background_class_id=None)
        return found.xyxy, found.confidence, found.class_id

    return detect


def transformers_rtdetr(path):
    from transformers import RTDetrConfig, RTDetrImageProcessor

    outputs = {"logits": (among(300, LOGITS + 20) - 20, np.s_[:]), "pred_boxes": (among(300, BOXES), None)}
    run = save(path, "pixel_values", 640, outputs)
    processor = RTDetrImageProcessor()
    processor.save_pretrained(path.parent)
    names = {number: str(number) for number in range(CLASSES)}
    RTDetrConfig(id2label=names, architectures=["RTDetrForObjectDetection"]).save_pretrained(path.parent)

    def detect(picture):
        logits, boxes = map(torch.from_numpy, run(processor(picture, return_tensors="np").pixel_values))
        outputs = SimpleNamespace(logits=logits, pred_boxes=boxes)
        (found,) = processor.post_process_object_detection(outputs, THRESHOLD, [picture.size[::-1]])
        return found["boxes"], found["scores"], found["labels"]

    return detect


def openvino_ssd(path):
    """As the Open Model Zoo's models do, it has no metadata, and takes OpenCV's BGR pixels as they are."""
    rows = np.column_stack([np.zeros(len(BOXES)), SCORES.argmax(1), SCORES.max(1), CORNERS])
    save(path, "image", 300, {"detection_out": (rows[None], np.s_[..., 2])}, pixel_range=255)
    return model_api(path, reverse_input_channels=True)


def geti(path, **settings):
    boxes = np.column_stack([CORNERS * 416, SCORES.max(1)])
    settings |= {
        "model_type": "ssd",
        "labels": " ".join(map(str, range(CLASSES))),
        "mean_values": "123.675 116.28 103.53",
        "scale_values": "58.395 57.12 57.375",
    }
    metadata = {f"model_info {key}": str(value) for key, value in settings.items()}
    save(path, "image", 416, {"boxes": (boxes, np.s_[:, 4]), "labels": (SCORES.argmax(1), None)}, 4, metadata)
    return model_api(path)


def geti_letterbox(path):
    """Its metadata asks for all that `geti` leaves off."""
    picture = {"resize_type": "fit_to_window_letterbox", "pad_value": 114, "reverse_input_channels": True}
    return geti(path, **picture, nms_execute=True, iou_threshold=0.65)


def model_api(path, **settings):
    from model_api.adapters import ONNXRuntimeAdapter
    from model_api.models import SSD

    model = SSD(ONNXRuntimeAdapter(str(path)), settings | {"confidence_threshold": THRESHOLD}, preload=True)

    def detect(picture):
        found = model(np.array(picture))
        return found.bboxes, found.scores, found.labels

    return detect


STAND_INS = (yolov5, yolov8, ultralytics_rtdetr, yolox, rfdetr, transformers_rtdetr, openvino_ssd, geti, geti_letterbox)


def main(folder):
    (folder / "reference").mkdir(exist_ok=True)
    for build in STAND_INS:
        name = build.__name__.replace("_", "-")
        if (reference := folder / "reference" / f"{name}.json").exists():
            continue
        detect, answers = build(folder / "stand-ins" / name / "model.onnx"), {}
        for path in sorted((folder / "pictures").iterdir()):
            boxes, scores, classes = detect(Image.open(path).convert("RGB"))
            labels = [str(int(number)) for number in classes]
            answers[path.name] = {"boxes": boxes.tolist(), "scores": scores.tolist(), "labels": labels}
        reference.write_text(json.dumps(answers))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
