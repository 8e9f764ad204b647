"""Rules that reach Envoy through a state, while the agent moves the shares of a model that crashes."""

import pytest

from tests.gateway.targets import config, ordered, until
from tierwise.gateway import Rule

pytestmark = pytest.mark.slow


async def test_a_crashed_models_share_passes_neither_a_limit_nor_the_cap(pod, local, remote, caller):
    model, cloud = local.backend(), remote.backend("cloud", "cloud")
    rules = {"detect": Rule(no_cloud="it stays here"), "count": Rule(cloud_price=1, max_cloud_rate=1e-4)}
    # With a share of its own the cloud gets one query at this rate, whether or not the agent has moved the rest yet.
    await pod.serve(config(*(ordered((model, 0.9), (cloud, 0.1), task=task) for task in rules), rules=rules))
    for _ in range(2):
        await until(lambda: model.key in pod.report.reached)
        await local.stop()
        pod.agent.wake()
        await until(lambda: model.key not in pod.report.reached)
        refusal = await caller.infer(pod)
        assert (refusal.status in (429, 503), b"rule: it stays here" in refusal.body) == (True, True)
        for _ in range(5):
            await caller.infer(pod, "count")
        await local.start()
    assert [call.path for call in remote.calls] == ["/v2/models/count/infer"]
