"""One site as a fleet of its own, which can be solved again with some of its limits raised.

A floor that can be met is met even if other queries are refused for it. So the site is given only the demand for tasks
that have a floor. Of the cap and of the shared link it has what it uses for such tasks now, and a part of what no site
uses for them. If each site that is short had all of that, they could each meet their floors alone, but not together.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tierwise.api import Task
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.floors import limits
from tierwise.planning.explain.floors.limits import Limit
from tierwise.planning.explain.floors.shortfalls import Shortfall
from tierwise.planning.rules.permissions import Permissions
from tierwise.planning.rules.spend import SECONDS_PER_HOUR
from tierwise_solver import Evaluation, Problem, floor_shortfalls

_HEADROOM = 4  # times what the demand takes: ample for any latency target that can be met at all
_PARTS_OF_A_TARGET = 20  # a step that takes one such part of a latency target is not what makes an answer late
_LEAST_GAIN = 1e-3  # of accuracy: no floor needs a smaller gain to be bought


class LoneSite:
    def __init__(
        self, encoding: Encoding, problem: Problem, score: Evaluation, clients: list[int], part: float
    ) -> None:
        """`clients` are the rows of the site's clients. `part` is its share of the spare money and shared link."""
        whole, names = encoding.fleet, [encoding.clients[row] for row in clients]
        nodes = sorted({*names, *(edge for name in names if (edge := whole.devices[name].edge))})
        fleet = replace(whole, devices={node: whole.devices[node] for node in nodes}, held={})
        self.fleet = limits.with_cloud(fleet, **_shared_budgets(encoding, problem, score, clients, part))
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


def spare_parts(encoding: Encoding, problem: Problem, found: Sequence[Shortfall]) -> dict[str, float]:
    """By site that may call the cloud for a floor: its share of the right answers that all such sites lack."""
    columns = [
        column for column, task in enumerate(encoding.tasks) if task.min_accuracy and task.cloud_accuracy is not None
    ]
    may_call = problem.permitted[problem.clients :, columns]  # [E, floors]
    lacking: dict[str, float] = defaultdict(float)
    for short in found:
        if may_call[problem.client_edge[short.clients]].any():
            lacking[short.site] += short.gap * short.rate
    total = sum(lacking.values())
    return {site: lack / total for site, lack in lacking.items()}


def _shared_budgets(
    encoding: Encoding, problem: Problem, score: Evaluation, clients: list[int], part: float
) -> dict[str, float]:
    """The site's cap and shared link, by field, if the plan has them."""
    for_floors = score.cloud_rates * [bool(task.min_accuracy) for task in encoding.tasks]  # [E, T]
    own = for_floors[np.unique(problem.client_edge[clients])].sum(0)
    withheld = for_floors.sum(0) - own
    found = {}
    for limit, whole, unit_costs in (
        (limits.CAP, problem.max_spend * SECONDS_PER_HOUR, problem.cloud_prices * SECONDS_PER_HOUR),
        (limits.SHARED_LINK, problem.shared_cloud_link, problem.transfer_bytes / problem.utilization),
    ):
        if whole < np.inf:
            used, others = (float(np.max(rates @ unit_costs)) for rates in (own, withheld))
            found[limit.field] = max(used + part * (whole - used - others), 0.0)
    return found
