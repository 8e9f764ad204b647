"""The next plan, given the running one."""

import time
from dataclasses import dataclass, replace

import numpy as np

from tierwise.api.stability import Stability
from tierwise.planning.stability.deadband import Deadband, sites_of, utilization, with_limits
from tierwise.planning.stability.load_cost import load_costs
from tierwise.planning.stability.running import differing, has_routes
from tierwise.planning.stability.sites import solve_sites
from tierwise.planning.stability.triggers import ReplanTriggers
from tierwise.planning.stability.weights import damp_weights, sheds_more
from tierwise_solver import FLOOR_TOLERANCE, Bools, Options, Plan, Problem, Result, Running, evaluate, solve

_MAX_ITERATIONS = 4
_SOLVER_SHARE = 0.8  # of the time that is left; the rest is for the weights
_LEAST_TIME_LIMIT = 1e-3  # seconds


@dataclass(frozen=True)
class Replanned:
    plan: Plan
    result: Result
    """The last solve of the whole fleet, for its bound and dual prices. It has timed out if any solve did."""
    limits: Problem
    """The problem that the plan is feasible for: its budgets reach to the upper edge of the deadband."""
    capped: bool
    """As many devices change models as may in one round, so others may be waiting."""


def reconsidered(
    problem: Problem, running: Plan, stability: Stability, triggers: ReplanTriggers
) -> tuple[Deadband, Bools]:
    """This round's deadband, and the [E] sites that may change models."""
    used = utilization(problem, running)
    used_without_shifts = utilization(triggers.without_shifts, running)
    deadband = Deadband.around(problem.utilization, stability.tolerance, used, used_without_shifts)
    sites = sites_of(problem, deadband.exceeded(used))
    sites[problem.site[triggers.triggered | ~has_routes(running)]] = True
    if problem.has_floors:  # even a small drift in demand is a trigger, if it takes a site further below a floor
        before = evaluate(replace(problem, rates=triggers.recorded), running).shortfall
        sites |= (evaluate(problem, running).shortfall > before + FLOOR_TOLERANCE).any(1)
    return deadband, problem.whole_floor_sites(sites)


def replan(
    problem: Problem, options: Options, running: Plan, stability: Stability, cap: int, triggers: ReplanTriggers
) -> Replanned:
    """Change models only on sites where a replan is triggered, and on at most `cap` devices that could keep theirs.

    The solver does a local search, so started from its own answer it may find one more change. While there is time it
    is asked again until it finds none. Otherwise the next round would make that change although demand had not moved.
    """
    deadband, sites = reconsidered(problem, running, stability, triggers)
    started = time.monotonic()

    def within(share: float) -> Options:
        """Options with this share of the time that is left."""
        left = options.time_limit - (time.monotonic() - started)
        return replace(options, time_limit=max(_LEAST_TIME_LIMIT, share * left))

    def relaxed(plan: Plan) -> Problem:
        """The problem in which to choose models, so that none moves to relieve a budget that is inside the deadband.

        No budget is smaller than in `problem`, so a bound for this one holds for that one too.
        """
        return with_limits(problem, deadband.relaxed_limits(utilization(problem, plan)))

    def start_from(plan: Plan, changes: int) -> Running:
        return Running(plan=plan, load_cost=load_costs(problem, plan, stability.min_gain), max_changes=changes)

    plan, shifted, changes_left, result = running, triggers.shifted | triggers.corrected, cap, None
    timed_out = False
    for _ in range(_MAX_ITERATIONS):
        if sites.all():
            result = solve(relaxed(plan), within(_SOLVER_SHARE), start_from(plan, changes_left))
            best, cut_short = result.plan, result.timed_out
        else:
            start = start_from(plan, changes_left)
            best, cut_short = solve_sites(relaxed(plan), within(_SOLVER_SHARE / 2), start, sites)
        timed_out |= cut_short
        before, plan = plan, damp_weights(problem, plan, best, deadband, shifted)
        changes_left = max(0, cap - int(((plan.loaded & ~running.loaded).any(1) & has_routes(running)).sum()))
        if not differing(before, plan).any() or time.monotonic() - started > options.time_limit / 4:
            break
        sites |= problem.whole_floor_sites(sheds_more(problem, plan, before))
        shifted = np.zeros_like(shifted)
    if result is None:  # only some sites were solved, but the bound and the prices must be the whole fleet's
        result = solve(relaxed(plan), within(_SOLVER_SHARE), start_from(plan, problem.devices))
    result = replace(result, timed_out=timed_out or result.timed_out)
    return Replanned(plan, result, with_limits(problem, deadband.upper_limits), capped=not changes_left)
