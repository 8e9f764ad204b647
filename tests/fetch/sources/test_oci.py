import gzip
import json
import subprocess
from base64 import b64encode

import pytest

from tests.fetch.models import as_served, export, link, lone, tar, under, write
from tests.fetch.origin import answer, digest
from tests.fetch.sources.emulators import free_port, go_program, running
from tierwise_server.fetch.sources.registry_logins import logins
from tierwise_server.fetch.sources.settings import Settings

TITLE = "org.opencontainers.image.title"
LAYER = "application/vnd.oci.image.layer.v1.tar+gzip"
BASE = tar({"bin/sh": link("/bin/busybox"), "bin/busybox": bytes(1000), "etc/other.onnx": lone(9)})
IMAGE = "application/vnd.oci.image.config.v1+json"
FILES = under("onnx", export()) | {"config.json": b"{}"}
HTPASSWD = b"user:$2b$04$/BMVY9YkVbSLkrW6QiZ49OTvMJkydHno6C.lqe.19lN1ZejfFbLe.\n"  # of "password"
BASIC = f"Basic {b64encode(b'user:password').decode()}"


@pytest.fixture
def push(origin):
    """Serves a manifest of blobs, each a layer's bytes or a title with a file's, and gives its uri and digest."""

    def push(*blobs, media_type=LAYER, annotation=TITLE, config="application/vnd.oci.empty.v1+json"):
        layers = []
        for blob in blobs:
            title, content = blob if isinstance(blob, tuple) else (None, blob)
            origin.files[f"/v2/team/net/blobs/sha256:{digest(content)}"] = content
            descriptor = {"mediaType": media_type, "digest": f"sha256:{digest(content)}", "size": len(content)}
            layers.append(descriptor | ({"annotations": {annotation: title}} if title else {}))
        manifest = json.dumps({"schemaVersion": 2, "config": {"mediaType": config}, "layers": layers}).encode()
        origin.serve(dict.fromkeys(["latest", f"sha256:{digest(manifest)}"], manifest), "/v2/team/net/manifests")
        return f"oci://127.0.0.1:{origin.server_port}/team/net", f"sha256:{digest(manifest)}"

    return push


@pytest.fixture(autouse=True)
def _plain(secret):
    secret(OCI_PLAIN_HTTP="true")


def test_an_image_gives_its_models_folder_as_its_layers_leave_it(push, pod, tmp_path):
    first = tar({"models/old.onnx": lone(2), "models/v1/a": b"a", "models/net.onnx": b"replaced"})
    second = {"models/v1/b": b"b", "models/v1/.wh..wh..opq": b"", "models/.wh.old.onnx": b""}
    second |= under("./models", export()) | {"models/best": link("/models/v1/b")}
    uri, _ = push(BASE, first, tar(second))
    expected = export() | {"v1/b": b"b", "best": b"b"}
    result = pod(uri, output="m")
    assert (result.files, result.report) == (under("m", expected), pod(write(tmp_path / "local", expected)).report)
    assert pod(uri).files == pod(uri, "--file=net.onnx").files == as_served(export())


def test_the_cache_keeps_an_images_model_and_follows_its_tag(push, origin, pod, cached, tmp_path):
    uri, _ = push(BASE, tar(under("models", export(1))))
    pod(uri, *cached)
    assert {path.read_bytes() for path in tmp_path.glob("cache/**/model")} == set(export(1).values())
    origin.paths.clear()
    assert pod(uri, *cached).files == as_served(export(1))
    assert origin.paths == ["/v2/team/net/manifests/latest"]
    push(BASE, tar(under("models", export(2))))
    assert pod(uri, *cached).files == as_served(export(2))
    origin.status = 503
    assert pod(uri, *cached).files == as_served(export(2))


def test_an_index_leads_to_an_image_and_not_to_its_attestation(push, origin, pod):
    (_, attestation), (uri, image) = push(b"{}"), push(tar({"models/net.onnx": lone()}))
    platforms = {attestation: "unknown", image: "riscv64"}
    index = {"manifests": [{"digest": d, "platform": {"architecture": a}} for d, a in platforms.items()]}
    origin.files["/v2/team/net/manifests/v1"] = json.dumps(index).encode()
    assert pod(f"{uri}:v1").files == {"model.onnx": lone()}


@pytest.mark.parametrize(
    ("blobs", "message"),
    [
        ([BASE], "no files under /models"),
        ([tar({"models/net.onnx": link("/etc/other.onnx")})], "outside the model's folder"),
        ([("../net.onnx", lone()), ("other", b"x")], "outside the model's folder"),
        ([b"junk"], "is not a tar file; build and push it again"),
        ([b"\x28\xb5\x2f\xfd"], "without zstd"),
    ],
    ids=range(5),
)
def test_what_cannot_be_served_is_explained(push, pod, blobs, message):
    assert message in pod(push(*blobs)[0]).error


