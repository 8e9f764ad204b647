"""Keep the running weights through noise, and rewrite few devices when some must change.

The routing LP's dual prices do not depend on the rates. So weights that were optimal stay optimal under any demand,
provided that each budget's limit is set to exactly what they now use of it. That is done for every budget whose use is
inside the deadband. The LP then moves only what a budget outside it, a new model or a new accuracy calls for.
"""

import numpy as np

from tierwise.planning.stability.deadband import Deadband, budgets_of, sites_of, utilization, with_limits
from tierwise.planning.stability.running import differing, has_routes, merged
from tierwise_solver import LEAST_APPROACH, Bools, Evaluation, Floats, Plan, Problem, Running, check, evaluate, reroute

_ROUNDING = 1e-5  # the share of a site's demand that rounding its weights can shed
_LEAST_GAIN = 1e-4  # what new weights must gain, for each query on the routes that they change
_MAX_SITE_LOSS = 0.05  # times `tolerance`: the objective that devices may give up, per query, to keep their weights


def damp_weights(problem: Problem, running: Plan, best: Plan, deadband: Deadband, shifted: Bools) -> Plan:
    """The models of `best`, with weights as near the running ones as can be.

    `shifted` marks the [D] devices whose demand or measured figures have changed by far more than noise.
    """
    new_models = ~has_routes(running) | (best.loaded != running.loaded).any(1)
    start = merged(new_models | _reassigned(problem, running, best), best, running)
    used = utilization(problem, running)
    inside = deadband.contains(used)
    inside[: problem.devices] &= ~new_models
    limits = np.where(inside, used, deadband.setpoint)
    plan = _rerouted(problem, limits, start)

    # These limits can be below the target, which may shed queries that `best` answers. Such a site gets the full target
    # for its budgets outside the deadband; and for all of its budgets, if it could do without shedding altogether,
    # or if the limits cost it a floor.
    worse = sheds_more(problem, plan, best)
    avoidable = worse & (_shed_share(problem, best) <= _ROUNDING)
    if problem.has_floors:
        avoidable |= ((evaluate(problem, plan).shortfall > 0) & (evaluate(problem, best).shortfall == 0)).any(1)
    lifted = (budgets_of(problem, worse) & ~inside) | budgets_of(problem, avoidable)
    if avoidable.any() or (lifted & (limits < deadband.relaxed_limits(used))).any():
        limits = np.where(lifted, deadband.relaxed_limits(used), limits)
        plan = _rerouted(problem, limits, merged(avoidable[problem.site], best, start))

    must_change = avoidable | sites_of(problem, deadband.exceeded(used))
    must_change[problem.site[new_models | shifted]] = True
    return _without_side_effects(problem, running, plan, deadband, ~must_change[problem.site])


def gains_nothing(limits: Problem, running: Plan, plan: Plan, devices: Bools) -> bool:
    """Whether `plan` only gives the [D] `devices` other weights that score no better, while the running ones still fit.

    Weights are rounded, and adjusted for held clients, after the LP has chosen them. The next round's LP can undo those
    adjustments, so without this test the weights could change in every round for ever.
    """
    if (plan.loaded != running.loaded)[devices].any() or (plan.model != running.model)[devices].any():
        return False
    before, after = evaluate(limits, running), evaluate(limits, plan)
    changed = (_moved(plan, running) > 0) & devices[:, None]
    affected = (np.maximum(before.arrivals, after.arrivals) * limits.task_weight)[changed]
    # A task without demand adds nothing to the score, so a better route for it cannot be told from a worse one here.
    if not affected.all() or check(limits, running, floors=False) or _further_from_floors(before, after).any():
        return False
    gain = max(_net_gain(before, after), before.shed - after.shed) * (limits.rates @ limits.task_weight).sum()
    return bool(gain <= _LEAST_GAIN * affected.sum())


def sheds_more(problem: Problem, plan: Plan, other: Plan) -> Bools:
    """[E] The sites that refuse more queries under `plan` than under `other`."""
    return _shed_share(problem, plan) > _shed_share(problem, other) + _ROUNDING


def _reassigned(problem: Problem, running: Plan, best: Plan) -> Bools:
    """[D] The devices that answer a task with another of their models. The routing LP cannot make that choice."""
    changed = (best.local > 0) & (best.model != running.model)
    if problem.batch_window:  # nor whether an edge answers a task at all, since that has a fixed cost in batch set-up
        changed[problem.clients :] |= ((best.local > 0) != (running.local > 0))[problem.clients :]
    return np.asarray(changed.any(1))


def _rerouted(problem: Problem, limits: Floats, start: Plan) -> Plan:
    return reroute(with_limits(problem, limits), Running(plan=start, load_cost=np.zeros(start.loaded.shape)))


def _without_side_effects(problem: Problem, running: Plan, plan: Plan, deadband: Deadband, optional: Bools) -> Plan:
    """Give the [D] `optional` devices their running weights back, if those still fit and little is lost by it.

    All sites share the cloud link, so a change on one makes the LP adjust many others by a little.
    """
    adjusted = optional & differing(plan, running)
    if not adjusted.any():
        return plan
    kept = merged(adjusted, running, plan)
    if check(with_limits(problem, deadband.upper_limits), kept, floors=False):
        return plan
    use, new = evaluate(problem, kept), evaluate(problem, plan)
    if _further_from_floors(use, new).any():
        return plan
    demand = use.arrivals * problem.task_weight
    total = demand[: problem.clients].sum()
    moved = _moved(plan, kept)
    rerouted = (demand * np.where(plan.model == kept.model, moved, np.maximum(moved, plan.local))).sum()
    affordable = deadband.tolerance * min(rerouted, _MAX_SITE_LOSS * demand[adjusted].sum())
    return kept if _net_gain(use, new) * total < affordable else plan


def _further_from_floors(one: Evaluation, other: Evaluation) -> Bools:
    """[E] The sites that miss a floor under `one` which they meet under `other`, or that miss one by clearly more."""
    missed_alone = (one.shortfall > 0) & (other.shortfall == 0)
    return np.asarray((missed_alone | (one.shortfall > other.shortfall + LEAST_APPROACH)).any(1))


def _net_gain(before: Evaluation, after: Evaluation) -> float:
    """The rise in the objective, less what the change in spending is worth."""
    return (after.objective - after.charge) - (before.objective - before.charge)


def _moved(one: Plan, other: Plan) -> Floats:
    """[D, T] The share of each route's queries that the two plans treat differently."""
    differences = one.local - other.local, one.upstream - other.upstream, one.escalated - other.escalated
    return np.asarray(np.abs(differences).max(0))


def _shed_share(problem: Problem, plan: Plan) -> Floats:
    """[E] The share of each site's demand that is refused."""
    refused = np.bincount(problem.site, (evaluate(problem, plan).arrivals * plan.shed).sum(1), problem.edges)
    demand = np.bincount(problem.client_edge, problem.rates.sum(1), problem.edges)
    return np.divide(refused, demand, out=np.zeros(problem.edges), where=demand > 0)
