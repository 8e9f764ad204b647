"""From a JPEG to boxes: through a gateway, beside OpenCV and ONNX Runtime called directly."""

import json
import os
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from sklearn.datasets import load_sample_image

from benchmarks.dataplane import pictures, servers
from benchmarks.dataplane.load import Caller, post
from tierwise.api import ModelLibrary

SIZES = [(1920, 1080), (3840, 2160)]
SIDE, SCORE_THRESHOLD, IOU_THRESHOLD = 640, 0.25, 0.7  # YOLOv8's defaults

_TASK = "detect"


class Detections(NamedTuple):
    boxes: np.ndarray
    scores: np.ndarray
    classes: np.ndarray


async def table(model: Path, folder: Path) -> list[str]:
    lines = [*pictures.HEADING]
    with servers.from_library(_library(model), folder) as server:
        async with pictures.through_gateway(server) as caller:
            ways = [directly(model), partial(_ask, caller)]
            for size in SIZES:
                jpeg = photo(*size)
                lines.append(pictures.row(size, jpeg, *await pictures.in_turns(ways, jpeg, _same_boxes)))
    return lines


def _library(model: Path) -> ModelLibrary:
    entry = {"name": "model", "uri": str(model), "format": "YOLOv8", "memory": "512Mi", "flopsPerQuery": "8.7G"}
    tasks = [{"name": _TASK, "kind": "Detection", "inputBytes": "500k"}]
    spec = {"tasks": tasks, "models": [entry | {"accuracy": {_TASK: 0.37}}]}
    return ModelLibrary.model_validate({"metadata": {"name": "detection"}, "spec": spec})


def photo(width: int, height: int) -> bytes:
    """A small photograph is enlarged, so a sensor's noise is added. Without it the file would decode unusually fast."""
    pixels = cv2.resize(load_sample_image("china.jpg")[..., ::-1], (width, height), interpolation=cv2.INTER_CUBIC)
    noise = np.random.default_rng(0).normal(0, 3, (height, width, 1))
    noisy = (pixels + noise).clip(0, 255).astype(np.uint8)
    return cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()


def directly(model: Path) -> Callable[[bytes], Awaitable[Detections]]:
    """The script that a user would write, with the default settings of OpenCV and ONNX Runtime."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # It has to be set before the import.
    import onnxruntime

    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])

    async def detect(jpeg: bytes) -> Detections:
        picture = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
        size = np.array(picture.shape[1::-1])
        scale = SIDE / size.max()
        small = cv2.resize(picture, None, fx=scale, fy=scale)
        spare = SIDE - np.array(small.shape[1::-1])
        (left, top), (right, bottom) = spare // 2, spare - spare // 2
        padded = cv2.copyMakeBorder(small, top, bottom, left, right, cv2.BORDER_CONSTANT, value=(114, 114, 114))
        (output,) = session.run(None, {"images": cv2.dnn.blobFromImage(padded, 1 / 255, swapRB=True)})[0]

        found = output[:, output[4:].max(0) > SCORE_THRESHOLD].T
        scores, classes = found[:, 4:].max(1), found[:, 4:].argmax(1)
        corners, sizes = found[:, :2] - found[:, 2:4] / 2, found[:, 2:4]
        kept = cv2.dnn.NMSBoxesBatched(np.hstack([corners, sizes]), scores, classes, SCORE_THRESHOLD, IOU_THRESHOLD)
        kept = np.array(kept, int)
        boxes = (np.stack([corners, corners + sizes], 1)[kept] - (left, top)) / scale
        return Detections(boxes.clip(0, size).reshape(-1, 4), scores[kept], classes[kept])

    return detect


async def _ask(caller: Caller, jpeg: bytes) -> Detections:
    answer = await caller.call(post(f"/v2/models/{_TASK}/infer", jpeg, "Content-Type: image/jpeg"))
    outputs = {output["name"]: np.array(output["data"]) for output in json.loads(answer)["outputs"]}
    return Detections(outputs["boxes"].reshape(-1, 4), outputs["scores"], outputs["labels"].astype(int))


def _same_boxes(one: Detections, other: Detections) -> bool:
    """Nearly equal scores may come in either order, so each box is compared with the nearest in the other answer."""
    if not 0 < len(one.boxes) == len(other.boxes):
        return False
    nearest = abs(one.boxes[:, None] - other.boxes).max(2).argmin(1)
    boxes, scores, classes = (values[nearest] for values in other)
    close = np.allclose(one.boxes, boxes, atol=1) and np.allclose(one.scores, scores, atol=0.01)
    return close and np.array_equal(one.classes, classes)
