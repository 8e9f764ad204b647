import json
from urllib.parse import quote

import pytest

from tests.fetch.models import as_served, export, under
from tests.fetch.origin import answer
from tests.fetch.sources.stores import OBJECTS, assert_serves
from tierwise_server.fetch.contents.onnx_file import is_onnx

TREE = "/api/models/owner/repo/tree"


def listing(files):
    items = [{"type": "file", "path": path, "size": len(content)} for path, content in files.items()]
    return json.dumps([{"type": "directory", "path": "net", "size": 0}, *items]).encode()


@pytest.fixture
def hub(origin, secret):
    secret(HF_ENDPOINT=origin.url)
    return origin


@pytest.mark.parametrize(("suffix", "revision"), [("", "main"), (":refs%2Fpr%2F1", "refs%2Fpr%2F1")])
def test_a_repository(hub, pod, cached, tmp_path, suffix, revision):
    hub.serve({quote(name): content for name, content in OBJECTS.items()}, f"/owner/repo/resolve/{revision}")
    hub.files[f"{TREE}/{revision}"] = listing(OBJECTS)
    hub.files[f"{TREE}/{revision}/net"] = listing({k: v for k, v in OBJECTS.items() if k.startswith("net/")})
    assert_serves(f"hf://owner/repo{suffix}", pod, cached, tmp_path)


def test_the_token_goes_to_the_hub_alone_and_every_page_is_read(hub, new_origin, secret, pod):
    secret(HF_TOKEN="token\n")
    (cdn := new_origin()).serve(files := export())
    hub.redirects = {f"/owner/repo/resolve/v2/{name}": f"{cdn.url}/{name}" for name in files}
    first, second = (listing({name: content}) for name, content in files.items())
    link = f'<{cdn.url}{TREE}/v2?recursive=true&cursor=2>; rel="next"'
    hub.scripts[f"{TREE}/v2"] = [answer(200, first, Link=link), answer(200, second)]
    assert pod("hf://owner/repo:v2").files == as_served(files)
    assert hub.paths[1].endswith("cursor=2")
    assert {request["Authorization"] for request in hub.requests} == {"Bearer token"}
    assert [request["Authorization"] for request in cdn.requests] == [None] * 2


def test_refusals_and_bad_listings_are_explained(hub, pod):
    hub.scripts[f"{TREE}/main"] = [
        answer(401, X_Error_Code="GatedRepo"),
        answer(200, listing({"../escaped": b"x"})),
        answer(200, b"<html>"),
    ]
    for message in ("HTTP 401 (GatedRepo)", "outside the model's folder", "did not answer with JSON"):
        assert message in pod("hf://owner/repo", output="m").error
    assert "must be hf://OWNER/REPO" in pod("hf://repo").error


OLD, NEW = "a" * 40, "b" * 40
COMMITS = {OLD: export(1) | {"config.json": b"[1]"}, NEW: export(2) | {"config.json": b"[2]", "added": b""}}


def push_after(hub, cdn, requests):
    """The branch moves from OLD to NEW after so many requests. Files come by a redirect that names their commit."""
    for commit, files in COMMITS.items():
        cdn.serve(files, f"/{commit}")
        hub.files[f"{TREE}/{commit}"] = listing(files)

    def guard(request):
        path = request.path.replace("/main", f"/{OLD if len(hub.paths) <= requests else NEW}").partition("?")[0]
        if path.startswith(TREE):
            hub.files[f"{TREE}/main"] = hub.files[path]
            return None
        commit, name = path.removeprefix("/owner/repo/resolve/").split("/")
        return 302, {"Location": f"{cdn.url}/{commit}/{name}", "X-Repo-Commit": commit}

    hub.guard = guard


def test_a_push_after_the_graph_does_not_change_its_weights_or_companions(hub, new_origin, pod, cached):
    for commit, requests in ((OLD, 1), (NEW, 0)):
        push_after(hub, new_origin(), requests)
        result = pod("hf://owner/repo", "--file=net.onnx", "--companion=config.json", *cached)
        assert result.files == as_served({name: content for name, content in COMMITS[commit].items() if content})


def test_a_graph_that_is_started_again_after_a_push_gets_the_new_weights(hub, new_origin, pod):
    push_after(hub, cdn := new_origin(), 1)
    cdn.scripts[f"/{OLD}/net.onnx"] = [answer(503)]
    assert pod("hf://owner/repo/net.onnx").files == as_served(export(2))


@pytest.mark.parametrize(("requests", "commit"), [(1, NEW), (2, OLD), (4, OLD)])
def test_a_whole_repository_is_of_one_commit(hub, new_origin, pod, requests, commit):
    push_after(hub, new_origin(), requests)
    assert pod("hf://owner/repo", output="m").files == under("m", COMMITS[commit])


def test_a_companion_that_the_hub_refuses_is_not_taken_for_absent(hub, pod):
    hub.serve(export(), "/owner/repo/resolve/main")
    hub.scripts["/owner/repo/resolve/main/config.json"] = [answer(403)]
    assert "config.json answered HTTP 403" in pod("hf://owner/repo/net.onnx", "--companion=config.json").error


def test_a_repository_without_an_export_is_not_downloaded(hub, pod):
    hub.files[f"{TREE}/main"] = listing({"config.json": b"{}", "model.safetensors": b"weights"})
    assert "`optimum-cli export onnx`" in pod("hf://owner/repo").error
    assert not [path for path in hub.paths if "safetensors" in path]


@pytest.mark.slow
def test_a_model_on_the_hub(pod):
    result = pod("hf://Xenova/all-MiniLM-L6-v2:main", "--file=onnx/model_quantized.onnx")
    assert is_onnx(result.folder / "model.onnx"), result.error
    assert result.report["bytes"] == len(result.files["model.onnx"]) > 20_000_000
    result = pod("hf://Xenova/all-MiniLM-L6-v2/onnx/model_quantized.onnx", "--require=tokenizer.json")
    assert result.files.keys() == {"model.onnx", "tokenizer.json"}, result.error
    assert "one of: onnx/model.onnx" in pod("hf://Xenova/all-MiniLM-L6-v2").error
