"""YAML and JSON to plain data.

The data is built from the parser's events, because `yaml.load` recurses without a limit, lets a repeated key
silently replace the first, and takes several times as long.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from tierwise.errors import InputError
from tierwise.inputs.manifests.concatenated_json import as_arrays
from tierwise.inputs.manifests.scalars import resolve
from tierwise.inputs.notices import quoted
from tierwise.inputs.text import Text

MAX_DEPTH = 100
MAX_VALUES = 5_000_000

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_ESCAPE = re.compile(r"\\\\|(\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2})", re.IGNORECASE)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def documents(text: Text) -> list[Any]:
    """Each document of the text, where JSON values back to back are one list. Null fields are left out."""
    try:
        return list(_Reader(text).documents())
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_error(text, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.content.count("\n", 0, text.content.find(chr(error.character))) + 1
        raise InputError(f"{text.name}:{line}: remove the control character U+{error.character:04X}") from None


def parser(text: Text) -> Any:
    content = as_arrays(text)
    if re.match(r"\s*[{[]", content):
        # JSON is YAML, except that it escapes a character such as an emoji as two halves.
        content = _ESCAPE.sub(lambda match: json.loads(f'"{match[1]}"') if match[1] else match[0], content)
    return _LOADER(content)


def _syntax_error(text: Text, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    before, source = ["", *text.content.split("\n", line + 1)[: line + 1]][-2:]
    message = f"{text.name}:{line + 1}: not valid YAML or JSON: {error.problem}"
    if "nesting depth" in str(error.problem):  # libyaml looks ahead, and can meet its own higher limit first.
        return f"{text.name}:{line + 1}: {_TOO_DEEP}"
    if re.match(r" *\t", source):
        return f"{message}; indent with spaces, not tabs"
    if source.startswith("```"):
        return f"{message}; remove the Markdown fence"
    if "\xa0" in before + source:
        return f"{message}; replace the no-break spaces with plain ones"
    if error.context and error.context_mark:
        return f"{message}, {error.context} from line {error.context_mark.line + 1}"
    return message


@dataclass(frozen=True)
class _Anchor:
    value: Any
    size: int
    depth: int


class _Reader:
    def __init__(self, text: Text) -> None:
        self._name = text.name
        self._next = parser(text).get_event
        self._anchors: dict[str, _Anchor] = {}
        self._values = 0
        self._deepest = 0

    def documents(self) -> Iterator[Any]:
        while (event := self._next()) is not None:
            if type(event) is yaml.DocumentStartEvent:
                self._anchors.clear()
                yield self._value(self._next(), 1)

    def _value(self, event: Any, depth: int) -> Any:
        if event.anchor is None:
            return self._literal(event, depth)
        if type(event) is yaml.AliasEvent:
            if (anchor := self._anchors.get(event.anchor)) is None:
                raise self._error(event, f"*{event.anchor} refers to no anchor that ends above it")
            # An alias counts as all that it stands for, or nine short lines could stand for a billion values.
            self._count(event, anchor.size, depth + anchor.depth)
            return anchor.value
        values, deepest, self._deepest = self._values, self._deepest, depth
        value = self._literal(event, depth)
        self._anchors[event.anchor] = _Anchor(value, self._values - values, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _literal(self, event: Any, depth: int) -> Any:
        self._count(event, 1, depth)
        if type(event) is yaml.ScalarEvent:
            return event.value if event.style or event.tag in ("!", "tag:yaml.org,2002:str") else resolve(event.value)
        if type(event) is yaml.MappingStartEvent:
            return self._mapping(depth, flow=bool(event.flow_style))
        items = []
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            items.append(self._value(event, depth + 1))
        return items

    def _mapping(self, depth: int, *, flow: bool) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        nulls = []
        while type(key := self._next()) is not yaml.MappingEndEvent:
            name = key.value if type(key) is yaml.ScalarEvent and key.anchor is None else self._value(key, depth + 1)
            if not isinstance(name, str):
                raise self._error(key, "a key must be text; if this is a template, render it first")
            if name in fields:
                raise self._error(key, f"{quoted(name)} is given twice; remove one, or put --- between two objects")
            value = self._value(event := self._next(), depth + 1)
            if name == "<<":
                merged = self._merge(key, value) | merged
                continue
            fields[name] = value
            # A bare word in braces stays, to be refused: {detect: 0,81} must not be read as {detect: 0}.
            if value is None and not (flow and getattr(event, "value", None) == ""):
                nulls.append(name)
        fields = merged | fields if merged else fields
        for name in nulls:
            del fields[name]
        return fields

    def _merge(self, key: Any, value: Any) -> dict[str, Any]:
        sources = value if isinstance(value, list) else [value]
        if not all(isinstance(source, dict) for source in sources):
            raise self._error(key, "<< takes a map or a list of maps")
        return {name: field for source in reversed(sources) for name, field in source.items()}

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"more values than the limit of {MAX_VALUES:,} for one file, with aliases expanded"
            )
        if depth > self._deepest:
            self._deepest = depth
            if depth > MAX_DEPTH:
                raise self._error(event, _TOO_DEEP)

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._name}:{event.start_mark.line + 1}: {message}")
