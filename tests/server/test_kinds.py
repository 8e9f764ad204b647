"""Each kind through a real server: over gRPC's messages, in batches, with a confidence, and within its memory."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest
from PIL import Image
from tritonclient.utils import deserialize_bytes_tensor

from tests.server import processes
from tests.server.calls import metric
from tests.server.protocol.test_protobuf import call, typed
from tests.steps.exports import ENCODER, TOKENIZER, export, sound, speech_model, spoken
from tests.steps.files import encoded, noise
from tierwise_server.web.headers import CONFIDENCE, CONFIDENCE_OF, TIME_LEFT
from tierwise_steps.kinds import KINDS

LIMIT = 192 * 2**20
HEADS = """(float[n,3,8,8] x) => (float[n,3] logits, float[n,3,8,8] seg, float[n,1,8,8] depth, float[n,1,6] boxes)
    <float[1,1,6] box = {1, 1, 4, 4, 0.9, 0}, int64[1] two = {2}, float zero = {0}> {
    logits = ReduceMean<axes=[2,3], keepdims=0>(x) seg = Identity(x) depth = ReduceMean<axes=[1]>(x)
    mean = ReduceMean<axes=[1]>(logits) rows = Unsqueeze(mean, two) none = Mul(rows, zero) boxes = Add(none, box) }"""
PICTURES = [encoded(noise(30 + seed, 20, seed)) for seed in range(4)]
# For each medium: the kinds that one model serves, four queries, one that is too large, and the library that reads it.
MEDIA = {
    "image": (
        ["Classification", "Detection", "Segmentation", "Depth"],
        PICTURES,
        encoded(Image.new("1", (8000, 8000))),
        "PIL",
    ),
    "text": (["Embedding"], [b"good", b"bad bad", b"good bad good", b"a b c d"], b"a " * 2**18, "tokenizers"),
    "audio": (["Transcription"], [spoken([2, token]) for token in range(4)], sound(np.zeros(61_000), 1000), "sndfile"),
}


@pytest.fixture(scope="module", params=MEDIA)
def served(request, tmp_path_factory):
    folder, (kinds, *_) = tmp_path_factory.mktemp("model"), MEDIA[request.param]
    path = {
        "image": lambda: export(folder, HEADS),
        "text": lambda: export(folder, ENCODER, tokenizer=TOKENIZER),
        "audio": lambda: speech_model(folder),
    }[request.param]()
    tasks = {"task": kinds[-1]} | {kind: kind for kind in kinds}
    flags = [f"--tasks={json.dumps(dict.fromkeys(tasks))}", f"--kinds={json.dumps(tasks)}", "--format=YOLOv10"]
    server = processes.Server(
        processes.command(path, *flags, f"--memory={LIMIT}", "--batch-window=0.2"), folder / "log"
    )
    yield server, *MEDIA[request.param]
    server.process.kill()
    server.process.wait()


def ask(server, kind, body, **headers):
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        asking = {CONFIDENCE_OF: f"Largest {KINDS[kind].confidence_output}"}
        headers |= asking | ({"Content-Type": "text/plain"} if kind == "Embedding" else {})
        connection.request("POST", f"/v2/models/{kind}/infer", body, headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read()), response.headers[CONFIDENCE]


def test_callers_in_a_batch_get_what_they_get_alone_with_a_confidence(served):
    server, kinds, bodies, *_ = served
    pairs = [(kind, body) for kind in kinds for body in bodies]
    with ThreadPoolExecutor(len(pairs)) as callers:
        together = list(callers.map(lambda pair: ask(server, *pair), pairs))
        alone = list(callers.map(lambda kind: ask(server, kind, bodies[-1]), kinds))
    assert together[len(bodies) - 1 :: len(bodies)] == alone
    scrape = server.call("GET", "/metrics")[1].decode()
    for (kind, _), (status, answer, confidence) in zip(pairs, together, strict=True):
        assert (status, [each["name"] for each in answer["outputs"]]) == (200, [s.name for s in KINDS[kind].outputs])
        assert float(confidence) >= 0
        assert metric(scrape, "batchable", task=kind) == 1


def test_grpc_gets_the_same_answer_with_files_as_they_are(served):
    server, kinds, bodies, *_ = served
    status, answer = call(server, typed("BYTES", bodies[:1]))
    assert status == 200
    expected = ask(server, kinds[-1], bodies[0])[1]["outputs"][0]
    first, content = answer.outputs[0], answer.raw_output_contents[0]
    assert (first.name, list(first.shape)) == (expected["name"], expected["shape"])
    if first.name == "depth":
        assert deserialize_bytes_tensor(content)[0].startswith(b"\x89PNG")
    elif first.name == "text":
        assert deserialize_bytes_tensor(content).tolist() == [b"A"]
    else:
        assert np.frombuffer(content, np.float32) == pytest.approx(expected["data"])


def test_a_query_that_is_too_large_or_too_late_is_refused_and_the_next_is_served(served):
    server, kinds, bodies, too_large, _ = served
    assert ask(server, kinds[-1], too_large)[0] == 413
    assert ask(server, kinds[-1], bodies[0], **{TIME_LEFT: "0"})[0] == 429
    assert ask(server, kinds[-1], bodies[0])[0] == 200
    assert server.peak_memory() <= LIMIT


def test_a_server_loads_only_the_libraries_that_its_model_needs(served):
    server, *_, own = served
    libraries = ("PIL", "tokenizers", "sndfile", "pydantic", "cv2")
    assert [name for name in libraries if name in server.proc("maps")] == [own]


def test_a_model_in_another_format_is_named(tmp_path):
    (tmp_path / "m.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    assert "m.h5 is an HDF5 file, as Keras saves models, not an ONNX model; export it" in processes.last_words(
        tmp_path / "m.h5"
    )
