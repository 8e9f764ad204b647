"""`tierwise demo -f` under a flood, with a task that must stay on its device, an edge without a link, and a cap."""

import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import urllib3

from tierwise import samples

FLEET = """
apiVersion: tierwise.dev/v1alpha1
kind: ModelLibrary
metadata: {name: mine}
spec:
  tasks:
    - {name: digit, inputBytes: 400, cloudAccuracy: 0.99, cloudPrice: 0.01}
    - {name: parity, inputBytes: 400, cloudAccuracy: 0.99, residency: Device, minAccuracy: 0.5}
  models:
    - {name: large, uri: /opt/tierwise/samples/large-all.onnx, tiers: [edge], memory: 192Mi, flopsPerQuery: 10k,
       accuracy: {digit: 0.9, parity: 0.9}}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: cameras}
spec: {tier: client, nodes: [cam], edge: hub, memory: 1Mi, flopsPerSecond: 1M, expectedRates: {digit: 5, parity: 5}}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: hub}
spec: {tier: edge, nodes: [hub], memory: 256Mi, flopsPerSecond: 1G, cloudBytesPerSecond: 0}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: box}
spec: {tier: client, nodes: [box], memory: 1Mi, flopsPerSecond: 1M, cloudBytesPerSecond: 1M, expectedRates: {digit: 2}}
---
apiVersion: tierwise.dev/v1alpha1
kind: InferencePlan
metadata: {name: mine}
spec:
  library: mine
  interval: 1h
  cloud: {url: "http://cloud.default.svc:8000", maxSpendPerHour: 72}
"""
CAP_RATE = 72 / 3600 / 0.01


@pytest.mark.slow
def test_the_demo_keeps_the_rules_and_shows_what_they_did(start, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    demo = start("-f", "fleet.yaml")
    urls = {node: demo.wait_for_text(rf"{node} +(http://\S+)")[1] for node in ("cam", "box")}
    query, pool = samples.queries().request(0), urllib3.PoolManager(maxsize=8, retries=False, timeout=60)

    def flood(node, task):
        with ThreadPoolExecutor(8) as threads:
            url = urls[node].replace("TASK", task)
            return list(threads.map(lambda _: pool.request("POST", url, body=query), range(100)))

    def outcomes(answers):
        return Counter(
            answer.headers["x-tierwise-device"] if answer.status == 200 else answer.status for answer in answers
        )

    overload = flood("cam", "digit")
    assert {"hub"} <= outcomes(overload).keys() <= {"hub", 429}
    assert all(b"hub has cloudBytesPerSecond 0" in answer.data for answer in overload if answer.status == 429)
    private = flood("cam", "parity")
    assert outcomes(private) == {429: 100} and b"task parity has residency Device" in private[0].data
    began = time.monotonic()
    bought = outcomes(flood("box", "digit"))["cloud"]
    assert 0 < bought <= 5 + CAP_RATE * (time.monotonic() - began + 2)

    demo.wait_for_text(rf"Cloud: {bought} priced queries cost {bought / 100:.2f}; planned .* \(cap 72.00\)")
    demo.wait_for_text(r"Refused under a rule: .*100 parity")
    assert re.search(r"Floor not met: .*parity", demo.output)
