# /// script
# requires-python = ">=3.11"
# dependencies = ["onnx", "onnxruntime", "onnxscript", "ultralytics"]
# ///
"""Export Ultralytics' networks, and save its own answers from those files: uv run export_ultralytics.py FOLDER.

The weights are random, because the pretrained ones are not on Hugging Face. Run export.py first, for its pictures.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

SCRATCH = tempfile.TemporaryDirectory()
# These have to be set before the imports. They turn off telemetry, checks for updates and installs.
os.environ.update(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="0", YOLO_CONFIG_DIR=SCRATCH.name, ORT_DISABLE_TELEMETRY="1")

import torch  # noqa: E402
import ultralytics  # noqa: E402
from PIL import Image, ImageOps  # noqa: E402
from torchvision.transforms.functional import to_tensor  # noqa: E402
from ultralytics.utils import ROOT, YAML  # noqa: E402

THRESHOLD = 0.25
CANDIDATES = 40  # About this many scores are above the threshold, in the picture that has the fewest.
COCO = YAML.load(ROOT / "cfg/datasets/coco.yaml")["names"]

# Each export has its class, its architecture, its options, and the layers that give its class scores.
EXPORTS = {
    "yolov8n": (ultralytics.YOLO, "yolov8n.yaml", {}, lambda head: [level[-1] for level in head.cv3]),
    "yolov8n-nms": (ultralytics.YOLO, "yolov8n.yaml", {"nms": True}, lambda head: [level[-1] for level in head.cv3]),
    "yolov8n-dynamic": (
        ultralytics.YOLO,
        "yolov8n.yaml",
        {"dynamic": True},
        lambda head: [level[-1] for level in head.cv3],
    ),
    "yolov10n": (
        ultralytics.YOLO,
        "yolov10n.yaml",
        {"nms": False},
        lambda head: [level[-1] for level in head.one2one_cv3],
    ),
    "rtdetr-l": (ultralytics.RTDETR, "rtdetr-l.yaml", {}, lambda head: [head.dec_score_head[-1]]),
    "yolov8n-cls": (ultralytics.YOLO, "yolov8n-cls.yaml", {"imgsz": 224}, lambda head: [head.linear]),
}


def calibrate(network, layers, pictures):
    """An untrained network gives every picture the same low scores. Spread them over the threshold."""
    network.eval()
    for module in network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.momentum = 1
            module.weight.fill_(0.2)  # Activations stay nearly linear, so that no picture's values run away.
            module.train()
    logits = {}
    hooks = [layer.register_forward_hook(lambda layer, _, output: logits.update({layer: output})) for layer in layers]
    for layer in layers:
        layer.bias.zero_()
    network(pictures)
    network.eval()
    for hook in hooks:
        hook.remove()

    values = torch.cat([(output / output.std()).flatten(1) for output in logits.values()], 1)
    shift = torch.tensor(THRESHOLD).logit() - values.topk(CANDIDATES).values.min()
    for layer, output in logits.items():
        layer.weight /= output.std()
        layer.bias += shift


def export(name, path, pictures):
    kind, architecture, options, class_layers = EXPORTS[name]
    torch.manual_seed(0)
    model = kind(architecture)
    if model.task == "detect":
        model.model.names = COCO
    size = options.get("imgsz", 640)
    batch = torch.stack(
        [to_tensor(ImageOps.pad(Image.open(each), (size, size), color=(114,) * 3)) for each in pictures]
    )
    with torch.no_grad():
        calibrate(model.model, class_layers(model.model.model[-1]), batch)
    Path(model.export(format="onnx", simplify=False, **options)).replace(path)


def answer(result):
    if result.probs is not None:
        return {
            "labels": [result.names[number] for number in result.probs.top5],
            "scores": result.probs.top5conf.tolist(),
        }
    labels = [result.names[int(number)] for number in result.boxes.cls]
    return {"boxes": result.boxes.xyxy.tolist(), "scores": result.boxes.conf.tolist(), "labels": labels}


def main(folder):
    pictures = sorted((folder / "pictures").glob("*.png"))
    for each in ("ultralytics", "reference"):
        (folder / each).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as unfinished:
        os.chdir(unfinished)  # Ultralytics exports into the working directory.
        for name, (kind, *_) in EXPORTS.items():
            path, reference = folder / "ultralytics" / f"{name}.onnx", folder / "reference" / f"{name}.json"
            if not reference.exists():
                export(name, path, pictures)
                model = kind(str(path))
                # RT-DETR stretches a picture, so only a square one keeps its pixels.
                asked = [each for each in pictures if kind is ultralytics.YOLO or Image.open(each).size == (640, 640)]
                # Without `rect=False`, a model of free size gets less padding than a square has.
                answers = {each.name: answer(model(each, conf=THRESHOLD, rect=False)[0]) for each in asked}
                reference.write_text(json.dumps(answers))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
