"""What reaches the cloud under a cap, in a minute of a tenfold burst and in one of traffic at the cap's own rate.

Each task has a cap of its own, so the tasks of one rate stand for as many gateways.
"""

import asyncio
import random
import time
from collections import Counter

import aiohttp
from aiohttp import web

from tierwise.gateway import Backend, GatewayConfig, Rule, Target, TaskRoute
from tierwise.local.envoy import Gateway
from tierwise.local.process import HOST, free_port

SECONDS, CHANGE_SECONDS = 60, 5
TASKS_BY_RATE = {0.02: 20, 0.055: 20, 0.2: 10, 1: 4, 10: 1}
RATES = {f"task-{rate}-{number}": rate for rate, tasks in TASKS_BY_RATE.items() for number in range(tasks)}


def _config(url: str, serial: int) -> GatewayConfig:
    """The shares differ a little from one serial to the next, as they do between plans."""
    local = Target(backend=Backend(kind="model", name="local", url=url, served_as="local"), share=serial % 2 * 1e-4)
    cloud = Target(backend=Backend(kind="cloud", name="cloud", url=url), share=1 - local.share)
    return GatewayConfig(
        namespace="default",
        plan="benchmark",
        node="edge",
        tier="edge",
        routes=tuple(TaskRoute(task=task, targets=(local, cloud), shed_share=0) for task in RATES),
        rules={task: Rule(cloud_price=0.001, max_cloud_rate=rate) for task, rate in RATES.items()},
        serial=serial,
    )


async def _minute(load: float) -> tuple[Counter[str], Counter[str]]:
    """By task: the queries that were sent, and those that the cloud got."""
    sent, got, rng = Counter[str](), Counter[str](), random.Random(1)

    async def answer(request: web.BaseRequest) -> web.Response:
        got[request.path.split("/")[3]] += 1
        return web.json_response({})

    runner, port = web.ServerRunner(web.Server(answer)), free_port()
    await runner.setup()
    await web.TCPSite(runner, HOST, port).start()
    url = f"http://{HOST}:{port}"
    async with (
        Gateway(_config(url, 0), ipv6_host="::1") as gateway,
        # A connection for each query spreads them over both of Envoy's threads.
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as session,
        asyncio.TaskGroup() as group,
    ):
        began = time.monotonic()

        async def ask(task: str) -> None:
            address = f"http://{rng.choice([HOST, '[::1]'])}:{gateway.layout.port}"
            async with session.post(f"{address}/v2/models/{task}/infer", data=b"{}") as response:
                if response.status != 200:
                    raise RuntimeError(f"a query failed with {response.status}: {await response.text()}")

        async def offer(task: str) -> None:
            due, times = 0.0, random.Random(task)
            while (due := due + times.expovariate(load * RATES[task])) < SECONDS:
                await asyncio.sleep(began + due - time.monotonic())
                sent[task] += 1
                group.create_task(ask(task))

        for task in RATES:
            group.create_task(offer(task))
        for serial in range(1, SECONDS // CHANGE_SECONDS):
            await asyncio.sleep(began + serial * CHANGE_SECONDS - time.monotonic())
            await asyncio.to_thread(gateway.write, _config(url, serial))
    await runner.cleanup()
    return sent, got


async def table() -> list[str]:
    (_, in_burst), (ordinary, passed) = await asyncio.gather(_minute(10), _minute(1))
    lines = [
        "| Cap a second | Tasks | Cap a minute | Burst, each task | Burst, of the cap | Passed at the cap's rate |",
        "|---|---|---|---|---|---|",
    ]
    for rate, count in TASKS_BY_RATE.items():
        tasks = [task for task, its_rate in RATES.items() if its_rate == rate]
        each = [in_burst[task] for task in tasks]
        spread = " to ".join(map(str, sorted({min(each), max(each)})))
        share = f"{sum(passed[task] for task in tasks)} of {sum(ordinary[task] for task in tasks)}"
        ratio = sum(each) / (count * rate * SECONDS)
        lines.append(f"| {rate:g} | {count} | {rate * SECONDS:g} | {spread} | {ratio:.1%} | {share} |")
    return lines
