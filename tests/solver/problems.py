"""Problems for the solver's tests: small ones to check on paper, and seeded random ones."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from tierwise_solver import CLOUD, Curve, Plan, Problem, Running

NAN, INF = np.nan, np.inf


def site(rates: Any, accuracy: Any, **fields: Any) -> Problem:
    """One edge and its clients, with [C, T] rates and [M, T] accuracies. Everything costs 1 and nothing is limited.

    `needs` and `supply` are short for the two arrays of extended resources.
    """
    (clients, tasks), models = np.shape(rates), len(accuracy)
    shapes_and_defaults = {
        "task_weight": (tasks, 1),
        "input_bytes": (tasks, 1),
        "cloud_accuracy": (tasks, NAN),
        "model_memory": (models, 1),
        "model_flops": (models, 1),
        "batch_setup": ((1, models), 0),
        "memory": (clients + 1, INF),
        "flops": (clients + 1, INF),
        "client_link": (1, INF),
        "cloud_link": (1, INF),
    }
    arrays = {
        name: np.full(shape, fields.pop(name, value), float) for name, (shape, value) in shapes_and_defaults.items()
    }
    optional = {
        "latency_target": tasks,
        "client_round_trip": 1,
        "cloud_round_trip": 1,
        "query_time": (clients + 1, models),
        "output_bytes": tasks,
        "access_link": clients,
        "size_factor": (clients, tasks),
        "access_round_trip": clients,
        "min_accuracy": (1, tasks),
        "cloud_price": tasks,
    }
    if "may_send" in fields:
        arrays["may_send"] = np.full((clients + 1, tasks), fields.pop("may_send"), bool)
    arrays |= {name: np.full(shape, fields.pop(name), float) for name, shape in optional.items() if name in fields}
    if "needs" in fields:
        needs = np.array(fields.pop("needs"), float).reshape(models, -1)
        arrays["model_extended_resources"] = needs
        arrays["extended_resources"] = np.array(fields.pop("supply"), float).reshape(clients + 1, needs.shape[1])
    return Problem(
        rates=np.array(rates, float),
        client_edge=np.zeros(clients, np.intp),
        accuracy=np.array(accuracy, float).reshape(1, models, tasks),
        allowed=np.full((clients + 1, models), fields.pop("allowed", True), bool),
        **arrays,
        **fields,
    )


def random_problem(seed: int, clients: int = 8, edges: int = 2, models: int = 6, tasks: int = 3) -> Problem:
    """Any budget may bind, and every field is in use."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.7, 10, (clients, tasks)) * (rng.random((clients, tasks)) < 0.85)
    size = rng.uniform(1, 6, models)
    accuracy = (0.45 + 0.06 * size[:, None] + rng.uniform(0, 0.15, (edges, models, tasks))).round(3)
    accuracy[:, rng.random((models, tasks)) < 0.4] = NAN
    site_rate = rates.sum() / max(edges, 1)
    return Problem(
        rates=rates,
        client_edge=rng.integers(edges, size=clients),
        task_weight=rng.choice([1.0, 1.0, 2.0], tasks),
        input_bytes=rng.uniform(0.5, 1.5, tasks),
        cloud_accuracy=np.where(rng.random(tasks) < 0.7, 0.97, NAN),
        model_memory=size,
        model_flops=size * rng.uniform(0.5, 1.5, models),
        accuracy=accuracy,
        batch_setup=rng.uniform(0, 0.2, (edges, models)),
        allowed=rng.random((clients + edges, models)) < 0.85,
        memory=np.append(rng.uniform(1, 8, clients), rng.uniform(4, 12, edges)),
        flops=np.append(rng.uniform(10, 120, clients), rng.uniform(0.5, 4, edges) * site_rate),
        client_link=rng.uniform(0.1, 0.9, edges) * site_rate,
        cloud_link=np.where(rng.random(edges) < 0.5, INF, rng.uniform(0, 0.3, edges) * site_rate),
        shared_cloud_link=rng.uniform(0, 0.3) * rates.sum(),
        batch_window=0.5 if rng.random() < 0.7 else None,
        utilization=rng.choice([0.8, 1.0]),
        shed_penalty=rng.choice([0.0, 1.0]),
    )


def tiered_problem(seed: int, **size: int) -> Problem:
    """A random problem in which cascades pay: clients can answer most queries, with the smaller half of the models."""
    p, rng = random_problem(seed, **size), np.random.default_rng([seed, 5])
    large = p.model_memory > np.median(p.model_memory)
    accuracy = 0.6 + 0.15 * large[:, None] + rng.uniform(0, 0.06, p.accuracy.shape)
    at_edge = np.arange(p.devices) >= p.clients
    return replace(
        p,
        accuracy=np.where(rng.random((p.models, p.tasks)) < 0.15, NAN, accuracy),
        cloud_accuracy=p.cloud_accuracy - rng.uniform(0, 0.15),
        allowed=at_edge[:, None] == large,
        memory=p.memory + 3,
        flops=p.flops * 3,
    )


