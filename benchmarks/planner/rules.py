"""Floors and prices: how near `Refined` comes to `Exact` on small fleets, and what they cost in time on large ones."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.planner.fleets import Fleet
from benchmarks.planner.tables import print_header, print_row
from tierwise_solver import Algorithm, Options, Problem, Result, solve

_REPEATS = 3  # the quickest counts, as a busy machine only ever adds time
_CAP = 0.6  # of what the plan without rules would spend


def against_exact(fleets: Iterable[Fleet], time_limit: float) -> None:
    """Each task's floor is 95% of its accuracy at its worst site, in a plan for other weights. So all can be met."""
    shares: dict[str, list[float]] = {}
    missed: Counter[str] = Counter()
    unproven: Counter[str] = Counter()
    for fleet in fleets:
        problem = _priced(fleet.problem, solve(fleet.problem))
        weights = np.random.default_rng(int(fleet.seed)).choice([0.2, 1, 5], problem.tasks)
        other = solve(replace(problem, task_weight=weights)).evaluation.site_accuracy
        problem = replace(problem, min_accuracy=np.tile(0.95 * np.nanmin(other, 0), (problem.edges, 1)))
        refined, exact = solve(problem), solve(problem, Options(algorithm=Algorithm.EXACT, time_limit=time_limit))
        best = exact.bound if exact.timed_out else exact.evaluation.objective
        share = (refined.evaluation.objective + problem.shed_penalty) / (best + problem.shed_penalty)
        shares.setdefault(fleet.family, []).append(share)
        missed[fleet.family] += int(np.count_nonzero(refined.evaluation.shortfall))
        unproven[fleet.family] += exact.timed_out
    print_header("Fleet", "Mean share", "Worst share", "Floors missed", "Judged by Exact's bound")
    for family, each in shares.items():
        print_row(family, f"{np.mean(each):.2%}", f"{min(each):.2%}", str(missed[family]), str(unproven[family]))


def at_scale(fleets: Iterable[Fleet], time_limit: float) -> None:
    """Every second task has a floor that 10%, or 60%, of the sites miss in the plan without rules."""
    print_header("Fleet", "Sites below", "Objective", "Gap", "Floors missed", "CPU s", "Times as long")
    for fleet in fleets:
        free, usual = _quickest(fleet.problem, time_limit)
        rows = [("no rules", free, usual)]
        for percent in (10, 60):
            floors = np.nanpercentile(free.evaluation.site_accuracy, percent, axis=0)
            floors[1::2] = 0
            problem = replace(_priced(fleet.problem, free), min_accuracy=np.tile(floors, (fleet.problem.edges, 1)))
            rows.append((f"{percent}%", *_quickest(problem, time_limit)))
        for name, result, seconds in rows:
            objective, missed = result.evaluation.objective, np.count_nonzero(result.evaluation.shortfall)
            figures = f"{objective:.4f}", f"{result.bound - objective:.4f}", str(missed)
            print_row(fleet.family, name, *figures, f"{seconds:.1f}", f"{seconds / usual:.1f}")


def _priced(problem: Problem, free: Result) -> Problem:
    price = np.linspace(0.001, 0.003, problem.tasks)
    return replace(problem, cloud_price=price, max_spend=_CAP * float((free.evaluation.cloud_rates @ price).sum()))


def _quickest(problem: Problem, time_limit: float) -> tuple[Result, float]:
    """The result, and its least CPU seconds."""
    seconds = []
    for _ in range(_REPEATS):
        started = time.process_time()
        result = solve(problem, Options(time_limit=time_limit))
        seconds.append(time.process_time() - started)
    return result, min(seconds)
