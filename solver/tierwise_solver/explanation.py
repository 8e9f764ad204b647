"""Say which budgets bind and why queries are refused."""

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.evaluation import Evaluation
from tierwise_solver.latency.paths import Paths, run_times
from tierwise_solver.lp.prices import Prices
from tierwise_solver.model.ordering import Order
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.result import BudgetPrices, ShedCause

_FULL = 0.99  # a link that uses this share of its usable budget counts as full
_TOO_FAR = ShedCause.EDGE_LATENCY | ShedCause.CLOUD_LATENCY  # for a client whose own link is too slow
_AT_CLIENT = (
    ShedCause.CLIENT_NO_MODEL,
    ShedCause.CLIENT_MEMORY,
    ShedCause.CLIENT_EXTENDED_RESOURCE,
    ShedCause.CLIENT_COMPUTE,
    ShedCause.CLIENT_LATENCY,
)
_AT_EDGE = (
    ShedCause.EDGE_NO_MODEL,
    ShedCause.EDGE_MEMORY,
    ShedCause.EDGE_EXTENDED_RESOURCE,
    ShedCause.EDGE_COMPUTE,
    ShedCause.EDGE_LATENCY,
)


def budget_prices(net: Network, prices: Prices, order: Order) -> BudgetPrices:
    """The LP's duals in units of the objective, with the network's devices put in the caller's `order`."""

    def scaled(value: Floats) -> Floats:
        return np.where(value > NOISE * net.total, value / net.total, 0.0)

    shared = (prices.shared * net.shared).max(0, initial=0)  # [S]
    return BudgetPrices(
        compute=scaled(prices.compute)[order.devices],
        client_link=scaled(prices.client_link.sum(1) * net.client_link)[order.edges],
        cloud_link=scaled(prices.cloud_link.sum(1) * net.cloud_link)[order.edges],
        shared_cloud_link=float(scaled(shared[: net.directions].sum())),
        spend=float(scaled(shared[net.directions :].sum())),
        access_link=scaled(prices.access_link.sum(1) * net.access_link)[order.clients],
    )


def shed_causes(problem: Problem, plan: Plan, use: Evaluation) -> Ints:
    """[C, T] For each refused task of each client, what stops every tier from taking more."""
    clients, site = problem.clients, problem.client_edge
    refused = (problem.rates > 0) & (plan.shed[:clients] + plan.upstream[:clients] * plan.shed[clients:][site] > 0)
    causes = np.zeros(refused.shape, np.intp)
    if not refused.any():
        return causes

    paths, (_, client_limit, cloud_limit, shared_limit) = Paths.of(problem), problem.limits
    stops = _device_stops(problem, plan, paths)
    client = sum(stop[:clients] * cause for stop, cause in zip(stops, _AT_CLIENT, strict=True))
    edge = sum(stop[clients:] * cause for stop, cause in zip(stops, _AT_EDGE, strict=True))
    cloud_link_full = (use.cloud_link >= _FULL * cloud_limit) | (problem.cloud_link == 0)
    shared_full = use.shared_cloud_link >= _FULL * shared_limit or problem.shared_cloud_link == 0
    has_link = (problem.cloud_link > 0) & (problem.shared_cloud_link > 0)
    spent = (use.spend >= _FULL * problem.max_spend) & (problem.cloud_prices > 0)
    full = (cloud_link_full * ShedCause.CLOUD_LINK + shared_full * ShedCause.SHARED_CLOUD_LINK)[:, None]
    cloud = np.select(
        [
            np.isnan(problem.cloud_accuracy),
            ~problem.permitted[clients:] & has_link[:, None],
            problem.too_dear,
            ~paths.cloud_in_time & has_link[:, None],
        ],
        [ShedCause.NO_CLOUD, ShedCause.EDGE_MAY_NOT_SEND, ShedCause.CLOUD_PRICE, ShedCause.CLOUD_LATENCY],
        full + spent * ShedCause.CLOUD_SPEND,
    )
    link_full = (use.client_link >= _FULL * client_limit) | (problem.client_link == 0)
    upstream = np.where(link_full[:, None], ShedCause.CLIENT_LINK, edge | cloud)
    own_full = (use.access_link >= _FULL * problem.access_limit) | (paths.access_link == 0)
    upstream = np.select([own_full[:, None], ~paths.may_send], [ShedCause.CLIENT_LINK, _TOO_FAR], upstream[site])
    barred = ~problem.permitted[:clients] & (paths.access_link > 0)[:, None]
    upstream = np.where(barred, ShedCause.CLIENT_MAY_NOT_SEND, upstream)
    return np.where(refused, client | upstream, causes)


def missing_resources(problem: Problem, plan: Plan, device: int, task: int) -> Bools:
    """[R] The extended resources of which the device has too little free for some allowed model of the task."""
    candidates = problem.allowed[device] & ~np.isnan(problem.accuracy[problem.site[device], :, task])
    free = problem.extended_resources[device] - plan.loaded[device] @ problem.model_extended_resources
    return np.asarray((problem.model_extended_resources[candidates] > free).any(0))


def _device_stops(problem: Problem, plan: Plan, paths: Paths) -> list[Bools]:
    """[D, T] for each cause in `_AT_CLIENT`: where it would be what keeps the device from serving more of the task."""
    answers = ~np.isnan(problem.accuracy)

    def for_task(models: Bools, run_time: Floats | float = -np.inf) -> Bools:
        """[D, T] Whether any of the [D, M] models answers the task, and does so in time at this [D, M] run time."""
        able = (
            models & answers[..., task][problem.site] & (run_time <= paths.time_left[:, task, None])
            for task in range(problem.tasks)
        )
        return np.column_stack([each.any(1) for each in able])

    free = problem.extended_resources - plan.loaded @ problem.model_extended_resources
    short = np.zeros_like(problem.allowed, bool)  # [D, M] the model needs more of an extended resource than is free
    for need, left in zip(problem.model_extended_resources.T, free.T, strict=True):
        short |= need > left[:, None]
    run_time = run_times(problem) if problem.has_targets else 0.0
    memory, resource = for_task(problem.allowed & ~short, run_time), for_task(problem.allowed & short, run_time)
    offered = for_task(problem.allowed)
    compute = (plan.model != NO_MODEL) | ((problem.flops == 0)[:, None] & offered)
    slow = offered & ~memory & ~resource
    return [~offered & ~compute, memory & ~compute, resource & ~compute, compute, slow & ~compute]