def with_accelerators(problem: Problem, seed: int, kinds: int = 2) -> Problem:
    """The more accurate models tend to need one or two of some kind. Devices have few, and often memory to spare."""
    rng = np.random.default_rng([seed, 1])
    large = problem.model_memory[:, None] / problem.model_memory.max(initial=1)
    needs = rng.choice([1.0, 1.0, 2.0], (problem.models, kinds)) * (rng.random((problem.models, kinds)) < large * 0.8)
    return replace(
        problem,
        memory=problem.memory * rng.choice([1, 4], problem.devices),
        model_extended_resources=needs,
        extended_resources=rng.choice([0, 1, 1, 1, 2, 3, INF], (problem.devices, kinds)),
    )


def with_targets(problem: Problem, seed: int) -> Problem:
    """Targets of a few to some tens of service times, on most tasks. Some times are measured, and hops take time."""
    rng = np.random.default_rng([seed, 2])
    estimated = problem.model_flops / problem.flops[:, None]
    measured = np.where(rng.random(estimated.shape) < 0.5, estimated * rng.uniform(0.5, 2, estimated.shape), NAN)
    return replace(
        problem,
        query_time=measured,
        latency_target=np.where(rng.random(problem.tasks) < 0.75, 10 ** rng.uniform(-0.7, 0.6, problem.tasks), INF),
        client_round_trip=rng.uniform(0, 0.1, problem.edges),
        cloud_round_trip=rng.uniform(0, 0.5, problem.edges),
    )


def with_links(problem: Problem, seed: int) -> Problem:
    """Some answers are larger than their queries, and most clients have a thin or slow link of their own."""
    rng = np.random.default_rng([seed, 3])
    thin = rng.uniform(0, 0.8, problem.clients) * problem.rates.sum(1)
    return replace(
        problem,
        output_bytes=rng.choice([0.1, 1, 3], problem.tasks),
        access_link=np.where(rng.random(problem.clients) < 0.6, thin, INF),
        access_round_trip=rng.choice([0, 0.05, 1], problem.clients),
        size_factor=rng.choice([1.0, 1, 1, 1, 4], problem.rates.shape),
    )


def with_curves(problem: Problem, seed: int, cloud: float = 0.5, noise: float = 0.0) -> Problem:
    """Most pairs have a curve of 5 or 6 points, concave but for the `noise`. `cloud` is the chance of one to there."""
    rng, curves = np.random.default_rng([seed, 4]), []
    for task in range(problem.tasks):
        able = np.flatnonzero(~np.isnan(problem.accuracy[..., task]).all(0)).tolist()
        for model, to in product(able, [*able, CLOUD]):
            if model != to and rng.random() < (cloud if to == CLOUD else 0.7):
                share = np.linspace(0, 1, rng.choice([5, 6]))
                gains = rng.uniform(0.05, 0.3) * (share ** rng.uniform(0.5, 0.9) - share)
                gains[1:-1] += rng.normal(0, noise, len(share) - 2)
                curves.append(Curve(task=task, model=model, to=to, gains=gains.tolist()))
    return replace(problem, curves=tuple(curves))


def with_rules(problem: Problem, seed: int) -> Problem:
    """Some tasks stay on their device or site, and the cloud has prices, often with a cap or a limit on the price."""
    rng = np.random.default_rng([seed, 6])
    reach = rng.choice([0, 1, 2, 2, 2], problem.tasks)  # the hops that a task may take
    price = rng.choice([0, 1, 1], problem.tasks) * rng.uniform(0.001, 0.01, problem.tasks)
    return replace(
        problem,
        may_send=np.where(np.arange(problem.devices) < problem.clients, 0, 1)[:, None] < reach,
        cloud_price=price,
        max_spend=rng.choice([INF, *rng.uniform(0, 0.15, 2) * (problem.rates @ price).sum()]),
        max_price_per_correct_answer=rng.choice([INF, INF, 0.02, 0.05]),
    )


def with_floors(problem: Problem, seed: int) -> Problem:
    """Most tasks have a floor, which is the same at all sites and may be out of reach."""
    rng = np.random.default_rng([seed, 7])
    floors = rng.uniform(0.4, 0.85, problem.tasks) * (rng.random(problem.tasks) < 0.7)
    return replace(problem, min_accuracy=np.tile(floors, (problem.edges, 1)))


def drifted(problem: Problem, seed: int, spread: float) -> Problem:
    noise = np.random.default_rng(seed).lognormal(0, spread, problem.rates.shape)
    return replace(problem, rates=problem.rates * noise)


def running(plan: Plan, cost: float = 0.001, **fields: Any) -> Running:
    return Running(plan=plan, load_cost=np.full(plan.loaded.shape, cost), **fields)


def reloaded(before: Plan, after: Plan) -> list[int]:
    """The devices whose models differ."""
    return np.flatnonzero((before.loaded != after.loaded).any(1)).tolist()


def rerouted(before: Plan, after: Plan) -> list[int]:
    """The devices whose routes differ."""
    differs = (before.model != after.model) | (before.local != after.local) | (before.upstream != after.upstream)
    differs |= before.escalated != after.escalated
    return np.flatnonzero(differs.any(1)).tolist()
