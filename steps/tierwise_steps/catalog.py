"""The steps that a library can name, found in the modules of `preprocess` and `postprocess`."""

import pkgutil
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from tierwise_steps.schema import read
from tierwise_steps.step import Step


def _steps_in(package: str) -> dict[str, type[Step]]:
    return {
        name: member
        for _, name, _ in pkgutil.iter_modules(import_module(package).__path__)
        for member in vars(import_module(f"{package}.{name}")).values()
        if isinstance(member, type) and issubclass(member, Step) and member.__module__ == f"{package}.{name}"
    }


PREPROCESS = _steps_in("tierwise_steps.preprocess")
POSTPROCESS = _steps_in("tierwise_steps.postprocess")


def read_steps(known: Mapping[str, type[Step]], document: object) -> list[Step]:
    """From a list such as `[{"picture": {"size": [320, 320]}}]`. Raises a ValueError that names the field at fault."""
    if not isinstance(document, list):
        raise ValueError("expected a list of steps")
    steps = []
    for entry in document:
        if not (isinstance(entry, dict) and len(entry) == 1 and entry.keys() <= known.keys()):
            raise ValueError(f"each step must be an object with one of the fields {', '.join(known)}")
        steps += [read(known[name], settings, name) for name, settings in entry.items()]
    return steps


def name_of(step: Step) -> str:
    return type(step).__module__.rpartition(".")[2]


def entry_of(step: Step) -> dict[str, Any]:
    return {name_of(step): step.manifest()}
