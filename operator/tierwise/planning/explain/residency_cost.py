"""The accuracy that each task's `residency` costs."""

from dataclasses import replace

from tierwise.api.plan import TaskReach
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.reach import reach
from tierwise_solver import Plan, Problem, accuracy_gain

_TIME_SHARE = 0.1  # of `timeLimit`, for all tasks together
_MAX_SECONDS = 5.0  # the operator ends a round that lasts much longer than `timeLimit`
# The devices that are planned again for all tasks together, and for each at least. A larger fleet is sampled by site.
_DEVICES, _LEAST_DEVICES = 2400, 300


def reach_with_costs(encoding: Encoding, problem: Problem, plan: Plan) -> list[TaskReach] | None:
    """Each cost is what the plan would gain if that task alone could go anywhere."""
    if (found := reach(encoding.fleet)) is None:
        return None
    limited = [column for column, task in enumerate(encoding.tasks) if task.residency in ("Device", "Site")]
    seconds = min(_TIME_SHARE * encoding.fleet.plan.spec.time_limit, _MAX_SECONDS)
    for column in limited:
        may_send, cost = problem.permitted.copy(), 0.0
        may_send[:, column] = True
        if problem.rates[:, column].any():
            relaxed, devices = replace(problem, may_send=may_send), max(_DEVICES // len(limited), _LEAST_DEVICES)
            cost = accuracy_gain(problem, relaxed, plan, seconds / len(limited), max_devices=devices)
        found[column] = found[column].model_copy(update={"accuracy_cost": round(cost, 6)})
    return found
