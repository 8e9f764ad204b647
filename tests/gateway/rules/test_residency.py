"""Real gateways whose routes still list the targets that their rules forbid."""

import asyncio
import json

import grpc
import pytest

from tests.gateway.grpc.calls import GrpcTarget, channel_to, messages
from tests.gateway.rules.test_money import counted, edge_at, ruled
from tests.gateway.targets import cascade, config, ordered, until
from tierwise.gateway import Rule, TaskRoute
from tierwise.local.envoy import Gateway

SITE = 'task detect has residency Site in ModelLibrary "100%REQ(x)% é;\\"'
DEVICE = "task detect has residency Device in ModelLibrary shop"
NO_LINK = "DeviceBudget edges has cloudBytesPerSecond 0"


def error(answer):
    return json.loads(answer.body)["error"]


async def test_nothing_passes_the_limit_when_the_permitted_model_is_overloaded_or_dead(local, remote, caller):
    calls, rule = GrpcTarget(), Rule(no_cloud=SITE)
    async with calls.running() as url:
        model, cloud = local.backend(), remote.backend("cloud", "cloud", grpc_url=url)
        routes = cascade(model, cloud, (0.2, 0.8, 0), escalated=0.4), ordered((cloud, 1), task="count")
        async with Gateway(ruled(rule, *routes, tier="edge")) as edge, channel_to(edge) as channel:
            assert await caller.burst(edge, 20) == {"small": 20}
            for local.behaviour, status, code in ((429, 429, "RESOURCE_EXHAUSTED"), ("reset", 503, "UNAVAILABLE")):
                assert (await caller.burst(edge, 20), await channel.burst(20)) == ({status: 20}, {code: 20})
                assert error(await caller.infer(edge)).endswith(f"; rule: {SITE}")
                assert (await channel.infer()).details.endswith(f"; rule: {SITE}")

            unserved = await caller.infer(edge, "count")
            assert (unserved.status, unserved.headers["retry-after"]) == (429, "1")
            assert error(unserved) == f"over capacity: the plan refuses this query; rule: {SITE}"
            await local.stop()
            for path in ("detect", "detect/ready", "detect/config", "detect/stats", "count"):
                answer = await caller.request("GET", f"{edge.url}/v2/models/{path}?query=1", data=b"query")
                assert (answer.status, SITE in error(answer)) == (503, True)
            assert (await caller.request("HEAD", f"{edge.url}/v2/models/count")).status == 503
            assert SITE in (await channel.call("ModelMetadata", messages.ModelMetadataRequest(name="detect"))).details
            assert await edge.arrivals() == {"detect": 104, "count": 1}
            assert await counted(edge, "rule_refusals") == 84
    assert (remote.calls, calls.calls) == ([], [])


@pytest.mark.slow
async def test_a_client_with_an_old_config_cannot_get_round_an_edge(local, remote, caller):
    at_edge = ordered((remote.backend(name="large"), 0.5), (remote.backend("cloud"), 0.5))
    rules = dict.fromkeys(("detect", "count"), Rule(no_queries=DEVICE))
    async with Gateway(config(at_edge, tier="edge", rules=rules)) as edge:
        routes = ordered((local.backend(), 0), (edge_at(edge), 1)), ordered((edge_at(edge), 1), task="count")
        async with Gateway(config(*routes)) as client, channel_to(client) as channel:
            assert await caller.burst(client, 10) == {"small": 10}
            await channel.infer()
            refusal = await caller.infer(client, "count")
            assert (refusal.status, error(refusal).count(DEVICE)) == (429, 1)
            assert "x-tierwise-rules" not in refusal.headers
            assert await edge.arrivals() == {"detect": 11, "count": 1}
    assert (len(local.calls), remote.calls) == (11, [])


@pytest.mark.slow
@pytest.mark.parametrize(("shares", "own"), [((0, 1), None), ((1, 0), NO_LINK)])
async def test_an_edges_rule_reaches_the_app_whichever_target_fails_last(shares, own, local, remote, caller):
    calls = GrpcTarget()
    calls.failure, local.behaviour, remote.behaviour = grpc.StatusCode.RESOURCE_EXHAUSTED, 429, 429
    async with calls.running() as url:
        small, large = (target.backend(served_as="net", grpc_url=url) for target in (local, remote))
        async with Gateway(ruled(Rule(no_cloud=SITE), ordered((large, 1)), tier="edge")) as edge:
            route = ordered((small, shares[0]), (edge_at(edge), shares[1]))
            async with Gateway(ruled(Rule(no_cloud=own), route)) as client, channel_to(client) as channel:
                for message in (error(await caller.infer(client)), (await channel.infer()).details):
                    assert (message.count(SITE), message.count(NO_LINK)) == (1, 1 if own else 0)
                local.behaviour = remote.behaviour = 400
                assert b"rule" not in (await caller.infer(client)).body


@pytest.mark.slow
async def test_a_tightened_rule_holds_for_queries_in_flight_and_held_ones(local, remote, third, caller):
    model, edge, cloud = local.backend(), remote.backend("edge"), remote.backend("cloud", "cloud")
    failing_over = ordered((third.backend(name="crashing"), 1), (edge, 0), (cloud, 0))
    escalating, held = cascade(model, cloud, task="count"), TaskRoute(task="track", held_share=1, shed_share=0)
    local.script, third.behaviour = ["hang"] * 5, "hang"
    async with Gateway(config(failing_over, escalating, held)) as gateway:
        queries = [asyncio.create_task(caller.burst(gateway, 5, task)) for task in ("detect", "count", "track")]
        await until(lambda: len(local.calls) == len(third.calls) == 5)
        released = ordered((model, 0), (cloud, 1), task="track")
        gateway.write(ruled(Rule(no_edge=DEVICE, no_cloud=DEVICE), failing_over, escalating, released))
        await gateway.confirmed()
        local.release.set()
        await third.stop()
        assert await asyncio.gather(*queries) == [{503: 5}, {"small": 5}, {"small": 5}]
    assert not remote.calls


@pytest.mark.slow
async def test_no_query_starts_on_a_forbidden_path_once_the_version_shows(local, remote, caller):
    route = ordered((local.backend(), 0.5), (remote.backend("cloud", "cloud"), 0.5))
    async with Gateway(config(route)) as gateway, channel_to(gateway) as channel, caller.load(gateway) as tally:
        await until(lambda: tally["cloud"] > 20)
        gateway.write(ruled(Rule(no_cloud=SITE), route))
        await gateway.confirmed()
        late = {"late": "yes"}
        for local.behaviour in (200, 503):
            calls = (channel.infer(metadata=tuple(late.items())) for _ in range(50))
            await asyncio.gather(*calls, *(caller.infer(gateway, headers=late) for _ in range(50)))
    assert sum("late" in call.headers for call in local.calls) >= 200
    assert not [call for call in remote.calls if "late" in call.headers]


@pytest.mark.slow
async def test_a_client_holds_its_queries_for_an_edge_that_has_not_confirmed_the_rule(remote, caller):
    route = ordered((remote.backend("edge", "edge-1"), 1))
    async with Gateway(ruled(Rule(no_cloud=SITE, awaited_edges=["edge-1"]), route)) as client:
        held = asyncio.create_task(caller.infer(client))
        async with asyncio.timeout(60):
            while not (await client.arrivals())["detect"]:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        assert (held.done(), remote.calls) == (False, [])
        client.write(ruled(Rule(no_cloud=SITE), route))
        assert ((await held).status, len(remote.calls)) == (200, 1)
