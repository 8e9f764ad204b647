"""Why queries are refused, from the solver's causes."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from tierwise.api import Task
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.time_out import unfounded_causes
from tierwise.planning.explain.upstream import (
    closing_rule,
    cloud_link_is_down,
    cloud_link_would_help,
    limiting_links,
    lost_edges,
)
from tierwise.planning.fleet.devices import Device, Fleet
from tierwise.planning.phrases import SENTENCES, brief, some
from tierwise.planning.rules.permissions import Permissions
from tierwise_solver import Evaluation, Plan, Problem, ShedCause, missing_resources, shed_causes

_AT_CLIENT = {
    ShedCause.CLIENT_NO_MODEL: "no model for it can run there",
    ShedCause.CLIENT_MEMORY: "no model for it is loaded in the memory there",
    ShedCause.CLIENT_EXTENDED_RESOURCE: "a model for it needs more {resources} than is free there",
    ShedCause.CLIENT_COMPUTE: "compute is used up there",
    ShedCause.CLIENT_LATENCY: "no model there is fast enough for its latencyTarget",
}
_UPSTREAM = {
    ShedCause.CLIENT_LINK: "{own_link}the client link of {edges} is full",
    ShedCause.EDGE_NO_MODEL: "no model for it can run on {edges}",
    ShedCause.EDGE_MEMORY: "no model for it is loaded in the memory of {edges}",
    ShedCause.EDGE_EXTENDED_RESOURCE: "a model for it needs more {edge_resources} than is free on {edges}",
    ShedCause.EDGE_COMPUTE: "compute is used up on {edges}",
    ShedCause.EDGE_LATENCY: "the way to {edges} and back, with the models there, is too slow for its latencyTarget",
}
_AT_CLOUD = {
    ShedCause.CLOUD_LATENCY: "the way to the cloud and back is too slow for its latencyTarget",
    ShedCause.NO_CLOUD: "{no_cloud}",
    ShedCause.CLOUD_LINK: "the cloud link of {edges} is {cloud_link}",
    ShedCause.SHARED_CLOUD_LINK: "the shared cloud link is full",
    ShedCause.CLOUD_SPEND: "cloud.maxSpendPerHour is used up",
    ShedCause.CLOUD_PRICE: "a correct answer from the cloud costs more than cloud.maxPricePerCorrectAnswer",
}
_OF_AN_EDGE = ShedCause.NO_CLOUD | ShedCause.CLOUD_LINK
_NEEDS_HEADROOM = (
    ShedCause.CLIENT_COMPUTE
    | ShedCause.CLIENT_LINK
    | ShedCause.EDGE_COMPUTE
    | ShedCause.CLOUD_LINK
    | ShedCause.SHARED_CLOUD_LINK
)
# The budgets that a floor may have taken from other queries.
_CONTESTED = _NEEDS_HEADROOM | ShedCause.CLIENT_MEMORY | ShedCause.EDGE_MEMORY | ShedCause.CLOUD_SPEND


def shed_reasons(encoding: Encoding, problem: Problem, plan: Plan, score: Evaluation, *, timed_out: bool) -> list[str]:
    """One sentence for each task and set of causes, the largest first."""
    causes = shed_causes(problem, plan, score)
    unfounded = causes & unfounded_causes(problem, plan, score) if timed_out else np.zeros_like(causes)
    refused = (problem.rates * plan.shed[: problem.clients])[: len(encoding.clients)]
    groups: dict[tuple[int, int, bool, object], list[int]] = {}
    for client, task in np.argwhere(refused > 0).tolist():
        way_up = _way_up(encoding.fleet, encoding.fleet.devices[encoding.clients[client]], encoding.tasks[task])
        flags, has_room = int(causes[client, task] & ~unfounded[client, task]), bool(unfounded[client, task])
        groups.setdefault((task, flags, has_room, way_up), []).append(client)

    found = []
    for (task, flags, has_room, _), clients in groups.items():
        clients.sort(key=lambda client: -refused[client, task])
        rate = float(refused[clients, task].sum())
        clauses = _why(encoding, problem, plan, task, ShedCause(flags), clients)
        if has_room:
            clauses.insert(0, "the solve reached timeLimit before it had used the room that is left; raise timeLimit")
        why = "; ".join(clauses) or "serving them would displace queries that gain more"
        where = some([encoding.clients[client] for client in clients])
        found.append(
            (rate, f"{encoding.tasks[task].name}: {brief(rate)} queries a second are refused at {where}: {why}")
        )
    at_edges = (score.arrivals * plan.shed)[problem.clients :][: len(encoding.edges)]
    for task in np.flatnonzero(at_edges.any(axis=0)).tolist():
        rate, where = (
            float(at_edges[:, task].sum()),
            some([encoding.edges[e] for e in np.flatnonzero(at_edges[:, task])]),
        )
        name, why = encoding.tasks[task].name, "clients that are held send more than fits"
        found.append((rate, f"{name}: {brief(rate)} queries a second are refused at {where}: {why}"))

    found.sort(key=lambda entry: -entry[0])
    sentences = [sentence for _, sentence in found[:SENTENCES]]
    if rest := found[SENTENCES:]:
        sentences.append(f"and {brief(sum(rate for rate, _ in rest))} queries a second more, in smaller groups")
    return sentences


def _way_up(fleet: Fleet, client: Device, task: Task) -> object:
    """What clients must have in common for one sentence to be true of them all."""
    links = limiting_links(fleet, client), _cloud_is_cut_off(fleet, client)
    rules = closing_rule(fleet, client, task), _rule_at_edge(fleet, client, task)
    return client.edge is None, fleet.may_call_cloud(client), links, bool(client.lost_edges), rules


def _rule_at_edge(fleet: Fleet, client: Device, task: Task) -> str | None:
    """The rule that keeps the client's edge from passing the task's queries on to the cloud."""
    return closing_rule(fleet, fleet.devices[client.edge], task) if client.edge else None


def _cloud_is_cut_off(fleet: Fleet, client: Device) -> bool:
    """Whether the link that would take the client's queries to the cloud is down: its edge's, or else its own."""
    return cloud_link_is_down(fleet.devices[client.edge] if client.edge else client)


def _why(
    encoding: Encoding, problem: Problem, plan: Plan, column: int, causes: ShedCause, clients: list[int]
) -> list[str]:
    """`clients` refuse the task for the same causes. The resources that are named are those that the first lacks."""
    fleet, task = encoding.fleet, encoding.tasks[column]
    devices = [fleet.devices[encoding.clients[client]] for client in clients]
    first, edges = devices[0], dict.fromkeys(device.edge for device in devices if device.edge)

    def lacking(device: int) -> str:
        return " or ".join(compress(encoding.resources, missing_resources(problem, plan, device, column)))

    words = {
        "edges": some(edges),
        "own_link": "their own uplink or " if np.isfinite(encoding.links.access_link[clients]).any() else "",
        "no_cloud": "the task has no cloudAccuracy" if fleet.plan.spec.cloud else "the plan has no cloud",
        "cloud_link": "down" if _cloud_is_cut_off(fleet, first) else "full",
        "resources": lacking(clients[0]),
        "edge_resources": lacking(problem.clients + problem.client_edge[clients[0]]),
    }

    def said(texts: dict[ShedCause, str]) -> list[str]:
        return [text.format(**words) for cause, text in texts.items() if cause in causes]

    clauses = said(_AT_CLIENT)
    if edges:
        if rule := closing_rule(fleet, first, task):
            clauses.append(rule)
        else:
            rule = _rule_at_edge(fleet, first, task)
            clauses += [*said(_UPSTREAM), *([rule] if rule else said(_AT_CLOUD))]
        clauses += filter(None, [lost_edges(fleet, devices, task)])
        if fleet.may_call_cloud(first) and not Permissions(fleet).no_cloud(first.node, task):
            clauses.append("a client uses its own cloud link only while it has no usable edge")
    else:
        clauses += _without_an_edge(fleet, devices, task, causes)
    if fleet.latency_targets and causes & _NEEDS_HEADROOM:
        clauses.append("a budget counts as full once more would break a latency target")
    floors = [other.name for other in encoding.tasks if other.min_accuracy and other is not task]
    if floors and causes & _CONTESTED:
        clauses.append(f"the minAccuracy of {some(floors)} comes first")
    return clauses + [str(mismatch) for mismatch in fleet.mismatches if mismatch.task == task.name][:1]


def _without_an_edge(fleet: Fleet, clients: list[Device], task: Task, causes: ShedCause) -> Iterator[str]:
    first, permissions = clients[0], Permissions(fleet)
    if rule := permissions.no_edge(first.node, task):
        yield rule
        return
    if fleet.sends_to_cloud(first):
        yield from _at_cloud(fleet, first, task, causes)
    if lost := lost_edges(fleet, clients, task):
        yield f"there is no usable edge, because {lost}"
        yield "the gateway still sends these queries to such an edge for as long as it answers"
    elif not fleet.sends_to_cloud(first):
        yield "there is no usable edge"
    if all(cloud_link_would_help(fleet, client, task) for client in clients):
        yield "with cloudBytesPerSecond in its DeviceBudget, such a client calls the cloud itself"
    elif (
        not fleet.plan.spec.cloud
        and not permissions.no_cloud_anywhere(task)
        and all(client.budget.cloud_bytes_per_second for client in clients)
    ):
        yield "cloudBytesPerSecond has no effect until the InferencePlan has spec.cloud"


def _at_cloud(fleet: Fleet, client: Device, task: Task, causes: ShedCause) -> Iterator[str]:
    """What stops a client that calls the cloud itself. The solver's causes at an edge are those of a dummy one."""
    if rule := closing_rule(fleet, client, task):
        yield rule
    elif task.cloud_accuracy is None:
        yield "the task has no cloudAccuracy"
    elif cloud_link_is_down(client):
        yield "the cloud link is down there"
    elif ShedCause.CLIENT_LINK in causes:
        link = limiting_links(fleet, client)
        yield f"the {link} {'are' if ' and ' in link else 'is'} full there"
    else:
        yield from (text for cause, text in _AT_CLOUD.items() if cause in causes & ~_OF_AN_EDGE)
