"""Floors on accuracy: met ahead of the objective, and approached without refusals where they cannot be."""

from dataclasses import replace

import numpy as np
import pytest

from tests.solver.optimum import by_milp
from tests.solver.problems import (
    INF,
    NAN,
    random_problem,
    reloaded,
    running,
    site,
    tiered_problem,
    with_curves,
    with_rules,
    with_targets,
)
from tierwise_solver import CLOUD, Algorithm, Curve, Options, check, solve
from tierwise_solver.floors import stages

SEARCHES = [Algorithm.REFINED, Algorithm.EXACT]


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """A large fleet takes another path through the stages."""
    if request.param == "large":
        monkeypatch.setattr(stages, "_FEW_DEVICES", 0)


def one_slot(floor, rare=1, **fields):
    """A camera has room for one model: one for its busy task, one for its rare task, or a poorer one for both."""
    accuracy = [[0.9, NAN], [NAN, 0.9], [0.6, 0.7]]
    return site([[100, rare]], accuracy, memory=[1, 0], min_accuracy=[0, floor], **{"shed_penalty": 1} | fields)


def reachable(problem, seed):
    """The problem with floors that its plan for other weights meets."""
    rng = np.random.default_rng(seed)
    other = solve(replace(problem, task_weight=rng.choice([0.1, 1, 10], problem.tasks))).evaluation
    levels = np.nan_to_num(other.site_accuracy) * rng.uniform(0.85, 1, problem.tasks)
    return replace(problem, min_accuracy=levels)


@pytest.mark.parametrize("algorithm", SEARCHES)
@pytest.mark.parametrize(("floor", "model"), [(0, 0), (0.7, 2), (0.8, 1)])
@pytest.mark.parametrize("rare", [1, 0.001])
def test_a_rare_tasks_floor_goes_before_the_objective(algorithm, floor, model, rare):
    problem = one_slot(floor, rare)
    result = solve(problem, Options(algorithm=algorithm))
    assert np.flatnonzero(result.plan.loaded[0]).tolist() == [model]
    assert not check(problem, result.plan)
    assert result.bound >= result.evaluation.objective


@pytest.mark.parametrize("penalty", [0, 1e6])
def test_a_floor_outranks_any_shed_penalty(penalty):
    assert solve(one_slot(0.8, shed_penalty=penalty)).plan.loaded[0, 1]


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_an_unreachable_floor_is_approached_without_refusing_the_busy_task(algorithm):
    problem = one_slot(0.95)
    result = solve(problem, Options(algorithm=algorithm))
    assert (result.evaluation.shed, result.evaluation.shortfall[0, 1]) == pytest.approx((0, 0.25))
    assert result.bound >= solve(one_slot(0)).evaluation.objective
    assert check(problem, result.plan) == ["edge 0, task 1: its accuracy is below the floor"]
    assert not check(problem, result.plan, floors=False)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(("floor", "accuracy", "shed"), [(0.75, 0.765, 0.15), (0.8, 0.7, 0)])
def test_queries_are_refused_only_for_a_floor_that_is_then_met(floor, accuracy, shed):
    fields = {"memory": [1, 0], "flops": 85, "model_flops": [0.1, 1], "shed_penalty": 1, "min_accuracy": floor}
    use = solve(site([[100]], [[0.7], [0.9]], **fields)).evaluation
    assert (use.accuracy, use.shed) == pytest.approx((accuracy, shed))


def test_a_floor_that_cannot_be_met_leaves_the_link_to_one_that_can():
    fields = {"cloud_accuracy": [1, 0.8], "cloud_link": 5, "min_accuracy": [0.9, 0.64]}
    use = solve(site([[10, 10]], [[0.5, 0.6]], **fields)).evaluation
    assert use.site_accuracy[0] == pytest.approx([0.65, 0.64])


@pytest.mark.parametrize(("most", "accuracy"), [(INF, 0.85), (9, 0.8)])
def test_a_floor_comes_first_under_the_cap_but_buys_no_gain_that_is_too_dear(most, accuracy):
    money = {"cloud_price": 1, "max_spend": 8, "max_price_per_correct_answer": most}
    use = solve(site([[10, 10]], [[0.8, 0.5]], cloud_accuracy=0.9, min_accuracy=[0.85, 0], **money)).evaluation
    assert (use.site_accuracy[0, 0], use.spend) == pytest.approx((accuracy, 8))


