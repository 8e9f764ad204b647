"""What is said after a solve that ran out of time. The solver's result is replaced, so that no clock is involved."""

from dataclasses import replace

import numpy as np
import pytest

import tierwise_solver as solver
from tests.planning.resources import client, fleet
from tierwise.planning import decide
from tierwise.report import PlanView, plan_page, plan_text

RATES = {"cam": {"a": 10, "b": 5}}


@pytest.fixture
def cut_short(monkeypatch):
    solve = solver.solve

    def install(*, empty: bool):
        def cut(problem, options):
            result = solve(problem, options)
            plan, zero = result.plan, np.zeros_like(result.plan.local)
            if empty:
                no_models = {"loaded": plan.loaded & False, "model": np.full_like(plan.model, solver.NO_MODEL)}
                plan = replace(plan, **no_models, local=zero, upstream=zero, shed=zero + 1)
            return replace(result, plan=plan, timed_out=True)

        monkeypatch.setattr(solver, "solve", cut)

    return install


def test_a_solve_that_ends_in_time_says_nothing_of_it():
    assert decide(fleet(client("cam"), timeLimit="1h"), RATES).summary.timed_out is None


def test_memory_that_was_left_unused_is_not_blamed(cut_short):
    cut_short(empty=True)
    cameras = fleet(client("cam"))
    decision = decide(cameras, RATES)
    assert decision.summary.timed_out
    assert all("raise timeLimit" in reason and "memory" not in reason for reason in decision.summary.shed_reasons)
    view = PlanView(cameras, decision.devices, RATES, decision.summary)
    for shown in (plan_text(view), plan_page(view)):
        assert "time ran out at the timeLimit of 20s" in shown


def test_memory_that_is_full_is_still_the_cause(cut_short):
    cut_short(empty=False)
    (reason,) = decide(fleet(client("cam")), RATES).summary.shed_reasons
    assert "memory" in reason
    assert "timeLimit" not in reason


def test_a_floor_that_was_missed_for_lack_of_time_says_so(cut_short):
    cut_short(empty=True)
    cameras = fleet(client("cam", memory="200M"), task={"minAccuracy": 0.8})
    for examined in (None, set()):
        assert "the solve reached timeLimit" in decide(cameras, RATES, examined=examined).summary.unmet_floors[0]
