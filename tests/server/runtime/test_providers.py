"""A model runs on the execution provider that it asks for, or not at all."""

import json

import numpy as np
import pytest

from benchmarks.dataplane.servers import install_openvino
from tests.server import models
from tests.server.calls import query
from tests.server.processes import last_words
from tierwise_server.runtime import model as model_module
from tierwise_server.runtime.model import Model
from tierwise_server.runtime.session import Provider, open_session
from tierwise_steps.errors import ModelError, RequestError


@pytest.mark.parametrize(
    ("provider", "message"),
    [
        (Provider("CUDA"), "'CUDA' is not in this ONNX Runtime, which has .*CPUExecutionProvider"),
        # Every wheel has this one, and it runs only operators of its own.
        (Provider("azure"), "AzureExecutionProvider supports none of the model's operators"),
        (Provider("CPU", {"device_id": "0"}), "has no options"),
    ],
)
def test_a_provider_that_would_not_run_the_model_is_an_error(tmp_path, provider, message):
    with pytest.raises(ModelError, match=message):
        Model(models.save(tmp_path, models.DOUBLE), provider)


class Accelerator:
    """A real session, on a device that can be made to fail."""

    broken = False

    def __init__(self, session):
        self.session = session

    def __getattr__(self, name):
        return getattr(self.session, name)

    def get_providers(self):
        return ["CUDAExecutionProvider"]

    def run(self, *arguments):
        if self.broken:
            raise RuntimeError("CUDA failure 700")
        return self.session.run(*arguments)


def test_a_provider_that_breaks_is_told_from_a_bad_query(tmp_path, monkeypatch):
    path = models.save(tmp_path, models.LOOKUP)
    accelerator = Accelerator(open_session(path, Provider(), 1))
    monkeypatch.setattr(model_module, "open_session", lambda *_: accelerator)
    model = Model(path)
    model.warm_up()
    with pytest.raises(RequestError):
        model.run({"x": np.array([99])}, ["y"])
    accelerator.broken = True
    with pytest.raises(ModelError, match=r"CUDAExecutionProvider has stopped working.*CUDA failure 700"):
        model.run({"x": np.array([1])}, ["y"])


@pytest.mark.slow
def test_openvino_answers_and_says_why_when_it_cannot(tmp_path, start):
    python, path = install_openvino(tmp_path / "venv"), models.save(tmp_path, models.DOUBLE)

    def flags(**options):
        return "--provider=OpenVINO", f"--provider-options={json.dumps(options)}"

    server = start(path, *flags(device_type="CPU"), f"--memory={2**28}", python=python)
    assert server.infer(query([[1, 2]]))[1]["outputs"][0]["data"] == [2, 4]
    assert "OpenVINOExecutionProvider runs 2 of the model's 2 nodes" in server.log.read_text()
    assert "did not start: Device NPU is not available" in last_words(path, *flags(device_type="NPU"), python=python)
    assert "nonsense" in last_words(path, *flags(nonsense="1"), python=python).splitlines()[-1]
