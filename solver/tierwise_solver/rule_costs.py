"""Estimate the accuracy that latency targets and other rules cost."""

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
    """An estimate of the accuracy that dropping every target would gain, at least 0."""
    if not problem.has_targets:
        return 0.0
    return accuracy_gain(problem, replace(problem, latency_target=None), plan, time_limit)


def accuracy_gain(
    problem: Problem, relaxed: Problem, plan: Plan, time_limit: float = 5.0, max_devices: int = _MAX_DEVICES
) -> float:
    """An estimate of the accuracy that the same fleet would gain under the `relaxed` rules, at least 0.

    BAJ3O improves on the plan twice, once for each problem. So what damping costs a running plan is not counted.
    """
    if not problem.rates.any():
        return 0.0
    demand = np.bincount(problem.client_edge, problem.rates.sum(1), problem.edges)
    sites = np.zeros(problem.edges, bool)
    sites[np.argsort(-demand, kind="stable")[:: math.ceil(problem.devices / max_devices)]] = True
    share = demand[sites].sum() / demand.sum()
    assignment = np.where(plan.local > 0, plan.model, NO_MODEL)[sites[problem.site]]

    def accuracy(whole: Problem) -> float:
        shared = {"shared_link_limit": whole.limits[3] * share, "max_spend": whole.max_spend * share}
        sample = replace(whole.at_sites(sites), min_accuracy=None, **shared)
        return _accuracy(sample, assignment, Deadline(time_limit / 2))

    return max(accuracy(relaxed) - accuracy(problem), 0.0)


def _accuracy(problem: Problem, assignment: Ints, deadline: Deadline) -> float:
    """What BAJ3O reaches from the [D, T] assignment."""
    net = network_of(problem)
    routing = alternate(net, route_in_time(net, assignment, deadline), deadline)
    answered = 1 - float(routing.flows.shed(net).sum()) / net.total
    charge = float((routing.flows.cloud @ (net.weight * problem.charges.clip(max=1))).sum())
    return (routing.value(net) + charge) / net.total - problem.shed_penalty * answered
