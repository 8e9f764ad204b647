import json
import logging

import pytest

from tests.fetch.models import as_served, export, lone, shell_hash, tar, under, write
from tests.fetch.origin import answer, digest
from tierwise_server.fetch.main import main

OPTIONAL = ["--companion=config.json", "--companion=tokenizer.json", "--companion=1_Pooling/config.json"]
FLAGS = [*OPTIONAL, "--companion=vocab.json", "--require=step.py"]
AT_ROOT = {"tokenizer.json": b'{"t": 1}', "1_Pooling/config.json": b'{"p": 1}', "step.py": b"pass"}
NEAREST = {"config.json": b'{"near": 1}'}
REPOSITORY = AT_ROOT | {"config.json": b'{"far": 1}', "README.md": b"#"} | under("onnx", export() | NEAREST)
SERVED = as_served(export()) | AT_ROOT | NEAREST
ALONE = {"model.onnx": lone()}


@pytest.fixture(params=["path", "web"])
def root(request, origin, tmp_path):
    """The address of a folder that has REPOSITORY as repo/, and as repo.tgz."""
    files = under("repo", REPOSITORY) | {"repo.tgz": tar(under("top", REPOSITORY)), "vocab.json": b"{}"}
    origin.serve(files)
    return origin.url if request.param == "web" else write(tmp_path / "volume", files)


@pytest.fixture
def uri(origin):
    origin.serve({"net.onnx": lone(), "config.json": b"{}", "step.py": b"pass"})
    return f"{origin.url}/net.onnx"


@pytest.mark.parametrize(("path", "flags"), [("repo/onnx/net.onnx", []), ("repo", ["--file=onnx/net.onnx"])])
def test_the_nearest_of_each_comes_along_and_the_hash_covers_it(root, pod, cached, path, flags):
    for cache in ([], cached, cached):
        result = pod(f"{root}/{path}", *flags, *FLAGS, *cache)
        assert result.files == SERVED, result.error
    command = "sha256sum - 1_Pooling/config.json config.json net.onnx.data step.py tokenizer.json < model.onnx"
    assert result.report == {
        "sha256": shell_hash(f"{command} | sha256sum", result.folder),
        "bytes": sum(map(len, SERVED.values())),
    }


@pytest.mark.parametrize("flags", [[], ["--file=top/onnx/net.onnx"], ["--file=top/onnx"]])
def test_an_archive_keeps_its_hash(root, pod, flags):
    plain = pod(f"{root}/repo.tgz", *flags)
    assert plain.files == as_served(export())
    assert pod(f"{root}/repo.tgz", *flags, *FLAGS, f"--sha256={plain.report['sha256']}").files == SERVED


def test_a_folder_keeps_its_hash_and_nothing_comes_from_outside_it(pod, tmp_path):
    folder = write(tmp_path / "repo", REPOSITORY)
    result = pod(folder, *FLAGS)
    assert (result.files, result.report) == (SERVED, pod(folder).report)
    for inner in (pod(folder / "onnx", *OPTIONAL), pod(folder, "--file=onnx", *OPTIONAL)):
        assert inner.files == as_served(export()) | NEAREST


def test_only_a_folder_called_onnx_is_left(origin, pod, tmp_path):
    origin.serve(files := {"other/net.onnx": lone(), "config.json": b"{}"})
    for root in (origin.url, write(tmp_path / "volume", files)):
        result = pod(f"{root}/other/net.onnx", *OPTIONAL)
        assert (result.files, result.report["sha256"]) == (ALONE, digest(lone()))


@pytest.mark.parametrize("path", ["repo/onnx/net.onnx", "repo.tgz"])
def test_a_missing_required_file_is_named_with_or_without_an_output(root, pod, cached, capsys, path):
    error = pod(f"{root}/{path}", "--require=steps/mine.py").error
    assert "needs steps/mine.py" in error
    assert "put the file beside the ONNX file" in error
    assert main([f"--uri={root}/{path}", "--require=steps/mine.py", *cached]) == 1
    assert "needs steps/mine.py" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["../token", "/etc/passwd", "."])
def test_a_name_must_be_a_file_inside_the_folder(uri, pod, name):
    assert pod(uri, f"--companion={name}").error.startswith("--companion names")


