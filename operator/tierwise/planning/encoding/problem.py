"""A fleet and its demand as the solver's problem."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import NamedTuple

import numpy as np

from tierwise.api import DevicePlanSpec
from tierwise.errors import InputError
from tierwise.planning.encoding.links import Links
from tierwise.planning.encoding.rules import with_floors, with_rules
from tierwise.planning.fleet.devices import Device, Fleet, Rates
from tierwise.planning.fleet.held import held_traffic
from tierwise_solver import CLOUD, Bools, Curve, Floats, Permitted, Problem, TooLargeError, check_size


class _Edge(NamedTuple):
    """One of the solver's edges."""

    overrides_of: str | None
    """A real edge's own name. For a dummy one, the edge whose accuracy overrides hold for its clients."""
    is_dummy: bool = False
    cloud_client: str | None = None
    """The client whose own link to the cloud a dummy edge stands for."""
    site: str | None = None
    """The site of a dummy edge's clients, where floors make that matter."""


class Encoding:
    """Numbers a fleet's devices, models, tasks and extended resources as the solver does.

    The solver knows neither held devices nor clients without an edge, so it gets dummy devices for both:

    - After the fleet's clients comes a dummy client for each edge that held clients send to. It can load no model, and
      its demand is what they send.
    - After the fleet's edges come dummy edges, which can load no model, for the clients that have no usable edge. A
      client that calls the cloud itself has one of its own, whose links are unlimited. The others share one without
      links, or one for each lost edge that has accuracy overrides. If a task has a floor, each site has its own.
    """

    def __init__(self, fleet: Fleet, rates: Rates, running: Mapping[str, DevicePlanSpec]) -> None:
        if fleet.library is None:
            raise InputError("; ".join(issue.message for issue in fleet.issues))
        self.fleet, self._running = fleet, running
        self.tasks, self.models = fleet.library.spec.tasks, fleet.library.spec.models
        self.resources = fleet.resource_names
        self.model_index = {model.name: index for index, model in enumerate(self.models)}
        self.task_index = {task.name: index for index, task in enumerate(self.tasks)}
        self.has_target = np.array([task.latency_target is not None for task in self.tasks])  # [T]
        self._held = held_traffic(fleet, running, rates)
        self.clients, self.edges = fleet.clients, fleet.edges
        demand = [*(fleet.offered(node, rates, running) for node in self.clients), *self._held.at_edges.values()]

        overridden = {override.edge for model in self.models for override in model.edge_overrides}
        clients = [fleet.devices[node] for node in self.clients]
        has_floors = any(task.min_accuracy for task in self.tasks)
        client_sites = [_edge_of(fleet, client, overridden, has_floors) for client in clients]
        client_sites += map(_Edge, self._held.at_edges)
        self._sites = {
            site: index for index, site in enumerate(dict.fromkeys([*map(_Edge, self.edges), *client_sites]))
        }
        self.calls_cloud = np.array([site.cloud_client is not None for site in client_sites], dtype=bool)  # [C]
        self.client_edge = np.array([self._sites[site] for site in client_sites], dtype=np.intp)
        self.size = len(client_sites) + len(self._sites)
        self.held_rows = slice(len(clients), len(client_sites))
        self.rows = {node: row for row, node in [*enumerate(self.clients), *enumerate(self.edges, len(client_sites))]}
        self.is_device = np.isin(np.arange(self.size), list(self.rows.values()))
        try:
            check_size(
                clients=len(client_sites), edges=len(self._sites), models=len(self.models), tasks=len(self.tasks)
            )
        except TooLargeError as error:
            raise InputError(f"InferencePlan {fleet.plan.metadata.name}: {error}") from None
        offered = [[row.get(task, 0.0) for task in self.task_index] for row in demand]
        self._rates = np.array(offered, dtype=float).reshape(len(demand), len(self.tasks))
        to_cloud = np.array([site.cloud_client is not None for site in self._sites], dtype=bool)
        self.links = Links(fleet, self.tasks, running, self._rates, self.client_edge, to_cloud)

    def problem(self, excluded: Set[tuple[str, str]], *, cascades: bool = True) -> Problem:
        policy, rates, links = self.fleet.plan.spec, self._rates, self.links
        query_time, batch_setup = self._timings()

        need = np.zeros((len(self.models), len(self.resources)))
        for name, counts in self.fleet.needs.items():
            need[self.model_index[name]] = [counts.get(resource, 0) for resource in self.resources]

        budgets, supply = np.zeros((2, self.size)), np.zeros((self.size, len(self.resources)))
        for node, row in self.rows.items():
            device = self.fleet.devices[node]
            budget = device.budget
            supply[row] = [_limit(device.extended_resources.get(resource)) for resource in self.resources]
            budgets[:, row] = budget.memory, budget.flops_per_second
        client_link = links.client_link.copy()
        # Held clients send what they send, even if that alone is over the target.
        sent = ((rates * links.size_factor)[self.held_rows] @ links.sizes).max(1) / policy.target_utilization
        np.maximum.at(client_link, self.client_edge[self.held_rows], sent)
        problem = Problem(
            rates=rates,
            client_edge=self.client_edge,
            task_weight=np.array([task.weight for task in self.tasks], dtype=float),
            input_bytes=links.sizes[:, 0],
            output_bytes=links.sizes[:, 1] if links.sizes[:, 1].any() else None,
            cloud_accuracy=np.array([t.cloud_accuracy if policy.cloud else None for t in self.tasks], dtype=float),
            model_memory=np.array([model.memory for model in self.models], dtype=float),
            model_flops=np.array([model.flops_per_query for model in self.models], dtype=float),
            model_extended_resources=need,
            accuracy=self._accuracy(),
            batch_setup=batch_setup,
            allowed=self._allowed(excluded),
            memory=budgets[0],
            flops=budgets[1],
            extended_resources=supply,
            client_link=client_link,
            cloud_link=links.cloud_link,
            access_link=links.access_link if np.isfinite(links.access_link).any() else None,
            shared_cloud_link=max(0.0, links.shared_link - self._held.cloud_bytes / policy.target_utilization),
            batch_window=policy.batch_window or None,
            utilization=policy.target_utilization,
            shed_penalty=policy.shed_penalty,
            query_time=query_time,
            latency_target=np.array([_limit(task.latency_target) for task in self.tasks]),
            client_round_trip=links.client_round_trip,
            cloud_round_trip=links.cloud_round_trip,
            access_round_trip=links.access_round_trip if links.access_round_trip.any() else None,
            size_factor=links.size_factor if (links.size_factor > 1).any() else None,
            curves=tuple(self.curves()) if cascades else (),
        )
        problem = with_rules(problem, self.fleet, self.tasks, self.rows, self._running)
        return with_floors(problem, self.tasks, self.site_names)

    @property
    def site_names(self) -> list[str | None]:
        """[E] The site whose floors each of the solver's edges counts towards."""
        return [edge.site if edge.is_dummy else self.fleet.sites.get(edge.overrides_of or "") for edge in self._sites]

    def _timings(self) -> tuple[Floats | None, Floats]:
        """The measured time of a query [D, M], or None if no model has one, and the batch set-up time [E, M]."""
        measured = any(model.latencies for model in self.models)
        measured |= any(device.corrections.query_seconds for device in self.fleet.devices.values())
        query_time = np.full((self.size, len(self.models)), np.nan) if measured else None
        batch_setup = np.tile([model.batch_setup for model in self.models], (len(self._sites), 1))
        overridden = {override.edge for model in self.models for override in model.edge_overrides}
        # Devices of one tier and class take the same times, apart from the edges that overrides name.
        kinds: dict[object, Floats] = {}
        for node, row in self.rows.items():
            device = self.fleet.devices[node]
            kind = device.tier, device.budget.device_class, node in overridden and node
            if kind not in kinds:
                declared = device.as_declared()
                timings = [declared.timing(model, self.fleet.plan.spec.batch_window) for model in self.models]
                kinds[kind] = np.array(timings, dtype=float).reshape(-1, 2).T
            if query_time is not None:
                query_time[row] = kinds[kind][0]
                for name, seconds in device.corrections.query_seconds.items():
                    query_time[row, self.model_index[name]] = seconds
            if device.tier == "edge":
                batch_setup[self._sites[_Edge(node)]] = kinds[kind][1]
        return query_time, batch_setup

    def pairs(self, edges_of: Callable[[Device], Iterable[str]]) -> Permitted:
        """Each client's number with that of each of these edges."""
        clients = enumerate(self.fleet.devices[node] for node in self.clients)
        found = [(row, self._sites[_Edge(edge)]) for row, client in clients for edge in edges_of(client)]
        client, edge = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return Permitted(client=client, edge=edge)

    def curves(self) -> Iterator[Curve]:
        for (model, task), stage in self.fleet.first_stages.items():
            for to, gains in stage.gains.items():
                if self.fleet.plan.spec.cloud if to is None else self.fleet.answers(to, task):
                    upper = CLOUD if to is None else self.model_index[to]
                    yield Curve(task=self.task_index[task], model=self.model_index[model], to=upper, gains=gains)

    def _accuracy(self) -> Floats:
        """[E, M, T] With each edge's overrides. NaN where a model may get no queries of a task."""
        accuracy = np.full((len(self._sites), len(self.models), len(self.tasks)), np.nan)
        sites = defaultdict(list)
        for site, index in self._sites.items():
            sites[site.overrides_of].append(index)
        for index, model in enumerate(self.models):
            accuracy[:, index] = [model.accuracy.get(task, np.nan) for task in self.task_index]
            for override in model.edge_overrides:
                for task in override.accuracy.keys() & model.accuracy.keys() & self.task_index.keys():
                    accuracy[sites[override.edge], index, self.task_index[task]] = override.accuracy[task]
        for mismatch in self.fleet.mismatches:
            accuracy[:, self.model_index[mismatch.model], self.task_index[mismatch.task]] = np.nan
        return accuracy

    def _allowed(self, excluded: Set[tuple[str, str]]) -> Bools:
        """[D, M] Where each model may be loaded, budgets aside."""
        allowed = np.zeros((self.size, len(self.models)), dtype=bool)
        # Devices that agree on the labels that models ask for can run the same models.
        keys = sorted({key for model in self.models for key in model.node_selector})
        kinds: dict[object, Bools] = {}
        for node, row in self.rows.items():
            device = self.fleet.devices[node]
            kind = device.tier, None if device.labels is None else tuple(map(device.labels.get, keys))
            if kind not in kinds:
                kinds[kind] = np.array([device.can_run(model) for model in self.models], dtype=bool)
            allowed[row] = kinds[kind]
        # A running model stays loaded while it is idle. One that fits none of its tasks has to go.
        allowed[:, [not any(self.fleet.answers(m.name, task) for task in m.accuracy) for m in self.models]] = False
        for node, model in excluded:
            if node in self.rows and model in self.model_index:
                allowed[self.rows[node], self.model_index[model]] = False
        return allowed


def _edge_of(fleet: Fleet, client: Device, overridden: Set[str], has_floors: bool) -> _Edge:
    if client.edge:
        return _Edge(client.edge)
    overrides_of = client.overrides_of if client.overrides_of in overridden else None
    cloud_client = client.node if fleet.sends_to_cloud(client) else None
    return _Edge(overrides_of, True, cloud_client, fleet.sites.get(client.node, client.node) if has_floors else None)


def _limit(budget: float | None) -> float:
    return math.inf if budget is None else budget
