"""What `tierwise profile --cloud` sends, as a cloud on loopback records it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from tests.profile.library.drafts import library
from tierwise import samples

QUERIES = samples.queries()
SMALL = {"name": "small", "uri": str(samples.FOLDER / "small-all.onnx"), "tiers": ["client"]}
ANSWER = {"outputs": [{"name": "digit", "datatype": "FP32", "shape": [1, 10], "data": [1] + [0] * 9}]}
ROWS = 60  # enough for a curve


class Recorder(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.got.append((self.path.split("/")[3], body["inputs"][0]["data"]))
        if len(self.server.got) != self.server.hangs_up_on:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(self.server.answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def cloud():
    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        server.got, server.answer, server.hangs_up_on = [], ANSWER, None
        server.flag = f"--cloud=http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def task(name, **fields):
    return {"name": name, "outputs": ["digit"], "confidence": {"output": "digit"}, **fields}


def data(name, first=0):
    rows = slice(first, first + ROWS)
    np.savez(f"{name}.npz", image=QUERIES.images[rows], label=QUERIES.labels["digit"][rows])
    return f"--data={name}={name}.npz"


def test_only_a_public_task_s_own_queries_reach_the_cloud_and_each_does_once(profile, cloud):
    tasks = [
        task("device", residency="Device", minAccuracy=0.4),
        task("site", cloudPrice=0.00001, residency="Site", cloudAccuracy=0.97),
        task("sharing"),
        task("public", cloudPrice=0.0015),
    ]
    small = SMALL | {"confidence": [{"task": "site", "cloud": [0.8, 0.95, 0.97]}]}
    flags = [data("device"), data("site", 60), data("sharing", 119), data("public", 180)]
    completed, said = profile(library(small, tasks=tasks), *flags, cloud.flag)

    assert cloud.got == [("public", image.ravel().tolist()) for image in QUERIES.images[180:240]]
    written = completed["spec"]["tasks"]
    assert [list(new.items())[: len(old)] for new, old in zip(written, tasks, strict=True)] == [
        list(old.items()) for old in tasks
    ]
    assert ["cloudAccuracy" in each for each in written] == [False, True, False, True]
    curves = {each["task"]: each.get("cloud") for each in completed["spec"]["models"][0]["confidence"]}
    assert (curves["device"], curves["site"], curves["sharing"]) == (None, [0.8, 0.95, 0.97], None)
    assert "no data of task device is sent to the cloud, since task device has residency Device in Model" in said
    assert "is also in the data of task site" in said
    announced = said.index("60 priced queries at a cloudPrice of 0.0015, which will cost 0.09\n")
    assert announced < said.index("small (1 of 1)") < said.index("cloud: answering")
    assert said.count("which lets a plan send its queries") == 1 and "Task public now has a cloudAccuracy" in said


@pytest.mark.slow
def test_variants_of_a_private_task_send_nothing(profile, cloud):
    draft = library(SMALL, tasks=[task("t", residency="Site")])
    completed, said = profile(draft, data("t"), "--variants=variants", cloud.flag)
    assert completed and not cloud.got and "Kept from the cloud, and so not measured there: t." in said


@pytest.mark.slow
def test_a_cloud_accuracy_that_was_there_needs_no_notice(profile, cloud):
    completed, said = profile(library(SMALL, tasks=[task("t", cloudAccuracy=0.9)]), data("t"), cloud.flag)
    assert completed["spec"]["tasks"][0]["cloudAccuracy"] < 0.9 and "lets a plan" not in said and "priced" not in said


@pytest.mark.slow
def test_a_priced_query_whose_answer_is_lost_is_not_sent_again(profile, cloud):
    cloud.hangs_up_on = 3
    completed, said = profile(library(SMALL, tasks=[task("t", cloudPrice=0.5)]), data("t"), cloud.flag)
    assert completed is None and len(cloud.got) == 3
    assert "The run sent 3 priced queries to the cloud, for at most 1.5." in said


@pytest.mark.slow
def test_no_more_is_paid_for_once_an_answer_cannot_be_scored(profile, cloud):
    cloud.answer = {"outputs": [{"name": name, "datatype": "BYTES", "shape": [1], "data": ["?"]} for name in "ab"]}
    completed, said = profile(library(SMALL, tasks=[task("t", cloudPrice=0.5)]), data("t"), cloud.flag)
    assert completed is None and len(cloud.got) == 1 and "1 priced query" in said
