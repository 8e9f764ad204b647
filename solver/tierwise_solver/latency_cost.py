"""Estimate the accuracy that latency targets cost."""

import math
from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.baj3o.alternation import alternate
from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.scaling import network_of

_MAX_DEVICES = 2_000  # a larger fleet is judged by an even sample of its sites


def latency_cost(problem: Problem, plan: Plan, time_limit: float = 5.0) -> float:
    """An estimate of the accuracy that dropping every target would gain, at least 0.

    BAJ3O improves on the plan twice, with and without the targets. So what damping costs a running plan is not counted.
    """
    if not problem.has_targets or not problem.rates.any():
        return 0.0
    demand = np.bincount(problem.client_edge, problem.rates.sum(1), problem.edges)
    sites = np.zeros(problem.edges, bool)
    sites[np.argsort(-demand, kind="stable")[:: math.ceil(problem.devices / _MAX_DEVICES)]] = True
    sample = replace(problem.at_sites(sites), shared_link_limit=problem.limits[3] * demand[sites].sum() / demand.sum())
    assignment = np.where(plan.local > 0, plan.model, NO_MODEL)[sites[problem.site]]
    with_targets = _accuracy(sample, assignment, Deadline(time_limit / 2))
    return max(
        _accuracy(replace(sample, latency_target=None), assignment, Deadline(time_limit / 2)) - with_targets, 0.0
    )


def _accuracy(problem: Problem, assignment: Ints, deadline: Deadline) -> float:
    """What BAJ3O reaches from the [D, T] assignment."""
    net = network_of(problem)
    routing = alternate(net, route_in_time(net, assignment, deadline), deadline)
    answered = 1 - float(routing.flows.shed(net).sum()) / net.total
    return routing.value(net) / net.total - problem.shed_penalty * answered
