"""`tierwise status` through the real client, against a small server that lists objects as the API server does."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from tierwise.cli import main
from tierwise.kube import kinds

STORED = Path(__file__).parents[1] / "api/stored/0.1/resources.yaml"


class Lister(BaseHTTPRequestHandler):
    def do_GET(self):
        *scope, plural = urlsplit(self.path).path.split("/")
        items = [
            item
            for item in self.server.objects
            if kinds.named(item["kind"]).plural == plural
            and ("namespaces" not in scope or item["metadata"]["namespace"] == scope[-1])
        ]
        self.send_response(self.server.refusals.get(plural, 200))
        self.end_headers()
        self.wfile.write(json.dumps({"metadata": {}, "items": items, "message": "refused"}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Lister) as server:
        nodes = [{"kind": "Node", "metadata": {"name": name}} for name in ("cam-1", "cam-2", "pier")]
        server.objects, server.refusals = yaml.safe_load(STORED.read_text())["items"] + nodes, {}
        config = {
            "clusters": [{"name": "test", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}],
            "contexts": [{"name": "test", "context": {"cluster": "test"}}],
            "current-context": "test",
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_it_shows_the_plan_its_conditions_and_what_is_not_ready(cluster, capsys, tmp_path):
    assert main(["status", "pier", "-n", "default", "--context", "test", "--html", str(tmp_path / "live.html")]) == 0
    out, err = capsys.readouterr()
    assert err == ""
    assert "InferencePlan default/pier: 2 clients, 1 edge, 24 queries a second" in out
    assert re.search(r"^Ready +False +Progressing", out, re.MULTILINE)
    assert re.search(r"^cam-1 +pier +14 .* read-small$", out, re.MULTILINE)
    assert "Not ready:\n  cam-1: read-small is starting\n" in out
    assert "cam-1: read-small is starting" in (tmp_path / "live.html").read_text()


def test_it_shows_the_measured_late_share_and_the_models_that_failed(cluster, capsys, tmp_path):
    first = {item["kind"]: item for item in reversed(cluster.objects)}
    first["ModelLibrary"]["spec"]["tasks"][0]["latencyTarget"] = "150ms"
    first["InferencePlan"]["status"]["lateFractions"] = {"detect": 0.042}
    failure = {
        "model": "detect-small",
        "revision": "a",
        "cause": "404",
        "attempts": 1,
        "retryTime": "2999-01-01T00:00Z",
    }
    first["DevicePlan"]["status"]["failures"] = [failure]
    assert main(["status", "--html", str(tmp_path / "live.html")]) == 0
    out = capsys.readouterr().out
    assert re.search(r"LATE\ndetect +150 ms +- +4.2%\n", out)
    for shown in (out, (tmp_path / "live.html").read_text()):
        assert "4.2%" in shown
        assert "detect-small on cam-1: 404" in shown


def test_it_shows_what_the_device_plans_have_measured(cluster, capsys):
    camera = next(item for item in cluster.objects if item["kind"] == "DevicePlan")
    camera["spec"]["measured"] = {"uplink": {"bytesPerSecond": "120k"}}
    assert main(["status"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"^cam-1 +bytesPerSecond +uplink +1M +120k +120k +far off$", out, re.MULTILINE)
    assert "`uplinkBytesPerSecond: 120k`" in out


def test_a_plan_that_the_operator_has_not_seen(cluster, capsys):
    cluster.objects = [{**item, "status": {}} if item["kind"] == "InferencePlan" else item for item in cluster.objects]
    cluster.objects = [item for item in cluster.objects if item["kind"] != "DevicePlan"]
    assert main(["status"]) == 0
    assert "no device is planned" in capsys.readouterr().out


def test_it_does_without_the_right_to_list_nodes(cluster, capsys):
    cluster.refusals["nodes"] = 403
    assert main(["status"]) == 0
    out, err = capsys.readouterr()
    assert "2 clients, 1 edge" in out
    assert "you may not list nodes" in err


@pytest.mark.parametrize("refusals", [{}, {"nodes": 403}])
def test_it_shows_one_site_with_or_without_the_right_to_list_nodes(cluster, capsys, refusals):
    cluster.refusals = refusals
    for item in cluster.objects:
        if item["kind"] == "Node":
            item["metadata"]["labels"] = {"store": "soho"}
        elif item["kind"] == "DeviceBudget":
            item["spec"].pop("edge", None)
        else:
            item["spec"] |= {"InferencePlan": {"siteLabel": "store"}, "DevicePlan": {"site": "soho"}}.get(
                item["kind"], {}
            )
    assert main(["status", "--site", "soho"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"^soho +1 +2 +24 .* cam-1: not ready", out, re.MULTILINE)
    assert re.search(r"^pier +[1-9]", out, re.MULTILINE)


@pytest.mark.parametrize(
    ("flags", "refusals", "says"),
    [
        (["peir"], {}, "did you mean pier?"),
        (["--site", "cam-1"], {}, "it is a node of the site pier"),
        (["-n", "other"], {}, "there is no InferencePlan in namespace other"),
        (["--context", "other"], {}, "no cluster to talk to"),
        ([], {"inferenceplans": 404}, "install the Tierwise chart"),
        ([], {"deviceplans": 403}, "with -n"),
    ],
)
def test_what_cannot_be_shown_names_the_cure(cluster, capsys, flags, refusals, says):
    cluster.refusals = refusals
    assert main(["status", *flags]) == 2
    assert says in capsys.readouterr().err


def test_it_shows_the_rules_that_the_resources_state_now(cluster, capsys):
    by_kind = {item["kind"]: item for item in cluster.objects}
    first, second = by_kind["ModelLibrary"]["spec"]["tasks"][:2]
    first |= {"residency": "Site", "minAccuracy": 0.99}
    second["cloudPrice"] = 0.001
    by_kind["InferencePlan"]["status"] |= {
        "timedOut": True,
        "unmetFloors": ["a floor is short"],
        "reach": [{"task": first["name"], "furthest": "Site", "accuracyCost": 0.02}],
    }
    assert main(["status"]) == 0
    out = capsys.readouterr().out
    assert re.search(rf"^{first['name']} +Site +its site +2.00 points$", out, re.MULTILINE)
    assert re.search(rf"^{first['name']} +99.00% +\d\d.\d\d% +pier$", out, re.MULTILINE)
    assert re.search(rf"^{second['name']} +0.001 ", out, re.MULTILINE)
    assert "Floors that are not met:\n  a floor is short\n" in out
    assert "time ran out at the timeLimit" in out
