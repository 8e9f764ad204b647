"""What every store that lists its folders must do."""

import json

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.fetch.models import as_served, export, lone, tar, under, write
from tierwise_server.fetch.main import main

FOLDER = {"config.json": b"{}", "index.html": b"<html>", "empty": b"", "a b+c/é%20.txt": b"odd"}
FOLDER |= under("onnx", export())
OBJECTS = under("net", FOLDER) | {"net-2/net.onnx": lone(2), "packed.tgz": tar(export(3))}


def assert_serves(root, pod, cached, tmp_path):
    """The store has OBJECTS at `root`."""
    local = write(tmp_path / "local", FOLDER)
    assert pod(f"{root}/net-2/net.onnx").files == {"model.onnx": lone(2)}
    assert pod(f"{root}/packed.tgz").files == as_served(export(3))
    assert pod(f"{root}/net/onnx/net.onnx").files == as_served(export())
    assert pod(f"{root}/net", "--file=onnx/net.onnx").report == pod(local / "onnx" / "net.onnx").report
    for uri in (f"{root}/net", f"{root}/net", f"{root}/net/"):
        result = pod(uri, *cached, output="1")
        assert (result.files, result.report) == (under("1", FOLDER), pod(local).report), result.error
    for path, *flags in (["net"], ["net", "--file=onnx/net.onnx"], ["net/onnx/net.onnx"]):
        result = pod(f"{root}/{path}", *flags, "--companion=config.json", "--companion=vocab.json")
        assert result.files == as_served(export()) | {"config.json": b"{}"}, result.error
    assert "has 2 .onnx files" in pod(root).error
    assert "one of: onnx/net.onnx" in pod(f"{root}/net", "--file=other.onnx").error
    assert "HTTP 404" in pod(f"{root}/ne").error
    assert [main([f"--uri={root}/{path}", "--check"]) for path in ("net", "packed.tgz", "ne")] == [0, 0, 1]


def service_account_key():
    key = rsa.generate_private_key(65537, 2048)
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    fields = {"type": "service_account", "private_key_id": "1", "client_email": "reader@example.invalid"}
    return json.dumps(fields | {"private_key": pem.decode()})
