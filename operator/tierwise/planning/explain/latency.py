"""What there is to say about latency targets: where one cannot be met, what is only estimated, and how much is late."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tierwise.api import DevicePlanSpec
from tierwise.planning.encoding import Encoding, encode_plan
from tierwise.planning.explain.upstream import lost_edges
from tierwise.planning.explain.usage import Usage
from tierwise.planning.fleet.corrections import corrected, stored_estimates
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.fleet.sites import following
from tierwise.planning.phrases import SENTENCES, duration, some
from tierwise_solver import Problem, fastest_latency, late_shares


def latency_notes(encoding: Encoding, problem: Problem) -> list[str]:
    kinds = _unreachable(encoding, problem), _estimated(encoding, problem), _without_round_trip(encoding.fleet)
    return [note for kind in kinds for note in list(kind)[:SENTENCES]]


def late_queries(fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates, used: Usage) -> tuple[float, float]:
    """Of the tasks that have a target: the queries a second that are expected to be late or refused, and all of them.

    `used` is the usage of these specs at these rates. Its flows say how the routes divide the queries.
    """
    encoding = Encoding(corrected(following(fleet, specs), stored_estimates(specs)), rates, specs)
    problem, plan = encoding.problem(frozenset()), encode_plan(encoding, specs)
    for flow in used.flows:
        if rate := flow.local + flow.upstream + flow.shed:
            at = encoding.rows[flow.node], encoding.task_index[flow.task]
            plan.local[at], plan.upstream[at], plan.shed[at] = flow.local / rate, flow.upstream / rate, flow.shed / rate
            plan.escalated[at] = flow.escalated / rate
    timed = problem.rates * encoding.has_target
    return float((late_shares(problem, plan) * timed).sum()), float(timed.sum())


def _unreachable(encoding: Encoding, problem: Problem) -> Iterator[str]:
    """For each task, the clients with demand from which every path is too slow, even with idle devices."""
    clients = slice(len(encoding.clients))
    fastest = fastest_latency(problem)[clients]  # [C, T, 3]
    # A link that is too slow for a target is closed to that task. The time that it would take is still worth telling.
    fastest = np.where(np.isinf(fastest), fastest_latency(replace(problem, latency_target=None))[clients], fastest)
    fastest[~problem.permitted[clients], 1:] = np.inf
    fastest[~problem.permitted[problem.clients + problem.client_edge[clients]], 2] = np.inf
    for column, task in enumerate(encoding.tasks):
        if task.latency_target is None:
            continue
        best = fastest[:, column].min(axis=1)
        missed = np.flatnonzero((problem.rates[clients, column] > 0) & (best >= task.latency_target) & (best < np.inf))
        if missed.size:
            first = encoding.fleet.devices[encoding.clients[missed[0]]]
            at_edge = f"on its planned edge {first.edge}" if len(first.edges) > 1 else "on its edge"
            times = zip(fastest[missed[0], column].tolist(), ("on the client", at_edge, "in the cloud"), strict=True)
            paths = [f"{duration(seconds)} {place}" for seconds, place in times if seconds < np.inf]
            cure = "Raise latencyTarget, or add a faster model"
            if lost := lost_edges(encoding.fleet, [first], task):
                cure = f"That is while {lost}; restore that before you raise latencyTarget"
            yield (
                f"{task.name}: the target of {duration(task.latency_target)} cannot be met at "
                f"{some([encoding.clients[client] for client in missed])}; the fastest answer for "
                f"{first.node} takes {some(paths)}. {cure}"
            )


def _estimated(encoding: Encoding, problem: Problem) -> Iterator[str]:
    """For each class of device, the models that could answer a task with a target and were not measured on it."""
    timed = ~np.isnan(problem.accuracy[..., encoding.has_target]).all(axis=(0, 2))  # [M]
    guessed = problem.allowed & timed
    if problem.query_time is not None:
        guessed &= np.isnan(problem.query_time)
    by_class: dict[str | None, list[str]] = defaultdict(list)
    for node, row in encoding.rows.items():
        if guessed[row].any():
            by_class[encoding.fleet.devices[node].budget.device_class].append(node)
    for name, nodes in by_class.items():
        models = np.flatnonzero(guessed[[encoding.rows[node] for node in nodes]].any(axis=0))
        profile = f"run `tierwise profile -f LIBRARY --device-class {name or 'NAME'}` on such a device"
        yield (
            f"the times of {some([encoding.models[model].name for model in models])} on {some(nodes)} are estimated "
            f"from flopsPerQuery; {profile}{'' if name else ', and set deviceClass in its DeviceBudget'}"
        )


def _without_round_trip(fleet: Fleet) -> Iterator[str]:
    cloud, edges = fleet.plan.spec.cloud, [fleet.devices[edge] for edge in fleet.edges]
    if silent := [e.node for e in edges if e.budget.client_round_trip is None and not e.client_link.round_trip]:
        yield f"the round trip to {some(silent)} is taken to be 0; set clientRoundTrip in the edge's DeviceBudget"
    callers = filter(fleet.sends_to_cloud, fleet.devices.values())
    unknown = any(each.budget.cloud_round_trip is None and not fleet.uplink(each).round_trip for each in callers)
    if cloud and cloud.round_trip is None and unknown:
        yield "the round trip to the cloud is taken to be 0; set cloud.roundTrip in the InferencePlan"
