"""Numbers, Kubernetes quantities and Go durations. All are read as plain floats: bytes, operations or seconds."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, GetPydanticSchema, PlainSerializer, WithJsonSchema

from tierwise.api.schema.base import PRESERVE_UNKNOWN, VALIDATIONS

_MAX_LENGTH = 40

_SUFFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_SUFFIXES |= {letter: 1000.0**power for power, letter in enumerate("kMGTPE", 1)}
_SUFFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)}
_DECIMAL = r"[0-9]+\.?[0-9]*|\.[0-9]+"
_NOT_ZERO = r"0*[1-9][0-9]*\.?[0-9]*|0*\.0*[1-9][0-9]*"
_EXPONENT = r"[eE][+-]?[0-9]{1,2}"
_MULTIPLE = r"[KMGTPE]i|[kMGTPE]"
_FRACTION = r"[num]"
_QUANTITY = re.compile(rf"\+?({_DECIMAL})(?:({_EXPONENT})|({_MULTIPLE}|{_FRACTION}))?")

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}
_DURATION_PART = re.compile(rf"({_DECIMAL})({'|'.join(_SECONDS)})")
_DURATION = re.compile(rf"0|(?:(?:{_DECIMAL})(?:{'|'.join(_SECONDS)}))+")


def parse_quantity(value: object) -> float:
    amount = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        amount = float(value)
    elif isinstance(value, str) and len(value) <= _MAX_LENGTH and (match := _QUANTITY.fullmatch(value)):
        amount = float(match[1] + (match[2] or "")) * _SUFFIXES[match[3] or ""]
    if not amount >= 0:
        raise ValueError(f"{value!r:.50} is not a quantity of 0 or more; {_quantity_cure(value)}")
    return amount


def _quantity_cure(value: object) -> str:
    """People write 96MB, 96 MiB or 600K."""
    if isinstance(value, str) and (match := re.fullmatch(r"([0-9.]{1,20}) ?([kmgtp])(i?)B?", value, re.IGNORECASE)):
        suffix = f"{match[2].upper()}i" if match[3] else match[2].upper().replace("K", "k")
        if _QUANTITY.fullmatch(match[1]):
            return f"did you mean {match[1]}{suffix}?"
    return "write it like 96Mi, 3.68G or 1e9"


def parse_duration(value: object) -> float:
    if value == 0 and value is not False:
        return 0.0
    if not isinstance(value, str) or len(value) > _MAX_LENGTH or not _DURATION.fullmatch(value):
        raise ValueError(f"{value!r:.50} is not a duration; write it like 500ms, 20s or 1m30s")
    return round(sum(float(amount) * _SECONDS[unit] for amount, unit in _DURATION_PART.findall(value)), 9)


def format_duration(seconds: float) -> str:
    amount, unit = (seconds * 1000, "ms") if 0 < seconds < 1 else (seconds, "s")
    return f"{amount:.6f}".rstrip("0").rstrip(".") + unit


def _quantity(*, zero: bool = True, fractions: bool = True) -> GetPydanticSchema:
    def parse(value: object) -> float:
        amount = parse_quantity(value)
        if not zero and amount == 0:
            raise ValueError("must be more than 0")
        if not fractions and isinstance(value, str) and re.fullmatch(_FRACTION, value[-1]):
            raise ValueError(f"{value} is {amount:g} bytes; did you mean {value[:-1]}Mi or {value[:-1]}M?")
        # Whole bytes add up exactly, and rounding down lets 0.4Gi and 0.8Gi still fit in 1.2Gi.
        return amount if fractions else float(max(math.floor(amount + 0.01), amount > 0))

    suffixes = "|".join([_EXPONENT, _MULTIPLE, *([_FRACTION] if fractions else [])])
    schema = {
        "title": "quantity",
        # Kubernetes' int-or-string refuses 1.5, so the field has no type, and each keyword checks the type it knows.
        PRESERVE_UNKNOWN: True,
        "pattern": rf"^\+?(?:{_DECIMAL if zero else _NOT_ZERO})(?:{suffixes})?$",
        "maxLength": _MAX_LENGTH,
        "minimum": 0,
        **({} if zero else {"exclusiveMinimum": 0}),
        # Only an empty list or map is left to pass the limits, and `not` refuses those along with the booleans.
        "maxItems": 0,
        "maxProperties": 0,
        "not": {"enum": [True, False, [], {}]},
    }
    whole = PlainSerializer(lambda amount: int(amount) if amount.is_integer() and amount < 2**63 else amount)
    return _stands_for(Annotated[float, BeforeValidator(parse), whole], schema)


def _stands_for(annotation: Any, schema: dict[str, Any]) -> GetPydanticSchema:
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(Annotated[annotation, WithJsonSchema(schema)]))


_Seconds = Annotated[float, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
_DURATION_SCHEMA = {"title": "duration", "pattern": f"^(?:{_DURATION.pattern})$", "maxLength": _MAX_LENGTH}


def lasting(least: str, most: str) -> GetPydanticSchema:
    """A duration within these bounds, as in `Annotated[float, lasting("1s", "1h")]`."""
    message = f"must be a duration from {least} to {most}"

    def check(seconds: float) -> float:
        if not parse_duration(least) <= seconds <= parse_duration(most):
            raise ValueError(message)
        return seconds

    cel = f"duration(self) >= duration('{least}') && duration(self) <= duration('{most}')"
    schema = _DURATION_SCHEMA | {"type": "string", VALIDATIONS: [{"rule": cel, "message": message}]}
    return _stands_for(Annotated[_Seconds, AfterValidator(check)], schema)


Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Rate = Annotated[float, Field(strict=True, ge=0)]
# An amount in any one currency.
Money = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Quantity = Annotated[float, _quantity()]
PositiveQuantity = Annotated[float, _quantity(zero=False)]
# `256m` is a quarter of a byte, and always a slip for 256Mi.
Memory = Annotated[float, _quantity(fractions=False)]
PositiveMemory = Annotated[float, _quantity(zero=False, fractions=False)]
# A bare 0 is the one number that needs no unit.
Duration = Annotated[
    float, _stands_for(_Seconds, _DURATION_SCHEMA | {"x-kubernetes-int-or-string": True, "minimum": 0, "maximum": 0})
]


def _count_or_percentage(value: object) -> object:
    whole = type(value) is int and value >= 1
    if not (whole or (isinstance(value, str) and re.fullmatch(_PERCENTAGE, value))):
        raise ValueError("must be a whole number from 1, or a percentage from 1% to 100%")
    return value


_PERCENTAGE = r"(?:100|[1-9][0-9]?)%"
CountOrPercentage = Annotated[
    int | str,
    _stands_for(
        Annotated[int | str, BeforeValidator(_count_or_percentage)],
        {"title": "count or percentage", "x-kubernetes-int-or-string": True, "minimum": 1}
        | {"pattern": f"^{_PERCENTAGE}$", "maxLength": 4},
    ),
]


def count_of(amount: int | str, total: int) -> int:
    """A `CountOrPercentage` as a count. A percentage is rounded up, and is never less than one."""
    return amount if isinstance(amount, int) else max(1, -(-int(amount[:-1]) * total // 100))
