"""Settings that are declared once, as dataclasses, for both the operator and the model server.

The operator hands the classes to pydantic, which checks resources and generates the CRDs. A server cannot spare the
memory for pydantic, so it checks its flags with `read`. Both go by the same annotations.
"""

import ast
import inspect
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from itertools import pairwise
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

CURES: dict[str, str] = {}
"""What each pattern asks for, in words, since a regular expression is a poor error message."""

_S = TypeVar("_S", bound="Settings")
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
# For each constraint, under pydantic's name for it: whether a value keeps it, and how to ask for that.
_CONSTRAINTS: dict[str, tuple[Callable[[Any, Any], object], str]] = {
    "ge": (lambda value, bound: value >= bound, "must be at least {}"),
    "gt": (lambda value, bound: value > bound, "must be more than {}"),
    "le": (lambda value, bound: value <= bound, "must be at most {}"),
    "min_length": (lambda value, bound: len(value) >= bound, "must have a length of at least {}"),
    "max_length": (lambda value, bound: len(value) <= bound, "must have a length of at most {}"),
    "pattern": (lambda value, pattern: re.fullmatch(pattern, value), "{}"),
}


class Limits:
    """Constraints on an annotated type. They also make it strict, so that `"1"` is no number and `1` is not true."""

    def __init__(self, **constraints: Any) -> None:
        self._constraints = constraints

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        schema = handler(source)
        return schema | self._constraints | ({} if schema["type"] == "list" else {"strict": True})

    def check(self, value: object, path: str) -> None:
        for name, bound in self._constraints.items():
            holds, cure = _CONSTRAINTS[name]
            if not holds(value, bound):
                raise ValueError(f"`{path}` {cure.format(CURES.get(bound, bound))}")


def text_of_form(pattern: str, cure: str, max_length: int) -> Limits:
    pattern = f"^(?:{pattern})$"
    CURES[pattern] = cure
    return Limits(pattern=pattern, max_length=max_length)


_PRINTABLE = r"[^\x00-\x1f\x7f-\x9f]"
_PATH_STEP = r"\.?[^./\x00-\x1f\x7f-\x9f][^/\x00-\x1f\x7f-\x9f]*"
_ONE_LINE = "must be one line of text, without control characters"

Line = Annotated[str, text_of_form(rf"{_PRINTABLE}+", _ONE_LINE, 256)]
RelativePath = Annotated[
    str,
    text_of_form(
        rf"{_PATH_STEP}(?:/{_PATH_STEP})*", "must be a relative path without '..', like onnx/model.onnx", 1024
    ),
]
Lines = Annotated[list[Line], Limits(min_length=1, max_length=64)]
Labels = Annotated[
    list[Annotated[str, text_of_form(rf"{_PRINTABLE}*", _ONE_LINE, 256)]], Limits(min_length=1, max_length=32768)
]
Flag = Annotated[bool, Limits()]
Fraction = Annotated[float, Limits(ge=0, le=1)]
Positive = Annotated[float, Limits(gt=0)]


def _camel(name: str) -> str:
    return re.sub(r"_(.)", lambda match: match[1].upper(), name)


class Rule(NamedTuple):
    """A check across fields, in CEL for the API server and in Python for everything else."""

    cel: str
    message: str
    holds: Callable[[Any], bool]


@dataclass(frozen=True, kw_only=True)
class Settings:
    rules: ClassVar[Sequence[Rule]] = ()
    __pydantic_config__: ClassVar[dict[str, Any]] = {
        "alias_generator": _camel,
        "validate_by_name": True,
        "extra": "forbid",
        "allow_inf_nan": False,
    }

    def __post_init__(self) -> None:
        for rule in self.rules:
            if not rule.holds(self):
                raise ValueError(rule.message)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        generated = handler(schema)
        described = handler.resolve_ref_schema(generated)
        if rules := [{"rule": rule.cel, "message": rule.message} for rule in cls.rules]:
            described["x-kubernetes-validations"] = rules
        # pydantic would read the docstrings at every start, and would miss those of inherited fields.
        for base in cls.__mro__[: cls.__mro__.index(Settings)]:
            for name, text in _docstrings(base):
                described["properties"].get(_camel(name), {}).setdefault("description", text)
        return generated

    def manifest(self) -> dict[str, Any]:
        """The JSON form, which `read` reads."""
        return {_camel(name): _written(value) for name, value in self.given().items()}

    def given(self) -> dict[str, Any]:
        """The fields that are set."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    def with_defaults(self, **defaults: Any) -> Self:
        return replace(self, **{name: value for name, value in defaults.items() if getattr(self, name) is None})


def read(kind: type[_S], document: object, path: str = "") -> _S:
    """Raises a ValueError that names the field at fault."""
    known = {_camel(field.name): field for field in fields(kind)}
    if not isinstance(document, dict) or document.keys() - known:
        raise ValueError(f"`{path or 'it'}` must be an object with some of the fields {', '.join(known)}")
    annotations, values = get_type_hints(kind, include_extras=True), {}
    for name, field in known.items():
        where = f"{path}.{name}".removeprefix(".")
        if document.get(name) is not None:
            values[field.name] = read_value(annotations[field.name], document[name], where)
        elif field.default is MISSING:
            raise ValueError(f"`{where}` is required")
    return kind(**values)


def read_value(annotation: Any, value: Any, path: str) -> Any:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        (annotation,) = (each for each in arguments if each is not NoneType)
        return read_value(annotation, value, path)
    if origin is Annotated:
        value = read_value(arguments[0], value, path)
        for limits in arguments[1:]:
            limits.check(value, path)
    elif origin is Literal:
        if value not in arguments:
            raise ValueError(f"`{path}` must be one of {', '.join(arguments)}")
    elif origin is list:
        if not isinstance(value, list):
            raise ValueError(f"`{path}` must be a list")
        return [read_value(arguments[0], item, f"{path}[{index}]") for index, item in enumerate(value)]
    elif issubclass(annotation, Settings):
        return read(annotation, value, path)
    elif annotation is float and type(value) in (int, float) and math.isfinite(value):
        return value
    elif type(value) is not annotation or annotation is float:
        raise ValueError(f"`{path}` must be {_TYPE_NAMES[annotation]}")
    return value


def _docstrings(kind: type) -> Iterator[tuple[str, str]]:
    for pair in pairwise(ast.iter_child_nodes(ast.parse(inspect.getsource(kind)).body[0])):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, text


def _written(value: object) -> object:
    if isinstance(value, list):
        return [_written(item) for item in value]
    return value.manifest() if isinstance(value, Settings) else value
