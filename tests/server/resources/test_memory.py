"""No request takes the real process past its limit, or kills it."""

import asyncio
import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest
from aiohttp import ClientSession, TCPConnector
from PIL import Image

from tests.server import models
from tests.server.calls import metric, query
from tests.steps.files import encoded

LIMIT = 160 * 2**20
MEMORY = f"--memory={LIMIT}"
# Like attention, it needs the square of a row's length: 4 MiB for 1,024 values.
QUADRATIC = """(float[n,w] x) => (float[n,w] y) <int64[1] one = {1}, int64[1] two = {2}> {
    column = Unsqueeze(x, two)  row = Unsqueeze(x, one)  pairs = Mul(column, row)
    y = ReduceMax<axes=[2], keepdims=0>(pairs) }"""


def assert_names_the_limit(reply):
    assert reply[0] == 413
    assert "`memory` of 160 MiB" in reply[1]["error"]


def reported_peak(server):
    return metric(server.call("GET", "/metrics")[1].decode(), "peak_memory_bytes", model="m")


def test_many_rows_run_in_slices_and_one_long_row_is_refused(start):
    server = start(QUADRATIC, MEMORY)
    rows = np.repeat(np.arange(60)[:, None], 1024, axis=1)
    with ThreadPoolExecutor(3) as callers:
        replies = list(callers.map(server.infer, [query(rows), query(np.ones((1, 8192))), query([[1, 2]])]))
    assert replies[0][1]["outputs"][0]["data"] == (rows**2).ravel().tolist()
    assert_names_the_limit(replies[1])
    assert replies[2][1]["outputs"][0]["data"] == [2, 4]
    assert reported_peak(server) == pytest.approx(server.peak_memory(), rel=0.02)
    assert server.peak_memory() <= LIMIT


@pytest.mark.parametrize(("kind", "value", "too_many"), [("float", "1", 10**8), ("string", f'"{"s" * 100}"', 10**6)])
def test_an_output_that_is_sized_by_values_is_refused_when_it_does_not_fit(start, kind, value, too_many):
    server = start(f"(int64[1] x) => ({kind}[m] y) <{kind}[1] one = {{{value}}}> {{ y = Tile(one, x) }}", MEMORY)
    for count in (too_many, 10**12):
        assert_names_the_limit(server.infer(query([count], "INT64")))
    assert len(server.infer(query([50_000], "INT64"))[1]["outputs"][0]["data"]) == 50_000
    assert server.peak_memory() <= LIMIT


def test_an_answer_whose_json_is_larger_than_the_room_is_streamed(start):
    server = start("(int64[1] x) => (double[m] y) <double[1] a = {0.1234567890123456}> { y = Tile(a, x) }", MEMORY)
    status, answer = server.call("POST", "/v2/models/task/infer", json.dumps(query([5_000_000], "INT64")))
    assert (status, answer.count(b"0.1234567890123456")) == (200, 5_000_000)
    assert server.peak_memory() <= LIMIT


def test_a_large_jpeg_is_decoded_smaller_and_a_large_png_is_refused(start):
    server = start(models.identity("uint8[1,1,1,3]"), MEMORY, '--inputs=[{"name": "x", "image": {}}]')
    status, answer = server.infer(encoded(Image.new("RGB", (6000, 4000), "white"), "JPEG"))
    assert (status, answer["outputs"][0]["data"]) == (200, [255] * 3)
    assert_names_the_limit(server.infer(encoded(Image.new("1", (6000, 6000)))))
    assert server.peak_memory() <= LIMIT


def test_a_limit_below_the_loaded_model_warns_and_still_answers(start):
    server = start(QUADRATIC.replace("n,w", "n,3000"), f"--memory={2**20}")
    assert server.infer(query(np.ones((1, 3000))))[0] == 200
    advised = re.search(r"too tight for this model.* to (\d+) MiB", server.log.read_text())
    assert reported_peak(server) >= int(advised[1]) * 2**20


def test_external_weights_are_resident_before_any_query_reads_them(start, tmp_path):
    model = onnx.load(models.save(tmp_path, "(int64[n] x) => (float[n,1024] y) { y = Gather(table, x) }"))
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.ones((8192, 1024), np.float32), "table"))
    onnx.save(model, tmp_path / "table.onnx", save_as_external_data=True)
    server = start(tmp_path / "table.onnx", MEMORY)
    loaded = server.peak_memory()
    assert server.infer(query(np.arange(0, 8192, 32), "INT64"))[0] == 200
    assert server.peak_memory() - loaded < 8 * 2**20


async def test_a_crowd_is_answered_in_little_room(start):
    limit = start(models.DOUBLE).peak_memory() + 20 * 2**20
    server = start(models.DOUBLE, f"--memory={limit}", "--batch-window=0.05")

    async def status(session, body):
        async with session.post(f"http://127.0.0.1:{server.port}/v2/models/task/infer", data=body) as response:
            return response.status

    small, large = json.dumps(query([[1, 2]])), json.dumps(query([[1, 2]])).ljust(300_000).encode()
    async with ClientSession(connector=TCPConnector(limit=0)) as session:
        assert set(await asyncio.gather(*(status(session, small) for _ in range(900)))) == {200}
        assert set(await asyncio.gather(*(status(session, large) for _ in range(150)))) <= {200, 503}
        assert await asyncio.gather(*(status(session, large) for _ in range(2))) == [200, 200]
    assert server.peak_memory() <= limit


def test_a_heap_full_of_holes_is_made_usable_again():
    script = """
from tierwise_server.resources import allocator, memory
allocator.return_buffers_above(4 * memory.MIB)
room = memory.enforce(100 * memory.MIB, lambda: True).room
def fits(size):
    try:
        return bool(bytearray(size))
    except MemoryError:
        return False
blocks = [bytearray(memory.MIB) for _ in range(room * 9 // 10 // memory.MIB)]
blocks = blocks[::-10]
print(fits(room // 2), allocator.reclaim(), fits(room // 2), fits(room))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "False",
        "True",
        "True",
        "False",
    ]
