"""Whatever ONNX Runtime loads and runs can be served."""

import numpy as np
import onnx
import onnxruntime
import pytest
from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression

from tests.server import models
from tests.server.calls import query
from tierwise_server.protocol import metadata
from tierwise_steps.errors import ModelError, RequestError


@pytest.mark.parametrize("labels", [[10, -1, 2], ["b", "c", "a"]])
def test_a_scikit_learn_classifier_gives_its_probabilities(served, tmp_path, labels):
    features = np.eye(3, dtype=np.float32)
    classifier = LogisticRegression().fit(features, labels)
    onnx.save(to_onnx(classifier, features), tmp_path / "classifier.onnx")
    call = served(tmp_path / "classifier.onnx")
    answer = call(query(features, name="X"))
    assert answer["output_label"].tolist() == labels
    assert answer["output_probability"] == pytest.approx(classifier.predict_proba(features), abs=1e-5)
    assert metadata.of_task(call.task)["outputs"][1]["shape"] == [-1, 3]
    assert call.task.batches


@pytest.mark.parametrize(
    ("key", "labels"), [("string", 'classlabels_strings=["z", "a"]'), ("int64", "classlabels_int64s=[300, -7]")]
)
def test_classes_keep_the_models_order_where_that_is_not_sorted(served, key, labels):
    graph = f"(float[n,2] x) => (seq(map({key}, float)) y) {{ y = ai.onnx.ml.ZipMap<{labels}>(x) }}"
    assert served(graph)(query([[1, 2]]))["y"].tolist() == [[1, 2]]


@pytest.mark.parametrize("locale", ["", ', locale="xx_XX.UTF-8"'])
def test_text_is_normalized_without_the_locale(served, locale):
    graph = f'(string[n] x) => (string[m] y) {{ y = StringNormalizer<case_change_action="LOWER"{locale}>(x) }}'
    assert served(graph)(query(["GATE", "ÉTÉ"], "BYTES"))["y"].tolist() == ["gate", "été"]


def test_an_optional_input_may_be_left_out(served):
    call = served("""(float[n] x, optional(float[n]) bias) => (float[n] y) {
        given = OptionalHasElement(bias)
        y = If(given) <
            then_branch = with () => (float[n] sum) { value = OptionalGetElement(bias) sum = Add(x, value) },
            else_branch = without () => (float[n] same) { same = Identity(x) }> }""")
    assert [each.get("optional") for each in metadata.of_task(call.task)["inputs"]] == [None, True]
    assert call(query([1, 2]))["y"].tolist() == [1, 2]
    one = np.float32([1])
    outcomes = call.task.answer([{"x": one}, {"x": one, "bias": one}] * 2)
    assert [outcome["y"][0] for outcome in outcomes] == [1, 2, 1, 2]


def test_an_optional_output_is_left_out_when_it_is_empty(served):
    call = served("(optional(float[n]) x) => (optional(float[n]) y) { y = Identity(x) }")
    assert call(query([1]))["y"] == [1]
    assert call({"inputs": []}) == {}


def test_a_sequence_is_a_tensor_with_one_more_axis(served):
    call = served("(seq(float[2]) x) => (seq(float[2]) y) <int64 i = {0}> { y = SequenceErase(x, i) }")
    assert call(query([[1, 2], [3, 4], [5, 6]]))["y"].tolist() == [[3, 4], [5, 6]]


def test_a_ragged_sequence_fails_only_those_who_ask_for_it(served):
    graph = "(float[n] x) => (float[n] y, seq(float[m]) parts) <int64 two = {2}>"
    call = served(graph + "{ y = Neg(x) parts = SplitToSequence(x, two) }")
    assert list(call(query([1, 2, 3]))) == ["y"]
    with pytest.raises(RequestError, match="differing shapes"):
        call(query([1, 2, 3]) | {"outputs": [{"name": "parts"}]})


def test_a_map_input_is_a_json_object(served):
    vectorize = 'y = ai.onnx.ml.DictVectorizer<string_vocabulary=["a", "b"]>(x)'
    call = served(f"(map(string, float) x) => (float[1,2] y) {{ {vectorize} }}")
    assert call(query(['{"b": 2}', '{"a": 1.5}'], "BYTES"))["y"].tolist() == [[0, 2], [1.5, 0]]
    with pytest.raises(RequestError, match="JSON object"):
        call(query(["[]"], "BYTES"))


def test_weights_in_another_file_are_found_also_when_the_model_is_rewritten(served, tmp_path):
    graph = """(float[n] x, string[n] text) => (float[n] y, string[m] lower) {
        y = Mul(x, weight) lower = StringNormalizer<case_change_action="LOWER", locale="xx_XX">(text) }"""
    model = onnx.load(models.save(tmp_path, graph))
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.float32([3]), "weight"))
    onnx.save(model, tmp_path / "split.onnx", save_as_external_data=True, location="weights", size_threshold=0)
    inputs = query([2])["inputs"] + query(["A"], "BYTES", name="text")["inputs"]
    assert served(tmp_path / "split.onnx")({"inputs": inputs})["y"] == [6]


def test_onnx_runtimes_own_format_is_known_by_its_content(served, tmp_path):
    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath = str(tmp_path / "model.ort")
    onnxruntime.InferenceSession(models.save(tmp_path, models.DOUBLE), options, ["CPUExecutionProvider"])
    assert served((tmp_path / "model.ort").rename(tmp_path / "model.onnx"))(query([[1, 2]]))["y"].tolist() == [[2, 4]]


def test_a_type_that_the_protocol_lacks_is_named(served):
    with pytest.raises(ModelError, match=r"'x' is a tensor\(bfloat16\).*Cast"):
        served("(bfloat16[n] x) => (float[n] y) { y = Cast<to=1>(x) }")
