"""`tierwise-server --describe`: what a server would make of a model, which `tierwise profile -f` writes down."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tierwise_server.protocol.metadata import of_tensor
from tierwise_server.runtime.model import Model
from tierwise_server.task import Task
from tierwise_steps.catalog import entry_of
from tierwise_steps.errors import ModelError
from tierwise_steps.recipe import Recipe


def describe(model: Model, recipe: Recipe, kinds: Mapping[str, str | None]) -> dict[str, Any]:
    """`kinds` has every task. One that the model cannot serve gets an `error`, since a draft may not have meant it."""
    notes = model.export().notes
    shared_notes, tasks = list(notes), dict[str, Any]()
    for name, kind in kinds.items():
        notes.clear()
        try:
            steps = Task(name, model, None, recipe, kind).pipeline.recipe
        except ModelError as error:
            tasks[name] = {"error": str(error)}
            continue
        tasks[name] = {
            "preprocess": [entry_of(step) for step in steps.preprocess],
            "postprocess": [entry_of(step) for step in steps.postprocess],
            "notes": list(notes),
        }
    return {
        "inputs": [of_tensor(spec) for spec in model.inputs.values()],
        "outputs": [of_tensor(replace(spec, optional=False)) for spec in model.outputs.values()],
        "format": recipe.format,
        "labels": recipe.labels,
        "notes": shared_notes,
        "tasks": tasks,
    }
