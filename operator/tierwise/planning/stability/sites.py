"""Solve for some sites while the rest of the fleet stays as it runs."""

from dataclasses import fields, replace

from tierwise_solver import Bools, Options, Plan, Problem, Running, evaluate, solve


def solve_sites(problem: Problem, options: Options, running: Running, sites: Bools) -> tuple[Plan, bool]:
    """The running plan with the [E] `sites` solved again, and whether time ran out.

    They get the shared link and the money that the other sites leave.
    """
    if not sites.any():
        return running.plan, False
    devices, clients = sites[problem.site], sites[problem.client_edge]
    use = evaluate(problem, running.plan)
    sent = (use.arrivals * running.plan.upstream)[problem.clients :] @ problem.transfer_bytes  # [E, 2] bytes a second
    by_others = use.shared_cloud_link * sent[~sites].sum(0).max() / sent.sum(0).max() if sent[~sites].any() else 0.0
    part = replace(problem.at_sites(sites), shared_link_limit=max(0.0, problem.limits[-1] - by_others))
    spent_by_others = float((use.cloud_rates[~sites] @ problem.cloud_prices).sum())
    part = replace(part, max_spend=max(0.0, problem.max_spend - spent_by_others))
    # The objective is divided by the problem's total demand. These sites have less of it, so costs scale up to match.
    demand = problem.rates @ problem.task_weight
    costs = running.load_cost[devices] * (demand.sum() / (demand[clients].sum() or 1.0))
    arrays = {field.name: getattr(running.plan, field.name).copy() for field in fields(Plan)}
    start = Plan(**{name: array[devices] for name, array in arrays.items()})
    solved = solve(part, options, replace(running, plan=start, load_cost=costs))
    for name, array in arrays.items():
        array[devices] = getattr(solved.plan, name)
    return Plan(**arrays), solved.timed_out
