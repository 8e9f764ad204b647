"""A user's own steps, alone and beside the built-in ones."""

import numpy as np
import pytest

from tests.server import models
from tests.server.calls import query
from tests.steps.exports import constant, export
from tests.steps.files import encoded, noise
from tierwise_server.protocol import metadata
from tierwise_steps.errors import ModelError, RequestError

STEP = {"file": "step.py"}
PICTURE = encoded(noise(128, 128))


def declared(name, datatype, *shape):
    return {"name": name, "datatype": datatype, "shape": list(shape)}


@pytest.fixture
def with_code(served, tmp_path):
    def with_code(code, model=models.DOUBLE, **fields):
        (tmp_path / "step.py").write_text(f"import numpy as np\n{code}")
        return served(export(tmp_path, model), **fields)

    return with_code


def test_steps_map_many_tensors_to_many_and_hand_on_facts(with_code):
    code = """
def preprocess(tensors, facts):
    unit, *numbers = tensors["table"][0].decode().split(",")
    facts["unit"] = unit
    return {"x": [[float(number) for number in numbers]]}

def postprocess(tensors, facts):
    return {"total": tensors["y"].sum() + tensors["negated"].sum(), "unit": facts["unit"]}
"""
    call = with_code(
        code,
        preprocess=[{"python": STEP | {"inputs": [declared("table", "BYTES", -1)]}}],
        postprocess=[{"python": STEP | {"outputs": [declared("total", "INT64", 1), declared("unit", "BYTES", 1)]}}],
    )
    for body in (b"kg,1,2", query(["kg,1,2"], "BYTES", name="table")):
        assert {name: value.tolist() for name, value in call(body).items()} == {"total": [3], "unit": ["kg"]}
    described = metadata.of_task(call.task)
    assert [each["name"] for each in described["inputs"] + described["outputs"]] == ["table", "total", "unit"]
    with pytest.raises(RequestError, match="could not convert string to float") as refusal:
        call(b"kg,one,two")
    assert refusal.value.status == 400


def test_a_file_that_the_library_does_not_name_is_never_run(with_code):
    assert (
        with_code("raise SystemExit", constant({"y": [[1.0, 2]]}), kind="Classification")(PICTURE)["labels"][0] == "1"
    )


def test_a_step_can_change_what_the_kinds_own_steps_give_and_take(with_code):
    code = """
def preprocess(tensors, facts):
    return {"x": 1 - tensors["x"]}

def postprocess(tensors, facts):
    width, height = facts["geometry"].input
    return {"rows": [[[0, 0, width / 2, height, tensors["y"].mean(), 0]]]}
"""
    steps = {
        "preprocess": [{"python": STEP}],
        "postprocess": [{"python": STEP | {"outputs": [declared("rows", "FP32", 1, -1, 6)]}}],
    }
    call = with_code(
        code, models.identity("float[1,3,8,8]"), kind="Detection", format="YOLOv10", labels=["dark"], **steps
    )
    answer = call(encoded(noise(128, 128).point(lambda _: 51)))
    assert (answer["boxes"].tolist(), answer["scores"]) == ([[0, 0, 64, 128]], pytest.approx([0.8]))


def test_a_step_can_give_the_kinds_answer_itself(with_code):
    code = "def nothing(tensors, facts):\n    return {'boxes': [], 'scores': [], 'labels': []}"
    call = with_code(
        code, constant({"y": [1.0]}), kind="Detection", postprocess=[{"python": STEP | {"function": "nothing"}}]
    )
    assert call(PICTURE)["boxes"].shape == (0, 4)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "postprocess in step.py failed: ZeroDivisionError"),
        ("raise SystemExit", "failed: SystemExit"),
        ("return 1", "must return a dict"),
        ("return {'y': tensors['y']}", r"must return 'negated' FP32 \[-1, 2\], but gives only \['y'\]"),
        ("return tensors | {'y': np.zeros((1, 3))}", r"its shape is \[1, 3\]"),
        ("return tensors | {'y': [['a', 'b']]}", "not of that type"),
    ],
)
def test_a_step_that_fails_is_named_and_the_caller_is_not_blamed(with_code, body, message):
    call = with_code(f"def postprocess(tensors, facts):\n    {body}", postprocess=[{"python": STEP}])
    with pytest.raises(RequestError, match=message) as refusal:
        call(query(np.ones((1, 2))))
    assert refusal.value.status == 500


@pytest.mark.parametrize(
    ("code", "step", "message"),
    [
        ("import not_installed", STEP, "step.py cannot be loaded: ModuleNotFoundError"),
        ("", STEP, "has no function 'postprocess'"),
        ("", {"file": "other.py"}, "there is no other.py beside the model"),
    ],
)
def test_a_step_that_cannot_be_loaded_stops_the_server(with_code, code, step, message):
    with pytest.raises(ModelError, match=message):
        with_code(code, postprocess=[{"python": step}])


def test_a_file_outside_the_models_folder_cannot_be_named(with_code, capsys):
    with pytest.raises(SystemExit):
        with_code("", postprocess=[{"python": {"file": "../step.py"}}])
    assert "`python.file` must be a relative path without '..'" in capsys.readouterr().err


def test_an_input_that_no_step_makes_is_named(served):
    graph = "(float[n,3,8,8] x, float[n,2] zoom) => (float[n,2] y) { y = Identity(zoom) }"
    with pytest.raises(ModelError, match=r"nothing gives it 'zoom' FP32.*`python` step"):
        served(graph, kind="Classification")
