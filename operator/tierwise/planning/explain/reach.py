"""How far each task's queries can ever travel, and what stops them there.

Only the resources count, and not the present routes, so the answer also holds for failover and for every later plan.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, get_args

from tierwise.api import Task
from tierwise.api.plan import Place, TaskReach
from tierwise.planning.fleet.devices import Fleet
from tierwise.planning.phrases import SENTENCES, some
from tierwise.planning.rules.permissions import Permissions

_PLACES: tuple[Place, ...] = get_args(Place)
_WORDS: dict[Place, str] = {
    "Device": "never leave their device",
    "Site": "never leave their site",
    "OtherSite": "can reach an edge outside their site, but never the cloud",
    "Cloud": "can reach the cloud",
}


class _Limit(NamedTuple):
    """The furthest that one client's queries of one task can get."""

    place: Place
    reason: str = ""
    is_rule: bool = False


def reach(fleet: Fleet, nodes: Iterable[str] | None = None) -> list[TaskReach] | None:
    """For the clients among these `nodes`, or else for all, held ones included.

    None if no task states a residency and no rule stops any of those clients' queries.
    """
    tasks = fleet.library.spec.tasks if fleet.library else []
    if not tasks or not _has_any_rule(fleet, tasks):
        return None
    clients = [
        node
        for node in (fleet.members if nodes is None else nodes)
        if node in fleet.members and fleet.members[node].budget.tier == "client"
    ]
    # Clients with the same budget, site and edges have the same limits.
    alike: dict[object, list[str]] = defaultdict(list)
    for node in clients:
        member = fleet.members[node]
        alike[member.budget_name, member.site, member.edges].append(node)
    by_task: dict[str, dict[_Limit, list[str]]] = {task.name: defaultdict(list) for task in tasks}
    for task in tasks:
        for group in alike.values():
            by_task[task.name][_limit(fleet, group[0], task)] += group
    has_rule = any(limit.is_rule for limits in by_task.values() for limit in limits)
    if not clients or not (has_rule or any(task.residency for task in tasks)):
        return None
    return [_task_reach(name, limits) for name, limits in by_task.items()]


def _has_any_rule(fleet: Fleet, tasks: list[Task]) -> bool:
    """A quick test, which spares a large fleet without rules the rest. A link of 0 stops every task alike."""
    permissions, any_task = Permissions(fleet), tasks[0]
    return any(task.residency or permissions.no_cloud_anywhere(task) for task in tasks) or any(
        permissions.no_cloud(node, any_task) or permissions.no_queries(node, any_task) for node in fleet.members
    )


def _task_reach(task: str, limits: dict[_Limit, list[str]]) -> TaskReach:
    """The clients that get furthest come first, so that they are never the ones left out of the notes."""
    ranked = sorted(limits.items(), key=lambda entry: (-_PLACES.index(entry[0].place), -len(entry[1])))
    notes = [
        f"its queries{f' from {some(clients)}' * (len(ranked) > 1)} {_WORDS[limit.place]}"
        + (f", because {limit.reason}" if limit.reason else "")
        for limit, clients in ranked[:SENTENCES]
    ]
    if rest := [client for _, clients in ranked[SENTENCES:] for client in clients]:
        notes.append(f"its queries from {some(rest)} {_WORDS[ranked[SENTENCES][0].place]}")
    return TaskReach(task=task, furthest=ranked[0][0].place, notes=notes)


def _limit(fleet: Fleet, client: str, task: Task) -> _Limit:
    permissions, member = Permissions(fleet), fleet.members[client]
    if rule := permissions.no_edge(client, task):
        return _Limit("Device", rule, is_rule=True)
    closed = {edge: rule for edge in member.edges if (rule := permissions.not_this_edge(client, task, edge))}
    edges = [edge for edge in member.edges if edge not in closed]
    callers = [*edges, *([client] if member.budget.cloud_bytes_per_second is not None else [])]
    no_cloud = [permissions.no_cloud(node, task) for node in callers]
    if fleet.plan.spec.cloud and task.cloud_accuracy is not None and not all(no_cloud):
        return _Limit("Cloud")

    abroad = member.site is not None and any(fleet.members[edge].site != member.site for edge in edges)
    place: Place = "OtherSite" if abroad else "Site" if edges else "Device"
    stops = [] if edges else list(closed.values()) or ["the client has no edge"]
    if rule := permissions.no_cloud_anywhere(task):
        rules = [rule]
    else:
        rules = [rule for rule in no_cloud if rule] if fleet.plan.spec.cloud and all(no_cloud) else []
    stops += rules or [_without_a_rule(fleet, task, has_link=bool(callers))]
    distinct = list(dict.fromkeys(stops))
    return _Limit(place, ", and ".join(distinct[:SENTENCES]), is_rule=bool(rules or (closed and not edges)))


def _without_a_rule(fleet: Fleet, task: Task, *, has_link: bool) -> str:
    """An edit that has nothing to do with privacy can lift such a limit, so it must not pass for a guarantee."""
    if fleet.plan.spec.cloud is None:
        lack = "the plan has no cloud"
    else:
        lack = "the task has no cloudAccuracy" if has_link else "the client has no cloudBytesPerSecond"
    return f"{lack} (no rule forbids the cloud)"
