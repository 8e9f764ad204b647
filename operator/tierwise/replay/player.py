"""Plan at the end of each interval of a trace, as the operator would have, and score the plan on the next one."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median
from typing import Literal

from tierwise.api import Algorithm
from tierwise.demand import Estimator, Reading
from tierwise.errors import InputError
from tierwise.planning import Fleet, Rates, decide
from tierwise.replay.result import Replay, Run
from tierwise.replay.scoring import bill, score, total

Trace = Mapping[float, Reading]
"""Each interval's demand, by the Unix time of its start."""

Strategy = Literal["tierwise", "fixed", "afresh"]
STRATEGIES: tuple[Strategy, ...] = ("tierwise", "fixed", "afresh")


def replay(
    fleet: Fleet,
    trace: Trace,
    algorithm: Algorithm | None = None,
    strategies: Sequence[Strategy] = STRATEGIES,
    advance: Callable[[], None] = lambda: None,
) -> Replay:
    """All strategies start from one plan and see the same estimates. `advance` is called for each scored interval."""
    if len(trace) < 2:
        raise InputError(f"a replay needs at least two times, one to plan from and one to score; found {len(trace)}")
    tasks = fleet.library.spec.tasks if fleet.library else []
    times = sorted(trace)
    names = [task.name for task in tasks]
    estimated = _smoothed(fleet, trace, names, fleet.plan.spec.prometheus.window)
    actual = _smoothed(fleet, trace, names, window=0)[1:]

    first = decide(fleet, estimated[0], algorithm=algorithm, examined=set())
    running = dict.fromkeys(strategies, first)
    rounds = []
    for index, rates in enumerate(actual):
        before = {name: decision.devices for name, decision in running.items()}
        for strategy in strategies:
            if index and strategy != "fixed":
                previous = before[strategy] if strategy == "tierwise" else {}
                running[strategy] = decide(fleet, estimated[index], previous, algorithm=algorithm, examined=set())
        rounds.append({name: score(fleet, tasks, before[name], running[name].devices, rates) for name in strategies})
        advance()

    # A long gap is a hole in the record, not a long interval.
    gaps = [later - earlier for earlier, later in pairwise(times)]
    usual = median(gaps)
    seconds = [min(gap, 2 * usual) for gap in [*gaps[1:], usual]]
    scored = {name: [results[name] for results in rounds] for name in strategies}
    return Replay(
        plan=fleet.plan.metadata.name,
        devices=len(fleet.devices),
        times=tuple(datetime.fromtimestamp(time, UTC) for time in times[1:]),
        demand=tuple(sum(sum(fleet.offered(node, r, {}).values()) for node in fleet.clients) for r in actual),
        runs=tuple(
            Run(name, total(found, seconds), tuple(each.score for each in found), bill(fleet, found, seconds))
            for name, found in scored.items()
        ),
        last=(running["tierwise"], estimated[-2]) if "tierwise" in running else None,
        max_spend_per_hour=cloud.max_spend_per_hour if (cloud := fleet.plan.spec.cloud) else None,
    )


def _smoothed(fleet: Fleet, trace: Trace, tasks: list[str], window: float) -> list[Rates]:
    """The rates known at the end of each interval. What is missing keeps its last value."""
    estimator, clients = Estimator(), fleet.clients
    return [estimator.update(trace[time], clients, tasks, time, window).rates for time in sorted(trace)]
