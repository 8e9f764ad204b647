"""ONNX's optionals, sequences and maps as tensors, which are all that the protocol can carry."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tierwise_server.runtime.graph import Label
from tierwise_steps.errors import RequestError
from tierwise_steps.tensors import BYTES, DATATYPES, Tensor, TensorSpec

_DATATYPES = {datatype.onnx_name: datatype for datatype in DATATYPES.values()}
# ONNX Runtime's name for a type, such as optional(seq(tensor(float))) or seq(map(string,tensor(float))).
_TYPE = re.compile(r"(?P<optional>optional\()?(?P<seq>seq\()?(?:map\((?P<key>\w+),)?tensor\((?P<element>\w+)\)+")


@dataclass(frozen=True)
class Port:
    """One of the model's inputs or outputs."""

    spec: TensorSpec
    # For an input, from a tensor to ONNX Runtime's value. For an output, the reverse, and None if no tensor holds it.
    convert: Callable[[Any], Any] = lambda value: value


def input_port(node: Any) -> Port | None:
    """None if no tensor can stand for this type."""
    if not (parsed := _parsed(node)):
        return None
    spec, is_sequence, key = parsed
    if key and is_sequence:
        return None
    if key:  # scikit-learn's DictVectorizer
        as_text = replace(spec, datatype=BYTES, axes=(1,))
        return Port(as_text, lambda tensor: _dictionary(tensor, int if key == "int64" else str, spec))
    if is_sequence:
        return Port(replace(spec, axes=()), lambda tensor: [np.asarray(row) for row in np.atleast_1d(tensor)])
    return Port(spec)


def output_port(node: Any, labels: Callable[[], Sequence[Label] | None]) -> Port | None:
    """None if no tensor can stand for this type. `labels` gives the order of a map's keys, if the model has one."""
    if not (parsed := _parsed(node)):
        return None
    spec, is_sequence, key = parsed
    if key and is_sequence:  # ZipMap, the probabilities of scikit-learn's and XGBoost's classifiers
        order = labels()
        table = replace(spec, axes=(None, len(order) if order else None))
        return Port(table, lambda rows: _table(rows, order, spec))
    if key:
        return Port(replace(spec, axes=(None,)), lambda row: _table([row], None, spec)[0])
    if is_sequence:
        return Port(replace(spec, axes=(), optional=True), lambda tensors: _stacked(tensors, spec))
    return Port(spec)


def _parsed(node: Any) -> tuple[TensorSpec, bool, str | None] | None:
    """The innermost tensor, whether it is in a sequence, and the type of the keys if it is in a map."""
    match = _TYPE.fullmatch(node.type)
    if not match or match["element"] not in _DATATYPES:
        return None
    spec = TensorSpec(node.name, _DATATYPES[match["element"]], tuple(node.shape), bool(match["optional"]))
    return spec, bool(match["seq"]), match["key"]


def _dictionary(tensor: Tensor, key_type: Callable[[str], Label], spec: TensorSpec) -> dict[Label, Any]:
    try:
        document = json.loads(tensor.item())
        return {key_type(key): np.array(value, spec.datatype.dtype).item() for key, value in document.items()}
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError):
        raise RequestError(f"{spec.name!r} takes a JSON object of {spec.datatype.name} values, as text") from None


def _table(rows: list[dict[Label, Any]], order: Sequence[Label] | None, spec: TensorSpec) -> Tensor:
    """[rows, keys]"""
    keys = order or sorted(rows[0] if rows else ())
    return np.array([[row[key] for key in keys] for row in rows], spec.datatype.dtype).reshape(len(rows), len(keys))


def _stacked(tensors: list[Tensor], spec: TensorSpec) -> Tensor | None:
    if len({tensor.shape for tensor in tensors}) > 1:
        return None
    return np.stack(tensors) if tensors else np.empty(0, spec.datatype.dtype)
