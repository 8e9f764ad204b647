import pickle
import struct
import subprocess
import sys

import pytest

from tests.fetch.models import lone, tar, write, zipped
from tierwise_server.fetch.contents.foreign_formats import what_it_is

TORCH = zipped({"best/data.pkl": pickle.dumps({}), "best/data/0": b"weights", "best/version": b"3"})
WITH_SIGNATURES = [
    ("best.pt", TORCH, "a PyTorch model"),
    ("old.pth", pickle.dumps(0x1950A86A20F9469CFC6C, protocol=2), "a PyTorch model"),
    ("net.tflite", b"\x1c\0\0\0TFL3" + bytes(20), "a TensorFlow Lite model"),
    ("net.h5", b"\x89HDF\r\n\x1a\n" + bytes(20), "an HDF5 file"),
    ("net.keras", zipped({"config.json": b"{}", "model.weights.h5": b"weights"}), "a Keras model"),
    ("model.safetensors", struct.pack("<Q", 10) + b'{"w": {}} ', "a safetensors file"),
    ("net.gguf", b"GGUF\x03\0\0\0", "a GGUF model"),
    ("saved_model.pb", b"\x08\x01\x12\x02ab", "a TensorFlow SavedModel"),
    ("net.mlmodel", b"\x08\x04\x12\x02ab\xa2\x1f\x02ab", "a Core ML model"),
    ("net.xml", b'<?xml version="1.0"?>\n<net name="net" version="11">', "an OpenVINO IR model"),
    ("net.engine", b"ftrt" + bytes(20), "a TensorRT engine"),
    *((f"net{number}.pkl", pickle.dumps({"trees": 1}, number), "a Python pickle") for number in (2, 5)),
]
WITHOUT = [("frozen.pb", b"\x0a\x02ab", "a TensorFlow graph"), ("forest.joblib", b"x\x9c\x01", "a Python pickle")]


@pytest.mark.parametrize(("name", "content", "what"), WITH_SIGNATURES + WITHOUT, ids=lambda value: str(value)[:12])
def test_the_built_in_server_is_told_to_export_what_another_runtime_gets(pod, tmp_path, name, content, what):
    path = write(tmp_path, {name: content}) / name
    error = pod(path).error
    assert error.startswith(f"{path} is {what}")
    assert "not an ONNX model; export" in error
    assert pod(path, output=name).files == {name: content}


@pytest.mark.parametrize(("name", "content", "what"), WITH_SIGNATURES, ids=lambda value: str(value)[:12])
def test_renaming_does_not_hide_a_format(tmp_path, name, content, what):
    assert what_it_is(write(tmp_path, {"model.onnx": content}) / "model.onnx", "model.onnx").startswith(what)


@pytest.mark.parametrize("content", [lone(), zipped({"net.onnx": lone(), "train/data.pkl": b"x"})], ids=["", "zip"])
def test_an_onnx_model_is_served_whatever_it_is_called(pod, tmp_path, content):
    assert pod(write(tmp_path, {"net.pt": content}) / "net.pt").files == {"model.onnx": lone()}


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["config.json", "flax_model.msgpack", "model.safetensors"], "model.safetensors is a safetensors file"),
        (["pytorch_model.bin"], "pytorch_model.bin is a PyTorch model"),
        (["fingerprint.pb", "saved_model.pb", "variables/variables.index"], "is a TensorFlow SavedModel"),
        (["ir/net.bin", "ir/net.xml"], "ir/net.xml is an OpenVINO IR model"),
        (["labels.xml"], "set the model's file to one of: labels.xml"),
        (["net.ort", "net.pt"], "set the model's file to one of: net.ort"),
    ],
)
def test_a_folder_or_archive_with_weights_and_no_onnx_file(pod, tmp_path, names, message):
    files = dict.fromkeys(names, b"x")
    for uri in (write(tmp_path / "folder", files), write(tmp_path, {"a.tgz": tar(files)}) / "a.tgz"):
        assert message in pod(uri).error
        assert message in pod(uri, "--file=onnx/model.onnx").error


def test_a_folder_can_be_asked_about(tmp_path):
    assert what_it_is(write(tmp_path, {"saved_model.pb": b"x"}), "net").startswith("a TensorFlow SavedModel")
    assert what_it_is(write(tmp_path, {"net.onnx": b"x"}), "net") is None


def test_an_archive_is_never_delivered_as_the_onnx_file(pod, tmp_path):
    assert "is itself an archive" in pod(write(tmp_path / "folder", {"net.onnx": tar({"a": b"a"})})).error


def test_the_server_can_import_it_without_paying_for_a_download():
    program = f"import sys, {what_it_is.__module__}; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"numpy", "onnxruntime", "obstore", "ssl"}.isdisjoint(modules)
