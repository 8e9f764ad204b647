"""What a solve gives when time runs out, on a clock that expires at a chosen reading."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest

from tests.solver.clock import Clock
from tests.solver.problems import (
    NAN,
    random_problem,
    reloaded,
    rerouted,
    running,
    site,
    tiered_problem,
    with_accelerators,
    with_curves,
    with_floors,
    with_links,
    with_rules,
    with_targets,
)
from tierwise_solver import Algorithm, Options, Plan, check, deadline, solve

FLEETS = {
    "plain": random_problem,
    "accelerators": lambda seed: with_accelerators(random_problem(seed), seed),
    "targets": lambda seed: with_targets(with_links(random_problem(seed), seed), seed),
    "cascades": lambda seed: with_curves(tiered_problem(seed), seed),
    "all": lambda seed: with_curves(with_targets(with_accelerators(tiered_problem(seed), seed), seed), seed),
    "rules": lambda seed: with_rules(random_problem(seed), seed),
    "floors": lambda seed: with_floors(random_problem(seed), seed),
}
QUICK = [("plain", Algorithm.BAJ3O)]
CASES = [
    pytest.param(fleet, algorithm, marks=() if (fleet, algorithm) in QUICK else pytest.mark.slow)
    for fleet in FLEETS
    for algorithm in Algorithm
]


@pytest.fixture
def solve_until(monkeypatch):
    def solve_until(readings, problem, algorithm=Algorithm.REFINED, before=None):
        monkeypatch.setattr(deadline, "monotonic", clock := Clock(readings))
        result = solve(problem, Options(algorithm=algorithm, time_limit=300), before)
        assert check(replace(problem, min_accuracy=None), result.plan) == []
        return result, clock.count

    return solve_until


def moments(readings):
    return np.unique(np.geomspace(1, readings, 10).round()).tolist()


def without(plan, devices):
    """The plan as it was before these devices joined."""
    arrays = {field.name: getattr(plan, field.name).copy() for field in fields(Plan)}
    for name, array in arrays.items():
        array[devices] = -1 if name == "model" else 0
    return Plan(**arrays)


def assert_complete_wherever_time_runs_out(solve_until, problem, algorithm, before=None):
    whole, readings = solve_until(math.inf, problem, algorithm, before)
    assert not whole.timed_out
    for moment in moments(readings):
        result, _ = solve_until(moment, problem, algorithm, before)
        assert not (whole.plan.loaded.any(1) & ~result.plan.loaded.any(1)).any(), moment
        assert result.bound >= whole.evaluation.objective - 1e-5 or before
        is_same = not reloaded(whole.plan, result.plan) and not rerouted(whole.plan, result.plan)
        assert result.timed_out or (is_same and result.bound == whole.bound), moment
    assert not result.timed_out


@pytest.mark.parametrize(("fleet", "algorithm"), CASES)
def test_a_first_plan_leaves_no_device_empty(solve_until, fleet, algorithm):
    assert_complete_wherever_time_runs_out(solve_until, FLEETS[fleet](1), algorithm)


@pytest.mark.parametrize(("fleet", "algorithm"), CASES)
def test_new_and_changed_devices_are_not_left_empty(solve_until, fleet, algorithm):
    problem = FLEETS[fleet](1)
    plan = solve_until(math.inf, problem, Algorithm.BAJ3O)[0].plan
    allowed = problem.allowed.copy()
    allowed[[2, -2]] &= ~plan.loaded[[2, -2]]
    before = running(without(plan, [0, 1, -1]))
    assert_complete_wherever_time_runs_out(solve_until, replace(problem, allowed=allowed), algorithm, before)


@pytest.mark.slow
@pytest.mark.parametrize("fleet", FLEETS)
def test_without_any_time_a_running_plan_stays_as_it_is(solve_until, fleet):
    problem = FLEETS[fleet](1)
    plan = solve_until(math.inf, problem)[0].plan
    for algorithm in (Algorithm.REFINED, Algorithm.EXACT, *([] if problem.curves else [Algorithm.BAJ3O])):
        result, _ = solve_until(1, problem, algorithm, running(plan))
        assert result.timed_out and not reloaded(plan, result.plan) and not rerouted(plan, result.plan)


def test_a_new_client_serves_its_queries_and_the_others_keep_their_routes(solve_until):
    """The link has room for just what the running clients send to the edge's better model."""
    problem = site([[10]] * 3, [[0.5], [0.9]], allowed=[[1, 0]] * 3 + [[0, 1]], client_link=10, utilization=1.0)
    plan = solve_until(math.inf, replace(problem, rates=problem.rates * [[0], [1], [1]]))[0].plan
    before = running(without(plan, [0]))
    whole, readings = solve_until(math.inf, problem, Algorithm.BAJ3O, before)
    for moment in range(1, readings, 2):
        result, _ = solve_until(moment, problem, Algorithm.BAJ3O, before)
        has_searched = moment > 1 and not rerouted(whole.plan, result.plan)
        assert result.evaluation.shed == 0 and (rerouted(before.plan, result.plan) == [0] or has_searched), moment


def test_the_quick_choice_shares_memory_between_tasks_and_minds_speed(solve_until):
    accuracy = [[0.9, NAN], [0.8, NAN], [0.7, NAN], [NAN, 0.7]]
    sizes = {"model_memory": [4, 2, 2, 2], "model_flops": [1, 50, 1, 1], "memory": [4, 0], "flops": 100}
    result, _ = solve_until(1, site([[10, 10]], accuracy, **sizes))
    assert result.plan.model[0].tolist() == [2, 3] and result.evaluation.shed == 0


def test_a_task_that_may_not_leave_its_client_gets_the_memory_first(solve_until):
    problem = site([[1, 10]], [[0.9, NAN], [NAN, 0.9]], memory=1, may_send=np.array([[False, True]] * 2))
    assert solve_until(1, problem)[0].evaluation.shed == 0


def test_a_device_that_allows_only_an_unpromising_model_gets_it(solve_until):
    accuracy, allowed = np.linspace(0.5, 0.9, 100)[:, None], np.eye(100, dtype=bool)[[*range(100), 0]]
    result, _ = solve_until(1, site([[1]] * 100, accuracy, allowed=allowed, model_memory=np.arange(1, 101)))
    assert (result.plan.loaded == allowed).all()


def test_set_up_does_not_take_all_of_an_edge_s_time(solve_until):
    busy = {"allowed": [[False], [True]], "batch_setup": 0.25, "batch_window": 1, "flops": 40, "utilization": 1.0}
    result, _ = solve_until(1, site([[10] * 4], [[0.9] * 4], **busy))
    assert result.evaluation.shed == pytest.approx(0.5, abs=1e-3)


def test_a_deadline_that_passes_while_it_is_asked_counts_as_missed(monkeypatch):
    for readings in range(1, 4):
        monkeypatch.setattr(deadline, "monotonic", Clock(readings))
        limit = deadline.Deadline(1)
        assert limit.reached() == limit.missed
