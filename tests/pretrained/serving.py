"""A model's way from a draft to answers, as a user takes it: `tierwise profile -f`, and then `tierwise demo -f`."""

import json
import re
import subprocess
import sys
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest
import yaml

from tests.local.demo import Demo

TASK = "task"


def profile(kind, uri, *flags, **fields):
    """The library that `tierwise profile -f` makes of a draft with a kind, a name, a uri and any other `fields`."""
    spec = {"tasks": [{"name": TASK, "kind": kind}], "models": [{"name": "model", "uri": str(uri), **fields}]}
    command = [sys.executable, "-m", "tierwise", "profile", "-f", "-", "--seconds=0.1", *flags]
    draft = json.dumps(_resource("ModelLibrary", "library", spec))
    return yaml.safe_load(subprocess.check_output(command, input=draft, text=True))


@contextmanager
def served(library, scratch, window="10ms"):
    """The client has no memory, so every query goes on to its edge, which gathers batches for `window`."""
    client = {"tier": "client", "nodes": ["camera"], "edge": "edge", "memory": "1Mi", "expectedRates": {TASK: 0.01}}
    edge = {"tier": "edge", "nodes": ["edge"], "memory": "16Gi", "clientBytesPerSecond": "1G"}
    resources = [
        library,
        *(_resource("DeviceBudget", each["tier"], each | {"flopsPerSecond": "100T"}) for each in (client, edge)),
        _resource("InferencePlan", "plan", {"library": "library", "batchWindow": window, "attemptTimeout": "10m"}),
    ]
    (scratch / "fleet.yaml").write_text(yaml.safe_dump_all(resources))
    demo = Demo(scratch, "-f", "fleet.yaml")
    try:
        yield Fleet(demo, demo.wait_for_text(rf"(http://\S+/{TASK}/infer)")[1])
    finally:
        demo.process.terminate()
        demo.process.wait()


@dataclass
class Fleet:
    demo: Demo
    url: str

    def ask(self, query):
        """The outputs by name. `query` is a text or a file's path, and goes as the whole body."""
        if isinstance(query, str):
            request = urllib.request.Request(self.url, query.encode(), {"Content-Type": "text/plain"})
        else:
            request = urllib.request.Request(self.url, query.read_bytes())
        try:
            with urllib.request.urlopen(request) as answer:
                outputs = json.load(answer)["outputs"]
        except urllib.error.HTTPError as error:
            pytest.fail(f"{query!r:.80} got {error.code}: {error.read().decode()}")
        return {output["name"]: np.reshape(output["data"], output["shape"]) for output in outputs}

    def ask_together(self, queries):
        """Fails unless the model server took some of the queries as one batch."""
        before = self._batches()
        with ThreadPoolExecutor(len(queries)) as pool:
            answers = list(pool.map(self.ask, queries))
        assert self._batches() - before < len(queries)
        return answers

    def _batches(self):
        commands = "\n".join(self.demo.processes().values())
        (port,) = set(re.findall(r"\0tierwise_server\0.*?--port=(\d+)", commands))
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            return float(re.search(r"tierwise_server_batch_size_count\S* (\S+)", answer.read().decode())[1])


def _resource(kind, name, spec):
    return {"apiVersion": "tierwise.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}
