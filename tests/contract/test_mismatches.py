import re

import pytest
import yaml

from tests.api.cases import MODEL, RUNTIME, TASK
from tierwise.api import ModelLibrary
from tierwise.contract import declared_signature, from_metadata, mismatches


def tensor(name, *shape, datatype="FP32", **flags):
    return {"name": name, "datatype": datatype, "shape": list(shape), **flags}


X, Y = tensor("x", -1, 3, 8, 8), tensor("y", -1, 10)
PICTURE = [{"name": "x", "image": {}}]


def model(takes=(X,), gives=(Y,), **fields):
    return {"signature": {"inputs": list(takes), "outputs": list(gives)}, **fields}


def library(*models, outputs=None):
    models = [MODEL | {"name": name} | fields for name, fields in zip("abc", models, strict=False)]
    spec = {"tasks": [TASK | {"outputs": outputs}], "models": models, "runtimes": [RUNTIME]}
    return ModelLibrary.model_validate({"metadata": {"name": "street"}, "spec": spec})


def declared(of):
    return declared_signature(of.spec.models[0], of.spec.tasks[0])


def misfits(*args, **kwargs):
    return [mismatch.model for mismatch in mismatches(*args, **kwargs)]


HARMLESS = {
    "a batch of one": model([tensor("x", 1, 3, 8, 8)], [tensor("y", 1, 10)]),
    "a batch of eight": model([tensor("x", 8, 3, 8, 8)], [tensor("y", 8, 10)]),
    "an extra output": model(gives=[tensor("features", -1, 64), Y]),
    "another extra output": model(gives=[Y, tensor("attention", -1, 4, 4)]),
    "free sides": model([tensor("x", -1, 3, -1, -1)]),
    "an unknown rank": model(gives=[tensor("y")]),
    "a renamed input": model([X | {"name": "pixels"}], inputs=[{"name": "x", "tensor": "pixels"}]),
    "a cast": model([X | {"datatype": "FP16"}], inputs=[{"name": "x", "datatype": "FP32"}]),
    "no signature": {},
}


@pytest.mark.parametrize("first", HARMLESS)
def test_harmless_differences_are_no_mismatch_in_any_order(first):
    assert [second for second in HARMLESS if mismatches(library(HARMLESS[first], HARMLESS[second]))] == []


@pytest.mark.parametrize(
    ("second", "name", "says"),
    [
        (model([X | {"name": "pixels"}]), "x", "add {name: x, tensor: pixels} to its `inputs`"),
        (model([X, tensor("mask", -1, 8)]), "mask", "it needs the input 'mask', which a does not"),
        (model([X | {"datatype": "FP16"}]), "x", "set `datatype: FP32` for 'x' in its `inputs`"),
        (model([tensor("x", -1, 3, 16, 16)]), "x", "the shape [-1, 3, 16, 16], and a has [-1, 3, 8, 8]"),
        (model([tensor("x", -1, 192)]), "x", "export it to match"),
        (model(gives=[tensor("y", -1, 11)]), "y", "its output 'y' has the shape [-1, 11]"),
        (model(gives=[Y | {"name": "logits"}]), "y", 'add {name: "y", tensor: logits} to its `outputs`'),
        (model(inputs=[{"name": "x", "tensor": "xx"}]), "xx", "its signature has no input 'xx'"),
        (model([X | {"name": "pixels"}], runtime="triton"), "x", "make runtime triton serve it that way"),
    ],
)
def test_a_mismatch_names_the_model_the_tensor_and_the_cure(second, name, says):
    (mismatch,) = mismatches(library(model(), second))
    assert (mismatch.model, mismatch.task, mismatch.tensor) == ("b", "detect", name)
    assert str(mismatch).startswith("model b does not fit task detect: ")
    assert says in str(mismatch)


@pytest.mark.parametrize("own", ["pixels", "495", "dense:0", "on", "a, b"])
def test_a_cure_can_be_pasted_and_cures(own):
    second = model([X | {"name": own}])
    (mismatch,) = mismatches(library(model(), second))
    adapter = yaml.safe_load(re.search(r"\{.*\}", mismatch.cure)[0])
    assert mismatches(library(model(), second | {"inputs": [adapter]})) == []


def test_pictures_may_differ_in_size_but_every_model_must_take_them():
    larger = model([tensor("x", 1, 32, 32, 3, datatype="UINT8")], inputs=PICTURE)
    (mismatch,) = mismatches(library(model(inputs=PICTURE), larger, model()))
    assert (mismatch.model, mismatch.cure) == ("c", "set `image` for 'x' in its `inputs`")
    assert misfits(library(model(), model(inputs=PICTURE), larger)) == ["c", "c"]


def test_an_optional_input_is_harmless_until_callers_may_send_it():
    optional, required = model([X, tensor("mask", -1, 8, optional=True)]), model([X, tensor("mask", -1, 8)])
    assert misfits(library(model(), optional)) == []
    assert misfits(library(required, optional)) == []
    assert misfits(library(optional, model(), required)) == ["b", "c"]


def test_those_that_serve_set_the_contract_or_else_the_first():
    other = model([X | {"name": "pixels"}])
    three = library(model(), other, other)
    assert misfits(three) == ["b", "c"]
    assert misfits(three, serving={("c", "detect")}) == ["a"]
    assert misfits(three, serving={("c", "detect"), ("a", "detect")}) == ["c", "b"]


def test_a_contract_outlives_the_revision_that_set_it():
    before = declared(library(model()))
    changed = library(model([X | {"name": "pixels"}]), model())
    assert misfits(changed, established={"detect": ("a", before)}) == ["a"]


def test_a_model_must_fit_all_that_fit_before_it():
    (mismatch,) = mismatches(library(HARMLESS["free sides"], model(), model([tensor("x", -1, 3, 16, 16)])))
    assert (mismatch.model, "b has [-1, 3, 8, 8]" in mismatch.problem) == ("c", True)


def test_the_tasks_outputs_bind_even_the_first_model_and_hide_the_others():
    assert misfits(library(model(gives=[Y | {"name": "logits"}]), model(), outputs=["y"])) == ["a"]
    one, other = model(gives=[Y, tensor("z", -1, 1)]), model(gives=[Y, tensor("z", -1, 2)])
    assert misfits(library(one, other)) == ["b"]
    assert misfits(library(one, other, outputs=["y"])) == []


def test_what_a_server_says_goes_over_the_library():
    seen = from_metadata({"inputs": [X | {"name": "pixels"}], "outputs": [Y]})
    assert misfits(library(model(), model()), {("b", "detect"): seen}) == ["b"]
    assert misfits(library(model(), {}), {("b", "detect"): from_metadata({"outputs": [Y]})}) == []


def test_metadata_and_the_library_give_the_same_signature():
    adapted = library(model(inputs=[{"name": "photo", "tensor": "x", "image": {}}]))
    photo = X | {"name": "photo", "shape": ["-1", "3", "8", "8"], "parameters": {"image": True}}
    assert from_metadata({"inputs": [photo], "outputs": [Y]}).manifest() == declared(adapted).manifest()


@pytest.mark.parametrize(
    "document", [None, [], {}, {"inputs": [], "outputs": None}, {"inputs": [1]}, {"inputs": [{}]}, {"inputs": [X, X]}]
)
def test_metadata_that_says_nothing_usable_is_no_signature(document):
    assert from_metadata(document) is None
