import numpy as np
import pytest

from tests.server import models
from tests.server.calls import query
from tests.steps.exports import ENCODER, SENTIMENT, TOKENIZER, elements, export
from tierwise_server.protocol import requests
from tierwise_steps.errors import ModelError, RequestError
from tierwise_steps.media import MAX_TEXT_BYTES

PLAIN = {"content_type": "text/plain"}
ECHO = "(int64[n,t] input_ids) => (int64[n,t] ids) { ids = Identity(input_ids) }"


@pytest.fixture
def model(served, tmp_path):
    def model(graph, files=None, **fields):
        return served(export(tmp_path, graph, **({"tokenizer": TOKENIZER} | (files or {}))), **fields)

    return model


def test_a_text_is_the_whole_body_or_an_element_under_any_name(model):
    call = model(SENTIMENT, {"config": {"id2label": {"0": "NEGATIVE", "1": "POSITIVE"}}}, kind="Classification")
    for answer in (call(b"Good, GOOD and bad", **PLAIN), call(elements("Good, GOOD and bad", name="prompt"))):
        assert answer["labels"].tolist() == ["POSITIVE", "NEGATIVE"]
        assert answer["scores"][0] == pytest.approx(np.e / (1 + np.e))
    assert call(b'{"a": "bad"}', **PLAIN)["labels"][0] == "NEGATIVE"
    assert call(elements("bad", "good good good", ""))["labels"][:2, 0].tolist() == ["NEGATIVE", "POSITIVE"]


@pytest.mark.parametrize("charset", ["utf-8", "utf-8-sig", "ISO-8859-1", "utf-16"])
def test_a_text_is_read_in_its_charset(model, charset):
    content_type = f"text/plain; charset={charset.removesuffix('-sig')}"
    answer = model(ECHO, preprocess=[{"tokenize": {}}])("café".encode(charset), content_type=content_type)
    assert answer["ids"].tolist() == [[2, 6, 3]]


FIXED_PADDING = {"strategy": {"Fixed": 9}, "direction": "Right", "pad_id": 0, "pad_type_id": 0, "pad_token": "[PAD]"}
TRUNCATING = TOKENIZER | {
    "truncation": {"max_length": 7, "strategy": "LongestFirst", "stride": 0},
    "padding": FIXED_PADDING,
}


@pytest.mark.parametrize(
    ("files", "settings", "expected"),
    [
        ({}, {}, 512),
        ({"tokenizer": TRUNCATING}, {}, 7),
        ({"tokenizer": TRUNCATING, "tokenizer_config": {"model_max_length": 20}}, {}, 20),
        ({"tokenizer_config": {"model_max_length": 10**30}, "config": {"max_position_embeddings": 30}}, {}, 30),
        ({"config": {"max_position_embeddings": 30, "model_type": "xlm-roberta"}}, {}, 28),
        ({"tokenizer_config": {"model_max_length": 20}, "sentence_bert_config": {"max_seq_length": 12}}, {}, 12),
        ({"tokenizer_config": {"model_max_length": 20}}, {"maxLength": 5}, 5),
    ],
)
def test_a_long_text_is_cut_where_the_models_files_say_and_keeps_its_last_token(model, files, settings, expected):
    call = model(ECHO, files, preprocess=[{"tokenize": settings}])
    assert call(b" " * 20_000 + b"good " * 20_000, **PLAIN)["ids"].tolist() == [[2, *[4] * (expected - 2), 3]]
    assert call(b"bad", **PLAIN)["ids"].tolist() == [[2, 5, 3]]


def test_a_fixed_length_is_filled_and_every_usual_input_is_made(model):
    graph = """(int32[1,5] input_ids, float[1,5] attention_mask, int64[1,5] token_type_ids, int64[1,5] position_ids)
        => (int32[1,5] a, float[1,5] b, int64[1,5] c, int64[1,5] d) {
        a = Identity(input_ids) b = Identity(attention_mask)
        c = Identity(token_type_ids) d = Identity(position_ids) }"""
    answer = model(graph, {"config": {"pad_token_id": 1}}, preprocess=[{"tokenize": {}}])(b"good", **PLAIN)
    assert np.vstack(list(answer.values())).tolist() == [[2, 4, 3, 1, 1], [1, 1, 1, 0, 0], [0] * 5, [0, 1, 2, 0, 0]]


