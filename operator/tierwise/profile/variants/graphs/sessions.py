"""Handing a model to ONNX Runtime. It goes by way of files, since one protobuf message holds at most 2 GB."""

import tempfile
from pathlib import Path
from typing import Any

import onnx
import onnxruntime

_FATAL_ONLY = 4


def new_file(scratch: Path) -> Path:
    """In a folder of its own, since ONNX appends to a file of external weights that is already there."""
    return Path(tempfile.mkdtemp(dir=scratch), "model.onnx")


def saved(model: onnx.ModelProto, scratch: Path) -> Path:
    """Saving moves the weights out of a model, so this saves a copy."""
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    onnx.save(copy, file := new_file(scratch), save_as_external_data=True, location="weights")
    return file


def session(model: onnx.ModelProto, scratch: Path, options: Any = None) -> Any:
    options = options or onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    return onnxruntime.InferenceSession(saved(model, scratch), options, ["CPUExecutionProvider"])


def simplified(model: onnx.ModelProto, scratch: Path) -> onnx.ModelProto:
    """With constants folded into initializers and batch normalisation into convolutions, in standard operators."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(file := new_file(scratch))
    options.add_session_config_entry("session.optimized_model_external_initializers_file_name", "weights")
    session(model, scratch, options)
    return onnx.load(file)
