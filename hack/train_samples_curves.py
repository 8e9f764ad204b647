"""Measure the sample models' curves, after training them: `uv run hack/train_samples_curves.py`.

`tierwise profile -f` would also replace the samples' conventional costs, so this calls only its part for cascades.
"""

import os
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime
import yaml

from tierwise import samples
from tierwise.api import ModelLibrary
from tierwise.api.confidence import Confidence, ConfidenceProfile
from tierwise.profile.cascades.curves import Floats, mean_of
from tierwise.profile.cascades.pairs import Room, possible_uppers
from tierwise.profile.cascades.profiles import measure
from tierwise_server.confidence import confidence as confidence_of

HEADER = """\
# Written by hack/train_samples_curves.py: library.yaml, with curves measured on the same held-out queries.
# Data: Optical Recognition of Handwritten Digits, Alpaydin and Kaynak, UCI Machine Learning Repository, CC BY 4.0.
"""


def answers(path: Path, confidence: Confidence) -> tuple[Floats, Floats]:
    """Each query's confidence, and 1 where its answer is right. A sample task's output has the task's name."""
    queries = samples.queries()
    (scores,) = onnxruntime.InferenceSession(path).run([confidence.output], {samples.INPUT: queries.images})
    confidences = np.array([confidence_of(row, confidence.measure) for row in scores])
    return confidences, (scores.argmax(axis=1) == queries.labels[confidence.output]).astype(float)


def profiles(library: ModelLibrary, task: str, confidence: Confidence) -> dict[str, ConfidenceProfile]:
    models = [model for model in library.spec.models if task in model.accuracy]
    answered = {model.name: answers(samples.FOLDER / Path(model.uri).name, confidence) for model in models}
    _, cloud_hits = answers(samples.CLOUD_MODEL, confidence)
    found = {}
    for model in models:
        confidences, hits = answered[model.name]
        pairs = {upper.name: mean_of(hits, answered[upper.name][1]) for upper in possible_uppers(model, models)}
        measured = measure(task, confidence, confidences, {**pairs, None: mean_of(hits, cloud_hits)})
        found[model.name] = measured.profile(Room.among(len(models)).quantiles)
    return found


def main() -> None:
    document = yaml.safe_load(samples.LIBRARY.read_text())
    library = ModelLibrary.model_validate(document)
    entries = {entry["name"]: entry for entry in document["spec"]["models"]}
    for task in document["spec"]["tasks"]:
        confidence = Confidence(output=task["name"])
        task["confidence"] = confidence.manifest()
        for name, profile in profiles(library, task["name"], confidence).items():
            entries[name].setdefault("confidence", []).append(profile.manifest())
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=240)
    samples.CASCADE_LIBRARY.write_text(HEADER + text)


if __name__ == "__main__":
    main()
