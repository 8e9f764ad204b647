import sys

import pytest

from tests.planning.resources import client, fleet
from tierwise.controller.plan import solving

RATES = {"cam": {"a": 1.0, "b": 9.0}}


async def test_the_answer_comes_back_from_another_process():
    decision = await solving.solve(fleet(client("cam")), RATES, {}, frozenset())
    assert decision.devices["cam"].models == ["for-b"]


@pytest.mark.parametrize(
    ("program", "reason", "words"),
    [
        ("import time; time.sleep(600)", "SolverOverran", "was stopped"),
        ("import os; os.kill(os.getpid(), 9)", "SolverCrashed", "signal 9"),
    ],
)
async def test_a_solver_that_hangs_or_dies_is_an_error_with_a_reason(monkeypatch, program, reason, words):
    monkeypatch.setattr(solving, "COMMAND", (sys.executable, "-c", program))
    monkeypatch.setattr(solving, "GRACE_SECONDS", 0 if reason == "SolverOverran" else 60)
    with pytest.raises(solving.SolveError, match=words) as caught:
        await solving.solve(fleet(client("cam"), timeLimit="1s"), RATES, {}, frozenset())
    assert caught.value.reason == reason


async def test_an_exception_in_the_solver_is_named():
    with pytest.raises(solving.SolveError, match="the solver failed with TypeError"):
        await solving.solve(fleet(client("cam")), None, {}, frozenset())


def test_a_large_fleet_has_longer_to_build_its_answer():
    tasks = ("a", "b", *(f"t{number}" for number in range(62)))
    large = fleet(client("cameras", nodes=[f"c{number}" for number in range(1000)]), tasks=tasks, timeLimit="1s")
    assert solving._allowed_seconds(fleet(client("cam"), timeLimit="1s")) == 31 < solving._allowed_seconds(large) - 10
