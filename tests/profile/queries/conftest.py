import json
from pathlib import Path

import pytest

from tierwise.api import Task
from tierwise.profile.queries.data import read_data


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Writes files, given as bytes, text or JSON, into the folder `data`, and reads a path there as `--data` does."""
    monkeypatch.chdir(tmp_path)

    def read(files=(), kind=None, path="", **options):
        for name, content in dict(files).items():
            (file := Path("data", name)).parent.mkdir(parents=True, exist_ok=True)
            text = content if isinstance(content, bytes | str) else json.dumps(content)
            file.write_bytes(text if isinstance(text, bytes) else text.encode())
        task = Task.model_validate({"name": "t", "inputBytes": 1} | ({"kind": kind} if kind else {}))
        return read_data(Path("data", path), task, lambda _: None, **options)

    return read
