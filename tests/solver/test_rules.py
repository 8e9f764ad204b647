"""Residency, prices and the cap, on paper and against a MILP that shares no code with the solver."""

from dataclasses import replace

import numpy as np
import pytest

from tests.solver.optimum import by_milp
from tests.solver.problems import (
    drifted,
    random_problem,
    running,
    site,
    tiered_problem,
    with_curves,
    with_links,
    with_rules,
    with_targets,
)
from tierwise_solver import NO_MODEL, Algorithm, Options, ShedCause, check, reroute, solve

EDGE_ONLY = [[False], [True]]


def paid(**fields):
    """Two tasks of 10 queries a second. The cloud gains 0.1 for 1 on the first, and 0.3 for 2 on the second."""
    return site([[10, 10]], [[0.8, 0.6]], cloud_accuracy=0.9, cloud_price=[1, 2], **fields)


@pytest.mark.parametrize("algorithm", Algorithm)
@pytest.mark.parametrize(("cap", "bought"), [(0, [0, 0]), (10, [0, 5]), (24, [4, 10]), (99, [10, 10])])
def test_the_cap_buys_the_best_gain_for_the_price_first(algorithm, cap, bought):
    result = solve(paid(max_spend=cap), Options(algorithm=algorithm))
    assert result.evaluation.cloud_rates[0] == pytest.approx(bought, abs=1e-4)
    assert result.evaluation.spend == pytest.approx(min(cap, 30), abs=1e-3)


def test_a_tenth_of_the_caps_price_is_what_a_tenth_more_money_gains():
    result, richer = solve(paid(max_spend=10)), solve(paid(max_spend=11))
    assert result.prices.spend / 10 == pytest.approx(richer.evaluation.objective - result.evaluation.objective, 1e-3)
    assert result.prices.shared_cloud_link == 0


@pytest.mark.parametrize(("most", "bought"), [(0, [0, 0]), (6, [0, 0]), (7, [0, 10]), (10, [0, 10]), (11, [10, 10])])
def test_no_gain_is_bought_at_the_price_limit_or_above(most, bought):
    result = solve(paid(max_price_per_correct_answer=most))
    assert result.evaluation.cloud_rates[0] == pytest.approx(bought)
    assert result.bound == pytest.approx(result.evaluation.objective, abs=1e-4)


@pytest.mark.parametrize("budget", ["max_spend", "shared_cloud_link"])
@pytest.mark.parametrize("before", [0, 2])
def test_a_shared_budget_that_is_raised_under_a_running_plan_is_used(budget, before):
    plan = running(solve(paid(**{budget: before})).plan)
    raised = paid(**{budget: 8})
    assert reroute(raised, plan).upstream == pytest.approx(solve(raised).plan.upstream)


def test_a_cloud_that_is_no_better_gets_no_money():
    assert solve(site([[10]], [[0.9]], cloud_accuracy=0.9, cloud_price=1)).evaluation.spend == 0


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"may_send": [[False], [True]]}, ShedCause.CLIENT_MAY_NOT_SEND),
        ({"may_send": [[True], [False]]}, ShedCause.EDGE_MAY_NOT_SEND),
        ({"max_spend": 0}, ShedCause.CLOUD_SPEND),
        ({"max_price_per_correct_answer": 1}, ShedCause.CLOUD_PRICE),
    ],
)
def test_a_rule_refuses_what_only_the_cloud_could_answer_and_check_knows_it(rule, cause):
    fields = {"cloud_accuracy": 0.9, "cloud_price": 1, "allowed": False, "shed_penalty": 100}
    free, ruled = site([[10]], [[0.8]], **fields), site([[10]], [[0.8]], **fields, **rule)
    result = solve(ruled)
    assert result.evaluation.shed == 1
    assert result.shed_causes[0, 0] & cause
    assert len(check(ruled, solve(free).plan)) == 1


def test_an_edge_neither_loads_nor_names_a_model_for_a_task_that_stays_on_its_device():
    plan = solve(site([[10]], [[0.8]], may_send=False, flops=[5, 100])).plan
    assert not plan.loaded[1].any()
    assert plan.model[1, 0] == NO_MODEL
    assert plan.shed[:, 0].tolist() == [0.5, 1]


def test_queries_of_no_size_do_not_cross_a_link_of_no_capacity():
    assert solve(site([[10]], [[0.8]], allowed=EDGE_ONLY, input_bytes=0, client_link=0)).evaluation.shed == 1


@pytest.mark.parametrize("seed", range(4))
def test_random_rules_against_the_optimum(seed):
    problem = with_rules(random_problem(seed, clients=5), seed)
    best = by_milp(problem) + problem.shed_penalty
    for algorithm, share in [(Algorithm.EXACT, 0.9998), (Algorithm.REFINED, 0.995), (Algorithm.BAJ3O, 0)]:
        result = solve(problem, Options(algorithm=algorithm))
        offset = problem.shed_penalty - result.evaluation.charge
        assert share * best <= result.evaluation.objective + offset <= best + 1e-4 <= result.bound + offset + 2e-4


@pytest.mark.parametrize("seed", range(3))
def test_rules_that_arrive_under_a_running_plan_hold_with_every_other_feature(seed):
    free = with_curves(with_links(with_targets(tiered_problem(seed), seed), seed), seed)
    before, problem = running(solve(free).plan), with_rules(drifted(free, seed, 0.2), seed)
    assert check(problem, before.plan)
    hurried = solve(problem, Options(time_limit=1e-6), before).plan
    for plan in (solve(problem, running=before).plan, reroute(problem, before), hurried):
        assert not check(problem, plan)
        assert not plan.upstream[~problem.may_send].any()


def test_the_order_of_tasks_does_not_decide_between_those_that_differ_only_in_price():
    problem = site([[10, 10]], [[0.8, 0.8]], cloud_accuracy=0.9, cloud_price=[1, 2], cloud_link=10)
    swapped = replace(problem, cloud_price=problem.cloud_price[::-1])
    assert np.array_equal(solve(problem).plan.upstream, solve(swapped).plan.upstream[:, ::-1])
