# /// script
# requires-python = ">=3.11"
# dependencies = ["onnxscript", "scikit-image", "timm", "torch", "torchvision", "transformers"]
# ///
"""Export pretrained models, each into a folder as Hugging Face leaves it, and save pictures: uv run export.py FOLDER.

A model whose folder exists is not exported again.
"""

import shutil
import sys
from functools import partial
from pathlib import Path

import skimage.data
import torch
import transformers
from huggingface_hub import snapshot_download
from PIL import Image, ImageOps

# scikit-image's photographs, with the width and height to save. examples/vision/README.md has their credits.
PICTURES = {
    "astronaut.png": (640, 640),
    "camera.jpg": (512, 512),  # grey
    "chelsea.jpg": (451, 300),
    "coffee.png": (640, 427),
    "coffee.jpg": (1920, 1080),
    "rocket.png": (427, 640),
}


def export(repository, kind, processor, example, axes, outputs, folder):
    """`example` gives the model's inputs by name. `axes` names the free axes, which all of the inputs share."""
    model = kind.from_pretrained(repository).eval()
    model.config.save_pretrained(folder)
    processor.from_pretrained(repository).save_pretrained(folder)
    torch.onnx.export(
        model,
        f=folder / "model.onnx",
        kwargs=example,
        input_names=list(example),
        output_names=outputs,
        dynamic_shapes=dict.fromkeys(example, axes),
        external_data=False,
    )


def download(settings_repository, folder):
    """MiniLM's ONNX file, with the tokenizer and the settings of either of its two repositories."""
    snapshot_download("Xenova/all-MiniLM-L6-v2", local_dir=folder, allow_patterns="onnx/model.onnx")
    snapshot_download(settings_repository, local_dir=folder, allow_patterns=["*.json", "vocab.txt"])


MODELS = {
    "detr": partial(
        export,
        "facebook/detr-resnet-50",
        transformers.AutoModelForObjectDetection,
        transformers.AutoImageProcessor,
        {"pixel_values": torch.zeros(2, 3, 320, 416)},
        {0: "batch_size", 2: "height", 3: "width"},
        ["logits", "pred_boxes"],
    ),
    "distilbert": partial(
        export,
        "distilbert/distilbert-base-uncased-finetuned-sst-2-english",
        transformers.AutoModelForSequenceClassification,
        transformers.AutoTokenizer,
        {
            "input_ids": torch.ones(2, 8, dtype=torch.int64),
            "attention_mask": torch.ones(2, 8, dtype=torch.int64).tril(5),
        },
        {0: "batch_size", 1: "sequence_length"},
        ["logits"],
    ),
    "wav2vec2": partial(
        export,
        "facebook/wav2vec2-base-960h",
        transformers.AutoModelForCTC,
        transformers.AutoProcessor,
        {"input_values": torch.zeros(2, 16000)},
        {0: "batch_size", 1: "sequence_length"},
        ["logits"],
    ),
    "minilm": partial(download, "Xenova/all-MiniLM-L6-v2"),
    "minilm-sentence-transformers": partial(download, "sentence-transformers/all-MiniLM-L6-v2"),
    "resnet": partial(
        export,
        "microsoft/resnet-50",
        transformers.AutoModelForImageClassification,
        transformers.AutoImageProcessor,
        {"pixel_values": torch.zeros(2, 3, 224, 224)},
        {0: "batch_size", 2: "height", 3: "width"},
        ["logits"],
    ),
}


def main(folder):
    (folder / "pictures").mkdir(parents=True, exist_ok=True)
    for name, size in PICTURES.items():
        photograph = Image.fromarray(getattr(skimage.data, Path(name).stem)())
        ImageOps.fit(photograph, size).save(folder / "pictures" / name, quality=85)

    for name, write in MODELS.items():
        if not (folder / name).exists():
            unfinished = folder / f".{name}"
            shutil.rmtree(unfinished, ignore_errors=True)
            write(unfinished)
            unfinished.rename(folder / name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
