"""One site as a fleet of its own, which can be solved again with some of its limits raised.

A floor that can be met is met even if other queries are refused for it. So the site is given only the demand for tasks
that have a floor, and all of the cap and of the shared link but what other sites use for such tasks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tierwise.api import Task
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.floors import limits
from tierwise.planning.explain.floors.limits import Limit
from tierwise.planning.fleet.devices import Fleet
from tierwise.planning.rules.permissions import Permissions
from tierwise.planning.rules.spend import SECONDS_PER_HOUR
from tierwise_solver import Evaluation, Problem, floor_shortfalls

_HEADROOM = 4  # times what the demand takes: ample for any latency target that can be met at all
_PARTS_OF_A_TARGET = 20  # a step that takes one such part of a latency target is not what makes an answer late
_LEAST_GAIN = 1e-3  # of accuracy: no floor needs a smaller gain to be bought


class LoneSite:
    def __init__(self, encoding: Encoding, problem: Problem, score: Evaluation, clients: list[int]) -> None:
        """`clients` are the rows of the site's clients."""
        whole, names = encoding.fleet, [encoding.clients[row] for row in clients]
        nodes = sorted({*names, *(edge for name in names if (edge := whole.devices[name].edge))})
        fleet = replace(whole, devices={node: whole.devices[node] for node in nodes}, held={})
        self.fleet = _with_what_others_leave(fleet, encoding, problem, score, clients)
        self._encoding = encoding
        self._rates = {
            name: dict(zip(encoding.task_index, problem.rates[row].tolist(), strict=True))
            for name, row in zip(names, clients, strict=True)
        }
        self._allowed = problem.allowed[[encoding.rows[node] for node in (*fleet.clients, *fleet.edges)]]
        self.tasks = [task for task in encoding.tasks if task.min_accuracy and self._demand(task)]
        """Those with a floor that the site asks for."""

    def meets(self, tasks: Sequence[Task], raised: Mapping[Limit, float], seconds: float) -> list[Task]:
        """The floors of these tasks that the site meets, if it serves no others and these limits are raised."""
        fleet = self.fleet
        for limit, value in raised.items():
            fleet = limit.raised(fleet, value)
        problem = Encoding(fleet, self._rates, {}).problem(frozenset())
        allowed = problem.allowed.copy()
        allowed[: len(self._allowed)] = self._allowed  # without the models that have failed; dummy edges come last
        columns = np.array([self._encoding.task_index[task.name] for task in tasks])
        models = np.flatnonzero(~np.isnan(problem.accuracy[..., columns]).all((0, 2)))
        clients, edges = np.arange(problem.clients), np.arange(problem.edges)
        missed = floor_shortfalls(replace(problem, allowed=allowed).take(clients, edges, models, columns), seconds)
        return [task for column, task in enumerate(tasks) if not missed[:, column].any()]

    def ample(self, tasks: Sequence[Task]) -> dict[Limit, float]:
        """Each limit that could hold these tasks back, with a value at which it surely does not."""
        fleet, permissions = self.fleet, Permissions(self._encoding.fleet, money=False)
        models = [m for m in self._encoding.models if any(fleet.answers(m.name, task.name) for task in tasks)]
        soonest = min((task.latency_target for task in tasks if task.latency_target), default=np.inf)
        pace = _HEADROOM * sum(map(self._demand, tasks)) + _PARTS_OF_A_TARGET / soonest
        pace /= fleet.plan.spec.target_utilization
        values: dict[Limit, float] = {}
        for tier in ("edge", "client"):
            devices = [device for device in fleet.devices.values() if device.tier == tier]
            runnable = [model for model in models if any(device.can_run(model) for device in devices)]
            for limit in limits.of_devices(tier, fleet.resource_names) if runnable else ():
                if limit.resource:
                    needs = (fleet.needs.get(model.name, {}).get(limit.resource, 0) for model in runnable)
                    values[limit] = len(tasks) * max(needs)
                elif limit.field == "memory":
                    values[limit] = len(tasks) * max(model.memory for model in runnable)
                else:
                    values[limit] = pace * max(model.flops_per_query for model in runnable)
        link = pace * max(max(fleet.devices[node].size(task)) for node in fleet.clients for task in tasks)
        values |= dict.fromkeys((limits.CLIENT_LINK, limits.UPLINK), link)
        to_cloud = [t for t in tasks if t.cloud_accuracy is not None and not permissions.no_cloud_anywhere(t)]
        if to_cloud and fleet.plan.spec.cloud:
            values |= dict.fromkeys(limits.TO_CLOUD, link)
            values[limits.CAP] = SECONDS_PER_HOUR * sum(self._demand(t) * (t.cloud_price or 0.0) for t in to_cloud)
            values[limits.PRICE_LIMIT] = max(task.cloud_price or 0.0 for task in to_cloud) / _LEAST_GAIN
        return {
            limit: limit.rounded_up(value)
            for limit, value in values.items()
            if (present := limit.present(fleet)) is not None and present < value
        }

    def _demand(self, task: Task) -> float:
        return sum(rates[task.name] for rates in self._rates.values())


def _with_what_others_leave(
    fleet: Fleet, encoding: Encoding, problem: Problem, score: Evaluation, clients: list[int]
) -> Fleet:
    elsewhere = ~np.isin(np.arange(problem.edges), problem.client_edge[clients])
    reserved = score.cloud_rates[elsewhere].sum(0) * [bool(task.min_accuracy) for task in encoding.tasks]  # [T]
    money = (problem.max_spend - reserved @ problem.cloud_prices) * SECONDS_PER_HOUR
    link = problem.shared_cloud_link - (reserved @ problem.transfer_bytes).max() / problem.utilization
    left = {limits.CAP.field: money, limits.SHARED_LINK.field: link}
    return limits.with_cloud(fleet, **{name: max(float(value), 0.0) for name, value in left.items() if value < np.inf})
