"""The little that the server reads or changes in an ONNX file itself.

ONNX Runtime does not show its graph, and the onnx package would add a second copy of the model to the server's memory.
So this walks protobuf's wire format in place. The field numbers are those of onnx.proto.
"""

import mmap
from collections.abc import Iterable, Iterator
from pathlib import Path

from tierwise_server.wire_format import encode_field, fields, read_varint

_MODEL_GRAPH, _GRAPH_NODE = 7, 1
_NODE_INPUT, _NODE_OUTPUT, _NODE_OP_TYPE, _NODE_ATTRIBUTE = 1, 2, 4, 5
_ATTRIBUTE_NAME, _ATTRIBUTE_STRING, _ATTRIBUTE_INTS, _ATTRIBUTE_STRINGS, _ATTRIBUTE_TYPE = 1, 4, 8, 9, 20
_STRING_TYPE = 3
# For each kind of message, the fields that lead to nodes, and the kind of message in each.
_TOWARDS_NODES = {
    "model": {_MODEL_GRAPH: "graph", 25: "function"},
    "graph": {_GRAPH_NODE: "node"},
    "function": {7: "node"},
    "node": {_NODE_ATTRIBUTE: "attribute"},
    "attribute": {6: "graph", 11: "graph"},
}
_ACTIVATIONS = frozenset({"Softmax", "Sigmoid"})
_REARRANGING = frozenset(
    {"Identity", "Cast", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose", "Resize"}
    | {"QuantizeLinear", "DequantizeLinear"}
)

Label = int | str


def is_ort_format(path: Path) -> bool:
    """Whether this is ONNX Runtime's own format, which it otherwise knows only by the file's name."""
    with path.open("rb") as file:
        return file.read(8)[4:] == b"ORTM"


def operators_among(path: Path, candidates: Iterable[str]) -> list[str]:
    """Which of these operators the file holds, subgraphs included."""
    content = _mapped(path)
    if is_ort_format(path):
        return [name for name in candidates if content.find(name.encode()) >= 0]
    return [name for name in candidates if content.find(encode_field(_NODE_OP_TYPE, name.encode())) >= 0]


def class_labels(path: Path) -> dict[str, list[Label]]:
    """For each value that a ZipMap gives, its labels in the order of the classes."""
    labels: dict[str, list[Label]] = {}
    if is_ort_format(path):
        return labels
    for graph in _values(memoryview(_mapped(path)), _MODEL_GRAPH):
        for node in _values(graph, _GRAPH_NODE):
            operator, output = _text(node, _NODE_OP_TYPE), _text(node, _NODE_OUTPUT)
            if operator == "ZipMap":
                labels[output] = [label for each in _values(node, _NODE_ATTRIBUTE) for label in _listed(each)]
            elif operator == "Identity" and _text(node, _NODE_INPUT) in labels:
                labels[output] = labels[_text(node, _NODE_INPUT)]
    return labels


def activated(path: Path, outputs: Iterable[str]) -> set[str]:
    """Which of these outputs are the result of a softmax or a sigmoid, and so hold probabilities."""
    if is_ort_format(path):
        return set()
    found = set()
    for graph in _values(memoryview(_mapped(path)), _MODEL_GRAPH):
        for node in _values(graph, _GRAPH_NODE):  # ONNX lists each node after those that feed it.
            operator = _text(node, _NODE_OP_TYPE)
            if operator in _ACTIVATIONS or (operator in _REARRANGING and _text(node, _NODE_INPUT) in found):
                found.add(_text(node, _NODE_OUTPUT))
    return found.intersection(outputs)


def with_locale(path: Path, locale: str) -> bytes:
    """The model, with every StringNormalizer set to this locale."""
    attribute = encode_field(_ATTRIBUTE_NAME, b"locale") + encode_field(_ATTRIBUTE_STRING, locale.encode())
    attribute += encode_field(_ATTRIBUTE_TYPE, _STRING_TYPE)

    def rewritten(message: memoryview, kind: str) -> bytes:
        normalizes = kind == "node" and _text(message, _NODE_OP_TYPE) == "StringNormalizer"
        parts: list[bytes | memoryview] = [encode_field(_NODE_ATTRIBUTE, attribute)] if normalizes else []
        for number, _, value, whole in fields(message):
            if not (inner := _TOWARDS_NODES[kind].get(number)):
                parts.append(whole)
            elif not (normalizes and _text(value, _ATTRIBUTE_NAME) == "locale"):
                parts.append(encode_field(number, rewritten(value, inner)))
        return b"".join(parts)

    return rewritten(memoryview(_mapped(path)), "model")


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _listed(attribute: memoryview) -> Iterator[Label]:
    for text in _values(attribute, _ATTRIBUTE_STRINGS):
        yield str(text, "utf-8")
    for packed in _values(attribute, _ATTRIBUTE_INTS):
        position = 0
        while position < len(packed):
            number, position = read_varint(packed, position)
            yield number - 2**64 if number >= 2**63 else number


def _text(message: memoryview, number: int) -> str:
    return str(next(_values(message, number), b""), "utf-8", "replace")


def _values(message: memoryview, number: int) -> Iterator[memoryview]:
    return (field.value for field in fields(message) if field.number == number)
