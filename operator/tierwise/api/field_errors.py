"""Turns pydantic's errors into a field's path and its cure, in the words of the YAML that the user wrote."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic.alias_generators import to_camel
from pydantic_core import ErrorDetails

from tierwise.api.meta import LabelSelector
from tierwise.api.schema.base import RuleViolation, Schema
from tierwise.api.schema.spelling import closest, suggest
from tierwise_steps.schema import CURES, Settings

FieldPath = tuple[str | int, ...]
_Type = type[Schema] | type[Settings]

_UNKNOWN_FIELD = ("extra_forbidden", "unexpected_keyword_argument")
_MESSAGES = {
    "missing": "is required",
    "string_type": "must be text",
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "list_type": "must be a list",
    "dict_type": "must be a map",
    "model_type": "must be a map",
    "dataclass_type": "must be a map",
    "greater_than": "must be more than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
    "too_long": "has more entries than the limit of {max_length:,}",
    "string_too_long": "is longer than the limit of {max_length:,} characters",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
}


class FieldError(NamedTuple):
    path: FieldPath
    cure: str

    def __str__(self) -> str:
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{_printable(step)}" for step in self.path)
        return f"{path.removeprefix('.')}: {self.cure}" if path else self.cure


def describe_errors(error: ValidationError) -> list[str]:
    """One line for each of the first errors. A rejected URL is never repeated, since it may hold credentials."""
    return [str(problem) for problem in field_errors(error)]


def field_errors(error: ValidationError, most: int = 100) -> list[FieldError]:
    root = next((schema for schema in _subclasses(Schema) if schema.__name__ == error.title), None)
    details = error.errors(include_url=False)[: 2 * most]
    # A misspelt field is one mistake, though pydantic also finds the right name missing.
    misspelt = {
        (*detail["loc"][:-1], closest(str(detail["loc"][-1]), _fields(_schema_at(root, detail["loc"][:-1]))))
        for detail in details
        if detail["type"] in _UNKNOWN_FIELD
    }
    return [_field_error(root, d) for d in details if not (d["type"] == "missing" and d["loc"] in misspelt)][:most]


def _field_error(root: _Type | None, detail: ErrorDetails) -> FieldError:
    path, context = detail["loc"], detail.get("ctx", {})
    if detail["input"] is None and path and isinstance(path[-1], str) and path[-1].isdigit():
        return FieldError(path, "is what follows a comma; write decimals with a point, like 0.81")
    if detail["type"] in _UNKNOWN_FIELD:
        return FieldError(path, _unknown_field(str(path[-1]), _schema_at(root, path[:-1])))
    if detail["type"] == "string_pattern_mismatch":
        return FieldError(path, CURES.get(context["pattern"], detail["msg"]))
    if isinstance(violation := context.get("error"), RuleViolation):
        path += violation.path
    if detail["type"] == "too_short" and context["min_length"] > 1:
        return FieldError(path, f"must have at least {context['min_length']} entries")
    message = _MESSAGES[detail["type"]].format(**context) if detail["type"] in _MESSAGES else detail["msg"]
    return FieldError(path, message + _hint(detail))


def _hint(detail: ErrorDetails) -> str:
    value, context = detail["input"], detail.get("ctx", {})
    if context.get("le") == 1 and isinstance(value, int | float) and value <= 100:
        return f"; write {value:g}% as {value / 100:g}"
    if detail["type"] == "string_type" and isinstance(value, int | float):
        return "; put it in quotes"
    if detail["type"] == "float_type" and isinstance(value, str):
        return ", like 0.81, without quotes or a unit"
    return ""


def _unknown_field(name: str, parent: _Type | None) -> str:
    if parent is None:
        return "unknown field"
    if parent is LabelSelector and not closest(name, _fields(parent)):
        return f"unknown field; this is a label selector, so write {{matchLabels: {{{_printable(name)}: VALUE}}}}"
    return f"unknown field; {suggest(name, _fields(parent))}"


def _printable(text: str) -> str:
    return text if text.isprintable() and len(text) <= 317 else repr(text[:80])


def _fields(schema: _Type | None) -> dict[str, Any]:
    if schema is None:
        return {}
    if issubclass(schema, Schema):
        return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}
    return {to_camel(field.name): field.type for field in fields(schema)}


def _schema_at(schema: _Type | None, path: Sequence[str | int]) -> _Type | None:
    for step in path:
        if isinstance(step, str):
            schema = next(_schemas_in(_fields(schema).get(step)), None)
    return schema


def _schemas_in(annotation: Any) -> Iterator[_Type]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _schemas_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, Schema | Settings):
        yield annotation


def _subclasses(schema: type[Schema]) -> Iterator[type[Schema]]:
    for subclass in schema.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
