"""`tierwise profile -f` for tasks with a kind, with tiny models behind the real server."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from tokenizers import Tokenizer, pre_tokenizers
from tokenizers.models import WordLevel

from tests.profile.library.drafts import library
from tests.profile.queries.files import encoded
from tests.server import models
from tierwise.api import ModelLibrary
from tierwise.api.schema.units import parse_quantity
from tierwise.api.serving import server_arguments
from tierwise.profile.serving.server import Servable

# One candidate in YOLOv8's layout: a dog in the middle. Green moves it aside, and makes it doubtful, by WEIGHTS.
DETECTOR = """(float[1,3,32,32] images) => (float[1,6,1] output0)
    <float[3,6] weights = {0,0,0,0,0,0, WEIGHTS, 0,0,0,0,0,0}, float[6] usual = {16,16,16,16,0,0.9},
     int64[1] last = {2}>
    { colour = ReduceMean<axes=[2,3], keepdims=0>(images) row = Gemm(colour, weights, usual)
      output0 = Unsqueeze(row, last) }"""
# Each word votes for a class.
SENTIMENT = """(int64[n,t] input_ids, int64[n,t] attention_mask) => (float[n,2] logits)
    <float[3,2] votes = {0,0, 4,0, 0,4}>
    { each = Gather(votes, input_ids) logits = ReduceMean<axes=[1], keepdims=0>(each) }"""
# Each sample is a frame: a positive one says A, a negative one B, and silence parts words.
SPEECH = """(float[n,t] samples) => (float[n,t,4] logits)
    <float[1,4] slopes = {0,0,10,-10}, float[4] rest = {0,1,0,0}, int64[1] last = {2}>
    { frames = Unsqueeze(samples, last) raised = MatMul(frames, slopes) logits = Add(raised, rest) }"""
# A pixel's class is its strongest colour, its depth is 1 more than its mean, and the embedding is the mean colour.
HEADS = """(float[n,3,8,8] x) => (float[n,3,8,8] seg, float[n,1,8,8] depth, float[n,3] embedding) <float one = {1}>
    { seg = Identity(x) mean = ReduceMean<axes=[1]>(x) depth = Add(mean, one)
      embedding = ReduceMean<axes=[2,3], keepdims=0>(x) }"""


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def model(name, graph, **fields):
    Path(name).mkdir(exist_ok=True)
    return {"name": name, "uri": str(models.save(Path(name).absolute(), graph)), **fields}


def detector(name, weights, labels=("cat", "dog"), **fields):
    return model(name, DETECTOR.replace("WEIGHTS", weights), format="YOLOv8", labels=list(labels), **fields)


def write_dogs(count):
    """Every fifth picture is green."""
    write("dogs/classes.txt", "Dog\nparcel")
    for index in range(count):
        write(f"dogs/images/{index}.png", encoded(np.full((64, 64, 3), (0, 255 * (index % 5 == 0), 0), np.uint8)))
        write(f"dogs/labels/{index}.txt", "0 0.5 0.5 0.5 0.5")


def accuracies(completed):
    return {each["name"]: each["accuracy"] for each in completed["spec"]["models"]}


@pytest.mark.slow
def test_detectors_get_their_map_and_a_curve_without_a_written_confidence(profile):
    write_dogs(60)
    small = detector("small", "8,0,0,0,0,-0.4", tiers=["client"])
    large = detector("large", "0,0,0,0,0,0", tiers=["edge"])
    completed, said = profile(library(small, large, tasks=[{"name": "t", "kind": "Detection"}]), "--data=t=dogs")

    # The small model finds four fifths of the dogs, and those first, which reaches 81 of the 101 recalls.
    assert accuracies(completed) == {"small": {"t": round(81 / 101, 4)}, "large": {"t": 1}}
    ((curve,),) = (each["curves"] for each in completed["spec"]["models"][0]["confidence"])
    assert curve["to"] == "large" and curve["accuracy"][2] > 0.93
    assert "cannot name" not in said


@pytest.mark.slow
def test_a_model_that_can_name_none_of_the_classes_stops_the_run(profile):
    write_dogs(1)
    draft = library(detector("m", "0,0,0,0,0,0", ["car", "bus"]), tasks=[{"name": "t", "kind": "Detection"}])
    completed, said = profile(draft, "--data=t=dogs")
    assert completed is None and "no label of task t can match" in said and "capacity" not in said


@pytest.mark.slow
def test_texts_and_sounds_are_scored_from_a_table_and_from_transcripts(profile):
    tokenizer = Tokenizer(WordLevel({"[UNK]": 0, "bad": 1, "good": 2}, "[UNK]"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    write("words/tokenizer.json", tokenizer.to_str())
    write("words/config.json", json.dumps({"id2label": {"0": "NEGATIVE", "1": "POSITIVE"}}))
    write("reviews.csv", "text,label\nso good,positive\nso bad,negative\nnot bad,positive\nmeh good,neutral")
    write("speech/vocab.json", json.dumps({"<pad>": 0, "|": 1, "A": 2, "B": 3}))
    soundfile.write(sound := io.BytesIO(), np.repeat([0.5, 0, -0.5, 0, 0.5, -0.5], 50), 16000, format="WAV")
    write("spoken/one.wav", sound.getvalue())
    write("spoken/one.txt", "A, b, ab, ba.")
    tasks = [{"name": "mood", "kind": "Classification"}, {"name": "hear", "kind": "Transcription"}]
    draft = library(model("words", SENTIMENT), model("speech", SPEECH), tasks=tasks)

    completed, said = profile(draft, "--data=mood=reviews.csv", "--data=hear=spoken")

    assert accuracies(completed) == {"words": {"mood": 0.5}, "speech": {"hear": 0.75}}
    sizes = [parse_quantity(task["inputBytes"]) for task in completed["spec"]["tasks"]]
    assert sizes == [7, len(sound.getvalue())]
    assert "model words cannot name neutral" in said


@pytest.mark.slow
def test_each_head_of_a_model_is_scored_as_its_kind_and_so_is_the_cloud(profile):
    for colour in range(3):
        write(f"rooms/images/{colour}.png", encoded(np.full((8, 8, 3), np.eye(3)[colour] * 255, np.uint8)))
        write(f"rooms/masks/{colour}.png", encoded(np.full((8, 8), min(colour, 1), np.uint8)))
        write(f"rooms/depth/{colour}.png", encoded(np.full((8, 8), 1300 if colour else 2000, np.uint16)))
    kinds = {"parts": "Segmentation", "far": "Depth", "like": "Embedding"}
    heads = model("m", HEADS, preprocess=[{"picture": {"mean": [0], "std": [1]}}])
    heads["accuracy"] = {"parts": 0, "far": 0, "like": 0.7}
    draft = library(heads, tasks=[{"name": name, "kind": kind} for name, kind in kinds.items()])

    made_up, said = profile(draft)
    assert "A JPEG of 640 by 480 for image is a guess" in said
    served = ModelLibrary.model_validate(made_up)
    with Servable(Path(heads["uri"]), server_arguments(served, served.spec.models[0])).serve() as cloud:
        flags = [f"--data={task}=rooms" for task in kinds]
        completed, _ = profile(draft, *flags, f"--cloud=http://127.0.0.1:{cloud.port}")

    assert accuracies(completed) == {"m": {"parts": 0.5, "far": 0.6667, "like": 0.7}}
    assert [task.get("cloudAccuracy") for task in completed["spec"]["tasks"]] == [0.5, 0.6667, None]
