"""The cap and the price of the cloud. The rate is so low that a burst gets only its first query there."""

import asyncio
import json
import re

import grpc
import pytest

from tests.gateway.grpc.calls import GrpcTarget, channel_to, request
from tests.gateway.targets import cascade, config, ordered, until
from tierwise.gateway import Backend, Deadline, Rule
from tierwise.local.envoy import Gateway

CAPPED = Rule(cloud_price=0.0015, max_cloud_rate=1e-4)
PRICED = Rule(cloud_price=0.0015)


def ruled(rule, *routes, **fields):
    return config(*routes, rules={route.task: rule for route in routes}, **fields)


def edge_at(gateway, name="edge-1"):
    return Backend(kind="edge", name=name, url=gateway.url)


async def counted(gateway, name, task="detect"):
    found = re.findall(rf'^envoy_http_\w+{name}{{.*tierwise_task="{task}".*}} (\d+)$', await gateway.scrape(), re.M)
    return sum(map(int, found))


async def test_every_path_to_the_cloud_shares_one_cap_which_no_change_refills(local, remote, caller):
    model, calls = local.backend(), GrpcTarget()
    async with calls.running() as url:
        cloud = remote.backend("cloud", "cloud", grpc_url=url)
        drawn = ordered((model, 0), (cloud, 1))
        async with Gateway(ruled(CAPPED, drawn, tier="edge")) as gateway, channel_to(gateway) as channel:
            assert [(await caller.infer(gateway)).model for _ in range(3)] == ["cloud", "small", "small"]
            assert await caller.burst(gateway, 20) == {"small": 20}  # The connections are spread over both threads.
            assert (await channel.infer()).outcome != "cloud"

            timed = cascade(model, cloud, deadline=Deadline(target=60))
            gateway.write(ruled(Rule(cloud_price=0.0015, max_cloud_rate=1.1e-4), timed, tier="edge"))
            await gateway.confirmed()
            kept = await caller.infer(gateway)
            assert (kept.model, kept.headers.get("x-tierwise-escalated")) == ("small", None)

            await local.stop()
            refusal, reply = await caller.infer(gateway), await channel.infer()
            assert (refusal.status, refusal.headers["retry-after"], reply.code) == (429, "1", "RESOURCE_EXHAUSTED")
            assert f"cloud.maxSpendPerHour leaves {gateway.config.node} 0.00011" in json.loads(refusal.body)["error"]
            assert "cloud.maxSpendPerHour" in reply.details

            assert (len(remote.calls), len(calls.calls)) == (1, 0)
            assert [await counted(gateway, name) for name in ("cloud_queries", "cloud_cost_millionths")] == [1, 1500]
            assert [await counted(gateway, name) for name in ("cloud_capped", "rule_refusals")] == [26, 2]
            assert await gateway.arrivals() == {"detect": 27}
            assert re.findall(r"lua_link_failures{.*} (\d+)", await gateway.scrape()) == ["0"]


async def test_a_part_of_less_than_a_query_a_minute_pays_for_no_failover_at_once(local, remote, caller):
    local.behaviour = 503
    route = ordered((local.backend(), 1), (remote.backend("cloud", "cloud"), 0))
    async with Gateway(ruled(CAPPED, route, tier="edge")) as gateway:
        assert ((await caller.infer(gateway)).status, remote.calls) == (429, [])


async def test_a_query_that_found_no_connection_is_not_charged_and_may_try_another_edge(remote, third, caller):
    dead, alive = third.backend("cloud", "cloud"), remote.backend("cloud", "cloud")
    await third.stop()
    async with (
        Gateway(ruled(CAPPED, ordered((dead, 1)), tier="edge")) as first,
        Gateway(ruled(PRICED, ordered((alive, 1)), tier="edge")) as second,
        Gateway(ruled(PRICED, ordered((edge_at(first), 1), (edge_at(second, "edge-2"), 0)))) as client,
    ):
        for _ in range(4):
            answer = await caller.infer(client)
            assert answer.model == "cloud"
        assert {name for name in answer.headers if name.startswith("x-")} == {"x-tierwise-device", "x-tierwise-model"}
        assert [await counted(first, name) for name in ("cloud_queries", "cloud_capped")] == [0, 0]
        await third.start()
        assert ((await caller.infer(client)).model, len(third.calls)) == ("cloud", 1)