@pytest.mark.parametrize("hashed", [False, True])
def test_a_pod_finds_everything_that_a_download_without_an_output_cached(origin, pod, cached, hashed):
    origin.serve(REPOSITORY)
    uri = f"{origin.url}/onnx/net.onnx"
    flags = [*FLAGS, *([f"--sha256={pod(uri, *FLAGS).report['sha256']}"] if hashed else []), *cached]
    assert main([f"--uri={uri}", *flags]) == 0
    origin.status = 503
    assert pod(uri, *flags).files == SERVED


@pytest.mark.parametrize(
    "absent",
    [*map(answer, (401, 403, 404, 410)), *(answer(200, body) for body in (b"<html>", b"Not found", b"{oops", b""))],
)
def test_what_counts_as_absent_on_a_web_server(origin, pod, absent):
    origin.serve({"onnx/net.onnx": lone(), "config.json": b"{}"})
    origin.etags = False
    origin.scripts = {"/onnx/config.json": [absent] * 2, "/tokenizer.json": [absent] * 2}
    result = pod(f"{origin.url}/onnx/net.onnx", *OPTIONAL)
    assert result.files == ALONE | {"config.json": b"{}"}
    assert pod(f"{origin.url}/onnx/net.onnx", *OPTIONAL, f"--sha256={result.report['sha256']}").files == result.files


def test_a_large_tokenizer_arrives(origin, uri, pod):
    origin.files["/tokenizer.json"] = large = json.dumps(list(range(300_000))).encode()
    assert pod(uri, "--companion=tokenizer.json").files == ALONE | {"tokenizer.json": large}


def test_a_failing_server_is_not_taken_for_an_absent_file_then_or_later(origin, uri, pod, cached):
    origin.guard = lambda request: request.path == "/config.json" and (500, {})
    for _ in range(2):  # The second run finds the graph alone in the cache.
        assert "config.json answered HTTP 500" in pod(uri, *OPTIONAL, *cached).error
    assert pod(uri, *OPTIONAL, f"--sha256={digest(lone())}").files == ALONE


def test_a_hash_from_before_a_companion_was_added_serves_the_model_without_it(origin, uri, pod, cached, caplog):
    caplog.set_level(logging.INFO)
    before = pod(uri, *OPTIONAL)
    origin.files["/tokenizer.json"] = b"{}"
    for cache in ([], cached, cached):
        assert pod(uri, *OPTIONAL, f"--sha256={digest(lone())}", *cache).files == ALONE
        result = pod(uri, *OPTIONAL, f"--sha256={before.report['sha256']}", *cache)
        assert (result.files, result.report) == (before.files, before.report)
    assert "comes without config.json, tokenizer.json, which its sha256 does not cover" in caplog.text
    origin.files["/config.json"] = b'{"changed": 1}'
    assert "has sha256" in pod(uri, *OPTIONAL, f"--sha256={before.report['sha256']}").error


def test_a_hash_that_leaves_out_a_required_file_is_refused_and_the_cached_model_stays(origin, uri, pod, cached):
    whole, stored = pod(uri, *FLAGS).report["sha256"], [f"--sha256={digest(lone())}", *cached]
    message = f"needs step.py, which its sha256 does not cover; set sha256 to {whole}"
    assert message in pod(uri, *FLAGS, *stored).error
    assert pod(uri, *stored).files == ALONE
    assert message in pod(uri, *FLAGS, *stored).error
    origin.status = 503
    assert pod(uri, *stored).files == ALONE


def test_entries_with_and_without_companions_do_not_stand_in_for_each_other(origin, uri, pod, cached):
    assert pod(uri, *cached).files == ALONE
    origin.status = 503
    assert "HTTP 503" in pod(uri, *OPTIONAL, *cached).error
    origin.status = None
    assert pod(uri, *OPTIONAL, *cached).files == ALONE | {"config.json": b"{}"}
    origin.status = 503
    assert pod(uri, *cached).files == ALONE


def test_a_cached_model_follows_its_companions_and_its_record_counts_them(origin, pod, cached, tmp_path):
    origin.serve({"onnx/net.onnx": lone()})
    for change in ({"config.json": b"[1]"}, {"config.json": b"[2]"}, {"onnx/config.json": b"[3]"}):
        origin.serve(change)
        (content,) = change.values()
        assert pod(f"{origin.url}/onnx/net.onnx", *OPTIONAL, *cached).files == ALONE | {"config.json": content}
    (record,) = (tmp_path / "cache").glob("v1/*/record.json")
    assert json.loads(record.read_text())["size"] == len(lone()) + 3
    del origin.files["/config.json"], origin.files["/onnx/config.json"]
    assert pod(f"{origin.url}/onnx/net.onnx", *OPTIONAL, *cached).files == ALONE
