import json
from pathlib import Path

import numpy as np
import pytest

from tests.server import models, processes
from tierwise_server import arguments
from tierwise_server.protocol import requests, responses
from tierwise_server.runtime.model import Model
from tierwise_server.task import Task


@pytest.fixture
def start(tmp_path):
    """Starts a server process on a graph, or on a file."""
    started = []

    def start(model, *flags, **options):
        name = f"server-{len(started)}"
        path = model if isinstance(model, Path) else models.save(tmp_path, model, name)
        started.append(processes.Server(processes.command(path, *flags, **options), tmp_path / f"{name}.log"))
        return started[-1]

    yield start
    for server in started:
        server.process.kill()
        server.process.wait()


class Served:
    """A task, called as the service calls it but without HTTP."""

    def __init__(self, task, model):
        self.task, self.model = task, model

    def respond(self, body, header_length=None, content_type=""):
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        query = requests.decode(body, header_length, self.task, content_type)
        (answer,) = self.task.answer([query.inputs])
        if isinstance(answer, Exception):
            raise answer
        return responses.encode(query, answer, self.task)

    def __call__(self, *request, **details):
        """The outputs of a JSON answer, as arrays."""
        outputs = json.loads(b"".join(self.respond(*request, **details).pieces))["outputs"]
        return {output["name"]: np.reshape(output["data"], output["shape"]) for output in outputs}


@pytest.fixture
def served(tmp_path):
    def served(model, inputs=(), outputs=(), *, kind=None, task="task", answers=None, **fields):
        """`fields` are the library's, and go through the server's flags."""
        loaded = Model(model if isinstance(model, Path) else models.save(tmp_path, model))
        fields |= {"inputs": list(inputs), "outputs": list(outputs)}
        flags = [f"--{name}={value if name == 'format' else json.dumps(value)}" for name, value in fields.items()]
        args = arguments.parser().parse_args(["--model=m", "--name=m", '--tasks={"task": null}', *flags])
        return Served(
            Task(task, loaded, answers, arguments.recipe(args).completed(loaded.export(), [kind]), kind), loaded
        )

    return served
