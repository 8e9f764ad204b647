"""The edges among which clients move, and associations that spread the clients over those edges."""

import math
from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Bools, Floats, Ints
from tierwise_solver.edge_choice.inputs import Permitted
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import NOISE, Network

_MAX_EDGES = 4  # in a group


@dataclass(frozen=True, eq=False)
class Group:
    """A few edges of one site, and their clients. An association within it gives each client a position in `edges`."""

    edges: Ints  # [e] ascending
    clients: Ints  # [c] ascending
    permitted: Bools  # [c, e]

    def part(self, positions: Ints, client_edge: Ints) -> "Group":
        """The edges at these ascending positions, with the clients that the [C] association gives them."""
        members = np.isin(client_edge[self.clients], self.edges[positions])
        return Group(self.edges[positions], self.clients[members], self.permitted[np.ix_(members, positions)])

    def within(self, client_edge: Ints) -> Ints:
        """[c] The group's part of a [C] association."""
        return np.asarray(self.edges.searchsorted(client_edge[self.clients]))

    def spread(self, demand: Floats, task_order: Floats, capacity: Floats) -> Ints:
        """[c] Line the clients up by the mean of their tasks' [T] places, and cut the line by the [e] capacities.

        Clients that ask for the same tasks thus share an edge, which lets it specialise. `demand` is [C, T].
        """
        own = demand[self.clients]
        load = own.sum(1)
        line = np.argsort(own @ task_order / load.clip(NOISE), kind="stable")
        load = (load + (load.mean() or 1.0) / 100)[line]  # idle clients are spread too
        capacity = capacity + NOISE
        chosen = np.empty_like(line)
        chosen[line] = (capacity.cumsum() / capacity.sum()).searchsorted((load.cumsum() - load / 2) / load.sum())
        largest = (self.permitted * capacity).argmax(1)
        return np.where(self.permitted[np.arange(len(line)), chosen], chosen, largest)


def whole_sites(problem: Problem, permitted: Permitted, reconsidered: Bools) -> list[Group]:
    """The sites that have several edges, of which one is among the [E] reconsidered."""
    site = permitted.sites(problem)
    of_clients, of_pairs = site[problem.client_edge], site[permitted.edge]
    wanted = (np.bincount(site) > 1) & (np.bincount(site, reconsidered) > 0)
    groups = []
    for each in np.flatnonzero(wanted):
        edges, clients = np.flatnonzero(site == each), np.flatnonzero(of_clients == each)
        may, pairs = problem.client_edge[clients, None] == edges, np.flatnonzero(of_pairs == each)
        may[clients.searchsorted(permitted.client[pairs]), edges.searchsorted(permitted.edge[pairs])] = True
        groups.append(Group(edges, clients, may))
    return groups


def small_groups(sites: list[Group], client_edge: Ints, use: Floats) -> list[Group]:
    """Divide each site of many edges, so that every group has busy edges and idle ones by their [E] use."""
    groups = []
    for site in sites:
        count = math.ceil(len(site.edges) / _MAX_EDGES)
        ranked = np.argsort(use[site.edges], kind="stable")
        turns = np.resize([*range(count), *reversed(range(count))], len(ranked))
        groups += [site.part(np.sort(ranked[turns == turn]), client_edge) for turn in range(count)]
    return [group for group in groups if group.permitted.sum() > len(group.clients)]


def capacities(net: Network) -> Floats:
    """[E] Roughly how much flow each edge could get answered: by a model of mean cost, and over its cloud link."""
    mix = net.demand.sum(0) + NOISE
    traffic = max(float((mix @ net.traffic).max() / mix.sum()), NOISE)
    allowed = net.allowed[net.clients :, :-1]
    load = net.service.load(np.arange(net.clients, net.devices)[:, None], np.arange(allowed.shape[1]))
    time = (load * allowed).sum(1)
    answered = allowed.sum(1) / time.clip(NOISE) + net.cloud_link / traffic * net.cloud_answers.any(1)
    return np.asarray(np.minimum(answered, net.client_link / traffic))
