import numpy as np
import onnx
import pytest

from tests.server import models
from tests.server.calls import query
from tierwise_server.protocol import metadata
from tierwise_steps.adapters import ModelInput
from tierwise_steps.errors import ModelError, RequestError
from tierwise_steps.schema import read_value

PAIR = "(float[n] a, float[n] b) => (float[n] y) { y = Sub(a, b) }"


def test_callers_see_only_their_own_names_and_types(served):
    outputs = [
        {"name": "scores", "tensor": "y", "softmax": True},
        {"name": "logits", "tensor": "y", "datatype": "INT8"},
    ]
    call = served(models.DOUBLE, [{"name": "pair", "tensor": "x", "datatype": "UINT8"}], outputs)
    described = metadata.of_task(call.task)
    assert [(tensor["name"], tensor["datatype"]) for tensor in described["inputs"] + described["outputs"]] == [
        ("pair", "UINT8"),
        ("scores", "FP32"),
        ("logits", "INT8"),
        ("negated", "FP32"),
    ]
    answer = call(query([[60, 61], [0, 0]], "UINT8", name="pair"))
    assert answer["scores"] == pytest.approx(np.array([[1 / (1 + np.e**2), 1 / (1 + np.e**-2)], [0.5, 0.5]]))
    assert answer["logits"].tolist() == [[120, 122], [0, 0]]
    with pytest.raises(RequestError, match=r"no input 'x'; the inputs are \['pair'\]"):
        call(query([[1, 2]]))
    with pytest.raises(RequestError, match="output 'logits': a value cannot be cast to INT8"):
        call(query([[100, 0]], "UINT8", name="pair"))


def test_two_inputs_can_swap_names(served):
    call = served(PAIR, [{"name": "a", "tensor": "b"}, {"name": "b", "tensor": "a"}])
    assert call({"inputs": query([1], name="a")["inputs"] + query([5], name="b")["inputs"]})["y"] == [4]


@pytest.mark.parametrize(
    ("kind", "value"), [("uint8", 0.5), ("uint8", 256), ("bool", 7), ("int64", None), ("float16", 1e9)]
)
def test_a_cast_never_changes_a_value_silently(served, kind, value):
    call = served(models.identity(f"{kind}[n]"), [{"name": "x", "datatype": "FP32"}])
    assert call(query([1.0]))["y"] == [1]
    with pytest.raises(RequestError, match="input 'x': a value cannot be cast"):
        call(query([value]))


def image(**fields):
    return [{"name": "x", "image": fields}]


@pytest.mark.parametrize(
    ("graph", "inputs", "outputs", "message"),
    [
        (models.DOUBLE, [], [{"name": "scores"}], r"no output tensor 'scores'.*\['y', 'negated'\]"),
        (PAIR, [{"name": "a"}, {"name": "c", "tensor": "a"}], [], "all feed tensor 'a'"),
        (PAIR, [{"name": "b", "tensor": "a"}], [], "'b' has lost its name"),
        (models.DOUBLE, [{"name": "x", "datatype": "BYTES"}], [], "'x' is FP32.*Remove `datatype`"),
        (models.identity("int64[n]"), [], [{"name": "y", "softmax": True}], "'y' is INT64.*Remove `softmax`"),
        (models.DOUBLE, image(), [], r"'x' has the shape \[-1, 2\], which holds no picture"),
        (models.identity("float[n,5,8,8]"), image(), [], "holds no picture"),
        (models.identity("float[n,3,8,6]"), image(size=[8, 6]), [], "8 wide and 6 high. Correct `image.size`"),
        (models.identity("uint8[n,3,8,8]"), image(mean=[0.5]), [], "UINT8.*Remove `image.mean`"),
        (models.identity("bool[n,3,8,8]"), image(), [], "cannot hold pixels"),
        (models.identity("float[n,1,8,8]"), image(std=[1, 2, 3]), [], "one channel"),
        (models.identity("float[n,3,8,8]"), image(mean=[124], std=[0.23]), [], "`mean` is .124.*on one scale"),
        (models.identity("float[n,3,8,8]"), image(mean=[0.5], std=[58]), [], "`mean` is .0.5.*on one scale"),
        (models.DOUBLE, [{"name": "x"}] * 2, [], "same `name`"),
    ],
)
def test_a_misfit_names_the_tensor_and_the_cure(served, graph, inputs, outputs, message):
    with pytest.raises(ModelError, match=message):
        served(graph, inputs, outputs)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({}, "a list"),
        ([{}], r"`inputs.0..name` is required"),
        ([{"name": "x", "softmax": True}], "name, tensor, datatype, image"),
        ([{"name": "x", "datatype": ["FP32"]}], "datatype` must be one of"),
        (image(std=[0]), "std.0.` must be more than 0"),
        (image(size=[1]), "size` must have a length"),
        (image(fit="crop"), "Stretch, Crop, Letterbox"),
    ],
)
def test_a_malformed_entry_names_its_field(entries, message):
    with pytest.raises(ValueError, match=message):
        read_value(list[ModelInput], entries, "inputs")


