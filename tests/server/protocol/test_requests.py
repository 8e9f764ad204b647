import json
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.server import models
from tests.server.calls import query
from tierwise_server.protocol import requests, responses
from tierwise_server.runtime.model import Model
from tierwise_server.task import Task
from tierwise_steps.errors import RequestError


@pytest.fixture(scope="module")
def identity(tmp_path_factory):
    def identity(kind="float", shape="n,2"):
        graph = f"({kind}[{shape}] x) => ({kind}[{shape}] y) {{ y = Identity(x) }}"
        return Task("task", Model(models.save(tmp_path_factory.mktemp("model"), graph)), None)

    return identity


@pytest.fixture(scope="module")
def task(identity):
    return identity()


def decode(document, task, binary=None):
    header = document if isinstance(document, bytes) else json.dumps(document).encode()
    return requests.decode(header + (binary or b""), None if binary is None else str(len(header)), task)


@pytest.mark.parametrize(
    ("kind", "datatype", "values"),
    [
        ("bool", "BOOL", [True, False]),
        ("int8", "INT8", [-128, 127]),
        ("uint64", "UINT64", [2**63, 2**64 - 1]),
        ("float16", "FP16", [0.5, -2]),
        ("double", "FP64", [0.1, 1e300]),
        ("string", "BYTES", ["grüß", ""]),
    ],
)
def test_each_datatype_comes_back_in_json_and_in_binary(identity, kind, datatype, values):
    task = identity(kind)

    def call(document, binary=None):
        decoded = decode(document, task, binary)
        response = responses.encode(decoded, task.answer([decoded.inputs])[0], task)
        return b"".join(response.pieces), response.json_length

    body, length = call(query([values], datatype) | {"parameters": {"binary_data_output": True}})
    binary = query([values], datatype, data=None, parameters={"binary_data_size": len(body) - length})
    body, length = call(binary | {"id": "mine"}, body[length:])
    assert length is None
    output = {"name": "y", "datatype": datatype, "shape": [1, 2], "data": values}
    assert json.loads(body) == {"model_name": "task", "id": "mine", "outputs": [output]}


GOOD = query([[1, 2]])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (b"", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        ([], "the body must be an object"),
        ({"inputs": []}, "missing"),
        ({"inputs": GOOD["inputs"] * 2}, "twice"),
        (GOOD | {"id": 1}, "id must be a string"),
        (GOOD | {"outputs": [{"name": "z"}]}, "no output 'z'"),
        (GOOD | {"outputs": [{"name": "y", "parameters": {"shared_memory_region": "r"}}]}, "not supported"),
        (query([[1, 2]], name="z"), "no input 'z'"),
        (query([[1, 2]], "INT64"), "datatype must be FP32"),
        (query([[1, 2, 3]]), "does not fit"),
        (query([1, 2]), "does not fit"),
        (query([], shape=[0, 2]), "no rows"),
        (query([], shape=[0, 2**62]), "too large"),
        (query([[1, 2]], shape=[-1, 2]), "none negative"),
        (query([[1, 2]], shape=[10**12, 2]), "needs 2000000000000 values"),
        (query([[1, 2]], data=["1", "2"]), "FP32 values"),
        (query([[1, 2]], data=[1, True]), "FP32 values"),
        (query([[1, 2]], shape=[2, 2], data=[[1], [2, 3, 4]]), "regular array"),
        (query([[1, 1e300]]), "out of range"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_told_why(task, document, message):
    with pytest.raises(RequestError, match=message):
        decode(document, task)


@pytest.mark.parametrize(("value", "message"), [(1.5, "UINT8 values"), (256, "out of range"), (-1, "out of range")])
def test_integers_are_not_rounded_or_wrapped(identity, value, message):
    with pytest.raises(RequestError, match=message):
        decode(query([[0, value]], "UINT8"), identity("uint8"))


@pytest.mark.parametrize(
    ("size", "sent", "message"),
    [(8, 4, "4 bytes of binary data are left"), (8, 12, "belong to no input"), (7, 7, "whole number"), (-4, 8, "left")],
)
def test_binary_data_must_add_up(task, size, sent, message):
    with pytest.raises(RequestError, match=message):
        decode(query([[1, 2]], data=None, parameters={"binary_data_size": size}), task, bytes(sent))


@pytest.mark.parametrize("raw", [b"\x01", struct.pack("<I", 9) + b"a", struct.pack("<I", 1) + b"\xff"])
def test_broken_binary_strings_are_refused(identity, raw):
    document = query(["a"], "BYTES", data=None, parameters={"binary_data_size": len(raw)})
    with pytest.raises(RequestError, match="string"):
        decode(document, identity("string", "n"), raw)


@pytest.mark.parametrize("header", ["-1", "x", "²", "3", "9" * 5000])
def test_the_header_length_must_lie_within_the_body(task, header):
    with pytest.raises(RequestError, match=requests.HEADER_LENGTH):
        requests.decode(b"{}", header, task)


@pytest.mark.parametrize("indent", [None, 1])
def test_long_nested_arrays_are_read_in_order(task, indent):
    values = np.arange(60_000).reshape(-1, 2)
    document = query(values, data=values.tolist()) | {"id": f'"data": {[1] * 1000}'}
    decoded = decode(json.dumps(document, indent=indent).encode(), task)
    assert np.array_equal(decoded.inputs["x"], values)
    assert decoded.id == document["id"]


def long_request(rows, data):
    return b'{"inputs":[{"name":"x","datatype":"FP32","shape":[%d,2],"data":%b}]}' % (rows, data)


@pytest.mark.parametrize(
    ("rows", "data", "message"),
    [
        (1, b"[%b0]", "more than the 2 values"),
        (200_000, b"[%b0]", "but there are 300001"),
        (10**12, b"[%b0]", "at most"),
        (200_000, b"[[%b0]", "brackets"),
        (200_000, b"[%bx]", "not valid JSON"),
        (200_000, b'[%b"0"]', "JSON values"),
    ],
)
def test_bad_long_arrays_are_refused(task, rows, data, message):
    with pytest.raises(RequestError, match=message):
        decode(long_request(rows, data % (b"0," * 300_000)), task)


@pytest.mark.parametrize("rows", [470, 5_000, 100_000])
def test_dense_data_in_an_indented_request_is_read(task, rows):
    body = b"{\n  " + long_request(rows, b"[\n  %b1]" % (b"1," * (2 * rows - 1)))[1:]
    assert decode(body, task).inputs["x"].sum() == 2 * rows


def test_a_long_array_is_never_a_python_list(task):
    body = long_request(400_000, b"[%b0.5]" % (b"0.5," * 799_999))
    tracemalloc.start()
    tensor = requests.decode(body, None, task).inputs["x"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * tensor.nbytes  # As a list of floats it takes 8 times as much.


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.sampled_from(["x", "y", "FP32"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["name", "binary_data", "binary_data_size", "binary_data_output"]), inner)
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(["id", "inputs", "outputs", "parameters", "name", "datatype", "shape", "data"]), JSON)
def test_any_value_in_any_field_is_taken_or_refused(task, field, value):
    for document in (GOOD | {field: value}, {"inputs": [GOOD["inputs"][0] | {field: value}]}):
        try:
            assert decode(document, task).inputs["x"].shape == (1, 2)
        except RequestError as error:
            assert 400 <= error.status < 500
