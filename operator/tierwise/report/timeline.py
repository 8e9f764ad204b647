"""The geometry of a replay's charts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate, groupby
from statistics import fmean

from tierwise.replay.result import Replay, Score

LEFT, RIGHT, TOP, BOTTOM = 60, 990, 8, 128
_POINTS = 400
_TIME_TICKS = 6


@dataclass(frozen=True)
class Chart:
    title: str
    lines: dict[str, str]
    """Each series' SVG path."""
    levels: list[tuple[float, str]]
    times: list[tuple[float, str]]


def charts(replay: Replay) -> list[Chart]:
    def of(figure: Callable[[Score], float]) -> dict[str, list[float]]:
        # Reversed, so that Tierwise's own line is drawn on top.
        return {run.name: [figure(score) for score in run.intervals] for run in reversed(replay.runs)}

    def so_far(figure: Callable[[Score], float]) -> dict[str, list[float]]:
        return {name: list(accumulate(values)) for name, values in of(figure).items()}

    def percentages(share: Callable[[Score], float]) -> dict[str, list[float]]:
        """NaN for an interval without queries, of which no share can be taken."""
        return {
            name: [100 * value if demand else math.nan for value, demand in zip(values, replay.demand, strict=True)]
            for name, values in of(share).items()
        }

    times = replay.times
    late = percentages(lambda score: math.nan if score.late is None else score.late)
    has_targets = any(run.total.late is not None for run in replay.runs)
    spend = {run.name: run.bill.spend_per_hour for run in reversed(replay.runs) if run.bill}
    return [
        _chart("Demand, in queries a second", times, {"demand": replay.demand}),
        _chart("Accuracy", times, percentages(lambda score: score.accuracy), "%", from_zero=False),
        _chart("Queries shed, or lost to an overrun", times, percentages(lambda s: s.shed + s.overflow), "%"),
        *([_chart("Queries late or refused, of those with a latency target", times, late, "%")] if has_targets else []),
        *([_chart("Cloud spend, an hour", times, spend, least=0.001)] if spend else []),
        _chart("Budget overruns so far", times, so_far(lambda score: score.overruns)),
        _chart("Model loads so far", times, so_far(lambda score: score.loads)),
    ]


def intervals_per_point(replay: Replay) -> int:
    return math.ceil(len(replay.times) / _POINTS)


def _chart(
    title: str,
    times: Sequence[datetime],
    series: Mapping[str, Sequence[float]],
    unit: str = "",
    *,
    from_zero: bool = True,
    least: float = 1,
) -> Chart:
    size = math.ceil(len(times) / _POINTS)
    means = {name: _means(values, size) for name, values in series.items()}
    everything = [mean for points in means.values() for mean in points if mean is not None] or [0]
    levels = _levels(0 if from_zero else min(everything), max(everything), least)
    span = (times[-1] - times[0]).total_seconds()

    def x(time: datetime) -> float:
        return round(LEFT + (RIGHT - LEFT) * ((time - times[0]).total_seconds() / span if span else 0.5), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value - levels[0]) / (levels[-1] - levels[0]), 1)

    def path(points: list[float | None]) -> str:
        """Broken where there is no value. `h0` gives a lone point a length, so that it is drawn."""
        places = ("" if mean is None else f"{x(times[index * size])},{y(mean)}" for index, mean in enumerate(points))
        return "".join(f"M{'L'.join(run)}h0" for known, run in groupby(places, bool) if known)

    layout = "%Y-%m-%d" if span > 10 * 86400 else "%m-%d %H:%M" if span > 600 else "%H:%M:%S"
    ticks = sorted({times[0] + (times[-1] - times[0]) * index / (_TIME_TICKS - 1) for index in range(_TIME_TICKS)})
    return Chart(
        title,
        {name: path(points) for name, points in means.items()},
        [(y(level), f"{level:,.10g}{unit}") for level in levels],
        [(x(time), time.strftime(layout)) for time in ticks],
    )


def _means(values: Sequence[float], size: int) -> list[float | None]:
    """The mean of each run of `size` values, leaving out NaN. None where that leaves nothing."""
    runs = ([v for v in values[start : start + size] if not math.isnan(v)] for start in range(0, len(values), size))
    return [fmean(run) if run else None for run in runs]


def _levels(low: float, high: float, least: float) -> list[float]:
    """A few round numbers that enclose the range, and are at least `least` apart."""
    high = max(high, low + least)
    magnitude = max(least, 10 ** math.floor(math.log10((high - low) / 4)))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= (high - low) / 4)
    return [index * step for index in range(math.floor(low / step), math.ceil(high / step) + 1)]