SOFTMAX = [{"name": "y", "softmax": True}]


@pytest.mark.parametrize("kind", ["float[n,3,1,1]", "float[n,3,1]", "float[n,c,h,w]", "float[n,1,3]"])
def test_softmax_finds_the_classes_before_axes_of_length_one(served, kind):
    shape = [2, 1, 3] if kind == "float[n,1,3]" else [2, 3, 1, 1][: kind.count(",") + 1]
    logits = np.log([[1, 1, 2], [1, 3, 4]]).reshape(shape)
    answer = served(models.identity(kind), [], SOFTMAX)(query(logits))["y"]
    assert list(answer.shape) == shape
    assert answer.ravel() == pytest.approx([1 / 4, 1 / 4, 2 / 4, 1 / 8, 3 / 8, 4 / 8])


@pytest.mark.parametrize("output", ["float[n,1]", "float[n]", "float[n,1,1,1]"])
def test_softmax_of_a_lone_logit_is_its_sigmoid(served, output):
    shape = ", ".join(["-1"] + ["1"] * output.count(","))
    graph = f"(float[n,1] x) => ({output} y) <int64[{output.count(',') + 1}] s = {{{shape}}}> {{ y = Reshape(x, s) }}"
    answer = served(graph, [], SOFTMAX)(query([[0], [np.log(3)]]))["y"]
    assert answer.ravel() == pytest.approx([0.5, 0.75])


def test_softmax_over_a_list_of_candidates_stays_one_when_the_list_has_one(served):
    assert served(models.identity("float[n,candidates]"), [], SOFTMAX)(query([[-2.0]]))["y"].tolist() == [[1]]


def test_tritons_classification_finds_the_classes_too(served):
    body = query(np.reshape([1, 3, 2], (1, 3, 1, 1))) | {
        "outputs": [{"name": "y", "parameters": {"classification": 2}}]
    }
    assert served(models.identity("float[n,3,1,1]"))(body)["y"].tolist() == [["3.0:1", "2.0:2"]]


def test_an_initializer_that_is_also_an_input_can_be_overridden_by_one_caller(served, tmp_path):
    path = models.save(tmp_path, "(float[n,2] x, float[2] gain) => (float[n,2] y) { y = Mul(x, gain) }")
    model = onnx.load(path)
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.float32([2, 2]), "gain"))
    onnx.save(model, path)
    call, rows = served(path), [[1, 1], [1, 1]]
    assert call({"inputs": query(rows)["inputs"] + query([3, 4], name="gain")["inputs"]})["y"].tolist() == [[3, 4]] * 2
    plain = {"x": np.float32(rows)}
    overriding = [plain | {"gain": np.float32([gain, 1])} for gain in (5, 6)]
    assert [each["y"][1, 0] for each in call.task.answer([plain, *overriding, plain])] == [2, 5, 6, 2]
    assert [each["name"] for each in metadata.of_task(call.task)["inputs"]] == ["x"]
