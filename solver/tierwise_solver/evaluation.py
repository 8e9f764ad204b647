"""Score a plan and test its constraints. It shares only the queueing model with the algorithms that it checks."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tierwise_solver.arrays import NO_MODEL, Bools, Floats
from tierwise_solver.latency.cascades import CascadeRoutes
from tierwise_solver.latency.paths import Paths, service_times, setup_times
from tierwise_solver.latency.queueing import stretch
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem

TOLERANCE = 2e-5  # relative; room for shares of six decimals
FLOOR_TOLERANCE = 5e-5  # of accuracy; the same for a floor
LEAST_APPROACH = 0.005  # the accuracy by which a change to a running plan must come closer to a floor that it misses
_FOREVER = 1e300  # seconds; unlike inf, it can be taken from an infinite target


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """A plan under a problem's demand. Without demand, objective, accuracy and shed are 0.

    Budget use is a share of the whole budget: memory and extended resources may reach 1, and the others
    `Problem.limits`. The use of compute and links includes any further headroom that latency targets need. A link's
    use is that of its busier direction.
    """

    objective: float
    accuracy: float
    shed: float
    arrivals: Floats  # [D, T] queries a second
    memory: Floats  # [D]
    compute: Floats  # [D] batch set-up included
    client_link: Floats  # [E]
    cloud_link: Floats  # [E]
    shared_cloud_link: float
    extended_resources: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [D, R]
    access_link: Floats = field(default_factory=lambda: np.zeros(0))  # [C] each client's own link
    cascade_gain: float = 0.0  # the part of `accuracy` that the same shares would not reach if drawn at random
    cascade_gains: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [D, T] the same for a query that arrives
    cloud_rates: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [E, T] queries a second to the cloud
    spend: float = 0.0  # what those cost, a second
    charge: float = 0.0  # the accuracy that this spending is worth at `max_price_per_correct_answer`
    # [E, T] The mean accuracy of a task's queries at a site, where a refused one scores 0. NaN without demand.
    site_accuracy: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    shortfall: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [E, T] below the floor; 0 where that is met


def evaluate(problem: Problem, plan: Plan) -> Evaluation:
    """Push the demand through the plan's routes."""
    clients, paths = problem.clients, Paths.of(problem)
    received = problem.by_edge(problem.rates * plan.upstream[:clients])
    arrivals = np.concatenate([problem.rates, received])
    sent = received * plan.upstream[clients:]  # [E, T] to the cloud

    device, task = np.nonzero((plan.model != NO_MODEL) & (arrivals * plan.tried > 0))
    model, site, served = plan.model[device, task], problem.site[device], (arrivals * plan.local)[device, task]
    service, setup = service_times(problem, device, model), setup_times(problem, device, model)
    if problem.has_targets:
        slack, least = _slack(problem, paths, plan, arrivals)[device, task], np.full(problem.devices, np.inf)
        np.minimum.at(least, device[slack > 0], slack[slack > 0])  # `check` reports the routes that have none
        runs = np.isfinite(service)
        here = device[runs]
        service[runs] *= stretch(service[runs], least[here], paths.window[here], problem.utilization)
    busy = (arrivals * plan.tried)[device, task] * service + setup / (problem.batch_window or np.inf)
    compute = np.bincount(device, busy, problem.devices).astype(float)

    weight = problem.task_weight
    total = (problem.rates @ weight).sum() or 1.0
    gains = _cascade_gains(problem, plan, arrivals)
    correct = sent * np.nan_to_num(problem.cloud_accuracy)  # [E, T] right answers a second
    np.add.at(correct, (site, task), served * np.nan_to_num(problem.accuracy[site, model, task]))
    np.add.at(correct, problem.site, arrivals * gains)
    gain, demand = float(((arrivals * gains) @ weight).sum() / total), problem.by_edge(problem.rates)
    accuracy, shed = float((correct @ weight).sum() / total), float(((arrivals * plan.shed) @ weight).sum() / total)
    size, offered = problem.transfer_bytes, problem.rates * plan.upstream[:clients] * problem.size_factors
    return Evaluation(
        objective=accuracy - problem.shed_penalty * shed,
        accuracy=accuracy,
        shed=shed,
        arrivals=arrivals,
        memory=_share(plan.loaded @ problem.model_memory, problem.memory),
        compute=compute,
        client_link=_share((problem.by_edge(offered) @ size).max(1), paths.client_link),
        cloud_link=_share((sent @ size).max(1), paths.cloud_link),
        shared_cloud_link=float(_share((sent @ size).sum(0).max(), paths.shared_link)),
        extended_resources=_share(plan.loaded @ problem.model_extended_resources, problem.extended_resources),
        access_link=_share((offered @ size).max(1), paths.access_link),
        cascade_gain=gain,
        cascade_gains=gains,
        cloud_rates=sent,
        spend=float((sent @ problem.cloud_prices).sum()),
        charge=float((sent @ (weight * problem.charges.clip(max=1))).sum() / total),
        site_accuracy=np.divide(correct, demand, out=np.full(demand.shape, np.nan), where=demand > 0),
        shortfall=_shortfall(problem, correct, demand),
    )


