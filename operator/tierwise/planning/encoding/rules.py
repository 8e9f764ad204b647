"""The rules on residency, accuracy and money, as the solver's arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tierwise.api import DevicePlanSpec, Task
from tierwise.planning.fleet.devices import Device, Fleet
from tierwise.planning.rules.permissions import Permissions
from tierwise.planning.rules.spend import held_spend, spend_cap
from tierwise_solver import Bools, Problem


def with_rules(
    problem: Problem,
    fleet: Fleet,
    tasks: Sequence[Task],
    rows: Mapping[str, int],
    running: Mapping[str, DevicePlanSpec],
) -> Problem:
    """`rows` numbers the fleet's devices. Without any rule, the result equals the problem."""
    cloud, cap = fleet.plan.spec.cloud, spend_cap(fleet)
    prices = np.array([task.cloud_price or 0.0 for task in tasks])
    most = cloud.max_price_per_correct_answer if cloud else None
    may_send = _may_send(problem, fleet, tasks, rows)
    return replace(
        problem,
        may_send=None if may_send.all() else may_send,
        cloud_price=prices if prices.any() else None,
        max_spend=math.inf if cap is None else max(cap - held_spend(fleet, running), 0.0),
        max_price_per_correct_answer=math.inf if most is None else most,
    )


def with_floors(problem: Problem, tasks: Sequence[Task], sites: Sequence[str | None]) -> Problem:
    """`sites` names the site of each of the problem's edges."""
    floors = np.array([task.min_accuracy or 0.0 for task in tasks])
    if not floors.any():
        return problem
    numbers = {name: number for number, name in enumerate(dict.fromkeys(sites))}
    site = np.array([numbers[name] for name in sites], np.intp) if len(numbers) < len(sites) else None
    return replace(problem, min_accuracy=np.tile(floors, (problem.edges, 1)), floor_site=site)


def _may_send(problem: Problem, fleet: Fleet, tasks: Sequence[Task], rows: Mapping[str, int]) -> Bools:
    """[D, T] What `Permissions` says of residency and of links that are declared as 0. The solver weighs money itself.

    An edge whose `clientBytesPerSecond` is 0 is left to its link, so that the rows hold whichever edge a client gets.
    """
    permissions = Permissions(fleet, money=False)

    def barred(device: Device, task: Task) -> str | None:
        if device.tier == "edge" or fleet.sends_to_cloud(device):
            return permissions.no_cloud(device.node, task)
        other_site = device.edge and permissions.other_site(device.node, task, device.edge)
        return permissions.no_edge(device.node, task) or other_site

    may_send = np.empty((problem.devices, len(tasks)), bool)
    may_send[: problem.clients] = [not permissions.no_edge("", task) for task in tasks]  # as dummy devices have it
    may_send[problem.clients :] = [not permissions.no_cloud_anywhere(task) for task in tasks]
    alike: dict[object, list[bool]] = {}
    for node, row in rows.items():
        device = fleet.devices[node]
        edge = fleet.members.get(device.edge or "")
        abroad = edge is not None and device.site != edge.site
        kind = device.budget_name, fleet.sends_to_cloud(device), abroad, device.site is None
        if kind not in alike:
            alike[kind] = [not barred(device, task) for task in tasks]
        may_send[row] = alike[kind]
    return may_send
