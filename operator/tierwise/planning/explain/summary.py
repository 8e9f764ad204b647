"""What the InferencePlan's status says of a plan."""

from collections.abc import Mapping, Set

import numpy as np

from tierwise.api import DevicePlanSpec, PlanSummary
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.accelerators import accelerator_shortages
from tierwise.planning.explain.bottlenecks import bottlenecks
from tierwise.planning.explain.cascades import cascade_notes, cascade_tasks
from tierwise.planning.explain.edge_loss import edge_loss
from tierwise.planning.explain.floors import unmet_floors
from tierwise.planning.explain.latency import latency_notes
from tierwise.planning.explain.residency_cost import reach_with_costs
from tierwise.planning.explain.shedding import shed_reasons
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.rules.spend import SECONDS_PER_HOUR, billed_tasks
from tierwise_solver import Evaluation, Plan, Problem, Result, latency_cost

_COST_SHARE = 0.1  # of `timeLimit`, for estimating what the latency targets cost


def summarize(
    encoding: Encoding,
    problem: Problem,
    plan: Plan,
    score: Evaluation,
    result: Result,
    seconds: float,
    examined: Set[str] | None,
) -> PlanSummary:
    # What held clients send to their edges is only a part of their queries, so it does not tell their accuracy.
    has_demand = (problem.rates[: len(encoding.clients)] @ problem.task_weight).any()
    bound = result.bound if problem.curves else min(result.bound + _most_gain(encoding, problem), 1.0)
    summary = PlanSummary(
        algorithm=result.algorithm.value,
        objective=round(score.objective, 6),
        # A plan that is kept a little over the target can beat every plan that meets it.
        objective_bound=round(max(bound, score.objective), 6),
        expected_accuracy=round(score.accuracy, 6) if has_demand else None,
        shed_fraction=round(score.shed, 6),
        solve_seconds=round(seconds, 3),
        timed_out=result.timed_out or None,
        unmet_floors=unmet_floors(encoding, problem, plan, score, result, examined),
        reach=reach_with_costs(encoding, problem, plan),
        bottlenecks=[*accelerator_shortages(encoding, problem, plan), *bottlenecks(encoding, result.prices)],
        shed_reasons=shed_reasons(encoding, problem, plan, score, timed_out=result.timed_out),
    )
    if billed_tasks(encoding.fleet):
        summary = summary.model_copy(update=_bill(encoding, score))
    if problem.has_targets:
        cost = latency_cost(problem, plan, _COST_SHARE * encoding.fleet.plan.spec.time_limit)
        notes = latency_notes(encoding, problem)
        summary = summary.model_copy(update={"latency_cost": round(cost, 6), "latency_notes": notes})
    if cascade_tasks(encoding):
        notes = cascade_notes(encoding, problem, plan, score, result.algorithm)
        summary = summary.model_copy(update={"cascade_gain": round(score.cascade_gain, 6), "cascade_notes": notes})
    return summary


def with_edge_loss(
    summary: PlanSummary, fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates
) -> PlanSummary:
    """The summary with what the finished DevicePlans say of the loss of an edge."""
    if (loss := edge_loss(fleet, specs, rates)) is None:
        return summary
    return summary.model_copy(update={"surviving_tasks": loss.surviving, "edge_loss_notes": loss.notes or None})


def _bill(encoding: Encoding, score: Evaluation) -> dict[str, object]:
    hourly = dict(zip(encoding.task_index, (score.cloud_rates.sum(0) * SECONDS_PER_HOUR).tolist(), strict=True))
    spend = sum(hourly[task.name] * (task.cloud_price or 0.0) for task in encoding.tasks)
    by_task = {task.name: round(hourly[task.name], 1) for task in billed_tasks(encoding.fleet)}
    return {"spend_per_hour": float(f"{spend:.6g}"), "cloud_queries_per_hour": by_task}


def _most_gain(encoding: Encoding, problem: Problem) -> float:
    """The most that cascades could add to any plan. BAJ3O is given no curves, but its bound must cover them too."""
    peaks = np.zeros(problem.tasks)
    for curve in encoding.curves():
        peaks[curve.task] = max(peaks[curve.task], *curve.gains)
    demand = problem.rates.sum(0) * problem.task_weight
    return float(np.average(peaks, weights=demand)) if demand.any() else 0.0
