import asyncio
import gzip
import io
import json
import threading
from contextlib import AsyncExitStack

import numpy as np
import pytest
from aiohttp import ClientSession, TCPConnector
from aiohttp.test_utils import TestServer

from tests.server import models
from tests.server.calls import metric, query
from tierwise_server.protocol.requests import HEADER_LENGTH
from tierwise_server.resources.cpu import start_thread
from tierwise_server.resources.memory import Budget
from tierwise_server.runtime.model import Model
from tierwise_server.scheduling import batcher
from tierwise_server.task import Task
from tierwise_server.web.admission import MAX_QUEUE_BYTES, Admission
from tierwise_server.web.bodies import MAX_BODY_BYTES
from tierwise_server.web.headers import TIME_LEFT
from tierwise_server.web.service import Service

NEVER = 3600.0  # a window that only draining closes


class Served:
    def __init__(self, service, session):
        self.service, self.session = service, session

    async def infer(self, task="double", **request):
        async with self.session.post(f"/v2/models/{task}/infer", **request) as response:
            assert response.headers["Content-Type"] == "application/json"
            return response.status, await response.json()

    async def metric(self, name, **labels):
        async with self.session.get("/metrics") as response:
            return metric(await response.text(), name, **labels)

    async def liveness(self):
        async with self.session.get("/v2/health/live") as response:
            return response.status, await response.json()

    async def until_queued(self, count):
        async with asyncio.timeout(60):
            while await self.metric("queued_requests") != count:  # noqa: ASYNC110
                await asyncio.sleep(0.01)


@pytest.fixture
async def serve(tmp_path):
    async with AsyncExitStack() as stack:

        async def serve(window=0.0, max_requests=100, max_bytes=MAX_QUEUE_BYTES):
            model = Model(models.save(tmp_path, models.DOUBLE))
            tasks = {"double": Task("double", model, ["y"]), "negate": Task("negate", model, ["negated"])}
            admission = Admission(max_requests, Budget(limit=2**30, room=2 * max_bytes))
            service = Service("model", tasks, window, admission, start_thread("model"), start_thread("codec"))
            server = await stack.enter_async_context(TestServer(service.application()))
            session = ClientSession(server.make_url("/"), connector=TCPConnector(limit=0))
            return Served(service, await stack.enter_async_context(session))

        yield serve


async def test_a_window_makes_one_batch_a_task_and_a_bad_caller_spoils_nothing(serve):
    served = await serve(NEVER)
    callers = [(task, value) for value in range(10) for task in ("double", "negate")]
    good = asyncio.gather(*(served.infer(task, json=query([[value, 1]])) for task, value in callers))
    await served.until_queued(20)
    assert (await served.infer(json=query([[1, 2, 3]])))[0] == 400
    assert (await served.infer(data=b"{"))[0] == 400
    await served.service.drain()
    for (task, value), (_, answer) in zip(callers, await good, strict=True):
        (output,) = answer["outputs"]
        assert output["data"] == ([2 * value, 2] if task == "double" else [-value, -1])
    assert await served.metric("batch_size_count", task="double") == 1
    assert await served.metric("batch_size_sum", task="negate") == 10
    assert await served.metric("requests_total", task="double", code="400") == 2


async def test_a_window_closes_by_itself_every_time(serve):
    served = await serve(0.01)
    for _ in range(2):
        assert (await served.infer(json=query([[1, 2]])))[0] == 200
    assert await served.metric("batch_size_count", task="double") == 2


async def test_a_deadline_closes_a_window_early_and_an_expired_query_is_not_run(serve):
    served = await serve(NEVER)

    def infer(time_left):
        return served.infer(json=query([[1, 2]]), headers={TIME_LEFT: time_left})

    patient = [asyncio.create_task(infer(time_left)) for time_left in ("soon", "nan")]
    await served.until_queued(2)
    assert [(await infer(time_left))[0] for time_left in ("0", "-1", "1500")] == [429, 429, 200]
    assert [status for status, _ in await asyncio.gather(*patient)] == [200, 200]
    assert await served.metric("batch_size_sum", task="double") == 3


async def stall(serve, monkeypatch):
    """A server, its one query, and the event that the query's run waits for."""
    served, resume = await serve(), threading.Event()
    monkeypatch.setattr(Task, "answer", lambda *_: resume.wait(60) and [{}])
    stalled = asyncio.create_task(served.infer(json=query([[1, 2]])))
    await served.until_queued(1)
    return served, stalled, resume