def check(problem: Problem, plan: Plan, *, floors: bool = True) -> list[str]:
    """Every way in which the plan breaks a constraint; empty for a feasible plan.

    A floor may be out of any plan's reach. Without `floors`, the list has only what makes the plan unfit to run.
    """
    use, paths = evaluate(problem, plan), Paths.of(problem)
    compute, client_link, cloud_link, shared_link = (np.multiply(limit, 1 + TOLERANCE) for limit in problem.limits)
    shares = np.stack([plan.local, plan.upstream, plan.shed])
    named = plan.model != NO_MODEL
    device, task = np.nonzero(named)
    model = plan.model[named]
    unable = np.zeros_like(named)
    unable[named] = ~plan.loaded[device, model] | np.isnan(problem.accuracy[problem.site[device], model, task])
    slow = _slack(problem, paths, plan, use.arrivals) <= 0
    far = (plan.upstream[: problem.clients] > 0) & ~paths.may_send
    to_cloud, no_cloud = plan.upstream[problem.clients :] > 0, np.isnan(problem.cloud_accuracy)
    faults: list[tuple[Bools, str]] = [
        (plan.loaded & ~problem.allowed, "device {}: model {} is not allowed"),
        (use.memory > 1 + 1e-9, "device {}: memory is over budget"),
        (use.extended_resources > 1 + 1e-9, "device {}: extended resource {} is over budget"),
        (use.compute > compute, "device {}: compute is over budget"),
        (use.client_link > client_link, "edge {}: the client link is over budget"),
        (use.access_link > problem.access_limit * (1 + TOLERANCE), "client {}: its own link is over budget"),
        (use.cloud_link > cloud_link, "edge {}: the cloud link is over budget"),
        (np.array([use.shared_cloud_link > shared_link]), "the shared cloud link is over budget"),
        (~(abs(shares.sum(0) - 1) < 1e-5) | (shares < 0).any(0), "device {}, task {}: the shares do not add up to 1"),
        (~((plan.escalated >= 0) & (plan.escalated <= plan.upstream)), "device {}, task {}: it escalates too much"),
        (unable | (~named & (plan.tried > 0)), "device {}, task {}: the route names no loaded model that answers it"),
        (to_cloud & no_cloud, "edge {}, task {}: the cloud does not serve it"),
        ((plan.upstream > 0) & ~problem.permitted, "device {}, task {}: it may not send the task on"),
        (to_cloud & problem.too_dear, "edge {}, task {}: the cloud's answer is not worth its price"),
        (np.array([use.spend > problem.max_spend * (1 + TOLERANCE)]), "spending is over the cap"),
        ((use.shortfall > 0) & floors, "edge {}, task {}: its accuracy is below the floor"),
        (far, "client {}, task {}: its own link is too slow for the latency target"),
        (slow & (plan.tried > 0), "device {}, task {}: the model is too slow for the latency target"),
        (to_cloud & ~no_cloud & ~paths.cloud_in_time, "edge {}, task {}: the cloud is too far for the latency target"),
    ]
    return [message.format(*where) for broken, message in faults for where in np.argwhere(broken)]


def _shortfall(problem: Problem, correct: Floats, demand: Floats) -> Floats:
    """[E, T] The accuracy that each floor lacks, with these [E, T] right answers and queries a second."""
    if problem.min_accuracy is None:
        return np.zeros(demand.shape)
    lacking, asked = (problem.over_floor_sites(each) for each in (problem.min_accuracy * demand - correct, demand))
    return np.divide(lacking, asked, out=np.zeros(demand.shape), where=lacking > FLOOR_TOLERANCE * asked)


def _slack(problem: Problem, paths: Paths, plan: Plan, arrivals: Floats) -> Floats:
    """[D, T] How long each route's queries may queue, with these [D, T] arrivals; inf without a target."""
    named, run_time = plan.model != NO_MODEL, np.zeros(plan.model.shape)
    device, model = np.nonzero(named)[0], plan.model[named]
    run_time[named] = (service_times(problem, device, model) + setup_times(problem, device, model)).clip(max=_FOREVER)
    routes = CascadeRoutes(
        site=problem.site,
        run_time=run_time,
        runs=arrivals * plan.tried > 0,
        escalates=arrivals * plan.escalated > 0,
        to_cloud=(arrivals * plan.upstream)[problem.clients :] > 0,
    )
    return routes.time_left(paths.time_left, paths.before_cloud) - run_time


def _cascade_gains(problem: Problem, plan: Plan, arrivals: Floats) -> Floats:
    """[D, T] The accuracy that each route's cascade gains for a query that arrives."""
    if not plan.escalated.any():
        return np.zeros_like(arrivals)
    sent = (arrivals * plan.upstream)[problem.clients :]
    gained = problem.curve_table.gained(
        problem.site, plan.model, arrivals * plan.local, arrivals * plan.escalated, sent
    )
    gained[: problem.clients] *= 1 - plan.shed[problem.clients :][problem.client_edge]
    return np.asarray(np.divide(gained, arrivals, out=np.zeros_like(gained), where=arrivals > 0))


def _share(used: ArrayLike, budget: Floats | float) -> Floats:
    """`used / budget`, where using nothing is 0 even of a budget of 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(np.greater(used, 0), np.divide(used, budget), 0.0)
