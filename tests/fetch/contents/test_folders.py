import os
import re
from pathlib import Path

import pytest

from tests.fetch.models import as_served, export, lone, shell_hash, under, write
from tests.fetch.origin import digest

FILES = {"config.json": b"{}", "Z/é b": b"", "a-b": b"1", "a/b": b"2", ".hidden": b"3"} | under("onnx", export())


def test_the_hash_is_what_the_manuals_command_gives(pod, tmp_path):
    folder = write(tmp_path / "model", FILES | {".git/HEAD": b"main"})
    manual = (Path(__file__).parents[3] / "docs" / "sources.md").read_text()
    (command,) = re.findall(r"^find .*\n.*sha256sum$", manual, re.MULTILINE)
    result = pod(folder, f"--sha256={shell_hash(command, folder)}", output="1")
    assert result.files == under("1", FILES)
    assert result.report["bytes"] == sum(map(len, FILES.values()))
    (folder / "a-b").rename(folder / "a-c")
    assert "has sha256" in pod(folder, f"--sha256={result.report['sha256']}", output="1").error


def test_the_built_in_server_gets_the_one_onnx_model(pod, tmp_path):
    folder = write(tmp_path / "model", FILES)
    assert pod(folder).files == as_served(export())
    write(folder, {"other.onnx": lone()})
    assert "set the model's file to one of: onnx/net.onnx, other.onnx" in pod(folder).error


def test_file_is_the_same_as_a_longer_uri(pod, tmp_path):
    folder = write(tmp_path / "model", FILES)
    chosen, direct = pod(folder, "--file=onnx/net.onnx"), pod(folder / "onnx" / "net.onnx")
    assert (chosen.files, chosen.report) == (direct.files, direct.report)
    assert chosen.files == as_served(export())


def test_links_are_followed_only_inside(pod, tmp_path):
    folder = write(tmp_path / "volume", {"..2026/net.onnx": lone()})  # as Kubernetes projects a ConfigMap
    (folder / "..data").symlink_to("..2026")
    (folder / "net.onnx").symlink_to("..data/net.onnx")
    (folder / "loop").symlink_to(".")
    assert pod(folder, output="m").files == {"m/net.onnx": lone()}
    (folder / "token").symlink_to(write(tmp_path, {"secret": b"secret"}) / "secret")
    assert "token is a link to a place outside" in pod(folder, output="m").error
    assert "token is a link to a place outside" in pod(folder, "--file=token", output="m").error


def test_a_restarted_container_finds_its_output_there_and_succeeds(pod, tmp_path):
    folder = write(tmp_path / "model", FILES)
    assert pod(folder, output="m", restart=pod(folder, output="m")).files == under("m", FILES)


def test_an_empty_folder_and_a_clone_without_git_lfs_are_named(pod, tmp_path):
    (folder := tmp_path / "model").mkdir()
    assert pod(folder, output="m").error == f"{folder} is a folder with no files"
    write(folder, {"weights.bin": b"version https://git-lfs.github.com/spec/v1\n"})
    assert f"weights.bin in {folder} is a Git LFS pointer" in pod(folder, output="m").error


@pytest.fixture
def snapshot(tmp_path):
    """FILES as Hugging Face's cache keeps them."""
    repository = tmp_path / "hub" / "models--owner--repo"
    for name, content in FILES.items():
        blob = write(repository / "blobs", {digest(content): content}) / digest(content)
        (link := repository / "snapshots" / "abc" / name).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(os.path.relpath(blob, link.parent))
    return repository / "snapshots" / "abc"


def test_a_hugging_face_snapshot_is_served_like_a_copy_of_it(pod, snapshot, tmp_path):
    copy = write(tmp_path / "copy", FILES)
    for path, *flags in ([""], ["", "--file=onnx/net.onnx"], ["onnx"], ["onnx/net.onnx"]):
        result, expected = (pod(root / path, *flags, "--companion=config.json") for root in (snapshot, copy))
        assert (result.error, result.files, result.report) == ("", expected.files, expected.report)


def test_a_blob_may_be_a_link_to_one_that_the_caches_repositories_share(pod, snapshot, tmp_path):
    (blob := (snapshot / "config.json").resolve()).unlink()
    blob.symlink_to(write(tmp_path / "hub" / "blobs", {"ab/abc": b"[]"}) / "ab" / "abc")
    assert pod(snapshot, "--companion=config.json").files["config.json"] == b"[]"
    (tmp_path / "hub" / "blobs" / "ab" / "abc").unlink()
    assert "config.json is a link to a" in pod(snapshot / "onnx" / "net.onnx", "--companion=config.json").error


def test_a_snapshot_gives_access_to_nothing_but_blobs(pod, snapshot, tmp_path):
    blobs, token = snapshot.parents[1] / "blobs", write(tmp_path / "hub", {"token": b"secret"}) / "token"
    (blobs / "disguised").symlink_to(token)
    for target in (token, blobs / "disguised", blobs):
        (snapshot / "stolen").symlink_to(target)
        assert "stolen is a link to a place outside" in pod(snapshot, output="m").error
        (snapshot / "stolen").unlink()
    blobs.rename(tmp_path / "private")
    assert "mount the whole Hugging Face cache" in pod(snapshot).error
    blobs.symlink_to(tmp_path / "private")
    assert "is a link to a place outside" in pod(snapshot).error
