"""Fetching a model as its pod would, so that what is measured is what can be served."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tierwise.profile.serving.programs import run_program


@dataclass(frozen=True)
class Download:
    file: Path
    sha256: str
    size: int  # bytes, with any external weights


def download(uri: str, folder: Path, arguments: Sequence[str] = ()) -> Download:
    """Into `folder`, which must exist. Credentials come from this process's environment."""
    file, report = folder / "model" / "model.onnx", folder / "report.json"
    file.parent.mkdir()
    flags = [f"--uri={uri}", f"--output={file}", f"--report={report}", *arguments]
    run_program("tierwise_server.fetch", flags, folder / "log")
    found = json.loads(report.read_text())
    return Download(file, found["sha256"], found["bytes"])
