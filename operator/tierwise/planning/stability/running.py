"""The running plan in the solver's arrays: what of it is still valid, and how another plan differs from it."""

from dataclasses import fields, replace

import numpy as np

from tierwise_solver import CLOUD, NO_MODEL, Bools, Plan, Problem


def without_invalid_routes(problem: Problem, plan: Plan) -> Plan:
    """Clear the shares of each device whose plan the resources no longer allow. The solver then plans it anew."""
    named = plan.model != NO_MODEL
    device, task = np.nonzero(named)
    model = plan.model[named]
    answered = np.zeros_like(named)
    answered[named] = plan.loaded[device, model] & ~np.isnan(problem.accuracy[problem.site[device], model, task])

    no_cloud = np.isnan(problem.cloud_accuracy) | problem.too_dear
    invalid = ~answered & (named | (plan.tried > 0))
    invalid |= abs(plan.local + plan.upstream + plan.shed - 1) >= 1e-5
    invalid[problem.clients :] |= (plan.upstream[problem.clients :] > 0) & no_cloud
    invalid |= (plan.upstream > 0) & ~problem.permitted
    valid = ~invalid.any(1) & ~(plan.loaded & ~problem.allowed).any(1)
    valid &= (plan.loaded @ problem.footprint <= problem.capacity).all(1)
    keep = valid[:, None]
    return replace(
        plan,
        model=np.where(keep, plan.model, NO_MODEL),
        local=plan.local * keep,
        upstream=plan.upstream * keep,
        shed=plan.shed * keep,
        escalated=plan.escalated * keep * _has_curve(problem, plan),
    )


def _has_curve(problem: Problem, plan: Plan) -> Bools:
    """[D, T] The routes whose model has a curve with something that answers what they send up.

    Any other is split at random: its cascade would cost compute and time, for no known gain.
    """
    curves, tasks, edges = problem.curve_table, np.arange(problem.tasks), problem.clients + problem.site
    with_edge, with_cloud = (curves.find(tasks, plan.model, to) < len(curves.task) for to in (plan.model[edges], CLOUD))
    with_edge[problem.clients :] = False
    return np.asarray((with_edge & (plan.local[edges] > 0)) | (with_cloud & (plan.upstream[edges] > 0)))


def has_routes(plan: Plan) -> Bools:
    """[D] False for a device that is new, or whose routes were cleared as invalid."""
    return np.asarray((plan.local + plan.upstream + plan.shed).any(1))


def differing(one: Plan, other: Plan) -> Bools:
    """[D] The devices whose models or shares differ."""
    parts = [getattr(one, part.name) != getattr(other, part.name) for part in fields(Plan)]
    return np.asarray(np.hstack(parts).any(1))


def merged(devices: Bools, chosen: Plan, rest: Plan) -> Plan:
    """The plan in which the [D] `devices` are as in `chosen`, and the others as in `rest`."""
    names = [part.name for part in fields(Plan)]
    return Plan(**{name: np.where(devices[:, None], getattr(chosen, name), getattr(rest, name)) for name in names})
