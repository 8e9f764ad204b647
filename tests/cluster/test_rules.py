"""Rules that are tightened under a flood, over HTTP and gRPC, with a cloud that counts what it gets."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress

import pytest
import urllib3

from tests.cluster.kubectl import until, url
from tests.cluster.sites import SLOW_SWAP
from tierwise import samples
from tierwise.local.process import free_port

PRICE, CAP_RATE = 0.001, 3


class CountingCloud:
    def __init__(self, address):
        self.url = address

    def queries(self):
        """Of any outcome, over both protocols. None until it listens."""
        with suppress(urllib3.exceptions.HTTPError):
            text = urllib3.request("GET", f"{self.url}/metrics", retries=False, timeout=10).data.decode()
            return sum(map(float, re.findall(r"^tierwise_server_requests_total\S* (\S+)$", text, re.MULTILINE)))
        return None

    def wait_for_more(self, count):
        before = self.queries()
        until(lambda: self.queries() >= before + count)


@pytest.fixture
def counting_cloud():
    host, port = os.environ["TIERWISE_HOST_ADDRESS"], free_port()
    command = [
        sys.executable,
        "-m",
        "tierwise_server",
        f"--model={samples.CLOUD_MODEL}",
        f"--host={host}",
        f"--port={port}",
    ]
    with subprocess.Popen([*command, "--name=cloud", f"--tasks={json.dumps({'digit': ['digit']})}"]) as process:
        try:
            cloud = CountingCloud(url(host, port))
            until(lambda: cloud.queries() is not None)
            yield cloud
        finally:
            process.kill()


def test_no_query_passes_a_tightened_rule(site, counting_cloud):
    # The camera has no model, and its edge sends as much to the cloud as their link carries.
    cloud = counting_cloud
    site.add_edge(cloudBytesPerSecond=15000)
    site.models = [model for model in site.models if model["name"] == "big"]
    site.tasks[0]["cloudAccuracy"] = 0.99
    site.plan |= {"cloud": {"url": cloud.url, "grpcUrl": cloud.url}, "attemptTimeout": SLOW_SWAP}
    site.plan["measurement"] = {"mode": "Disabled"}
    site.start()
    assert site.condition("RulesEnforced")["status"] == "Absent"

    def enforce():
        """Applies the edit, and waits for it in the way that docs/operations.md shows."""
        site.apply()
        (library,) = site.get("modellibraries")
        generation = library["metadata"]["generation"]
        message = f"every running gateway enforces the rules, as of generation {generation} of ModelLibrary models"
        path = '{.status.conditions[?(@.type=="RulesEnforced")].message}'
        site.kubectl("wait", f"inferenceplan/{site.name}", f"--for=jsonpath={path}={message}", "--timeout=120s")

    def assert_the_cloud_gets_nothing_during(action):
        # An attempt that began before the rule runs to its end.
        http.next(20)
        before = cloud.queries()
        action()
        assert all(app.next(40) for app in (http, grpc)) and cloud.queries() == before

    def swap():
        site.models = [site.model("bigger", 0.6, "edge")]
        site.apply()
        site.wait_running("bigger", node="edge-1")

    with site.traffic(rate=30) as http, site.traffic(rate=10, client="grpc") as grpc:
        cloud.wait_for_more(50)
        site.tasks[0]["residency"] = "Site"
        enforce()
        assert_the_cloud_gets_nothing_during(swap)

        del site.tasks[0]["residency"]
        site.apply()
        site.wait_condition("RulesEnforced", "Absent")
        cloud.wait_for_more(50)
        site.budgets["edge"]["cloudBytesPerSecond"] = 0
        enforce()
        assert_the_cloud_gets_nothing_during(site.wait_ready)

        site.budgets["edge"]["cloudBytesPerSecond"] = 15000
        site.apply()
        cloud.wait_for_more(50)
        site.tasks[0] |= {"cloudPrice": PRICE, "minAccuracy": 0.98}
        site.plan["cloud"]["maxSpendPerHour"] = CAP_RATE * PRICE * 3600
        enforce()
        http.next(20)
        began, before = time.monotonic(), cloud.queries()
        http.next(450)
        assert 0 < cloud.queries() - before <= 5 + CAP_RATE * (time.monotonic() - began + 2)
        site.wait_condition("FloorsMet", "False", "digit", "maxSpendPerHour")
        assert not http.failures() and not grpc.failures()

        site.tasks[0]["residency"] = "Device"
        enforce()
        assert {answer["status"] for answer in http.next(30)} == {429}
        assert all("digit has residency Device" in answer["status"] for answer in grpc.next(10))
    assert any(event.startswith("RulesEnforced") for event in site.events())