@pytest.mark.slow
async def test_no_tier_repeats_a_query_that_the_cloud_may_have_answered(local, remote, third, caller):
    cloud, large = remote.backend("cloud", "cloud"), local.backend(name="large")
    async with (
        Gateway(ruled(PRICED, ordered((cloud, 1)), tier="edge", attempt_timeout=3)) as first,
        Gateway(ruled(PRICED, ordered((large, 0), (cloud, 1)), tier="edge")) as second,
    ):
        edges = (edge_at(first), 1), (edge_at(second, "edge-2"), 0)
        routes = ordered(*edges, (cloud, 0))
        async with Gateway(ruled(PRICED, routes, spare=[third.backend("edge")])) as client:
            for fault in ("reset", "cut-answer", 503, "stall-answer", 502, "hang"):
                for local.behaviour, outcome in ((200, {"large": 1}), (503, {503: 1})):
                    remote.behaviour, remote.calls = fault, []
                    assert (await caller.burst(client, 1), len(remote.calls)) == (outcome, 1), fault
            assert await counted(first, "cloud_queries") == 12
            assert await counted(second, "cloud_queries") == await counted(client, "cloud_queries") == 0
            assert await counted(client, "cloud_repeats_refused") == 6

            # An edge that breaks off may have passed the query on, whether it is asked again or the cloud is.
            remote.behaviour, remote.calls, third.behaviour = 200, [], "reset"
            for others in ([], [(cloud, 0)]):
                third.calls = []
                client.write(ruled(PRICED, ordered((third.backend("edge"), 1), *others), spare=[cloud]))
                await client.confirmed()
                assert await caller.burst(client, 1) == {503: 1}
                billed = [call.headers.get("x-tierwise-billed") for call in third.calls]
                assert billed == ([None] if others else [None, "yes"])
            assert not remote.calls


@pytest.mark.slow
async def test_a_lone_cloud_is_asked_once_for_a_priced_task_and_twice_for_another(remote, caller):
    calls = GrpcTarget()
    calls.failure, remote.behaviour = grpc.StatusCode.UNAVAILABLE, 504
    async with calls.running() as url:
        routes = [ordered((remote.backend("cloud", grpc_url=url), 1), task=task) for task in ("detect", "free")]
        async with Gateway(config(*routes, rules={"detect": PRICED})) as gateway, channel_to(gateway) as channel:
            for task, attempts in (("detect", 1), ("free", 2)):
                remote.calls, calls.calls = [], []
                # Only an edge heeds this header.
                assert (await caller.infer(gateway, task, headers={"x-tierwise-billed": "yes"})).status == 504
                assert (await channel.infer(request(task=task))).code == "UNAVAILABLE"
                assert (len(remote.calls), len(calls.calls)) == (attempts, attempts)
            assert await counted(gateway, "cloud_queries") == 2


@pytest.mark.slow
async def test_a_change_of_routes_does_not_send_a_query_in_flight_to_the_cloud_again(local, remote, caller):
    model, cloud = local.backend(), remote.backend("cloud", "cloud")
    remote.behaviour = "hang"
    async with Gateway(ruled(PRICED, ordered((model, 0), (cloud, 1)))) as gateway:
        query = asyncio.create_task(caller.infer(gateway))
        await until(lambda: remote.calls)
        gateway.write(ruled(PRICED, ordered((cloud, 1)), draining=[model]))
        await gateway.confirmed()
        await remote.stop()
        assert "is not sent there twice" in json.loads((await query).body)["error"]


@pytest.mark.slow
async def test_an_escalation_is_billed_and_is_not_repeated(local, remote, caller):
    remote.script = ["reset"]
    settings = ruled(PRICED, cascade(local.backend(), remote.backend("cloud", "cloud")), tier="edge")
    async with Gateway(settings) as edge:
        answers = [await caller.infer(edge, headers=headers) for headers in ({}, {}, {"x-tierwise-billed": "yes"})]
        assert [answer.headers.get("x-tierwise-escalated") for answer in answers] == ["failed", "true", None]
        assert len(remote.calls) == await counted(edge, "cloud_queries") == 2


@pytest.mark.slow
async def test_a_query_that_the_cloud_kept_past_its_part_of_a_deadline_is_not_sent_there_again(remote, caller):
    cloud, remote.behaviour = remote.backend("cloud", "cloud"), "hang"
    async with Gateway(ruled(PRICED, ordered((cloud, 1), deadline=Deadline(target=3)), tier="edge")) as edge:
        route = ordered((edge_at(edge), 1), (cloud, 0), deadline=Deadline(target=60))
        async with Gateway(ruled(PRICED, route)) as client, channel_to(client) as channel:
            assert ((await caller.infer(client)).status, (await channel.infer()).code) == (503, "UNAVAILABLE")
            assert len(remote.calls) == await counted(edge, "cloud_queries") == 2
