# /// script
# requires-python = ">=3.11"
# dependencies = ["sentence-transformers", "soundfile", "soxr", "timm", "torch", "torchvision", "transformers"]
# ///
"""Save what PyTorch and the authors' own processors answer, for export.py's models: uv run reference.py FOLDER.

Each file of FOLDER/reference maps a query to its answer, and is not written again if it exists. Speech needs espeak-ng.
TIERWISE_COCO may name a folder with `images` and `instances.json`, whose pictures DETR then answers too.
"""

import io
import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import soundfile
import soxr
import torch
import transformers
from PIL import Image
from sentence_transformers import SentenceTransformer

TEXTS = [
    "Great!",
    "The parcel came late, and the box was crushed.",
    "",
    " \t\n",
    "Das Café in Zürich war großartig, très bon. 東京の寿司 😀",
    "A literal [SEP] or [PAD] is part of this text.",
    # The tone changes after 300 and after 600 tokens, so a cut at 128, 256 or 512 tokens gives three different answers.
    "The shop opens at nine. " * 25
    + "Its staff are very kind. " * 25
    + "The fish was truly awful. " * 50
    + "Bravo! " * 99,
]
SENTENCES = {
    "short": "Hello, good morning.",
    "long": "Please bring the little yellow book to the second floor, and leave it on the table near the window.",
}
# Each sentence is saved with each of these endings, rates and numbers of channels.
SOUNDS = [
    ("wav", 16000, 1),
    ("wav", 8000, 1),
    ("wav", 44100, 2),
    ("flac", 22050, 1),
    ("ogg", 48000, 1),
    ("mp3", 44100, 2),
]


def detect(pictures, threshold=0.25, backend=None, **preprocessing):
    processor = transformers.AutoImageProcessor.from_pretrained("facebook/detr-resnet-50", backend=backend)
    model = transformers.AutoModelForObjectDetection.from_pretrained("facebook/detr-resnet-50")
    answers = {}
    for path in sorted(pictures.iterdir()):
        picture = Image.open(path).convert("RGB")
        outputs = model(**processor(picture, return_tensors="pt", **preprocessing))
        (found,) = processor.post_process_object_detection(outputs, threshold, [picture.size[::-1]])
        labels = [model.config.id2label[number] for number in found["labels"].tolist()]
        answers[path.name] = {"boxes": found["boxes"].tolist(), "scores": found["scores"].tolist(), "labels": labels}
    return answers


def classify(repository, task, queries, **preprocessing):
    pipeline = transformers.pipeline(task, repository, device="cpu")
    answers = {name: pipeline([query], top_k=5, **preprocessing)[0] for name, query in queries.items()}
    return {
        name: {"labels": [each["label"] for each in best], "scores": [each["score"] for each in best]}
        for name, best in answers.items()
    }


def embed():
    model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2", device="cpu")
    return {text: {"embedding": model.encode(text).tolist()} for text in TEXTS}


def transcribe(sounds):
    """The processor takes only mono at 16 kHz, so files are converted as librosa and Hugging Face's examples do."""
    processor = transformers.AutoProcessor.from_pretrained("facebook/wav2vec2-base-960h")
    model = transformers.AutoModelForCTC.from_pretrained("facebook/wav2vec2-base-960h")
    answers = {}
    for path in speak(sounds):
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        inputs = processor(audio=soxr.resample(samples.mean(1), rate, 16000), sampling_rate=16000, return_tensors="pt")
        answers[path.name] = {"text": processor.batch_decode(model(**inputs).logits.argmax(-1))}
    return answers


def speak(sounds):
    if not shutil.which("espeak-ng"):
        sys.exit("The speech for wav2vec2 comes from espeak-ng. Install it, such as with `apt-get install espeak-ng`.")
    sounds.mkdir(exist_ok=True)
    for name, sentence in SENTENCES.items():
        spoken = subprocess.check_output(["espeak-ng", "--stdout", "-v", "en-us", "-s", "140", sentence])
        samples, spoken_rate = soundfile.read(io.BytesIO(spoken))
        for ending, rate, channels in SOUNDS:
            path = sounds / f"{name}-{rate}.{ending}"
            soundfile.write(path, soxr.resample(samples, spoken_rate, rate)[:, None].repeat(channels, 1), rate)
            yield path


def main(folder):
    pictures = folder / "pictures"
    references = {
        # DETR's authors resize with Pillow. The other backend's rounding of pixels moves a score by 0.01.
        "detr": partial(detect, pictures, backend="pil"),
        # These stand in for ground truth. They come from a smaller input, so that DETR's mAP on them is less than 1.
        "model-labelled": partial(detect, pictures, 0.7, size={"shortest_edge": 320, "longest_edge": 533}),
        "resnet": partial(
            classify,
            "microsoft/resnet-50",
            "image-classification",
            {each.name: str(each) for each in pictures.iterdir()},
        ),
        "distilbert": partial(
            classify,
            "distilbert/distilbert-base-uncased-finetuned-sst-2-english",
            "text-classification",
            {text: text for text in TEXTS},
            truncation=True,
        ),
        "minilm": embed,
        "wav2vec2": partial(transcribe, folder / "sounds"),
    }
    if data := os.environ.get("TIERWISE_COCO"):
        references[f"detr-on-{Path(data).resolve().name}"] = partial(detect, Path(data) / "images")

    (folder / "reference").mkdir(exist_ok=True)
    for name, answer in references.items():
        if not (path := folder / "reference" / f"{name}.json").exists():
            with torch.no_grad():
                path.write_text(json.dumps(answer()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
