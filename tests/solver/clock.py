"""Virtual time for the solver's deadlines."""

import math


class Clock:
    """It stands still for so many readings. Each of the next `jumps` is past any deadline that was set before it."""

    def __init__(self, readings: float, jumps: float = math.inf) -> None:
        self.readings, self.jumps, self.count = readings, jumps, 0

    def __call__(self) -> float:
        self.count += 1
        return 1e6 * min(max(self.count - self.readings, 0), self.jumps)
