"""`tierwise profile -f --variants`, with the real downloader, server and quantiser. Only the costs are made up."""

import json
import re
from pathlib import Path

import numpy as np
import onnx
import pytest
from PIL import Image

from tests.profile.library.drafts import library
from tests.profile.variants.networks import network, strongest_colour
from tests.vision.stand_ins import COLOURS, picture
from tierwise.profile.cost.fit import Fit
from tierwise.profile.cost.result import Cost
from tierwise.profile.library import accuracy, curves, trial

CLASSIFY = [{"name": "t", "kind": "Classification"}]


@pytest.fixture(autouse=True)
def costs(monkeypatch):
    """Time goes by the pixels. INT8 takes half of the memory and ten times as long, so that it is the costliest."""

    def measure(servable, *_):
        flags = " ".join(servable.arguments)
        side = int(found[1]) if (found := re.search(r'"size": \[(\d+)', flags)) else 64
        seconds, memory = (side**2 * 1e-5, 2**27) if "int8" in flags else (side**2 * 1e-6, 2**28)
        return Cost({1: seconds}, Fit(0, seconds), {}, memory, seconds, Fit(0, seconds))

    monkeypatch.setattr(trial, "measure", measure)


def write_pictures(colours, folder="pictures"):
    Path(folder).mkdir(parents=True)
    for number, colour in enumerate(colours):
        Path(folder, f"{number}.png").write_bytes(picture(tuple(colour), (8, 8), "PNG"))


def by_name(completed):
    return {model["name"]: model for model in completed["spec"]["models"]}


