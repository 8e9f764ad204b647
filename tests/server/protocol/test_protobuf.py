"""gRPC's messages, written with Triton's definitions.

The server is a process of its own here: protobuf cannot load those beside the server's, which have the same names.
"""

import gzip
import json
import zlib

import numpy as np
import pytest
from google.protobuf import json_format
from PIL import Image
from tritonclient.grpc import service_pb2 as messages
from tritonclient.utils import deserialize_bytes_tensor, serialize_byte_tensor

from tests.server import models, processes
from tests.server.calls import query
from tests.steps.files import encoded
from tierwise_server.protocol.requests import PROTOBUF
from tierwise_steps.tensors import DATATYPES

FIELDS = {"BOOL": "bool", "INT64": "int64", "UINT64": "uint64", "FP32": "fp32", "FP64": "fp64", "BYTES": "bytes"}
FIELDS |= {f"{kind}{bits}": kind.lower() for kind in ("INT", "UINT") for bits in (8, 16, 32)}


def call(server, message, compress=bytes, **headers):
    body = compress(messages.ModelInferRequest(**message).SerializeToString())
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    status, answer = server.call("POST", "/v2/models/task/infer", body, {"Content-Type": PROTOBUF, **headers})
    return status, messages.ModelInferResponse.FromString(answer) if status == 200 else json.loads(answer)["error"]


def typed(datatype, values, field=None, **changes):
    contents = {f"{field or FIELDS[datatype]}_contents": values}
    return {
        "inputs": [{"name": datatype, "datatype": datatype, "shape": [len(values)], "contents": contents} | changes]
    }


def raw(datatype, content, **changes):
    tensor = {"name": datatype, "datatype": datatype, "shape": [2]} | changes
    return {"inputs": [tensor], "raw_input_contents": [content]}


def extremes(datatype):
    dtype = DATATYPES[datatype].dtype
    if dtype.kind in "iuf":
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        return np.array([limits.min, limits.max], dtype)
    return np.array([True, False] if dtype.kind == "b" else ["é".encode(), b""], dtype)


def as_raw(values):
    return serialize_byte_tensor(values).item() if values.dtype.kind == "O" else values.tobytes()


def echoing(datatypes):
    """A model with an input of each datatype, named after that, which answers with them all."""
    inputs, outputs = (", ".join(f"{DATATYPES[n].onnx_name}[n] {prefix}{n}" for n in datatypes) for prefix in ("", "y"))
    return f"({inputs}) => ({outputs}) {{ {' '.join(f'y{name} = Identity({name})' for name in datatypes)} }}"


@pytest.fixture(scope="module")
def echo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("echo")
    server = processes.Server(processes.command(models.save(folder, echoing(DATATYPES))), folder / "log")
    yield server
    server.process.kill()
    server.process.wait()


def all_raw(**fields):
    inputs = [raw(name, b"")["inputs"][0] for name in DATATYPES]
    return {"inputs": inputs, "raw_input_contents": [as_raw(extremes(name)) for name in DATATYPES], **fields}


def test_raw_contents_of_every_datatype_come_back_unchanged(echo):
    for compress, encoding in ((bytes, "identity"), (gzip.compress, "gzip"), (zlib.compress, "deflate")):
        _, answer = call(echo, all_raw(id="7"), compress, content_encoding=encoding)
        assert list(answer.raw_output_contents) == all_raw()["raw_input_contents"]
    assert [(each.name, each.datatype, each.shape) for each in answer.outputs] == [(f"y{n}", n, [2]) for n in DATATYPES]
    assert (answer.model_name, answer.id) == ("task", "7")


def test_typed_contents_of_every_datatype_come_back_unchanged(start):
    server = start(echoing(FIELDS))
    _, answer = call(server, {"inputs": [typed(name, extremes(name).tolist())["inputs"][0] for name in FIELDS]})
    assert list(answer.raw_output_contents) == [as_raw(extremes(name)) for name in FIELDS]


def test_a_message_may_come_in_its_frame(echo):
    assert call(echo, all_raw(), lambda body: b"\0" + len(body).to_bytes(4) + body) == call(echo, all_raw())


def test_tritons_configuration_is_the_same_as_in_json(echo):
    _, as_json = echo.call("GET", "/v2/models/task/config", None, {})
    _, encoded = echo.call("GET", "/v2/models/task/config", None, {"Content-Type": PROTOBUF})
    config = messages.ModelConfigResponse.FromString(encoded).config
    assert len(config.input) == len(config.output) == len(DATATYPES)
    assert config == json_format.Parse(as_json, type(config)())


def test_chosen_outputs_and_classification(echo):
    outputs = [{"name": "yINT8", "parameters": {"classification": {"int64_param": 1}}}, {"name": "yBOOL"}]
    _, answer = call(echo, all_raw(outputs=outputs))
    assert [(each.name, each.datatype) for each in answer.outputs] == [("yINT8", "BYTES"), ("yBOOL", "BOOL")]
    assert deserialize_bytes_tensor(answer.raw_output_contents[0]).tolist() == [b"127:1"]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (typed("UINT8", [300]), "input 'UINT8': a value is out of range"),
        (typed("FP32", [1], "fp64"), "FP32 belongs in fp32_contents, not in fp64_contents"),
        (typed("FP16", [1], "fp32"), "only in raw_input_contents"),
        (typed("FP32", [1], shape=[2]), "needs 2 values"),
        (typed("FP32", [1], shape=[-1]), "none negative"),
        (typed("FP32", [1], name="other"), "there is no input 'other'"),
        (typed("FP32", [1]), "inputs are missing"),
        (typed("BF16", [1], "fp32", name="FP32"), "datatype must be FP32"),
        (typed("FP32", [1]) | {"raw_input_contents": [bytes(4)]}, "not both"),
        (raw("FP32", bytes(7)), "not a whole number"),
        (raw("FP32", bytes(8), parameters={"shared_memory_region": {"string_param": "a"}}), "shared memory"),
        (all_raw() | {"raw_input_contents": [b""]}, "13 inputs, but 1 raw_input_contents"),
        (all_raw(outputs=[{"name": "other"}]), "there is no output 'other'"),
    ],
)
def test_a_faulty_message_is_refused_with_its_fault(echo, message, words):
    status, error = call(echo, message)
    assert (status, words in error) == (400, True), error


@pytest.mark.parametrize(("timeout", "status"), [("1n", 429), ("1H", 200), ("soon", 200), ("S", 200)])
def test_the_callers_timeout_is_a_deadline(echo, timeout, status):
    assert call(echo, all_raw(), grpc_timeout=timeout)[0] == status


def test_protobuf_is_loaded_at_the_first_message_and_fits_a_tight_limit_with_pictures(start):
    graph, adapter = models.identity("uint8[n,1,1,3]"), '--inputs=[{"name": "picture", "tensor": "x", "image": {}}]'
    server = start(graph, adapter, "--memory=1")
    assert server.infer(query([[[[1, 2, 3]]]], "UINT8", name="picture"))[0] == 200
    assert "_upb" not in server.proc("maps")

    picture = encoded(Image.new("RGB", (8, 8), "red"))
    _, answer = call(server, typed("BYTES", [picture], name="picture"))
    assert answer.raw_output_contents == [bytes([255, 0, 0])]
    assert "_upb" in server.proc("maps")

    # A value takes one byte on the wire, and four once it is parsed.
    assert call(server, typed("UINT8", [1] * 6_000_000, name="picture"))[0] in (413, 503)
    assert call(server, {"inputs": [{}] * 200_000})[0] in (413, 503)
    assert call(server, typed("BYTES", [picture], name="picture"))[0] == 200