def test_a_cascade_reaches_a_floor_that_a_split_cannot():
    curve = Curve(task=0, model=0, to=CLOUD, gains=[0, 0.1, 0])
    fields = {"cloud_accuracy": 0.9, "client_link": 5, "allowed": [[True], [False]], "min_accuracy": [0.88, 0]}
    problem = site([[10, 10]], [[0.7, 0.1]], **fields)
    assert solve(problem).evaluation.shortfall[0, 0] == pytest.approx(0.08)
    assert solve(replace(problem, curves=(curve,))).evaluation.site_accuracy[0, 0] == pytest.approx(0.88, abs=1e-5)


@pytest.mark.usefixtures("any_size")
def test_one_edge_makes_up_for_another_of_its_site():
    one = site([[10, 10]], [[0.6, 0.1]], cloud_accuracy=1, cloud_link=10, min_accuracy=[0.75, 0])
    two = one.take(np.array([0, 0]), np.array([0, 0]), np.arange(1), np.arange(2))
    apart = replace(two, client_edge=np.arange(2), cloud_link=np.array([10.0, 0]))
    assert solve(apart).evaluation.shortfall[:, 0] == pytest.approx([0, 0.15])
    use = solve(replace(apart, floor_site=np.zeros(2, int))).evaluation
    assert use.site_accuracy[:, 0] == pytest.approx([0.9, 0.6])
    assert not use.shortfall.any()


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(("cap", "accuracy"), [(7.6, [0.6, 0.9]), (6, [0.72, 0.72])])
def test_a_cap_meets_one_sites_floor_if_it_can_and_is_otherwise_shared(cap, accuracy):
    one = site([[10]], [[0.6]], cloud_accuracy=1, cloud_price=1, max_spend=cap, min_accuracy=0.9)
    two = one.take(np.array([0, 0]), np.array([0, 0]), np.arange(1), np.arange(1))
    use = solve(replace(two, client_edge=np.arange(2), rates=np.array([[10], [10.01]]))).evaluation
    assert sorted(use.site_accuracy[:, 0]) == pytest.approx(accuracy, abs=0.03)


def test_a_new_floor_overrides_the_cost_of_a_load_and_a_lifted_one_does_not():
    before = solve(one_slot(0)).plan
    after = solve(one_slot(0.7), running=running(before, cost=1)).plan
    assert after.loaded[0, 2]
    assert not reloaded(after, solve(one_slot(0), running=running(after, cost=1)).plan)


def test_a_floor_that_needs_several_devices_to_change_overrides_the_cap_on_changes():
    def cameras(floor):
        return site([[100, 1]] * 3, [[0.9, NAN], [NAN, 0.9]], memory=[1, 1, 1, 0], min_accuracy=[0, floor])

    before = solve(cameras(0)).plan
    assert reloaded(before, solve(cameras(0.8), running=running(before, max_changes=1)).plan) == [0, 1, 2]


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(("other", "loads"), [(0.802, []), (0.81, [0])])
def test_only_a_clear_step_towards_an_unreachable_floor_is_worth_a_load(other, loads):
    problem = site([[10]], [[0.8], [other]], memory=[1, 0], min_accuracy=0.9)
    before = solve(replace(problem, allowed=problem.allowed & [True, False])).plan
    assert reloaded(before, solve(problem, running=running(before, cost=0.02)).plan) == loads


@pytest.mark.parametrize("seed", range(4))
def test_random_floors_against_the_optimum(seed):
    problem = replace(with_rules(random_problem(seed, clients=5), seed), max_price_per_correct_answer=INF)
    problem = reachable(replace(problem, floor_site=np.arange(2) * (seed % 2)), seed)
    best = by_milp(problem) + problem.shed_penalty
    for algorithm, share in [(Algorithm.EXACT, 0.9998), (Algorithm.REFINED, 0.995)]:
        result = solve(problem, Options(algorithm=algorithm))
        assert not check(problem, result.plan)
        assert result.evaluation.objective + problem.shed_penalty >= share * best
        assert result.bound + problem.shed_penalty >= best - 1e-4


@pytest.mark.parametrize("seed", range(2))
def test_with_cascades_and_targets_the_bound_covers_a_plan_that_is_known_to_meet_the_floors(seed):
    free = with_curves(with_targets(tiered_problem(seed, clients=4), seed), seed)
    known = solve(free).evaluation
    result = solve(replace(free, min_accuracy=np.nan_to_num(known.site_accuracy) * 0.98))
    assert not result.evaluation.shortfall.any()
    assert result.bound >= known.objective
