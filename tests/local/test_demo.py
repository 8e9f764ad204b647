"""`tierwise demo`, run as a user runs it."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import urllib.request
from pathlib import Path

import pytest

from tests.local.demo import Start
from tierwise import samples
from tierwise.cli import main
from tierwise.local.process import free_port

FLEET = """
apiVersion: v1
kind: ConfigMap
metadata: {name: unrelated}
---
apiVersion: tierwise.dev/v1alpha1
kind: ModelLibrary
metadata: {name: mine}
spec:
  tasks: [{name: digit, inputBytes: 400, cloudAccuracy: 0.99}]
  models:
    - {name: broken, uri: models/broken.onnx, memory: 100Mi, flopsPerQuery: 1k, accuracy: {digit: 0.95}}
    - {name: missing, uri: models/missing.onnx, memory: 100Mi, flopsPerQuery: 1k, accuracy: {digit: 0.9}}
    - {name: sound, uri: models/sound.onnx, memory: 100Mi, flopsPerQuery: 1k, accuracy: {digit: 0.8}}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: cameras}
spec: {tier: client, nodes: [NODES], memory: 128Mi, flopsPerSecond: 1M, expectedRates: {digit: 5}}
---
apiVersion: tierwise.dev/v1alpha1
kind: InferencePlan
metadata: {name: mine}
spec: {library: mine, cloud: {url: "http://models.default.svc:8000"}}
"""


@pytest.fixture
def fleet(tmp_path: Path) -> Path:
    models = tmp_path / "site" / "models"
    models.mkdir(parents=True)
    (models / "broken.onnx").write_text("not a model")
    shutil.copy(samples.FOLDER / "small-digit.onnx", models / "sound.onnx")
    file = tmp_path / "site" / "fleet.yaml"
    file.write_text(FLEET.replace("NODES", "cam-1"))
    return file


@pytest.mark.slow
def test_the_tour_follows_demand_and_loses_nothing(start: Start) -> None:
    demo = start("--seconds", "20")  # long enough for a few rounds on a busy machine
    assert demo.process.wait(300) == 0, demo.output
    output = demo.output
    assert re.search(r"cam-. swaps small-parity\S* for \S+: ", output)
    assert re.search(r"Queries +1,600, .*\n +Failed requests +0\n", output)
    measured, predicted = map(float, demo.wait_for_text(r"([\d.]+)% \+/- .* measured, ([\d.]+)% predicted").groups())
    assert measured == pytest.approx(predicted, abs=5)
    assert re.search(r"Tierwise +[\d.]+%.*\n +fixed plan +[\d.]+%.*\n +all-local +[\d.]+%", output)
    assert re.search(r"SHED +LATE\s+cam-1 +digit .* \d+% *\n", output)
    assert re.search(r"Escalated: \S+ \w+ ", output)
    assert re.search(r"Cascades .* [1-9]\d?% escalated.*\n +Cascade gain .* measured over a random split", output)
    assert re.search(r"Declared figures +[1-9]\d* ", output)
    assert output.isascii()
    assert "\x1b" not in output
    assert not demo.processes()
    assert not list(demo.scratch.iterdir())


def test_own_resources_are_served_around_models_that_fail(start: Start, fleet: Path) -> None:
    port = free_port()
    demo = start("-f", "site", "--port", str(port))
    url = demo.wait_for_text(r"cam-1 +(http://\S+)")[1].replace("TASK", "digit")
    assert url.startswith(f"http://127.0.0.1:{port}/")
    assert re.search(r"cam-1: broken failed: .+", demo.output)
    assert re.search(r"cam-1: missing failed: .*missing.onnx", demo.output)
    assert "planning without the cloud" in demo.output

    def answered() -> bool:
        with contextlib.suppress(OSError), urllib.request.urlopen(url, samples.queries().request(0), 30) as answer:
            assert answer.headers["x-tierwise-model"] == "sound"
            return bool(json.load(answer)["outputs"])
        return False

    assert answered()
    for flag in ("--name=sound", "--config-path"):  # the model's server, then the gateway
        # The shell that tethers a process has the same words in its command line, but another first one.
        (pid,) = (pid for pid, line in demo.processes().items() if flag in line and "tether" not in line)
        os.kill(pid, signal.SIGKILL)
        demo.wait_for(answered)
    demo.wait_for_text("cam-1: its gateway ended by signal 9; restarting it")

    demo.process.send_signal(signal.SIGINT)
    assert demo.process.wait(60) == 130
    assert "Traceback" not in demo.output
    assert not demo.processes()
    assert not list(demo.scratch.iterdir())


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_demo(ending: signal.Signals, start: Start) -> None:
    demo = start()
    flags = "--name=cloud", "--config-path"  # The cloud's server and the gateways start in any order.
    demo.wait_for(lambda: all(flag in " ".join(demo.processes().values()) for flag in flags))
    demo.process.send_signal(ending)
    assert demo.process.wait(60) in (128 + ending, -ending)
    demo.wait_for(lambda: not demo.processes())
    assert "Traceback" not in demo.output


def test_a_fleet_too_large_for_one_machine_is_refused(fleet: Path, capsys: pytest.CaptureFixture[str]) -> None:
    fleet.write_text(FLEET.replace("NODES", ", ".join(f"cam-{number}" for number in range(33))))
    assert main(["demo", "-f", str(fleet)]) == 2
    assert "at most 32" in capsys.readouterr().err


def test_a_port_that_cannot_be_had_is_refused(fleet: Path, capsys: pytest.CaptureFixture[str]) -> None:
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["demo", "-f", str(fleet), "--port", str(port)]) == 2
    assert f"cam-1 cannot listen on {port} (Address already in use)" in capsys.readouterr().err
    assert main(["demo", "-f", str(fleet), "--port", "65536"]) == 2
    assert "from 1 to 65535" in capsys.readouterr().err