@pytest.mark.slow
def test_a_model_of_fixed_size_becomes_a_ladder(profile, tmp_path, monkeypatch):
    model = strongest_colour()
    onnx.helper.set_model_props(model, {"names": "{0: 'red', 1: 'green', 2: 'blue'}"})
    Path("m").mkdir()
    onnx.save(model, "m/net.onnx", save_as_external_data=True, location="weights")
    Path("m/preprocessor_config.json").write_text('{"image_mean": [0.1, 0.1, 0.1], "image_std": [1, 1, 1]}')
    write_pictures(np.repeat(COLOURS, 20, axis=0) + np.arange(60)[:, None] // 2)
    references = []

    def labels_for(task, trials, data):
        references.append(accuracy.costliest(trials).candidate.name)
        return accuracy.labels_for(task, trials, data)

    monkeypatch.setattr(curves, "labels_for", labels_for)
    draft = library({"name": "m", "uri": "m", "file": "net.onnx", "tiers": ["edge"]}, tasks=CLASSIFY)

    completed, said = profile(draft, "--data=t=pictures", "--variants=out")

    models = by_name(completed)
    assert list(models) == ["m", "m-32", "m-int8-32"]
    assert re.search(r"m-int8 +40.96 ms +128Mi +100.0% on t .* dropped: m-int8-32 is as good", said)
    assert "upload" in said and references == ["m"]
    assert {curve["to"] for each in models.values() for curve in each["confidence"][0].get("curves", ())} <= {*models}
    small = models["m-int8-32"]
    assert (small["accuracy"], small["agreementWith"], small["tiers"]) == ({"t": 1}, {"t": "m"}, ["edge"])
    assert small["preprocess"][0]["picture"] == models["m"]["preprocess"][0]["picture"] | {"size": [32, 32]}
    assert small["uri"] == str(tmp_path / "out/m-int8-any-size/model.onnx") and "file" not in small
    assert sorted(map(str, Path("out").rglob("*.*"))) == [
        f"out/{folder}/{file}"
        for folder in ("m-any-size", "m-int8-any-size")
        for file in ("model.onnx", "model.onnx.data", "preprocessor_config.json")
    ]
    assert onnx.load(small["uri"]).metadata_props == model.metadata_props


@pytest.mark.slow
def test_a_second_run_changes_nothing(profile):
    onnx.save(strongest_colour(), "m.onnx")
    write_pictures(COLOURS)
    draft, flags = library({"name": "m", "uri": "m.onnx"}, tasks=CLASSIFY), ("--data=t=pictures", "--variants=out")
    first, _ = profile(draft, *flags)
    files = sorted(Path("out").rglob("*"))
    assert len(first["spec"]["models"]) == 3
    assert profile(draft, *flags)[0] == profile(first, *flags)[0] == profile(first, flags[0])[0] == first
    assert sorted(Path("out").rglob("*")) == files


@pytest.mark.slow
def test_variants_that_fail_are_passed_over_and_those_of_an_earlier_run_stay(profile):
    """The model takes only sides that are multiples of 8, and its sizes are 68, 48 and 32."""
    graph = """(float[n,3,h,w] x) => (float[n,3] y) <int64[4] blocks = {0, 3, -1, 64}> {
        cut = Reshape(x, blocks) pooled = GlobalAveragePool(cut) y = Flatten(pooled) }"""
    onnx.save(network(graph), "m.onnx")
    for label, colour in enumerate(COLOURS):
        write_pictures([colour], f"pictures/{label}")

    def entry(name, side, **accuracy):
        inputs = [{"name": "x", "image": {"size": [side, side], "multipleOf": 4}}]
        return {"name": name, "uri": str(Path("m.onnx").absolute()), "inputs": inputs, "accuracy": accuracy}

    draft = library(entry("m", 96, t=0.5, u=0.5), entry("m-48", 48, t=0.5), tasks=[{"name": "t"}, {"name": "u"}])
    draft["metadata"]["annotations"] = {"tierwise.dev/variants": '{"m-48": "m", "removed": "m"}'}

    completed, said = profile(draft, "--data=t=pictures", "--variants=out")

    models = by_name(completed)
    assert list(models) == ["m", "m-48", "m-32"]
    assert models["m-32"].items() >= entry("m-32", 32, t=1).items() and not any(Path("out").iterdir())
    assert json.loads(completed["metadata"]["annotations"]["tierwise.dev/variants"]) == {"m-48": "m", "m-32": "m"}
    assert "m: Its variants do not serve u, since a variant's accuracy has to be measured; add --data u=" in said
    assert "m: No INT8 variant: it has no FP32 convolutions" in said and "m: No variant m-68: it refuses" in said
    assert "upload" not in said


@pytest.mark.slow
def test_an_embedding_variant_gets_its_originals_accuracy_times_its_agreement(profile):
    """The model finds each picture's one bright pixel, which the smaller size blurs."""
    graph = """(float[n,3,h,w] x) => (float[n,3] embedding) {
        pooled = GlobalMaxPool(x) embedding = Flatten(pooled) }"""
    onnx.save(network(graph), "m.onnx")
    Path("pictures").mkdir()
    for seed in range(30):
        pixels = np.random.default_rng(seed).integers(40, 200, 3) + np.zeros((64, 64, 3))
        pixels[8, 8, seed % 3] += 50
        Image.fromarray(np.uint8(pixels)).save(f"pictures/{seed}.png")
    entry = {"name": "m", "uri": "m.onnx", "accuracy": {"t": 0.6}, "preprocess": [{"picture": {"size": [64, 64]}}]}

    completed, _ = profile(
        library(entry, tasks=[{"name": "t", "kind": "Embedding"}]), "--data=t=pictures", "--variants=v"
    )

    original, variant = completed["spec"]["models"]
    assert original["accuracy"] == {"t": 0.6} and "agreementWith" not in original
    assert 0.15 < variant["accuracy"]["t"] < 0.6 and variant["agreementWith"] == {"t": "m"}


@pytest.mark.parametrize(
    ("flags", "annotation", "message"),
    [
        (["--variants=out"], "{}", "--variants needs queries"),
        (["--variants=draft.yaml/out"], "{}", "--variants needs a folder that it can write to"),
        (["--variants=m/out"], "{}", "would put files into model m"),
        ([], "[1]", "the annotation tierwise.dev/variants must be like"),
    ],
)
def test_a_mistake_shows_before_anything_is_measured(profile, flags, annotation, message):
    draft = library({"name": "m", "uri": "m", "accuracy": {"t": 1}})
    draft["metadata"]["annotations"] = {"tierwise.dev/variants": annotation}
    assert message in profile(draft, *flags)[1]