def test_empty_layers_are_passed_over(push, pod):
    docker = gzip.compress(bytes(1024))
    uri, _ = push(BASE, docker, tar(under("models", export())), docker, bytes(10240), gzip.compress(b""), b"")
    assert pod(uri).files == as_served(export())


@pytest.fixture
def assert_has_files(pod, cached, tmp_path):
    def assert_has_files(uri):
        result = pod(uri, *cached, output="m")
        assert (result.files, result.report) == (under("m", FILES), pod(write(tmp_path / "local", FILES)).report)
        for flags in ([], ["--file=onnx/net.onnx"]):
            result = pod(uri, *flags, "--companion=config.json", "--companion=vocab.json")
            assert result.files == as_served(export()) | {"config.json": b"{}"}

    return assert_has_files


@pytest.mark.parametrize("base", [[BASE], []], ids=["busybox", "scratch"])
def test_olots_layers_have_titles_and_are_an_images_all_the_same(push, assert_has_files, base):
    layers = [(name.split("/")[-1], tar({f"models/{name}": content}, "")) for name, content in FILES.items()]
    assert_has_files(push(*base, *layers, config=IMAGE)[0])


@pytest.mark.parametrize("blob", [("net.onnx", lone()), ("net.tgz", tar({"net.onnx": lone()}))], ids=["", "tgz"])
def test_a_file_that_oras_pushed_with_an_images_config_is_still_that_file(push, pod, blob):
    result = pod(push(blob, config=IMAGE)[0], "--file=net.onnx")
    assert (result.files, result.report["sha256"]) == ({"model.onnx": lone()}, digest(blob[1]))


@pytest.mark.parametrize("owner", ["cncf", "cnai"])
@pytest.mark.parametrize(("form", "compression"), [("raw", None), ("tar", ""), ("tar+gzip", "gz")])
def test_a_modelpack_artifact(push, assert_has_files, owner, form, compression):
    blobs = [(name, data if compression is None else tar({name: data}, compression)) for name, data in FILES.items()]
    media_type = f"application/vnd.{owner}.model.weight.v1.{form}"
    assert_has_files(push(*blobs, media_type=media_type, annotation=f"org.{owner}.model.filepath")[0])


def test_what_an_earlier_release_cached_of_olots_layers_is_replaced(push, pod, cached, tmp_path):
    layer = tar({"models/net.onnx": lone()}, "")
    uri, _ = push(("net.onnx", layer), ("README.md", b"#"))
    assert "is itself an archive" in pod(uri, *cached).error
    _, manifest = push(BASE, ("net.onnx", layer))
    (index,) = tmp_path.glob("cache/v1/*/index.json")
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": manifest}))
    assert pod(uri, *cached).files == {"model.onnx": lone()}


def test_the_hash_of_an_artifacts_only_layer_stays_good(push, pod):
    uri, _ = push(layer := tar(export()), media_type="application/vnd.kitops.modelkit.model.v1.tar+gzip")
    assert pod(uri).files == pod(uri, f"--sha256={digest(layer)}").files == as_served(export())


@pytest.mark.parametrize(
    ("image", "keys", "expected"),
    [
        ("r.io/team-b/net", ["r.io", "r.io/team-a", "r.io/team-b", "r.io/team-b/net"], [3, 2, 0]),
        ("r.io/team-c/net", ["r.io/team-a", "r.io/team-b"], []),
        ("eu.r.io/net", ["*.io", "*.r.io", "eu.r.io", "r.io", "*.*.r.io", "e*.r.io"], [2, 5, 1]),
        ("r.io:5000/net", ["r.io", "r.io:5001", "r.io:*", "http://r.io:5000/v2/"], [3]),
        ("[::1]:5000/net", ["[::1]:5000", "[::2]:5000"], [0]),
        ("registry-1.docker.io/team/net", ["https://index.docker.io/v1/", "docker.io/team", "docker.io/x"], [1, 0]),
    ],
)
def test_a_pull_secrets_entries_are_matched_as_the_kubelet_does(image, keys, expected):
    entries = {key: {"auth": str(number)} for number, key in enumerate(keys)}
    for secret in ({".dockerconfigjson": json.dumps({"auths": entries})}, {".dockercfg": json.dumps(entries)}):
        assert logins(*image.split("/", 1), Settings(secret)) == [f"Basic {number}" for number in expected]


def test_the_next_matching_login_is_tried_and_no_other(push, origin, secret, pod):
    (uri, _), host = push(("net.onnx", lone())), f"127.0.0.1:{origin.server_port}"
    entries = {f"{host}/other": {"auth": "other"}, host: {"username": "user", "password": "password"}}
    entries |= {f"{host}/team": {"auth": "expired"}, f"{host}/team/net": {}}
    secret(**{".dockerconfigjson": json.dumps({"auths": entries})})
    origin.guard = lambda r: None if r.headers["Authorization"] == BASIC else (401, {"WWW-Authenticate": "Basic"})
    assert pod(uri).files == {"model.onnx": lone()}
    assert [login for r in origin.requests if (login := r["Authorization"])] == ["Basic expired", BASIC, BASIC]


