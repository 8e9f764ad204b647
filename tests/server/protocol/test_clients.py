"""What the protocol's usual clients send, beyond the letter of its specification."""

import json

import numpy as np
import pytest

from tests.server import models
from tests.server.calls import query
from tierwise_server.protocol import requests
from tierwise_steps.errors import RequestError


@pytest.mark.parametrize("repeats", [1, 10_000])
@pytest.mark.parametrize("words", ["null, Infinity, -Infinity", "NaN, 1e999, -1e999", '"NaN", "Infinity", "-Infinity"'])
def test_every_spelling_of_nan_and_infinity_is_read(served, words, repeats):
    body = json.dumps(query([], shape=[3 * repeats])).replace("[]", f"[{','.join([words] * repeats)}]")
    values = requests.decode(body.encode(), None, served(models.identity("float[n]")).task).inputs["x"]
    assert np.array_equal(values, [np.nan, np.inf, -np.inf] * repeats, equal_nan=True)


@pytest.mark.parametrize(
    ("kind", "document", "expected"),
    [
        ("int64[n]", query([1.0, 2.0], "INT64"), [1, 2]),
        ("bool[n]", query([0, 1], "BOOL"), [False, True]),
        ("float", query(3, data=3), 3),
        ("string[n]", query(["one"], "BYTES", data="one"), ["one"]),
    ],
)
def test_a_value_may_be_spelled_as_another_type(served, kind, document, expected):
    assert served(models.identity(kind))(document)["y"].tolist() == expected


def test_a_byte_order_mark_is_ignored(served):
    assert served(models.DOUBLE)(json.dumps(query([[1, 2]])).encode("utf-8-sig"))["y"].tolist() == [[2, 4]]


@pytest.mark.parametrize(("axes", "shape"), [("n,2", [3, 2]), ("n,w", [1, 6]), ("1,2,3", [1, 2, 3])])
def test_a_raw_tensor_gets_its_shape_from_its_length(served, axes, shape):
    raw = b"\xff\xd8\xff\x00" + np.arange(5, dtype=np.float32).tobytes()  # It begins as a JPEG does.
    response = served(models.identity(f"float[{axes}]")).respond(raw, "0")
    body = b"".join(response.pieces)
    assert json.loads(body[: response.json_length])["outputs"][0]["shape"] == shape
    assert (body[response.json_length :], len(body)) == (raw, response.length)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (models.identity("float[n,4]"), "6 raw values do not settle"),
        (models.identity("float[n,h,w]"), "6 raw values do not settle"),
        ("(float[n] a, float[n] b) => (float[n] y) { y = Add(a, b) }", "a task with one input"),
    ],
)
def test_a_raw_tensor_that_is_ambiguous_is_refused(served, graph, message):
    with pytest.raises(RequestError, match=message):
        served(graph).respond(bytes(24), "0")


@pytest.mark.parametrize(("kind", "datatype"), [("int64", "INT64"), ("string", "BYTES")])
def test_a_long_answer_is_whole_however_it_is_cut(served, kind, datatype):
    values = np.arange(10_000).astype(str if kind == "string" else int)
    assert np.array_equal(served(models.identity(f"{kind}[n]"))(query(values, datatype))["y"], values)
