"""Whether a task's models name their classes alike. If not, callers get other names from one model than from another.

That is no reason to keep queries from a model, since it may simply know fewer classes.
"""

from collections.abc import Iterator, Sequence

from tierwise.api.library import ModelLibrary
from tierwise.api.serving import class_names
from tierwise_steps.classes import is_placeholder
from tierwise_steps.kinds import KINDS

_SHOWN = 3


def class_name_differences(library: ModelLibrary) -> list[str]:
    """A sentence for each model whose `labels` differ from those of its task's first model that has any."""
    return list(_differences(library))


def _differences(library: ModelLibrary) -> Iterator[str]:
    for task in library.spec.tasks:
        if not (task.kind and KINDS[task.kind].has_classes):
            continue
        listed = {m.name: (m, class_names(m, task)) for m in library.spec.models if task.name in m.accuracy}
        first = next((name for name, (_, labels) in listed.items() if labels), None)
        if first is None:
            continue
        expected = listed[first][1] or ()
        for name, (model, labels) in listed.items():
            # The files of a model that has not been profiled may name its classes.
            if labels == expected or (labels is None and model.signature is None):
                continue
            if problem := _problem(name, labels, first, expected, by_number=task.kind == "Segmentation"):
                yield f"task {task.name}: {problem}; correct the models' `labels` if the classes are the same"


def _problem(
    model: str, labels: Sequence[str] | None, first: str, expected: Sequence[str], *, by_number: bool
) -> str | None:
    if labels is None:
        return None if by_number else f"{model} answers with class numbers, and {first} with names"
    own, theirs = ({label for label in each if not is_placeholder(label)} for each in (labels, expected))
    sides = [f"only {name} has {_some(only)}" for name, only in ((first, theirs - own), (model, own - theirs)) if only]
    if sides:
        return f"{first} and {model} name their classes differently: {', and '.join(sides)}"
    moved = {label for label, other in zip(labels, expected, strict=False) if label != other} & own
    if by_number and moved:
        return f"{first} and {model} number their classes differently, so their masks differ: {_some(moved)}"
    return None


def _some(names: set[str]) -> str:
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(repr, sorted(names)[:_SHOWN])) + more