def test_digests_are_checked(push, origin, pod):
    uri, manifest = push(("net.onnx", lone()))
    assert pod(f"{uri}:ignored@{manifest}").files == {"model.onnx": lone()}
    origin.files[f"/v2/team/net/blobs/sha256:{digest(lone())}"] = lone(2)
    assert "does not have the digest" in pod(uri).error
    origin.files[f"/v2/team/net/manifests/{manifest}"] += b" "
    assert f"not {manifest}" in pod(f"{uri}@{manifest}").error


@pytest.mark.parametrize("pull_secret", [False, True])
def test_a_token_is_fetched_and_renewed(push, origin, new_origin, secret, pod, pull_secret):
    (uri, _), sign_in = push(("net.onnx", lone())), new_origin()
    login = {"auths": {"other.example": {"auth": "eA=="}, f"{origin.url}/v1/": {"auth": BASIC.split()[1]}}}
    secret(
        **{".dockerconfigjson": json.dumps(login)}
        if pull_secret
        else {"OCI_USERNAME": "user", "OCI_PASSWORD": "password"}
    )
    sign_in.scripts["/token"] = [answer(200, b'{"token": "manifests"}'), answer(200, b'{"access_token": "blobs"}')]
    challenge = 401, {"WWW-Authenticate": f'Bearer realm="{sign_in.url}/token",service="registry"'}
    origin.guard = lambda r: None if r.headers["Authorization"] == f"Bearer {r.path.split('/')[4]}" else challenge
    assert pod(uri).files == {"model.onnx": lone()}
    assert sign_in.paths == ["/token?service=registry&scope=repository%3Ateam%2Fnet%3Apull"] * 2
    assert {request["Authorization"] for request in sign_in.requests} == {BASIC}


@pytest.mark.slow
def test_what_oras_pushes_to_a_real_registry(pod, cached, secret, monkeypatch, tmp_path):
    monkeypatch.delenv("OCI_PLAIN_HTTP")  # One on loopback is tried both ways.
    oras, port = go_program("oras.land/oras/cmd/oras", "v1.3.4"), free_port()
    repository = f"127.0.0.1:{port}/net"
    config = {
        "version": "0.1",
        "log": {"level": "error"},
        "storage": {"filesystem": {"rootdirectory": str(tmp_path / "blobs")}},
        "http": {"addr": f"127.0.0.1:{port}"},
        "auth": {"htpasswd": {"realm": "test", "path": str(tmp_path / "users")}},
    }
    files = export() | under("folder", export(2)) | {"lone.onnx": lone(), "model.tgz": tar(export(3))}
    files |= {"config.json": b"{}", "base.tgz": BASE, "layer.tgz": tar(under("models", export(4)))}
    write(tmp_path, {"config.yml": json.dumps(config).encode(), "users": HTPASSWD})
    folder = write(tmp_path / "files", files)

    def run(*arguments):
        command = [oras, *arguments, "--plain-http", "-u=user", "-p=password"]
        return subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL)

    def pushed(tag, *names):
        run("push", f"{repository}:{tag}", *names)
        return f"oci://{repository}:{tag}"

    def blob(name, media_type):
        return json.loads(run("blob", "push", "--descriptor", f"--media-type={media_type}", repository, name))

    with running(["docker-registry", "serve", tmp_path / "config.yml"], port):
        assert "HTTP 401" in pod(pushed("lone", "lone.onnx")).error
        secret(OCI_USERNAME="user", OCI_PASSWORD="password")
        for names, local, flags in [
            (["lone.onnx"], "lone.onnx", []),
            (["model.tgz"], "model.tgz", []),
            (["folder"], "folder", []),
            (["net.onnx", "net.onnx.data", "lone.onnx"], "net.onnx", ["--file=net.onnx"]),
            (["folder", "lone.onnx"], "folder/net.onnx", ["--file=folder/net.onnx"]),
        ]:
            result, expected = pod(pushed("v1", *names), *flags, *cached), pod(folder / local)
            assert (result.files, result.report) == (expected.files, expected.report), result.error
        manifest = {"schemaVersion": 2, "mediaType": "application/vnd.oci.image.manifest.v1+json"}
        manifest["config"] = blob("config.json", "application/vnd.oci.image.config.v1+json")
        manifest["layers"] = [blob("base.tgz", LAYER), blob("layer.tgz", LAYER)]
        write(folder, {"manifest.json": json.dumps(manifest).encode()})
        run("manifest", "push", f"{repository}:modelcar", "manifest.json")
        image = f"oci://{repository}:modelcar"
        assert pod(image).files == as_served(export(4))
        assert "HTTP 404 (MANIFEST_UNKNOWN)" in pod(f"{image}-missing").error
