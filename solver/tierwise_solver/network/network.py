"""The problem as a flow network, scaled so that the numbers in its linear programs stay near 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints, pooled
from tierwise_solver.network.cascades import Cascades
from tierwise_solver.network.floors import Floors
from tierwise_solver.network.penalties import Allocation, SwitchingCosts
from tierwise_solver.network.service import Service
from tierwise_solver.network.targets import Targets

UNANSWERED = -1.0  # the value of a query sent where it cannot be answered: worse than refusing it
NOISE = 1e-9  # flows and gains below this are rounding error
CHUNK = 250_000  # numbers in one [devices, models, tasks] array that still fits the processor's cache

_BY_EDGE = "value", "cloud_answers", "setup", "client_link", "cloud_link"
_BY_CLIENT = "demand", "access_link", "may_send", "size_factor"


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Rates become flows. Each answered unit of flow earns a *value*, a refused one nothing; the sum is maximised.

    An *assignment* is a [D, T] array: the model with which each device answers each task. Arrays over models have one
    more entry, so that NO_MODEL indexes a model that costs nothing and answers nothing. Each device has one unit of
    time, and an edge spends some of it on the batch set-up of every task that is assigned to it.
    """

    demand: Floats  # [C, T]
    site: Ints  # [D] each device's edge
    value: Floats  # [E, M + 1, T] of a unit of flow; negative where the model cannot answer the task
    cloud_value: Floats  # [T] the same for the cloud, less the charge for its price
    cloud_answers: Bools  # [E, T] the cloud serves the task in time, and the rules let the edge use it
    footprint: Floats  # [K, M + 1] what a model holds while it is loaded; the first resource is memory
    service: Service
    setup: Floats  # [E, M + 1] share of the edge's time
    allowed: Bools  # [D, M + 1] the model may run on the device, and would fit there alone
    capacity: Floats  # [K, D] finite
    traffic: Floats  # [T, W] link use of a unit of flow
    client_link: Floats  # [E] finite: an unlimited link is made a little wider than all that could cross it
    cloud_link: Floats  # [E]
    # The S budgets that all sites share: each direction of the shared cloud link, and then any cap on spending.
    shared: Floats  # [S]
    shared_use: Floats  # [T, S] what a unit of flow to the cloud takes of them
    access_link: Floats  # [C] each client's own
    may_send: Bools  # [C, T] the rules permit it, and the client's own link is quick enough for the task's target
    local_only: Bools  # [T] the rules let no client send the task, so edges never answer it
    size_factor: Floats  # [C, T] at least 1: on `traffic`, for the client's own link and its site's
    weight: Floats  # [T]
    total: float  # weighted demand: the problem's objective is value / total - shed penalty
    targets: Targets | None = None  # set if a task has a latency target
    cascades: Cascades | None = None  # set if some cascade could gain
    floors: Floors | None = None  # set while `tierwise_solver.floors` pursues some
    allocation: Allocation | None = None  # if set, it replaces the constraints of `shared`
    switching: SwitchingCosts | None = None  # set under a running plan
    # [E] If set, edges with the same number pool their clients' demand. That is a relaxation, for bounds alone.
    pools: Ints | None = None

    def subnetwork(self, edges: Ints, shared: Floats) -> tuple["Network", Ints]:
        """The sites of the ascending `edges` alone, and the [N] numbers that their devices have in this network."""
        devices = np.flatnonzero(np.isin(self.site, edges))
        part = replace(
            self,
            shared=shared,
            total=float((self.site_demand[edges] @ self.weight).sum()) or 1.0,
            site=np.searchsorted(edges, self.site[devices]),
            **{name: getattr(self, name)[devices[: -len(edges)]] for name in _BY_CLIENT},
            **{name: getattr(self, name)[edges] for name in _BY_EDGE},
            allowed=self.allowed[devices],
            service=self.service.take(devices),
            targets=self.targets and self.targets.take(devices),
            cascades=self.cascades and self.cascades.take(edges, devices),
            floors=self.floors and self.floors.take(edges),
            capacity=self.capacity[:, devices],
            switching=self.switching and self.switching.take(devices),
            pools=None if self.pools is None else np.unique(self.pools[edges], return_inverse=True)[1],
        )
        return part, devices

    @property
    def clients(self) -> int:
        return len(self.demand)

    @property
    def edges(self) -> int:
        return len(self.client_link)

    @property
    def devices(self) -> int:
        return len(self.site)

    @property
    def tasks(self) -> int:
        return len(self.traffic)

    @property
    def directions(self) -> int:
        return int(self.traffic.shape[1])

    @cached_property
    def restricted(self) -> Bools:
        """[C] The clients that cannot send all that the others can, or whose queries are larger than usual."""
        unusual = (~(self.may_send | self.local_only) | (self.size_factor > 1)).any(1)
        return np.asarray(unusual | ((self.demand @ self.traffic).max(1) > self.access_link))

    @cached_property
    def senders(self) -> Ints:
        """[D] The same number for devices that pay the same to send a query up: a site's unrestricted clients."""
        alone = np.append(self.restricted, np.ones(self.edges, bool))
        return np.where(alone, self.edges + np.arange(self.devices), self.site)

    @cached_property
    def max_sent(self) -> Floats:
        """[C, T] The most flow that each client can send up."""
        size = self.size_factor * self.traffic.max(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.fmin(self.demand, self.access_link[:, None] / size) * self.may_send)

    @cached_property
    def site_demand(self) -> Floats:
        """[E, T] The demand of each site's clients together."""
        return self.by_site(self.demand)

    @cached_property
    def max_flow(self) -> Floats:
        """[D, T] The most flow that can arrive at each device."""
        offered = self.over_pools(self.by_site(self.max_sent))
        with np.errstate(divide="ignore", invalid="ignore"):
            received = np.fmin(offered, self.client_link[:, None] / self.traffic.max(1))
        return np.concatenate([self.demand, received])

    def paired(self, assignment: Ints) -> "Network":
        """The network in which clients escalate to the edges' models in this assignment, and not to any they like."""
        return replace(self, cascades=self.cascades.paired(assignment[self.clients :])) if self.cascades else self

    def by_site(self, values: Floats) -> Floats:
        """[E, ...] The sums of [C, ...] or [D, ...] values over each site."""
        width = math.prod(values.shape[1:])
        cells = self.site[: len(values), None] * width + np.arange(width)
        sums = np.bincount(cells.ravel(), values.ravel(), self.edges * width)
        return sums.reshape(self.edges, *values.shape[1:]).astype(float)

    def over_pools(self, values: Floats, combine: np.ufunc = np.add) -> Floats:
        """[E, ...] For each edge, the [E, ...] values of all the edges that it pools demand with, combined from 0."""
        return pooled(values, self.pools, combine)

    def any_at_site(self, flags: Bools) -> Bools:
        """[E] The sites at which any of the [D, ...] flags is set."""
        return np.bincount(self.site[np.nonzero(flags)[0]], minlength=self.edges) > 0

    def with_coupled(self, sites: Bools) -> Bools:
        """[E] The [E] sites, and those that they have floors in common with. These must be solved together."""
        return self.floors.whole_pools(sites) if self.floors else sites

    def answers(self, loaded: Bools, assignment: Ints) -> Bools:
        """[D, T] Where the assignment names one of the [D, M + 1] loaded models, and it can answer the task."""
        return np.take_along_axis(loaded, assignment, 1) & (self.values(np.arange(self.devices), assignment) > 0)

    def empty_assignment(self) -> Ints:
        """[D, T] No model anywhere."""
        return np.full((self.devices, self.tasks), NO_MODEL)

    def loaded(self, models: Ints) -> Bools:
        """[N, M + 1] The models that each row of an [N, T] assignment uses."""
        loaded = np.zeros((len(models), self.footprint.shape[1]), bool)
        np.put_along_axis(loaded, models, True, 1)
        loaded[:, NO_MODEL] = False
        return loaded

    def values(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] The value of a unit of each task's flow, for N devices with [N, T] models."""
        values = self.value[self.site[devices, None], models, np.arange(self.tasks)]
        if self.local_only.any():
            values[(devices >= self.clients)[:, None] & self.local_only] = UNANSWERED
        return np.where(self.targets.slack(devices, models) > 0, values, UNANSWERED) if self.targets else values

    def times(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] The share of the device's time that a unit of flow takes, with headroom, for the same arguments."""
        load = self.service.load(devices[:, None], models)
        if not self.targets:
            return load
        seconds = self.targets.service_time[devices[:, None], models]
        return load * self.targets.stretch(devices, seconds, self.slack(devices, models).min(1, keepdims=True))

    def slack(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] How long each route's queries may queue, for the same arguments; inf if it sets no limit."""
        if not self.targets:
            return np.full(models.shape, np.inf)
        slack = self.targets.slack(devices, models)
        return np.where((slack > 0) & (models != NO_MODEL) & (self.max_flow[devices] > 0), slack, np.inf)

    def value_table(self, devices: Ints, models: Ints) -> Floats:
        """[N, M, T] The value of a unit of flow, for N devices and each of M listed models."""
        values = self.value[self.site[devices, None], models]
        if self.local_only.any():
            values = np.where((devices >= self.clients)[:, None, None] & self.local_only, UNANSWERED, values)
        return np.where(self.targets.slack_table(devices, models) > 0, values, UNANSWERED) if self.targets else values

    def time_table(self, devices: Ints, models: Ints, beside: Ints | None = None) -> Floats:
        """[N, M, T or 1] The time for a unit of flow, alone on its device or `beside` the routes of [N, T] models.

        Alone it is the least that `times` can be, since other routes only ever add to the headroom.
        """
        load = self.service.load(devices[:, None], models)[..., None]
        if not self.targets:
            return load
        slack = self.targets.slack_table(devices, models)
        slack[slack <= 0] = np.inf
        if beside is not None:
            slack = np.minimum(slack, self.slack(devices, beside).min(1)[:, None, None])
        return load * self.targets.stretch(devices, self.targets.service_time[devices[:, None], models, None], slack)

    def setups(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] The share of the device's time that batch set-up takes, for the same arguments. Clients have none."""
        return self.setup[self.site[devices, None], models] * (devices >= self.clients)[:, None]

    def switching_costs(self, devices: Ints, models: Ints) -> Floats:
        """[N] What it costs each device to go from its running assignment to its row of the [N, T] models."""
        if not self.switching:
            return np.zeros(len(devices))
        reassigned = (models != self.switching.current[devices]) & (models != NO_MODEL)
        loads = self.switching.load[devices[:, None], _distinct(models)]
        costs: Floats = (loads + self.switching.reassign[devices] * reassigned).sum(1)
        return costs

    def load_costs(self, devices: Ints, models: Ints) -> Floats:
        """[N, M] What loading each of M listed models costs each of N devices."""
        if not self.switching:
            return np.zeros((len(devices), len(models)))
        return self.switching.load[devices[:, None], models]

    def room(self, devices: Ints, models: Ints) -> Floats:
        """[K, N] The capacity that each device has left with its row of the [N, T] models; negative if too little."""
        return np.asarray(self.capacity[:, devices] - self.footprint[:, _distinct(models)].sum(2))

    def sizes(self, devices: Ints, models: Ints) -> Floats:
        """[N, M] One size for each of M listed models on each device, for heuristics that rank by gain for size.

        It is the sum of the shares that the model takes of each capacity, times the device's memory.
        """
        capacity = self.capacity[:, devices].clip(1e-9)
        return np.asarray((capacity[0] / capacity).T @ self.footprint[:, models])

    def chunks(self, pairs: int, devices: Ints | None = None) -> Iterator[tuple[Ints, Ints]]:
        """Split the devices to bound the size of arrays, into chunks of about `pairs` of device and model.

        Each chunk is all clients or all edges, and comes with the models that any device of that tier allows.
        """
        devices = np.arange(self.devices) if devices is None else devices
        for tier in (devices[devices < self.clients], devices[devices >= self.clients]):
            models = np.flatnonzero(self.allowed[tier, :-1].any(0))
            if len(models):
                for chunk in np.array_split(tier, min(len(tier) * len(models) // pairs + 1, len(tier))):
                    yield chunk, models


def _distinct(models: Ints) -> Ints:
    """[N, T] Each row's models once, and NO_MODEL in place of repeats."""
    ordered = np.sort(models)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = NO_MODEL
    return ordered
