"""Small models in folders, as exporters leave them, with the queries that they take."""

import base64
import io
import json

import numpy as np
import onnx
import soundfile
from onnx import helper, numpy_helper

from tests.server import models
from tests.server.calls import query

WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "good", "bad", "caf\N{LATIN SMALL LETTER E WITH ACUTE}"]
TOKENIZER = {
    "version": "1.0",
    "added_tokens": [],
    "normalizer": {"type": "Lowercase"},
    "pre_tokenizer": {"type": "Whitespace"},
    "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 2], "sep": ["[SEP]", 3]},
    "model": {"type": "WordLevel", "vocab": {word: number for number, word in enumerate(WORDS)}, "unk_token": "[UNK]"},
}
_TOKENS = "(int64[n,t] input_ids, int64[n,t] attention_mask)"
# A token's hidden state is (1, 0) for "bad" and (0, 1) for "good". Padding's is large, so that it shows if it counts.
_STATES = "float[7,2] table = {50, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0}"
ENCODER = (
    f"{_TOKENS} => (float[n,t,2] last_hidden_state) <{_STATES}> {{ last_hidden_state = Gather(table, input_ids) }}"
)
SENTIMENT = f"""{_TOKENS} => (float[n,2] logits) <{_STATES}, int64[1] one = {{1}}, int64[1] two = {{2}}> {{
    states = Gather(table, input_ids) mask = Cast<to=1>(attention_mask) wide = Unsqueeze(mask, two)
    kept = Mul(states, wide) logits = ReduceSum<keepdims=0>(kept, one) }}"""

VOCABULARY = {"<pad>": 0, "|": 1, "A": 2, "B": 3, "<unk>": 4}
# Each frame of 160 samples is the token whose number, over ten, is nearest to the frame's mean.
SPEECH = """(float[n,t] input_values) => (float[n,f,5] logits)
    <int64[1] one = {1}, float[5] levels = {0, 0.1, 0.2, 0.3, 0.4}, float sharpness = {-100}> {
    channel = Unsqueeze(input_values, one) means = AveragePool<kernel_shape=[160], strides=[160]>(channel)
    frames = Transpose<perm=[0,2,1]>(means) off = Sub(frames, levels) far = Abs(off) logits = Mul(far, sharpness) }"""


def export(folder, graph, metadata=None, **files):
    """`graph` is in ONNX's text syntax, or a model. Each of `files` is a JSON file's name, without its ending."""
    folder.mkdir(exist_ok=True)
    path = folder / "model.onnx"
    model = onnx.load(models.save(folder, graph)) if isinstance(graph, str) else graph
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    for name, document in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / f"{name}.json").write_text(json.dumps(document))
    return path


def constant(outputs, shape=(1, 3, 64, 64), name="images"):
    """A model that gives the same outputs for every picture."""
    arrays = {key: np.asarray(value, getattr(value, "dtype", np.float32)) for key, value in outputs.items()}
    arrays = {key: value.astype(np.float32) if value.dtype == float else value for key, value in arrays.items()}
    graph = helper.make_graph(
        [
            helper.make_node("Constant", [], [key], value=numpy_helper.from_array(value))
            for key, value in arrays.items()
        ],
        "constant",
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)],
        [
            helper.make_tensor_value_info(key, helper.np_dtype_to_tensor_dtype(value.dtype), value.shape)
            for key, value in arrays.items()
        ],
    )
    return helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])


def speech_model(folder):
    return export(folder, SPEECH, vocab=VOCABULARY, preprocessor_config={"sampling_rate": 16000, "do_normalize": False})


def sound(samples, rate=16000, kind="WAV", **options):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, format=kind, **options)
    return file.getvalue()


def spoken(tokens):
    """A sound in which SPEECH hears these tokens, one in each frame."""
    return sound(np.repeat(np.array(tokens) / 10, 160), subtype="FLOAT")


def elements(*contents, name="input"):
    """A JSON query of texts, or of files in base64."""
    data = [each if isinstance(each, str) else base64.b64encode(each).decode() for each in contents]
    return query(data, "BYTES", name=name)


def notes(call):
    """What the steps have said of the model that `served` has loaded."""
    return " ".join(call.model.export().notes)
