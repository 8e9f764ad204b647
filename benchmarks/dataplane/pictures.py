"""From a JPEG to scores: through a gateway beside Pillow and ONNX Runtime called directly, and on two providers."""

import asyncio
import io
import json
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_image

from benchmarks.dataplane import hops, servers
from benchmarks.dataplane.load import Caller, post
from tierwise.gateway.config import Backend
from tierwise.local.envoy import Gateway

SIZES = [(224, 224), (640, 480), (1920, 1080)]
MEAN, STD = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]
TURNS, QUERIES = 30, 7
HEADING = ("| Picture | JPEG | Called directly | Through a gateway | Ratio |", "|---|---|---|---|---|")

_TASK = "classify"
_PROGRAM = [
    "-m",
    "tierwise_server",
    f"--inputs={json.dumps([{'name': 'x', 'image': {'mean': MEAN, 'std': STD}}])}",
    f"--outputs={json.dumps([{'name': 'y', 'softmax': True}])}",
    f"--memory={2**29}",
]

Answer = TypeVar("Answer")
Classify = Callable[[bytes], Awaitable[np.ndarray]]


async def gateway_table(model: Path, folder: Path) -> list[str]:
    lines = [*HEADING]
    with servers.built_in(model, 0, folder, [_TASK], _PROGRAM) as server:
        async with through_gateway(server) as caller:
            ways = [_directly(model), partial(_ask, caller)]
            for size in SIZES:
                jpeg = _photo(*size)
                lines.append(row(size, jpeg, *await in_turns(ways, jpeg, _same_scores)))
    return lines


@asynccontextmanager
async def through_gateway(server: servers.Server) -> AsyncIterator[Caller]:
    route = hops.served(server.name, Backend(kind="model", name="model", url=server.url))
    async with Gateway(hops.config("client", route)) as gateway:
        with closing(Caller(gateway.layout.port)) as caller:
            yield caller


def row(size: tuple[int, int], jpeg: bytes, direct: float, served: float) -> str:
    figures = f"{direct * 1e3:.1f} ms | {served * 1e3:.1f} ms | **{served / direct:.2f}**"
    return f"| {size[0]} by {size[1]} | {len(jpeg) / 1e3:.0f} kB | {figures} |"


async def provider_table(model: Path, folder: Path) -> list[str]:
    python = servers.install_openvino(folder / "openvino")
    flags = ["--provider=OpenVINO", '--provider-options={"device_type": "CPU"}']
    with (
        servers.built_in(model, 0, folder, [_TASK], _PROGRAM) as cpu,
        servers.built_in(model, 0, folder, [_TASK], _PROGRAM + flags, python) as openvino,
        closing(Caller(cpu.port)) as one,
        closing(Caller(openvino.port)) as other,
    ):
        medians = await in_turns([partial(_ask, one), partial(_ask, other)], _photo(*SIZES[0]), _same_scores)
        rows = zip(("CPU", "OpenVINO, on the CPU"), medians, (cpu, openvino), strict=True)
        lines = [f"| {name} | {took * 1e3:.1f} ms | {server.peak_mebibytes():.0f} MiB |" for name, took, server in rows]
    return ["| Provider | A query | Peak memory |", "|---|---|---|", *lines]


def _photo(width: int, height: int) -> bytes:
    file = io.BytesIO()
    Image.fromarray(load_sample_image("china.jpg")).resize((width, height)).save(file, "JPEG", quality=85)
    return file.getvalue()


def _directly(model: Path) -> Classify:
    """The script that a user would write, with ONNX Runtime's default settings."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # It has to be set before the import.
    import onnxruntime

    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])

    async def classify(jpeg: bytes) -> np.ndarray:
        picture = Image.open(io.BytesIO(jpeg)).convert("RGB").resize((224, 224), Image.Resampling.BILINEAR)
        values = (np.asarray(picture, np.float32) / 255 - np.float32(MEAN)) / np.float32(STD)
        (logits,) = session.run(None, {"x": np.ascontiguousarray(values.transpose(2, 0, 1)[None])})[0]
        scores = np.exp(logits - logits.max())
        return scores / scores.sum()

    return classify


async def _ask(caller: Caller, jpeg: bytes) -> np.ndarray:
    answer = await caller.call(post(f"/v2/models/{_TASK}/infer", jpeg, "Content-Type: image/jpeg"))
    return np.array(json.loads(answer)["outputs"][0]["data"])


def _same_scores(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=0.05)


async def in_turns(
    ways: Sequence[Callable[[bytes], Awaitable[Answer]]], jpeg: bytes, agree: Callable[[Answer, Answer], bool]
) -> np.ndarray:
    """Each way's median seconds for one query at a time. The ways take turns, so that a busy moment hits all."""
    first, *others = [await way(jpeg) for way in ways]
    if not all(agree(first, answer) for answer in others):
        raise RuntimeError("the ways give different answers")
    seconds = np.empty((TURNS, len(ways), QUERIES))
    for turn in seconds:
        for way, taken in zip(ways, turn, strict=True):
            await asyncio.sleep(0.2)  # By default ONNX Runtime's threads spin for a while after a run.
            for query in range(QUERIES):
                started = time.perf_counter()
                await way(jpeg)
                taken[query] = time.perf_counter() - started
    return np.median(seconds, (0, 2))
