"""Recognising models in other formats than ONNX, to say what they are and how to export them."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from tierwise_server.fetch.contents import archives
from tierwise_server.fetch.contents.onnx_file import is_onnx, top_level_fields
from tierwise_server.fetch.contents.sniffing import head
from tierwise_server.fetch.errors import FetchError

_FROM_ORIGINAL = "export the model that it was made from to ONNX"
_OPTIMUM = "`optimum-cli export onnx` for a Hugging Face model"


@dataclass(frozen=True)
class _Format:
    title: str
    cure: str
    names: str  # a pattern for the end of a path, in lower case
    start: bytes = b""  # a pattern for the file's first bytes, if the format has a signature
    member: str = ""  # a pattern for a member's name, if the format is a zip file

    def __str__(self) -> str:
        return f"{self.title}, not an ONNX model; {self.cure}, or serve it with another runtime"


_SAVED_MODEL = _Format(
    "a TensorFlow SavedModel", "export it to ONNX with `python -m tf2onnx.convert --saved-model`", r"saved_model\.pb"
)
_CORE_ML = _Format("a Core ML model", _FROM_ORIGINAL, r"\.(mlmodel|mlmodelc|mlpackage)")
# Where a folder has several, the first is named, so the formats that are easiest to export come first.
_FORMATS = (
    _Format(
        "a safetensors file of weights",
        f"export its model to ONNX with torch.onnx.export, or {_OPTIMUM}",
        r"\.safetensors",
        rb'.{4}\0{4}\{\s*"',
    ),
    _Format(
        "a PyTorch model",
        f"export it to ONNX with torch.onnx.export, `yolo export format=onnx` for Ultralytics, or {_OPTIMUM}",
        r"\.(pt|pth|pt2|ptl|ckpt|torchscript|pth\.tar)|pytorch_model[-\w]*\.bin",
        rb"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19",  # the number that torch.save once began with
        r"[^/]+/(data\.pkl|archive_format)",
    ),
    _SAVED_MODEL,
    _Format(
        "a Keras model",
        "export it to ONNX with tf2onnx, or with model.export(format='onnx')",
        r"\.keras",
        member=r"model\.weights\.h5",
    ),
    _Format(
        "an HDF5 file, as Keras saves models",
        "export it to ONNX with tf2onnx, or with model.export(format='onnx')",
        r"\.(h5|hdf5)",
        rb"\x89HDF\r\n",
    ),
    _Format(
        "a TensorFlow Lite model",
        "export it to ONNX with `python -m tf2onnx.convert --tflite`",
        r"\.tflite",
        rb".{4}TFL3",
    ),
    _Format("a TensorFlow graph", "export it to ONNX with `python -m tf2onnx.convert --graphdef`", r"\.pb"),
    _Format("a PaddlePaddle model", "export it to ONNX with paddle2onnx", r"\.(pdmodel|pdiparams|pdparams)"),
    _Format("a GGUF model", _FROM_ORIGINAL, r"\.gguf", rb"GGUF"),
    _Format("an OpenVINO IR model", _FROM_ORIGINAL, r"\.xml", rb"(<\?xml[^>]*>)?\s*<net\s"),
    _Format("a TensorRT engine", _FROM_ORIGINAL, r"\.(engine|plan|trt)", rb"[fp]trt"),
    _CORE_ML,
    _Format("an ExecuTorch program", _FROM_ORIGINAL, r"\.pte", rb".{4}ET\d\d"),
    _Format("an ncnn model", _FROM_ORIGINAL, r"\.param", rb"7767517\s"),
    _Format("a model compiled for an accelerator", _FROM_ORIGINAL, r"\.(rknn|hef|dlc)"),
    _Format("a Caffe model", "export it to ONNX", r"\.caffemodel"),
    _Format("a Darknet file of weights", "export its model to ONNX", r"\.weights"),
    _Format("a Flax file of weights", "export its model to ONNX", r"flax_model[-\w]*\.msgpack"),
    _Format(
        "a Python pickle",
        "export it to ONNX with skl2onnx for scikit-learn, or onnxmltools for XGBoost and LightGBM",
        r"\.(pkl|pickle|joblib)",
        rb"\x80[\x02\x03][c(\]}]|\x80[\x04\x05]\x95",
    ),
)
_FIRST_CORE_ML_TYPE = 200  # Core ML numbers the fields for its types of model from here; ONNX has none so high.


def what_it_is(path: Path, name: str) -> str | None:
    """The end of the sentence "NAME is ...", with the cure, for a file or folder in a known format other than ONNX.

    The content decides. `name`, which the file had at its source, counts only for formats without a signature.
    """
    if path.is_dir():
        names = [child.name for child in path.iterdir()]
        found = None if _has_onnx(names) else _by_name(name) or next(filter(None, map(_by_name, sorted(names))), None)
    elif is_onnx(path) or head(path)[4:8] == b"ORTM":  # ONNX Runtime also loads its own format.
        found = None
    elif archives.is_archive(path):
        found = _by_members(path)
    else:
        found = _by_content(path) or _by_name(name)
    return str(found) if found else None


def what_is_among(names: Collection[str]) -> str | None:
    """A sentence about the model in a folder that has weights and no ONNX file, judged by the names alone."""
    if _has_onnx(names):
        return None
    # An XML file is a model only with its weights beside it.
    names = sorted(name for name in names if not name.endswith(".xml") or f"{name[:-4]}.bin" in names)
    matches = (f"{name} is {known}" for known in _FORMATS for name in names if _is_called(known, name))
    return next(matches, None)


def _has_onnx(names: Collection[str]) -> bool:
    return any(name.lower().endswith((".onnx", ".ort")) for name in names)


def _is_called(known: _Format, name: str) -> bool:
    return bool(re.search(rf"(?:{known.names})$", name.lower()))


def _by_name(name: str) -> _Format | None:
    # An XML file that lacks OpenVINO's signature is something else.
    return next((known for known in _FORMATS if _is_called(known, name) and not name.endswith(".xml")), None)


def _by_content(path: Path) -> _Format | None:
    start = head(path)
    for known in _FORMATS:
        if known.start and re.match(known.start, start, re.DOTALL):
            return known
    # These two are protocol buffers that begin with a version, as ONNX does. That of a SavedModel is 1.
    fields = top_level_fields(path) if start.startswith(b"\x08") else set()
    if start.startswith(b"\x08\x01") and fields == {1, 2}:
        return _SAVED_MODEL
    return _CORE_ML if max(fields, default=0) >= _FIRST_CORE_ML_TYPE else None


def _by_members(archive: Path) -> _Format | None:
    if not head(archive).startswith(b"PK"):
        return None
    try:
        with archives.members(archive, archive) as members:
            names = [member.name for member in members]
    except FetchError:
        return None  # Unpacking it will say what is wrong.
    if _has_onnx(names):
        return None
    return next(
        (known for known in _FORMATS for name in names if known.member and re.fullmatch(known.member, name)), None
    )
