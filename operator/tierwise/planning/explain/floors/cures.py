"""Find the limits that would mend a site's floors, by solving the site with some of them raised."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from tierwise.api import Task
from tierwise.planning.explain.floors.limits import Limit
from tierwise.planning.explain.floors.site import LoneSite

_PRECISION = 1.1  # an amount is at most this factor above one that is known to be too little
_WIDEST_RANGE = 1e4  # an amount is looked for down to this factor below an ample one
_ALTERNATIVES = 3
_CLIENTS_PER_UNIT = 60  # so many clients take as long to solve as the fixed cost of a solve does

Cure = dict[Limit, float]
"""Limits, and the values that together meet the floors."""


class OutOfEffortError(Exception):
    pass


class Effort:
    """Counts solves, weighted by their size, so that what is found does not depend on the machine's speed.

    The time limit only guards against a machine or a library for which even those few solves are too many.
    """

    def __init__(self, units: float, seconds: float) -> None:
        self._units, self._end = units, time.monotonic() + seconds

    def spend(self, clients: int) -> float:
        """Pays for one solve, and returns the seconds that it may take."""
        self._units -= 1 + clients / _CLIENTS_PER_UNIT
        return self.seconds_left()

    def seconds_left(self) -> float:
        left = self._end - time.monotonic()
        if self._units < 0 or left <= 0:
            raise OutOfEffortError
        return left


@dataclass(frozen=True)
class Finding:
    mendable: Sequence[Task]
    """The floors that are met if no limit binds."""
    cures: list[Cure] = field(default_factory=list)
    """Each meets all of those floors. There is none if the site's present limits do."""


def examine(site: LoneSite, tasks: Sequence[Task], likely: Sequence[Limit], effort: Effort) -> Finding:
    """Every cure has been seen to meet the floors. Raises OutOfEffortError if the effort ends before one is found.

    The `likely` limits are tried first.
    """

    def met(floors: Sequence[Task], raised: Cure) -> list[Task]:
        found = site.meets(floors, raised, effort.spend(len(site.fleet.clients)))
        effort.seconds_left()  # raises if time ran out, since a solve that was cut short may miss any floor
        return found

    ample = site.ample(tasks)
    mendable = met(tasks, ample)

    def mends(raised: Cure) -> bool:
        return met(mendable, raised) == mendable

    if not mendable or mends({}):
        return Finding(mendable)
    cures: list[Cure] = []
    with suppress(OutOfEffortError):
        for limit in sorted(ample, key=lambda limit: limit not in likely):
            if len(ample) == 1 or mends({limit: ample[limit]}):
                cures.append(_least(site, {limit: ample[limit]}, mends))
    if not cures:  # no limit is enough alone, so leave out each one that the others can do without
        needed = ample
        for limit in sorted(ample, key=lambda limit: limit in likely):
            others = {other: value for other, value in needed.items() if other != limit}
            needed = others if len(others) > 1 and mends(others) else needed
        cures.append(_least(site, needed, mends))
    return Finding(mendable, sorted(cures, key=lambda cure: _growth(site, cure))[:_ALTERNATIVES])


def _least(site: LoneSite, ample: Cure, mends: Callable[[Cure], bool]) -> Cure:
    """Lowers each value in turn, by bisection on a logarithmic scale."""
    cure = dict(ample)
    for limit in cure:
        low = max(limit.present(site.fleet) or 0.0, cure[limit] / _WIDEST_RANGE)
        while cure[limit] > low * _PRECISION and (middle := _between(limit, low, cure[limit])):
            if mends(cure | {limit: middle}):
                cure[limit] = middle
            else:
                low = middle
    return cure


def _between(limit: Limit, low: float, high: float) -> float | None:
    middle = limit.rounded_up(math.sqrt(low * high))
    return middle if low < middle < high else None


def _growth(site: LoneSite, cure: Cure) -> float:
    """The factor by which the cure raises its limits."""
    return math.prod(value / now if (now := limit.present(site.fleet)) else math.inf for limit, value in cure.items())
