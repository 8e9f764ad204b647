"""Estimate what a group is worth under any association, from the models and dual prices that are known for it.

Give an edge an assignment, and give prices to its time and its two links. A query that reaches the edge then earns a
fixed amount for each task, and the Lagrangian of the edge with its clients is a sum with one term for each client. The
estimate for a set of clients is the least such sum over the prices, for the assignment where that is greatest.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.edge_choice.groups import Group
from tierwise_solver.network.network import NOISE, UNANSWERED, Network

_LEVELS = np.array([0.0, 0.08, 0.3, 1.0])  # prices of a budget, as shares of what the best answer earns from it
_CLOSED = 1e6  # the price of a link without capacity
_MAX_ASSIGNMENTS = 32  # for each group, the latest
_MAX_COLUMNS = 16  # for each client, the latest
_BLOCK = {2: 10, 3: 8, 4: 6}  # by the number of edges: the clients whose associations are all estimated at once
_FORBIDDEN = 1e12


@dataclass(frozen=True)
class Columns:
    """One way for each client to serve its own demand."""

    models: Ints  # [C, T]
    flow: Floats  # [C, T]
    gains: Floats  # [C, T] of cascades
    cost: Floats  # [C] of loading the models


class Estimate:
    def __init__(self, net: Network, direction: int, group: Group, links: list[Network]) -> None:
        """`links` has a network for each of the group's edges, with the clients' own links to that edge."""
        self._links = links[: len(group.edges)]
        self._net, self._group, self._traffic = net, group, net.traffic[:, direction]
        self._assignments: dict[tuple[int, ...], None] = {}
        self._prices = {(0.0, 0.0, 0.0): None}
        self._columns: list[dict[bytes, Floats]] = [{} for _ in group.clients]
        self._known: list[tuple[Ints, Floats, Floats]] = []

    def add_assignments(self, models: Ints) -> None:
        """The [e, T] assignment of each edge, which the others can take too."""
        for row in map(tuple, models.tolist()):
            self._assignments.pop(row, None)
            self._assignments[row] = None

    def add_columns(self, columns: Columns) -> None:
        rows = self._group.clients
        cost = np.broadcast_to(columns.cost[rows, None], columns.flow[rows].shape)
        packed = np.stack([columns.models[rows], columns.flow[rows], columns.gains[rows], cost], 1)
        for known, column, key in zip(self._columns, packed, packed.round(1), strict=True):
            known.pop(key.tobytes(), None)
            known[key.tobytes()] = column

    def add_trial(self, association: Ints, values: Floats, prices: Floats, shared_price: Floats) -> None:
        """A [c] association's [e] values, net of the shared budgets at the [S] prices, and its [e, 3] prices."""
        self._known.append((association, values, shared_price))
        self._prices |= dict.fromkeys(map(tuple, prices.tolist()))

    def best(self, start: Ints, costs: Floats, shared: list[tuple[Floats, float]]) -> tuple[Ints, float]:
        """The [c] association with the highest estimate that has not been tried, and that estimate.

        Each client pays its row of the [c, e] costs. Each entry of `shared` has [S] prices for the shared budgets and
        what is credited for them, and the lowest of their estimates counts. Where there are too many clients to
        estimate all associations, one block of them after another is chosen with the others fixed, from `start` on.
        """
        count, edges = self._group.permitted.shape
        costs = np.where(self._group.permitted, costs, _FORBIDDEN)
        first = self._client_columns(self._links[0])
        columns = (first if links is self._links[0] else self._client_columns(links) for links in self._links)
        by_position = list(zip(self._group.edges, columns, strict=True))
        terms = [[self._terms(edge, price, own) for edge, own in by_position] for price, _ in shared]
        association, turns = start.copy(), -(-count // _BLOCK[edges])
        for turn in range(turns):
            block = np.arange(turn, count, turns)
            choices, subsets = _associations(len(block), edges)
            association[block] = -1
            by_price = []
            for by_edge, (price, credit) in zip(terms, shared, strict=True):
                tables = [
                    self._table(edge, *by_edge[edge], association, block, price, costs[:, edge])[subsets[edge]]
                    for edge in range(edges)
                ]
                by_price.append(np.sum(tables, 0) + credit)
            values = np.min(by_price, 0)
            for tried, _, _ in self._known if turn == turns - 1 else ():
                if (np.delete(tried, block) == np.delete(association, block)).all():
                    values[np.ravel_multi_index(tuple(tried[block]), (edges,) * len(block))] = -np.inf
            association[block] = choices[values.argmax()]
        return association, float(values.max())

    def _table(
        self, edge: int, constant: Floats, terms: Floats, association: Ints, block: Ints, price: Floats, costs: Floats
    ) -> Floats:
        """[2 ** n] The estimate for the edge with its clients, and with each subset of the n clients of the block."""
        own, half = association == edge, (len(block) + 1) // 2
        # A subset is one of the block's first half with one of its second, so small products give all the sums.
        low, high = (terms[..., part] @ _subsets(len(part)) for part in (block[:half], block[half:]))
        high += (constant + terms[..., own].sum(2))[..., None]
        by_assignment = [(one[:, :, None] + other[:, None]).min(0) for one, other in zip(high, low, strict=True)]
        table = np.max(by_assignment, 0).ravel().astype(float)
        outside = association >= 0
        for tried, values, paid in self._known:
            if (paid <= price).all() and ((tried == edge) == own)[outside].all():
                subset = (tried[block] == edge) @ (1 << np.arange(len(block)))
                table[subset] = values[edge] if (paid == price).all() else min(table[subset], values[edge])
        return np.asarray(table - costs[own].sum() - costs[block] @ _subsets(len(block)))

    def _client_columns(self, links: Network) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """For J columns of each client: its [J, c, T] models, served flow, sent flow and flow that could be sent
        instead of served, and the [J, c] value that does not depend on the edge."""
        net, rows = self._net, self._group.clients
        latest = [list(known.values())[-_MAX_COLUMNS:] for known in self._columns]
        width = max(map(len, latest))
        padded = np.array([each + each[:1] * (width - len(each)) for each in latest])
        models, flow, gains, cost = padded.transpose(2, 1, 0, 3)
        size, room = net.size_factor[rows] * self._traffic, links.access_link[rows, None]

        def fitting(wanted: Floats) -> Floats:
            """As much of it as the room on each client's own link takes."""
            wanted = wanted * links.may_send[rows]
            return np.asarray(wanted * (room / (wanted * size).sum(2, keepdims=True).clip(NOISE)).clip(0, 1))

        sent = fitting((net.demand[rows] - flow).clip(0))
        room = room - (sent * size).sum(2, keepdims=True)
        return models.astype(np.intp), flow, sent, fitting(flow), gains.sum(2) - cost[..., 0]

    def _terms(
        self, edge: int, shared_price: Floats, columns: tuple[Ints, Floats, Floats, Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """For K assignments and P prices: the edge's own [K, P] terms, and the [K, P, c] terms of the clients."""
        net, rows, traffic = self._net, self._group.clients, self._traffic
        values, times, spare, cost = self._edge_assignments(edge)
        in_cloud = np.where(net.cloud_answers[edge], net.cloud_value - net.shared_use @ shared_price, UNANSWERED)
        time, link, cloud = self._price_points(edge, values, times, spare, in_cloud)
        constant = time * spare[:, None] + link * net.client_link[edge] + cloud * net.cloud_link[edge] - cost[:, None]
        earned = np.maximum(values[:, None] - time[..., None] * times[:, None], in_cloud - cloud[:, None] * traffic)
        factor = net.size_factor[rows].T if net.size_factor[rows].max() > 1 else np.ones((1, 1))  # [T, c]
        charge = (traffic[:, None] * factor)[..., None, None] * link  # [T, c, 1, P]
        offers = (earned.transpose(2, 0, 1)[:, None] - charge).clip(0).astype(np.float32)  # [T, c, K, P]
        offers = offers.reshape(net.tasks, -1, constant.size)

        models, flow, sent, optional, fixed = columns
        local = net.value[edge, models, np.arange(net.tasks)]  # [J, c, T]
        profits = np.repeat(((flow * local).sum(2) + fixed).astype(np.float32)[..., None], constant.size, 2)
        by_task = (each.transpose(2, 0, 1)[..., None].astype(np.float32) for each in (local, sent, optional))
        for offer, own, passed, free in zip(offers, *by_task, strict=True):
            profits += passed * offer + free * np.maximum(offer - own, 0)
        return constant, profits.max(0).T.reshape(*constant.shape, -1)

    def _edge_assignments(self, edge: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Of the K known assignments that fit the edge: [K, T] values and times, [K] spare time and load costs."""
        net = self._net
        models = np.array(list(self._assignments)[-_MAX_ASSIGNMENTS:])
        device = np.full(len(models), net.clients + edge)
        usable = net.allowed[device[:, None], models] & (net.values(device, models) > 0)
        models = np.where(usable, models, NO_MODEL)
        fits = (net.room(device, models) >= 0).all(0) & (net.setups(device, models).sum(1) < 1)
        models = np.array(list(dict.fromkeys(map(tuple, models[fits].tolist()))) or [(NO_MODEL,) * net.tasks])
        device = device[: len(models)]
        spare = 1 - net.setups(device, models).sum(1)
        return net.values(device, models), net.times(device, models), spare, net.switching_costs(device, models)

    def _price_points(
        self, edge: int, values: Floats, times: Floats, spare: Floats, in_cloud: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The [K, P] prices of time and the [P] prices of the two links: those of the trials, and a coarse grid."""
        net, rows = self._net, self._group.clients
        demand = net.demand[rows].sum(0)
        traffic = float((net.demand[rows] * net.size_factor[rows]).sum(0) @ self._traffic)
        best, answers = np.maximum(values.max(0), in_cloud).clip(0) @ demand, (values > 0) * demand
        busy = (answers * times).sum(1)

        def link_prices(capacity: float, *, matters: bool) -> Floats:
            if not matters or capacity >= traffic:
                return _LEVELS[:1]
            return _LEVELS * best / traffic if capacity > 0 else np.array([_CLOSED])

        axes = (
            _LEVELS if (busy > spare).any() else _LEVELS[:1],
            link_prices(net.client_link[edge], matters=True),
            link_prices(net.cloud_link[edge], matters=bool((in_cloud > 0).any())),
        )
        level, link, cloud = (axis[at] for axis, at in zip(axes, _grid(*map(len, axes)), strict=True))
        seen = np.array(list(self._prices)).T
        time = np.empty((len(values), len(level) + len(seen[0])))
        time[:, : len(level)] = ((answers * values).sum(1) / np.maximum(busy, NOISE))[:, None] * level
        time[:, len(level) :] = seen[0]
        closed = _CLOSED * (net.cloud_link[edge] <= 0)
        return time, np.append(link, seen[1]), np.append(cloud, seen[2] + closed)


@cache
def _grid(*lengths: int) -> Ints:
    """[axes, points] Each point's position on axes of these lengths."""
    return np.indices(lengths).reshape(len(lengths), -1)


@cache
def _subsets(count: int) -> Floats:
    """[count, 2 ** count] The members of each subset, whose number has a bit for each."""
    return (np.arange(1 << count) >> np.arange(count)[:, None] & 1).astype(np.float32)


@cache
def _associations(count: int, edges: int) -> tuple[Ints, Ints]:
    """All A associations of so many clients as [A, count], and the [edges, A] subset that each gives each edge."""
    choices = _grid(*[edges] * count).T
    return choices, np.array([(choices == edge) @ (1 << np.arange(count)) for edge in range(edges)])
