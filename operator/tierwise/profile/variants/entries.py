"""A variant's entry in the library, and its name."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from itertools import count
from pathlib import Path

from tierwise.profile.library.draft import Fields

_LONGEST_NAME = 128
# These were measured, or set for particular edges, with the original.
_NOT_INHERITED = frozenset(
    {"accuracy", "agreementWith", "batchSetup", "confidence", "edgeOverrides", "flopsPerQuery", "latencies", "memory"}
    | {"sha256", "signature"}
)
_OF_THE_SOURCE = ("file", "secretName")


def inherited(entry: Fields, name: str, tasks: Collection[str]) -> Fields:
    """The entry of a variant that serves these tasks with the same file."""
    kept = {field: deepcopy(value) for field, value in entry.items() if field not in _NOT_INHERITED}
    return kept | {"name": name, "accuracy": dict.fromkeys(tasks)}


def with_file(entry: Fields, file: Path) -> Fields:
    return {field: value for field, value in entry.items() if field not in _OF_THE_SOURCE} | {"uri": str(file)}


def variant_name(original: str, suffix: str, taken: Mapping[str, str | None]) -> str:
    """A name that is free, or that of this very variant. `taken` has each name with the model that it varies."""
    endings = (f"-{suffix}" if number == 1 else f"-{suffix}.{number}" for number in count(1))
    names = (original[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
    return next(name for name in names if taken.get(name, original) == original)
