"""Which tasks would survive the loss of any one edge, before the next round has planned for it.

A task survives at a client if the client's gateway would still have a target for it: a model of its own, a stand-by
edge whose route answers the task, or the cloud over its own link. A target that a rule forbids does not count.
Whether the target has the capacity for the queries that it inherits, or answers them within a latency target, is not
judged.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tierwise.api import DevicePlanSpec, Task
from tierwise.planning.explain.upstream import cloud_answers, cloud_link_would_help
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.phrases import SENTENCES, some
from tierwise.planning.rules.permissions import Permissions


@dataclass(frozen=True)
class EdgeLoss:
    """Only the clients that have demand for a task, and get some of it answered now, count for it."""

    surviving: list[str]
    """The tasks that survive at every such client, in the library's order."""
    stranded: dict[str, list[str]]
    """For each of the other tasks: the clients at which only their planned edge answers it."""
    notes: list[str]
    """Sentences on those, with the cure. The largest groups of clients come first."""


def edge_loss(
    fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates, clients: Iterable[str] | None = None
) -> EdgeLoss | None:
    """Over these `clients`, or else all that are planned. None if none of them has an edge to lose."""
    own = [specs[node] for node in (fleet.clients if clients is None else clients) if node in specs]
    if fleet.library is None or not any(spec.edge for spec in own):
        return None
    tasks = {task.name: task for task in fleet.library.spec.tasks}
    at_cloud = {name for name, task in tasks.items() if cloud_answers(fleet, task)}
    at_edge = {edge: _answered(fleet, tasks, specs[edge]) for edge in fleet.edges if edge in specs}
    by_model = {m.name: {task for task in m.accuracy if fleet.answers(m.name, task)} for m in fleet.library.spec.models}
    asked: set[str] = set()
    stranded: dict[str, list[str]] = defaultdict(list)
    for spec in own:
        demand = fleet.offered(spec.node, rates, specs)
        at_risk = {task for task in _answered(fleet, tasks, spec) if demand.get(task)}
        asked |= at_risk
        others = [by_model.get(model, set()) for model in spec.models]
        if fleet.may_call_cloud(fleet.devices[spec.node]):
            others.append(at_cloud - {route.task for route in spec.routes if route.max_cloud_rate == 0})
        for task in at_risk.difference(*others) if spec.edge else ():
            if not any(task in at_edge.get(edge, ()) for edge in _standbys(fleet, spec, tasks[task])):
                stranded[task].append(spec.node)

    worst_first = sorted(stranded, key=lambda task: (-len(stranded[task]), task))
    surviving = [task for task in tasks if task in asked and task not in stranded]
    return EdgeLoss(surviving, {task: stranded[task] for task in worst_first}, _notes(fleet, tasks, specs, stranded))


def _answered(fleet: Fleet, tasks: Mapping[str, Task], spec: DevicePlanSpec) -> set[str]:
    """A DevicePlan may be older than the rule that forbids its upstream share."""
    permissions = Permissions(fleet)

    def may_go_up(task: Task) -> bool:
        node, edge = spec.node, spec.edge
        return not (permissions.not_this_edge(node, task, edge) if edge else permissions.no_cloud(node, task))

    known = (route for route in spec.routes if route.task in tasks)
    return {route.task for route in known if route.local or (route.upstream and may_go_up(tasks[route.task]))}


def _standbys(fleet: Fleet, spec: DevicePlanSpec, task: Task) -> list[str]:
    return [edge for edge in spec.standby_edges or () if not Permissions(fleet).not_this_edge(spec.node, task, edge)]


def _notes(
    fleet: Fleet, tasks: Mapping[str, Task], specs: Mapping[str, DevicePlanSpec], stranded: Mapping[str, list[str]]
) -> list[str]:
    """One sentence for each task and cure, so that the cure holds for every client that the sentence names."""
    groups: dict[tuple[str, str], list[DevicePlanSpec]] = defaultdict(list)
    for task, nodes in stranded.items():
        own_model = ["room for a model of it on the client"] if _runs_on_clients(fleet, tasks[task]) else []
        for node in nodes:
            cures = [_other_edge(fleet, specs[node], tasks[task]), *own_model]
            if cloud_link_would_help(fleet, fleet.devices[node], tasks[task]):
                cures.append("cloudBytesPerSecond in the client's DeviceBudget")
            groups[task, ", or ".join(cures)].append(specs[node])
    largest = sorted(groups.items(), key=lambda group: (-len(group[1]), group[0]))
    notes = [
        f"{task} would be refused at {some([spec.node for spec in clients])} without "
        f"{clients[0].edge if len({spec.edge for spec in clients}) == 1 else 'their edges'}; it needs {cure}"
        for (task, cure), clients in largest[:SENTENCES]
    ]
    rest = dict.fromkeys(task for (task, _), _ in largest[SENTENCES:])
    return [*notes, f"and in smaller groups of clients, so would {some(rest)}"] if rest else notes


def _other_edge(fleet: Fleet, spec: DevicePlanSpec, task: Task) -> str:
    lost = fleet.devices[spec.node].lost_edges
    if any(not Permissions(fleet).not_this_edge(spec.node, task, edge) for edge in lost):
        return "the site's lost edge back"
    if _standbys(fleet, spec, task):
        return "room for a model of it on a stand-by edge"
    if lost or spec.standby_edges:
        return "a second edge that the rules let it use"
    return "a second edge under spec.siteLabel, with no edge named for the client"


def _runs_on_clients(fleet: Fleet, task: Task) -> bool:
    models = fleet.library.spec.models if fleet.library else []
    return any("client" in model.tiers and fleet.answers(model.name, task.name) for model in models)
