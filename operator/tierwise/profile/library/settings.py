"""What a model's own files tell of how to serve it, as fields of its entry in the library.

The server reads the files, as it does for a library that has not been profiled. So both are served alike.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tierwise.api.tensors import Signature
from tierwise.contract import from_metadata
from tierwise.errors import InputError
from tierwise.profile.library.draft import Fields
from tierwise.profile.serving.programs import run_program

_SIDES = ("preprocess", "postprocess")


@dataclass(frozen=True)
class Description:
    """What `tierwise-server --describe` has written."""

    document: Mapping[str, Any]

    @property
    def signature(self) -> Signature:
        if signature := from_metadata(self.document):
            return signature
        raise InputError("the model has more tensors, or longer names for them, than a ModelLibrary can describe")

    def error(self, task: str) -> str | None:
        """Why the model cannot serve the task."""
        error: str | None = self.document["tasks"][task].get("error")
        return error

    def notes(self, tasks: Sequence[str]) -> list[str]:
        """What was read, and what was assumed."""
        own = (note for task in tasks for note in self.document["tasks"][task].get("notes", ()))
        return list(dict.fromkeys([*self.document["notes"], *own]))

    def fields(self, tasks: Sequence[str]) -> Fields:
        """For a model that serves these tasks. It holds what the draft says too, since that was the server's start."""
        described = {task: self.document["tasks"][task] for task in tasks if not self.error(task)}
        found = {side: _merged({task: each[side] for task, each in described.items()}) for side in _SIDES}
        if not any(found.values()):
            return {}
        found = {name: self.document[name] for name in ("format", "labels")} | found
        return {name: value for name, value in found.items() if value}


def describe(file: Path, arguments: Sequence[str], folder: Path) -> Description:
    """`arguments` are the server's flags. Its answer and its log go into `folder`."""
    answer = folder / "description.json"
    flags = [f"--model={file}", *arguments, f"--describe={answer}"]
    run_program("tierwise_server", flags, folder / "description.log")
    return Description(json.loads(answer.read_text()))


def _merged(by_task: Mapping[str, Sequence[Fields]]) -> list[Fields]:
    """One list for all tasks. Tasks with the same steps share them, and each step names its tasks unless all do."""
    sharing: dict[str, list[str]] = {}
    for task, entries in by_task.items():
        steps = [(name, {k: v for k, v in step.items() if k != "tasks"}) for e in entries for name, step in e.items()]
        sharing.setdefault(json.dumps(steps), []).append(task)
    return [
        {name: ({"tasks": list(tasks)} if len(sharing) > 1 else {}) | step}
        for steps_text, tasks in sharing.items()
        for name, step in json.loads(steps_text)
    ]
