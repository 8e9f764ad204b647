"""The accuracy that each site reaches, and the most that its models and the cloud could give it."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from tierwise.api import Task
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.upstream import closing_rule, cloud_link_would_help, lost_edges
from tierwise.planning.fleet.devices import Device, Fleet
from tierwise.planning.query_value import query_value
from tierwise.planning.rules.permissions import Permissions
from tierwise_solver import FLOOR_TOLERANCE, Plan, Problem

# Of accuracy. It is wider than the solver's, so that rounding alone does not make a floor that was met look missed.
TOLERANCE = 2 * FLOOR_TOLERANCE


@dataclass(frozen=True)
class Shortfall:
    site: str
    clients: list[int]
    """The rows of the site's clients."""
    task: Task
    floor: float
    reached: float
    rate: float
    """The site's queries a second of the task."""

    @property
    def gap(self) -> float:
        return self.floor - self.reached


def shortfalls(encoding: Encoding, problem: Problem, plan: Plan) -> list[Shortfall]:
    """Each task's worst site comes first, then each task's second worst, and so on.

    The solver's own figures are by edge, and include what held clients send. These are by site, for planned clients.
    """
    sites: dict[str, list[int]] = defaultdict(list)
    for row, node in enumerate(encoding.clients):
        sites[encoding.fleet.sites[node]].append(row)
    # Without a penalty, what a query is worth is its accuracy.
    correct = problem.rates * query_value(replace(problem, shed_penalty=0.0), plan)[: problem.clients]
    sums = {site: (problem.rates[rows].sum(0), correct[rows].sum(0)) for site, rows in sites.items()}
    ranked: list[tuple[int, Shortfall]] = []
    for column, task in enumerate(encoding.tasks):
        floor = task.min_accuracy or 0.0
        found = [
            Shortfall(site, sites[site], task, floor, float(right[column] / rate[column]), float(rate[column]))
            for site, (rate, right) in sums.items()
            if right[column] < (floor - TOLERANCE) * rate[column] and floor > 0
        ]
        ranked += enumerate(sorted(found, key=lambda short: (-round(short.gap, 4), short.site)))
    return [short for _, short in sorted(ranked, key=lambda entry: (entry[0], -entry[1].gap))]


def out_of_reach(encoding: Encoding, problem: Problem, short: Shortfall) -> str | None:
    """Why no budget, however large, would meet the floor. None if the best permitted answers would meet it."""
    fleet, task, column = encoding.fleet, short.task, encoding.task_index[short.task.name]
    accuracy = np.nan_to_num(problem.accuracy[..., column])  # [E, M]
    best, obstacles = [], []
    for row in short.clients:
        client, edge = fleet.devices[encoding.clients[row]], problem.client_edge[row]
        own, at_edge = (accuracy[edge].max(where=problem.allowed[d], initial=0) for d in (row, problem.clients + edge))
        no_edge, no_cloud = _closed(fleet, client, task)
        places = [(float(at_edge), no_edge), (task.cloud_accuracy or 0.0, no_cloud)]
        best.append(max([float(own), *(value for value, obstacle in places if not obstacle)]))
        obstacles += [obstacle for value, obstacle in places if obstacle and value > best[-1]]
        if client.edge is None and (lost := lost_edges(fleet, [client], task)):
            obstacles.append(lost)
    most = float(np.average(best, weights=problem.rates[short.clients, column]))
    if most >= short.floor - TOLERANCE:
        return None
    ceiling = f"the best that is permitted there gives {share(most)}"
    anywhere = max(float(accuracy.max(initial=0)), task.cloud_accuracy or 0.0)
    if obstacles and anywhere >= short.floor:
        return f"{ceiling}, because {', and '.join(list(dict.fromkeys(obstacles))[:2])}"
    return f"no model that can run there, nor the cloud, is that accurate: {ceiling}; add a better model, or lower it"


def share(accuracy: float) -> str:
    """Such as `80%` or `79.95%`."""
    return f"{round(accuracy * 100, 2):g}%"


def _closed(fleet: Fleet, client: Device, task: Task) -> tuple[str | None, str | None]:
    """What keeps the client's queries from its edge, and from the cloud. A limit on money is a budget, and no rule."""
    permissions = Permissions(fleet, money=False)
    no_edge = closing_rule(fleet, client, task) if client.edge else "the client has no edge"
    if fleet.plan.spec.cloud is None:
        return no_edge, permissions.no_cloud_anywhere(task) or "the plan has no cloud"
    if client.edge:
        return no_edge, no_edge or permissions.no_cloud(client.edge, task)
    can_call = fleet.may_call_cloud(client) or cloud_link_would_help(fleet, client, task)
    return no_edge, permissions.no_cloud(client.node, task) or (None if can_call else "the client has no cloud link")
