"""A picture, a text and a sound through the devices' own image, from folders that the library says little about."""

import os
import subprocess

import pytest

from tests.cluster.kubectl import ROOT, until, url
from tests.fetch.models import tar
from tests.fetch.origin import Origin
from tests.steps.detectors import BOX, detections, save_detectors, scene
from tests.steps.exports import SENTIMENT, TOKENIZER, export, speech_model, spoken

SHOUT = "def postprocess(tensors, facts):\n    return tensors | {'text': tensors['text'] + '!'}\n"


@pytest.fixture
def origin(tmp_path):
    save_detectors(tmp_path)
    export(tmp_path / "bert", SENTIMENT, tokenizer=TOKENIZER, config={"id2label": {"0": "sad", "1": "glad"}})
    speech_model(tmp_path / "speech").with_name("shout.py").write_text(SHOUT)
    files = {str(path.relative_to(tmp_path)): path.read_bytes() for path in tmp_path.glob("*/*")}
    server = Origin(host=os.environ["TIERWISE_HOST_ADDRESS"])
    server.serve(files | {"detr.tar.gz": tar({name: file for name, file in files.items() if name.startswith("detr/")})})
    yield server
    server.close()


def ask(site, task, body, content_type="application/octet-stream"):
    address = url(site.get("service", site.name)["spec"]["clusterIP"], 8000)
    command = ["curl", "-sS", "--fail-with-body", "--data-binary", "@-", "-H", f"Content-Type: {content_type}"]
    command += ["--write-out", r"\n%header{x-tierwise-model}", f"{address}/v2/models/{task}/infer"]
    done = subprocess.run([ROOT / "hack/cluster", "exec", "cam-1", "--", *command], input=body, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    answer, _, model = done.stdout.rpartition(b"\n")
    return model.decode(), detections(answer)


def test_each_medium_is_served_and_a_detector_gives_way_to_one_of_another_family(site, origin):
    def model(name, task, file="/model.onnx", **fields):
        return site.model(name, uri=f"{origin.url}/{name}{file}") | {"accuracy": {task: 0.5}} | fields

    kinds = {"detect": "Detection", "mood": "Classification", "hear": "Transcription"}
    site.tasks = [{"name": name, "kind": kind, "inputBytes": 1000} for name, kind in kinds.items()]
    steps = [{"transcribe": {}}, {"python": {"file": "shout.py"}}]
    site.models = [
        model("yolo", "detect", labels=["apple", "tv"]),
        model("bert", "mood"),
        model("speech", "hear", postprocess=steps),
    ]
    site.budgets["camera"] |= {"memory": "800Mi", "expectedRates": dict.fromkeys(kinds, 1)}
    site.plan["cache"] = {"storageClassName": "local", "size": "100Mi"}
    site.start()
    assert until(lambda: ask(site, "mood", b"good", "text/plain"))[1]["labels"] == ["glad", "sad"]
    assert ask(site, "hear", spoken([2, 1, 3])) == ("speech", {"text": ["A B!"]})
    first, before = ask(site, "detect", scene(0.9))
    site.wait_condition("ClassNamesAgree", "True")

    site.models.append(
        model("detr", "detect", ".tar.gz", accuracy={"detect": 0.9}, labels=["N/A", "tvmonitor", "apple"])
    )
    site.apply()
    until(lambda: ask(site, "detect", scene(0.9))[0] == "detr")
    _, after = ask(site, "detect", scene(0.9))
    assert first == "yolo"
    assert (before["labels"], before["boxes"]) == (after["labels"], after["boxes"]) == (["apple"], BOX)
    site.wait_condition("ClassNamesAgree", "False", "only yolo has 'tv'", "only detr has 'tvmonitor'")
    assert site.condition("ModelsHealthy")["status"] == "True"
