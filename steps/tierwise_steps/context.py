"""What a step knows of the model that it is fitted to: the library's settings, and the model's own files."""

import ast
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from tierwise_steps.errors import ModelError, one_line
from tierwise_steps.schema import Settings, read
from tierwise_steps.tensors import Specs, TensorSpec

COMPANIONS = (
    "config.json",
    "preprocessor_config.json",
    "processor_config.json",
    "tokenizer.json",
    "tokenizer_config.json",
    "sentence_bert_config.json",
    "modules.json",
    "1_Pooling/config.json",
    "vocab.json",
)
"""The files that come along with a model, if it has them. A model's `sha256` covers them, so adding a name here would
change the hash of models in users' libraries."""

METADATA = "its ONNX metadata"

Test = Callable[[TensorSpec], bool]
_S = TypeVar("_S", bound=Settings)


def in_words(fields: Mapping[str, object]) -> str:
    """Settings as a user would write them in a library."""
    return ", ".join(f"{name}: {json.dumps(value)}" for name, value in fields.items()).replace('"', "")


@dataclass(frozen=True)
class Export:
    """A model as its exporter left it. The operator knows only the tensors, from the library's `signature`."""

    inputs: Specs
    outputs: Specs
    folder: Path | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What the steps have read from the files, and what they have assumed, for the user to check."""

    def document(self, name: str) -> Any:
        """One of the JSON files beside the model, or None if there is none."""
        if self.folder is None or not (self.folder / name).is_file():
            return None
        try:
            return json.loads((self.folder / name).read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise ModelError(f"its {name} cannot be read: {one_line(error)}. Repair or remove that file") from None

    def config(self, name: str) -> dict[str, Any]:
        """The same for a file that holds an object, without its nulls. It is empty if there is no such file."""
        document = self.document(name)
        return {k: v for k, v in document.items() if v is not None} if isinstance(document, dict) else {}

    def literal(self, key: str) -> Any:
        """An entry of the ONNX metadata, where Ultralytics writes Python's literals."""
        try:
            return ast.literal_eval(self.metadata[key])
        except (KeyError, ValueError, SyntaxError, TypeError, RecursionError):
            return self.metadata.get(key)

    def note_read(self, source: str, what: str) -> None:
        self._note(f"Read from {source}: {what}.")

    def note_assumed(self, what: str) -> None:
        self._note(f"Assumed: {what}.")

    def _note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


@dataclass(frozen=True)
class Context:
    export: Export
    task: str
    kind: str | None
    format: str | None = None
    labels: Sequence[str] | None = None

    def stated(self, settings: _S, source: str, found: Mapping[str, object]) -> _S:
        """The settings with those of the fields that they lack, which were `found` in one of the model's files."""
        lacking = {name: value for name, value in found.items() if name not in settings.manifest()}
        try:
            completed = read(type(settings), settings.manifest() | lacking)
        except ValueError as error:
            raise ModelError(f"what {source} says cannot be used: {error}. Correct it there") from None
        if lacking:
            self.export.note_read(source, in_words(lacking))
        return completed

    def choose(self, tensors: Specs, named: str | None, what: str, suits: Test, *hints: str | Test) -> TensorSpec:
        """The tensor that a step's settings name, or else the one that can hold `what`.

        Among several, it is the one that is called as the task, or else the one that the earliest of the `hints`
        singles out. A hint is a part of the name, or a test.
        """
        listed = ", ".join(map(str, list(tensors.values())[:8]))
        if named is not None and named not in tensors:
            raise ModelError(f"there is no tensor {named!r} to hold {what}; the tensors are {listed}")
        # A tensor that declares no axes may have any.
        found = [each for each in tensors.values() if named in (None, each.name) and (not each.axes or suits(each))]
        if not found:
            subject = f"tensor {tensors[named]} cannot" if named else f"none of the tensors {listed} can"
            raise ModelError(f"{subject} hold {what}")
        for hint in (lambda _: True, lambda each: each.name == self.task, *hints):
            narrowed = [each for each in found if (hint in each.name.lower() if isinstance(hint, str) else hint(each))]
            exact = [each for each in narrowed if each.name.lower() == hint]
            if len(exact or narrowed) == 1:
                return (exact or narrowed)[0]
        names = ", ".join(repr(each.name) for each in found[:8])
        raise ModelError(f"each of the tensors {names} could hold {what}; name the right one in that step's settings")