TEXTS = ["good", "bad bad good", "good " * 9, "bad " * 200, "good " * 150]


@pytest.mark.parametrize(
    ("graph", "fields", "runs"),
    [
        (SENTIMENT, {"kind": "Classification"}, 2),
        (ENCODER, {"kind": "Embedding"}, 2),
        (ENCODER, {"preprocess": [{"tokenize": {}}]}, 2),
        (ECHO, {"preprocess": [{"tokenize": {}}]}, len(TEXTS)),
    ],
    ids=["classes", "embedding", "each token's state", "no mask"],
)
def test_texts_of_like_length_share_a_run_and_get_what_they_get_alone(model, graph, fields, runs, monkeypatch):
    call = model(graph, **fields)
    queries = [requests.decode(text.encode(), None, call.task, **PLAIN).inputs for text in TEXTS]
    alone = [call.task.answer([each])[0] for each in queries]
    call.task.answer(queries)  # the rehearsal
    run, counted = call.model._run, []
    monkeypatch.setattr(call.model, "_run", lambda *arguments: counted.append(1) or run(*arguments))
    np.testing.assert_equal(call.task.answer(queries), alone)
    assert len(counted) == runs


@pytest.mark.parametrize(
    ("files", "settings", "expected"),
    [
        ({}, {}, np.array([1, 2]) / 5**0.5),
        ({"modules": [{"type": "Pooling"}]}, {}, [1 / 5, 2 / 5]),
        ({"modules": [], "1_Pooling/config": {"pooling_mode_max_tokens": True}}, {}, [1, 1]),
        ({"1_Pooling/config": {"pooling_mode_cls_token": True}}, {}, [0, 0]),
        ({"1_Pooling/config": {"pooling_mode_cls_token": True}}, {"pooling": "Mean", "normalize": False}, [0.2, 0.4]),
    ],
)
@pytest.mark.parametrize("length", ["t", "8"])
def test_pooling_follows_the_models_files_and_leaves_out_the_padding(model, files, settings, expected, length):
    call = model(ENCODER.replace(",t", f",{length}"), files, kind="Embedding", postprocess=[{"embed": settings}])
    assert call(b"good bad good", **PLAIN)["embedding"] == pytest.approx(expected)


def test_a_model_that_takes_strings_gets_the_text_itself(served):
    graph = """(string[n,1] x) => (float[n,2] y) <float[2] signs = {-1, 1}> {
        known = ai.onnx.ml.LabelEncoder<keys_strings=["good"], values_floats=[1.0], default_float=-1.0>(x)
        y = Mul(known, signs) }"""
    assert served(graph, kind="Classification")(elements("good", "bad"))["labels"][:, 0].tolist() == ["1", "0"]


@pytest.mark.parametrize(
    ("body", "content_type", "status", "message"),
    [
        (b"a" * (MAX_TEXT_BYTES + 1), "text/plain", 413, "at most 262144 bytes"),
        (b"caf\xe9", "text/plain", 400, "not UTF-8"),
        (b"good", "application/x-www-form-urlencoded", 400, "Content-Type: text/plain"),
        (b"\xff\xd8\xff", "", 400, "takes a text, not a picture"),
    ],
    ids=["long", "not UTF-8", "curl's default", "a picture"],
)
def test_a_bad_text_is_refused_as_it_arrives(model, body, content_type, status, message):
    with pytest.raises(RequestError, match=message) as refusal:
        requests.decode(body, None, model(SENTIMENT, kind="Classification").task, content_type)
    assert refusal.value.status == status


def test_a_missing_tokenizer_stops_the_server(served, tmp_path):
    with pytest.raises(ModelError, match=r"has no tokenizer\.json\. Put that file beside the model"):
        served(models.save(tmp_path, SENTIMENT), kind="Classification")


@pytest.mark.parametrize("name", ["text", "input_ids"])
def test_strings_for_a_model_that_takes_tokens_are_told_to_give_the_task_a_kind(model, name):
    with pytest.raises(RequestError, match=r"takes tokens, not texts.*give the task a `kind`"):
        model(SENTIMENT)(query(["good"], "BYTES", name=name))
    with pytest.raises(RequestError, match="give the task a `kind`"):
        model(SENTIMENT)(b"good", **PLAIN)
