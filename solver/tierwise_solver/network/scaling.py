"""Scale a problem into a network, so that neither the caller's units nor the fleet's size matter to HiGHS."""

import numpy as np

from tierwise_solver.arrays import Bools, Floats
from tierwise_solver.latency.paths import Paths, run_times
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.cascades import Cascades, cascades_of
from tierwise_solver.network.network import UNANSWERED, Network
from tierwise_solver.network.service import FOREVER, TimedService, service_of
from tierwise_solver.network.targets import Targets

_CLIENT_FLOW = 100.0  # the mean client's demand
_TIE_BREAK = 1e-6  # added to every answer's value, so that even an accuracy of 0 is better than refusing


def network_of(problem: Problem, *, any_edge: bool = False) -> Network:
    """With `any_edge`, an unlimited link has room for the clients of all edges, and not only for its own."""
    rates = problem.rates / (problem.rates.max(initial=0) or 1.0)
    demand = rates * (_CLIENT_FLOW * problem.clients / (rates.sum() or 1.0))
    unit = problem.rates.max(initial=0) / demand.max() if demand.any() else 1.0  # queries a second in a unit of flow
    weight = problem.task_weight / ((demand @ problem.task_weight).sum() / (demand.sum() or 1.0) or 1.0)
    size = problem.transfer_bytes
    size = size if (size[:, 1] > size[:, 0]).any() else size[:, :1].copy()  # otherwise the way down never binds first
    most_bytes = size.max(initial=0) or 1.0
    traffic = size / most_bytes
    offered = (demand * problem.size_factors @ traffic).max(1)  # [C]
    unlimited = 2 * np.bincount(problem.client_edge, offered, problem.edges).astype(float) + 1  # [E] never binds
    if any_edge:
        unlimited[:] = unlimited.sum()
    paths, (compute_limit, client_limit, cloud_limit, shared_limit) = Paths.of(problem), problem.limits
    window = (problem.batch_window or np.inf) * compute_limit[problem.clients :, None].clip(1e-12)
    service = service_of(problem, unit)
    targets = _targets(problem, paths, service.seconds) if isinstance(service, TimedService) else None
    footprint, capacity = _resources(problem)
    allowed = problem.allowed & ((problem.flops > 0) & (compute_limit > 0))[:, None]
    for need, supply in zip(footprint, capacity, strict=True):
        allowed &= need <= supply[:, None]
    if targets:
        allowed &= _ever_in_time(problem, targets)

    def link(size: Floats, limit: Floats | float, most: Floats) -> Floats:
        return np.minimum(np.where(np.greater(limit, 0), size, 0) * (limit / (unit * most_bytes)), most)

    def value(accuracy: Floats) -> Floats:
        """An answer earns its accuracy, and saves the penalty for refusing it."""
        return np.where(np.isnan(accuracy), UNANSWERED, weight * (accuracy + problem.shed_penalty) + _TIE_BREAK)

    # Without this, queries of no size would cross a link that has no capacity.
    crosses = (problem.client_link > 0)[problem.client_edge, None] | (size > 0).any(1)
    may_send = paths.may_send & problem.permitted[: problem.clients] & crosses
    local_only = np.asarray(~problem.permitted[: problem.clients].any(0) & bool(problem.clients))
    cloud_answers = paths.cloud_in_time & ~np.isnan(problem.cloud_accuracy) & ~problem.too_dear
    cloud_answers &= problem.permitted[problem.clients :] & ~local_only
    # The tie-break keeps the plan from paying for an answer that is no better.
    charge = weight * np.where(problem.too_dear, 0, problem.charges) + _TIE_BREAK / 2 * (problem.cloud_prices > 0)
    shared, shared_use = link(np.full(size.shape[1], paths.shared_link), shared_limit, unlimited.sum()), traffic
    if np.isfinite(problem.max_spend) and (dearest := problem.cloud_prices.max()):
        shared = np.append(shared, min(problem.max_spend / (unit * dearest), 2 * demand.sum() + 1))
        shared_use = np.column_stack([traffic, problem.cloud_prices / dearest])
    return Network(
        demand=demand,
        site=problem.site,
        value=np.pad(value(problem.accuracy), ((0, 0), (0, 1), (0, 0)), constant_values=UNANSWERED),
        cloud_value=value(problem.cloud_accuracy) - charge,
        footprint=np.pad(footprint, ((0, 0), (0, 1))),
        service=service,
        setup=np.pad(
            (problem.batch_setup / window).clip(max=2), ((0, 0), (0, 1))
        ),  # anything above 1 is equally impossible
        allowed=np.pad(allowed, ((0, 0), (0, 1)), constant_values=True),
        capacity=capacity * (1 + 1e-12),  # an exact fit survives rounding
        traffic=traffic,
        client_link=link(paths.client_link, client_limit, unlimited),
        cloud_link=link(paths.cloud_link, cloud_limit, unlimited),
        shared=shared,
        shared_use=shared_use,
        access_link=link(paths.access_link, problem.access_limit, 2 * offered + 1),
        may_send=may_send,
        local_only=local_only,
        size_factor=problem.size_factors,
        cloud_answers=cloud_answers,
        targets=targets,
        cascades=_cascades(problem, paths, allowed, may_send, cloud_answers, weight),
        weight=weight,
        total=float((demand @ weight).sum()) or 1.0,
    )


