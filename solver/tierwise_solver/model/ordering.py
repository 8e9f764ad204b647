"""Put devices, models and tasks in an order that follows from their numbers alone.

Every search breaks ties by position. After this, the order in which a caller lists things changes nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.model.curves import CurveTable
from tierwise_solver.model.options import Running
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Order:
    """Permutations that give, for each new position, the old one."""

    clients: Ints  # [C]
    edges: Ints  # [E]
    models: Ints  # [M]
    tasks: Ints  # [T]

    @classmethod
    def of(cls, problem: Problem) -> "Order":
        """The canonical order. Curves only break its ties, so that they do not change the search without cascades."""
        p, count = problem, problem.clients
        device, model, task = _colours(p, None)
        tied_device, tied_model, tied_task = _colours(p, p.curve_table) if p.curves else (device, model, task)
        edges = np.lexsort((tied_device[count:], device[count:]))
        clients = np.lexsort((tied_device[:count], device[:count], np.argsort(edges)[p.client_edge]))
        models = np.lexsort((tied_model, model, p.model_flops, p.model_memory))
        return cls(clients, edges, models, np.lexsort((tied_task, task)))

    @property
    def devices(self) -> Ints:
        """[D]"""
        return np.concatenate([self.clients, len(self.clients) + self.edges])

    def inverse(self) -> "Order":
        return Order(np.argsort(self.clients), np.argsort(self.edges), np.argsort(self.models), np.argsort(self.tasks))

    def problem(self, problem: Problem) -> Problem:
        return problem.take(self.clients, self.edges, self.models, self.tasks)

    def plan(self, plan: Plan) -> Plan:
        routes = np.ix_(self.devices, self.tasks)
        return Plan(
            loaded=plan.loaded[np.ix_(self.devices, self.models)],
            model=np.append(np.argsort(self.models), NO_MODEL)[plan.model[routes]],
            local=plan.local[routes],
            upstream=plan.upstream[routes],
            shed=plan.shed[routes],
            escalated=plan.escalated[routes],
        )

    def running(self, running: Running) -> Running:
        load_cost = running.load_cost[np.ix_(self.devices, self.models)]
        return replace(running, plan=self.plan(running.plan), load_cost=load_cost)


def _colours(problem: Problem, curves: CurveTable | None) -> tuple[Hashes, Hashes, Hashes]:
    """[D], [M] and [T] By colour refinement: hash each thing's numbers, and then its neighbours' hashes.

    Neighbours are combined by sums of integers, which unlike sums of floats are the same in any order.
    """
    p, count = problem, problem.clients
    task = _hash(p.task_weight, p.input_bytes, p.cloud_accuracy)
    model, device = _hash(p.model_memory, p.model_flops), _hash(p.memory, p.flops)
    device[count:] += _hash(p.client_link, p.cloud_link)
    needed = p.model_extended_resources.any(0)
    need, supply = _hash(p.model_extended_resources[:, needed]), _hash(p.extended_resources[:, needed])
    kind = _mix(need.sum(0)) + supply.sum(0)
    model, device = model + _mix(need + kind).sum(1), device + _mix(supply + kind).sum(1)
    rates, accuracy, setup = _hash(p.rates), _hash(p.accuracy), _hash(p.batch_setup)
    if p.has_targets:
        task += _optional_hash(p.latency_target)
        device[count:] += _optional_hash(p.client_round_trip, p.cloud_round_trip)
    if p.query_time is not None:
        times = _hash(p.query_time)
        model, device = model + _mix(device @ times), device + _mix(times @ model)
    if p.output_bytes is not None:
        task += _hash(p.output_bytes) * (p.output_bytes > p.input_bytes).any()
    if p.size_factor is not None:
        rates += _hash(p.size_factor) * (p.size_factor > 1)
    if p.access_link is not None:
        device[:count] += _hash(p.access_link) * np.isfinite(p.access_link)
    if p.access_round_trip is not None:
        device[:count] += _hash(p.access_round_trip) * (p.access_round_trip > 0)
    if p.cloud_price is not None:
        task += _hash(p.cloud_price) * (p.cloud_price > 0)
    if p.may_send is not None:
        task, device = _with_table(_hash(p.may_send) * ~p.may_send, task, device)
    if p.min_accuracy is not None:
        task, device[count:] = _with_table(_hash(p.min_accuracy) * (p.min_accuracy > 0), task, device[count:])
    for _ in range(3):
        if curves:
            task, model = _with_curves(curves, task, model)
        client, edge = device[:count], device[count:]
        pairs = accuracy @ task + setup  # [E, M]
        around_edge = pairs @ model
        np.add.at(around_edge, p.client_edge, client)
        around = np.concatenate([rates @ task + edge[p.client_edge], around_edge])
        task = _mix(task + client @ rates + edge @ (model @ accuracy))
        model = _mix(model + edge @ pairs + np.einsum("d,dm->m", device, p.allowed))
        device = _mix(device + _mix(around) + np.einsum("dm,m->d", p.allowed, model))
    return device, model, task


def _with_table(table: Hashes, task: Hashes, device: Hashes) -> tuple[Hashes, Hashes]:
    """The [T] and [N] hashes, each with its entries of the [N, T] table added."""
    return task + device @ table, device + table @ task


def _with_curves(curves: CurveTable, task: Hashes, model: Hashes) -> tuple[Hashes, Hashes]:
    """The [T] and [M] hashes, each with those of its curves added."""
    task, model = task.copy(), np.append(model, np.uint64(0))  # the last stands for the cloud
    curve = _mix(_mix(_hash(*curves.gains[:-1].T) + task[curves.task] + model[curves.model]) + model[curves.to])
    np.add.at(task, curves.task, curve)
    np.add.at(model, curves.model, curve)
    np.add.at(model, curves.to, _mix(curve))
    return task, model[:-1]


def _hash(*fields: ArrayLike) -> Hashes:
    """One hash for each position of arrays of one shape. All NaNs hash alike, and so do 0.0 and -0.0."""
    hashes = np.zeros(np.shape(fields[0]), np.uint64)
    for field in fields:
        hashes = _mix(hashes + np.where(np.isnan(field), -1.0, np.add(field, 0.0, dtype=float)).view(np.uint64))
    return hashes


def _optional_hash(*fields: ArrayLike | None) -> Hashes:
    given = [field for field in fields if field is not None]
    return _hash(*given) if given else np.zeros(1, np.uint64)


def _mix(bits: Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
