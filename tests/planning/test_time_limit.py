"""A round is several solves. Whichever of them runs out of time, every device gets models and the summary says so."""

import math

import pytest

from tests.planning.resources import client, edge, fleet
from tests.planning.shops import shop
from tests.solver.clock import Clock
from tierwise.planning import decide
from tierwise_solver import deadline

CAMERAS = ("c1", "c2", "c3", "c4")
CROSSED = {"c1": {"a": 10}, "c2": {"b": 10}, "c3": {"b": 10}, "c4": {"a": 10}}


@pytest.fixture
def decide_on(monkeypatch):
    def decide_on(clock, *arguments):
        monkeypatch.setattr(deadline, "monotonic", clock)
        return decide(*arguments, algorithm="BAJ3O")

    return decide_on


@pytest.mark.parametrize("readings", [1, 2, 5, 20])
def test_a_site_s_edges_get_clients_and_models_without_any_time(decide_on, readings):
    decision = decide_on(Clock(readings), shop(CAMERAS, timeLimit="1h"), CROSSED)
    assert decision.summary.timed_out
    assert all(decision.devices[name].models for name in ("left", "right"))
    assert all(decision.devices[name].edge for name in CAMERAS)


def test_the_summary_says_so_if_only_the_choice_of_edges_ran_out_of_time(decide_on):
    site = shop(CAMERAS, timeLimit="1h")
    assert not decide_on(Clock(math.inf), site, CROSSED).summary.timed_out
    assert decide_on(Clock(1, jumps=1), site, CROSSED).summary.timed_out


def test_the_summary_says_so_if_only_the_solve_for_a_changed_site_ran_out_of_time(decide_on):
    budgets = client("c1", edge="left"), client("c2", edge="right"), edge("left"), edge("right")
    both, rates = fleet(*budgets, timeLimit="1h"), {"c1": {"a": 10}, "c2": {"b": 10}}
    previous = decide_on(Clock(math.inf), both, rates).devices
    del previous["c2"]
    assert not decide_on(Clock(math.inf), both, rates, previous).summary.timed_out
    decision = decide_on(Clock(1, jumps=1), both, rates, previous)
    assert decision.summary.timed_out and decision.devices["c2"].models == ["for-b"]
