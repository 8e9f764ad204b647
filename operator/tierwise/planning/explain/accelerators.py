"""Which better models are not loaded for want of an accelerator.

Accelerators are not part of the routing LP, so unlike compute and links they have no dual price to go by.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from tierwise.api import DeviceBudgetSpec
from tierwise.planning.encoding import Encoding
from tierwise.planning.phrases import SENTENCES, some
from tierwise.planning.query_value import query_value
from tierwise_solver import Bools, Plan, Problem

_ROUNDING = 1e-4  # of accuracy


@dataclass
class _Shortage:
    """The devices on which one resource is short in the same way."""

    nodes: list[str] = field(default_factory=list)
    holders: set[int] = field(default_factory=set)
    left_out: set[int] = field(default_factory=set)


def accelerator_shortages(encoding: Encoding, problem: Problem, plan: Plan) -> list[str]:
    """One sentence for each resource and level of use. Those that concern the most devices come first."""
    need = problem.model_extended_resources  # [M, R]
    if not need.any():
        return []
    used, wanted = plan.loaded @ need, _would_improve(problem, plan, need.sum(axis=1) > 0)
    shortages: dict[tuple[str, int, int], _Shortage] = defaultdict(_Shortage)
    for resource, name in enumerate(encoding.resources):
        supply = problem.extended_resources[:, resource]
        left_out = wanted & (need[:, resource] > (supply - used[:, resource])[:, None])
        for node, row in encoding.rows.items():
            if left_out[row].any():
                shortage = shortages[name, int(used[row, resource]), int(supply[row])]
                shortage.nodes.append(node)
                shortage.holders.update(np.flatnonzero(plan.loaded[row] & (need[:, resource] > 0)).tolist())
                shortage.left_out.update(np.flatnonzero(left_out[row]).tolist())
    ranked = sorted(shortages.items(), key=lambda entry: -len(entry[1].nodes))
    return [_sentence(encoding, *state, shortage) for state, shortage in ranked[:SENTENCES]]


def _would_improve(problem: Problem, plan: Plan, candidates: Bools) -> Bools:
    """[D, M] The [M] `candidates` that a device may run and has not loaded, though they beat what its queries get now.

    For an edge, those are the queries that its clients may send to it.
    """
    at_clients = np.where(problem.rates > 0, query_value(problem, plan)[: problem.clients], np.inf)
    at_edges = np.full((problem.edges, problem.tasks), np.inf)
    may_send = problem.permitted[: problem.clients]
    np.minimum.at(at_edges, problem.client_edge, np.where(may_send, at_clients, np.inf))
    present, site = np.concatenate([at_clients, at_edges]) + _ROUNDING, problem.site  # [D, T], [D]
    better = np.zeros_like(plan.loaded)
    for model in np.flatnonzero(candidates):
        better[:, model] = (problem.accuracy[site, model] > present).any(axis=1)
    return better & problem.allowed & ~plan.loaded & (problem.model_memory <= problem.memory[:, None])


def _sentence(encoding: Encoding, resource: str, used: int, supply: int, shortage: _Shortage) -> str:
    holders, left_out = (
        sorted(encoding.models[index].name for index in group) for group in (shortage.holders, shortage.left_out)
    )
    state = f"{used:,} of {supply:,} in use by {some(holders)}" if used else f"{supply:,} available"
    verb = "is" if len(left_out) == 1 else "are"
    sentence = f"{resource} on {some(shortage.nodes)}: {state}, so {some(left_out)} {verb} not loaded"
    devices = [] if supply else [encoding.fleet.devices[node] for node in shortage.nodes]
    # Where a budget itself allows none, the lack is intended and needs no cure.
    if budgets := sorted({device.budget_name for device in devices if not _states_none(device.budget, resource)}):
        where = f"spec.draResources of DeviceBudget {some(budgets)}"
        return f"{sentence}; if a DRA driver provides it, state how many in {where}"
    return sentence


def _states_none(budget: DeviceBudgetSpec, resource: str) -> bool:
    return any(counts and counts.get(resource) == 0 for counts in (budget.extended_resources, budget.dra_resources))