async def test_a_query_that_expires_behind_a_stalled_run_is_refused_without_waiting_for_it(serve, monkeypatch):
    served, stalled, resume = await stall(serve, monkeypatch)
    assert (await served.infer(json=query([[1, 2]]), headers={TIME_LEFT: "200"}))[0] == 429
    resume.set()
    assert (await stalled)[0] == 200
    assert await served.metric("batch_size_sum", task="double") == 1


async def test_liveness_fails_only_while_a_long_run_that_nobody_waits_for_holds_the_worker(serve, monkeypatch):
    served, stalled, resume = await stall(serve, monkeypatch)
    assert (await served.infer(json=query([[1, 2]]), headers={TIME_LEFT: "200"}))[0] == 429

    with monkeypatch.context() as minutes_later:
        minutes_later.setattr(batcher, "STUCK_SECONDS", 0)
        assert await served.liveness() == (200, {"live": True})
    stalled.cancel()
    await served.until_queued(0)
    assert await served.liveness() == (200, {"live": True})
    monkeypatch.setattr(batcher, "STUCK_SECONDS", 0)
    assert await served.liveness() == (503, {"live": False})

    resume.set()
    assert (await served.infer(json=query([[1, 2]])))[0] == 200
    assert await served.liveness() == (200, {"live": True})


async def test_a_full_queue_answers_503_until_a_caller_leaves(serve):
    served = await serve(NEVER, max_requests=2)
    leaving, staying = (asyncio.create_task(served.infer(json=query([[value, 0]]))) for value in (1, 2))
    await served.until_queued(2)
    assert await served.infer(json=query([[3, 0]])) == (503, {"error": "the queue is full: it holds 2 requests"})
    leaving.cancel()
    await served.until_queued(1)
    await served.service.drain()
    assert (await staying)[1]["outputs"][0]["data"] == [4, 0]
    assert await served.metric("batch_size_sum", task="double") == 1


async def test_the_queue_is_bounded_in_bytes_too(serve):
    served = await serve(NEVER, max_bytes=1000)
    body = json.dumps(query([[1, 2]])).ljust(600)
    assert (await served.infer(data=body * 2))[0] == 413
    both = [asyncio.create_task(served.infer(data=body)) for _ in range(2)]
    assert (await next(asyncio.as_completed(both)))[0] == 503
    await served.service.drain()
    assert sorted(status for status, _ in await asyncio.gather(*both)) == [200, 503]
    assert (await served.infer(data=body))[0] == 200


def test_an_answer_that_is_being_sent_leaves_room_for_small_bodies():
    admission = Admission(10, Budget(limit=2**30, room=2000))
    with admission.slot() as sending, admission.slot() as arriving:
        sending.hold_answer(1500)
        arriving.claim(100)
        assert arriving.out_of_memory(is_alone=arriving.others_hold_little()).status == 503
    assert admission.bytes == 0


async def test_a_body_may_be_32_mib_and_no_more(serve):
    served = await serve()
    values = np.arange((MAX_BODY_BYTES - 1024) // 4, dtype=np.float32).reshape(-1, 2)
    document = query([], shape=values.shape, data=None, parameters={"binary_data_size": values.nbytes})
    body = json.dumps(document | {"parameters": {"binary_data_output": True}}).encode().ljust(1024) + values.tobytes()
    headers = {HEADER_LENGTH: "1024"}
    async with served.session.post("/v2/models/negate/infer", data=io.BytesIO(body), headers=headers) as response:
        assert (await response.read())[int(response.headers[HEADER_LENGTH]) :] == (-values).tobytes()
    assert (await served.infer(data=io.BytesIO(body + b" "), headers=headers))[0] == 413


async def test_a_compressed_body_is_measured_unpacked(serve):
    served = await serve()
    bodies = {200: json.dumps(query([[1, 2]])).encode(), 413: bytes(MAX_BODY_BYTES + 1)}
    for status, body in bodies.items():
        assert (await served.infer(data=gzip.compress(body, 1), headers={"Content-Encoding": "gzip"}))[0] == status
    assert (await served.infer(data=b"not gzip at all", headers={"Content-Encoding": "gzip"}))[0] == 400


@pytest.mark.parametrize(
    ("path", "status"), [("/v2/models/other", 404), ("/v2/repository/index", 404), ("/v2/models/double/infer", 405)]
)
async def test_other_routes_get_a_json_error(serve, path, status):
    async with (await serve()).session.get(path) as response:
        assert (response.status, response.headers["Content-Type"]) == (status, "application/json")
        assert list(await response.json()) == ["error"]