def _targets(problem: Problem, paths: Paths, service_time: Floats) -> Targets | None:
    if not problem.has_targets:
        return None
    run_time = np.pad(run_times(problem).clip(max=FOREVER), ((0, 0), (0, 1)))
    return Targets(
        time_left=paths.time_left,
        before_cloud=paths.before_cloud,
        service_time=service_time,
        run_time=run_time,
        window=paths.window,
        utilization=problem.utilization,
    )


def _cascades(
    problem: Problem, paths: Paths, allowed: Bools, may_send: Bools, cloud_answers: Bools, weight: Floats
) -> Cascades | None:
    """`allowed` is [D, M], `may_send` [C, T], `cloud_answers` [E, T] and `weight` [T]."""
    if not problem.curves:
        return None
    clients = problem.clients
    run_time = np.where(allowed, run_times(problem) if problem.has_targets else 0.0, np.inf)
    quickest = np.full((problem.edges, 2, problem.models + 1), np.inf)
    np.minimum.at(quickest[:, 0, :-1], problem.client_edge, run_time[:clients])
    quickest[:, 1, :-1] = run_time[clients:]
    at_edge = paths.before_cloud[clients:]
    before_cloud = np.stack([at_edge + paths.window[clients:, None], at_edge], 1)
    before_cloud = np.where(cloud_answers[:, None], before_cloud, -np.inf)
    may_send = np.concatenate([may_send, np.ones_like(cloud_answers)])
    counts = weight > 0 if problem.min_accuracy is None else (weight > 0) | problem.min_accuracy.any(0)
    return cascades_of(problem.curve_table, counts, quickest, paths.time_left[clients:], before_cloud, may_send)


def _ever_in_time(problem: Problem, targets: Targets) -> Bools:
    """[D, M] Whether the model could answer any of its tasks in time on the device."""
    in_time = np.zeros_like(problem.allowed, bool)
    for task, time_left in enumerate(targets.time_left.T):
        in_time |= ~np.isnan(problem.accuracy[..., task])[problem.site] & (
            targets.run_time[:, :-1] < time_left[:, None]
        )
    return in_time


def _resources(problem: Problem) -> tuple[Floats, Floats]:
    """The [K, M] footprints and [K, D] capacities of memory, and of the extended resources that some model needs.

    Those are sorted by their numbers, so that the caller's order breaks no tie. No capacity exceeds all models' need.
    """
    footprint = problem.footprint.T
    capacity = np.minimum(problem.capacity.T, footprint.sum(1, keepdims=True))
    needed = [kind for kind in range(1, len(footprint)) if footprint[kind].any()]
    kinds = [0, *sorted(needed, key=lambda kind: (footprint[kind].tolist(), capacity[kind].tolist()))]
    return footprint[kinds], capacity[kinds]
