"""An upper bound on the objective under every permitted association.

It is Refined's Lagrangian bound, for a relaxation in which a client may divide its queries among all the edges of its
site. Those edges then share one demand row for each task.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.algorithms.refined.effort import effort_for
from tierwise_solver.algorithms.refined.relaxation import relaxation_bound
from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.edge_choice.inputs import Permitted
from tierwise_solver.evaluation import evaluate
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import Network
from tierwise_solver.network.scaling import network_of
from tierwise_solver.postprocess.shares import Shares


def bound_over_edges(problem: Problem, permitted: Permitted, plan: Plan, time_limit: float) -> float:
    """No plan has a higher objective, whichever of its permitted edges each client uses.

    The relaxation starts from the models of the `plan`, which is for the problem's own association.
    """
    deadline, site = Deadline(time_limit), permitted.sites(problem)
    net = _relaxed(problem, site)
    if not (net.demand @ net.weight).any():
        return 0.0
    serving = np.where(Shares.of(plan).flows(net).tried > 0, plan.model, NO_MODEL)
    net = replace(net, pools=site)
    start = route_in_time(net, serving, deadline.fraction(0.4))
    bound = relaxation_bound(net, start, effort_for(net), deadline)
    best = np.maximum(net.value[:, net.allowed.any(0)].max(1), net.cloud_value).clip(0)
    bound = min(bound, float((best * net.site_demand).sum()))
    return min(bound / net.total - problem.shed_penalty + _most_gain(problem) + evaluate(problem, plan).charge, 1.0)


def _relaxed(problem: Problem, site: Ints) -> Network:
    """A network that is at least as good for each device as that of any association. `site` [E] numbers the sites.

    A model has its best accuracy at any edge of the site. No link loses time or capacity to a latency target, since how
    much it loses depends on the clients that share it.
    """
    accuracy = np.full(problem.accuracy.shape, np.nan)
    np.fmax.at(accuracy, site, problem.accuracy)
    problem = replace(problem, accuracy=accuracy[site], curves=(), size_factor=None, access_round_trip=None)
    problem = replace(problem, min_accuracy=None)
    net = network_of(replace(problem, latency_target=None), any_edge=True)
    if not problem.has_targets:
        return net
    unlimited = np.full(problem.edges, np.inf)
    timed = network_of(
        replace(problem, client_link=unlimited, cloud_link=unlimited, shared_cloud_link=np.inf, access_link=None)
    )
    return replace(
        timed, **{name: getattr(net, name) for name in ("client_link", "cloud_link", "shared", "access_link")}
    )


def _most_gain(problem: Problem) -> float:
    """The most that cascades add to the objective. A query gains from one cascade at most."""
    return float(
        np.average(problem.curve_table.peaks(problem.tasks), weights=problem.rates.sum(0) * problem.task_weight)
    )
