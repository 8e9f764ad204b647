"""Names and numbers in messages, that stay short however large the fleet is."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from itertools import islice

from tierwise.api.schema.spelling import closest

SENTENCES = 5
"""How many findings of one kind are spelled out. The rest are summed up."""

_NAMED = 3
_COMPARED = 2000  # names that a misspelt one is compared with


def some(names: Collection[str]) -> str:
    """`a`, `a and b`, or `a, b, c and 997 more`."""
    words = list(islice(names, _NAMED))
    if len(names) > _NAMED:
        words.append(f"{len(names) - _NAMED:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(name: str, known: Iterable[str]) -> str:
    """` (did you mean X?)`, or nothing."""
    close = closest(name, islice(known, _COMPARED))
    return f" (did you mean {close}?)" if close else ""


def duration(seconds: float) -> str:
    """`4.5 ms`, `150 ms` or `2.1 s`."""
    return f"{brief(seconds * 1000)} ms" if seconds < 1 else f"{seconds:,.1f} s"


def money(amount: float) -> str:
    """`1,250.00`, `0.25` or `0.0015`: two decimals, or three significant digits where that is finer."""
    fine = f"{Decimal(f'{amount:.3g}'):f}"
    return fine if len(fine.partition(".")[2]) > 2 else f"{amount:,.2f}"


def brief(value: float) -> str:
    """Two significant digits, or a whole number, and never an exponent."""
    return f"{value:,.0f}" if value >= 10 else f"{Decimal(f'{value:.2g}'):f}"
