"""Numbers for people. A share that is not quite 0 or 1 is never rounded to either."""

import math

from tierwise.measurement import Comparison
from tierwise.planning import BudgetUse
from tierwise.planning.phrases import brief, duration, money

_UNITS = {"memory": "B", "compute": "FLOP/s"}


def percent(share: float | None, decimals: int = 0) -> str:
    if share is None:
        return "-"
    value, step = round(share * 100, 4), 10.0**-decimals
    if 0 < value < step:
        return f"<{step:.{decimals}f}%"
    if 100 - step < value < 100:
        return f">{100 - step:.{decimals}f}%"
    return f"{value:.{decimals}f}%" if value else "0%"


def rate(queries: float) -> str:
    return brief(queries) if queries else "0"


def upper_bound(value: float) -> str:
    """Rounded up, so that it is still a bound."""
    return f"{math.ceil(round(value * 1e4, 6)) / 1e4:.4f}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float | None, budget: BudgetUse) -> str:
    """Memory in powers of 1024, and speeds in powers of 1000, as people write them in budgets."""
    if value is None:
        return "unlimited"
    if budget.is_money:
        return f"{money(value)} an hour"
    if budget.is_accelerator:
        return f"{value:,.0f}"
    base, prefixes = (1024, ["", "Ki", "Mi", "Gi", "Ti"]) if budget.kind == "memory" else (1000, ["", *"kMGTPE"])
    power = max(power for power in range(len(prefixes)) if power == 0 or value >= 0.99995 * base**power)
    return f"{value / base**power:.4g} {prefixes[power]}{_UNITS.get(budget.kind, 'B/s')}"


def in_use(accelerator: BudgetUse) -> str:
    """`1/2` for one of two, `1/?` where the supply is not known, and `-` where there is none."""
    if accelerator.capacity is None:
        return f"{accelerator.used:.0f}/?"
    return f"{accelerator.used:.0f}/{accelerator.capacity:.0f}" if accelerator.used or accelerator.capacity else "-"


def latency(seconds: float | None) -> str:
    return "-" if seconds is None else duration(seconds)


def points(accuracy: float | None) -> str:
    """A difference in accuracy, where a point is 0.01."""
    return "-" if accuracy is None else f"{accuracy * 100:.2f} points"


def accuracy(share: float | None) -> str:
    return "unknown" if share is None else percent(share, 2)


def compared(row: Comparison) -> list[str]:
    """The declared, the measured and the planned value, each as a resource's field takes it."""
    return ["-" if value is None else row.text(value) for value in (row.declared, row.measured, row.planned)]


def load(budget: BudgetUse) -> float | None:
    """The used share of what the resource declares. None if that is unlimited."""
    if budget.capacity is None:
        return None
    share = budget.used / budget.capacity if budget.capacity else float(budget.used > 0)
    # Shares are rounded down to stay feasible, which leaves a full budget a hair short of full.
    return 1.0 if 0.995 <= share < 1 else share


def is_full(budget: BudgetUse) -> bool:
    return budget.limit is not None and budget.used > 0 and budget.used >= 0.995 * budget.limit


def is_over(budget: BudgetUse) -> bool:
    return budget.capacity is not None and budget.used > 1.0001 * budget.capacity
