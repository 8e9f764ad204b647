"""Two detectors of different families that find a picture's red part, in folders as their exporters leave them."""

import json

from PIL import Image

from tests.steps.exports import export
from tests.steps.files import encoded

# Both give one box, the middle half of the picture across, whose score rises with how red the picture is.
_YOLO = """(float[n,3,32,32] images) => (float[n,6,1] output0)
    <float[1,6,1] box = {16, 16, 16, 32, 0, 0}, float[3,6] weights = {0,0,0,0,1,0, 0,0,0,0,0,0, 0,0,0,0,0,0},
     int64[1] two = {2}> {
    colour = ReduceMean<axes=[2,3], keepdims=0>(images) row = MatMul(colour, weights) column = Unsqueeze(row, two)
    output0 = Add(column, box) }"""
_DETR = """(float[n,3,h,w] pixel_values) => (float[n,1,4] logits, float[n,1,4] pred_boxes)
    <float[1,1,4] box = {0.5, 0.5, 0.5, 1}, float[3,4] weights = {0,0,20,0, 0,0,0,0, 0,0,0,0}, float zero = {0},
     float[4] bias = {-9, -9, -2, 0}, int64[1] one = {1}> {
    colour = ReduceMean<axes=[2,3], keepdims=0>(pixel_values) row = MatMul(colour, weights) rows = Unsqueeze(row, one)
    logits = Add(rows, bias) none = Mul(rows, zero) pred_boxes = Add(none, box) }"""
BOX = [50, 0, 150, 200]


def save_detectors(folder):
    """YOLO knows `apple` as class 0, and DETR as class 2. They call their other class differently."""
    export(folder / "yolo", _YOLO, {"task": "detect", "names": "{0: 'apple', 1: 'tv'}", "imgsz": "[32, 32]"})
    config = {"model_type": "detr", "id2label": {"0": "N/A", "1": "tvmonitor", "2": "apple"}}
    export(folder / "detr", _DETR, config=config, preprocessor_config={"size": {"shortest_edge": 16}})


def scene(redness):
    return encoded(Image.new("RGB", (200, 200), (round(255 * redness), 0, 0)))


def detections(body):
    return {output["name"]: output["data"] for output in json.loads(body)["outputs"]}
