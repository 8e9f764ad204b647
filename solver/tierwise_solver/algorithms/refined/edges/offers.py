"""What a site offers its clients under each model of its edge, at one solution's prices of links and edge time.

The edge's model sets a task's price, which is what a query earns upstream, and the curves that its clients can use.
"""

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.premiums import premium
from tierwise_solver.lp.prices import Prices
from tierwise_solver.network.cascades import TO_CLOUD, Cascades
from tierwise_solver.network.network import Network


class Offers:
    """What a query would earn upstream, with each of M listed models on the edge. The first is NO_MODEL."""

    def __init__(self, net: Network, prices: Prices, models: Ints) -> None:
        edges, link = np.arange(net.clients, net.devices), prices.client_link @ net.traffic.T
        at_edge = net.value_table(edges, models) - link[:, None]  # [E, M, T]
        at_edge -= prices.compute[edges, None, None] * net.time_table(edges, models)
        in_cloud = prices.cloud_margins(net) - prices.answer[TO_CLOUD]  # [E, T]
        fresh = at_edge + _edge_premiums(net, net.cascades, models, in_cloud + link) if net.cascades else at_edge
        best = np.maximum(fresh, in_cloud.clip(0)[:, None])[net.site[: net.clients]].transpose(2, 0, 1)
        if net.restricted.any():
            best = (best - prices.sending(net).T[..., None]).clip(0) * net.may_send.T[..., None]
        self.passed_on: Floats = best  # [T, C, M] for a query that the client does not try
        self.premiums = ClientPremiums(net, net.cascades, prices, models, at_edge, in_cloud) if net.cascades else None


class ClientPremiums:
    """What escalating adds to a client's flow, if a query that goes up earns [E, M, T] `at_edge` or [E, T]."""

    def __init__(
        self, net: Network, cascades: Cascades, prices: Prices, models: Ints, at_edge: Floats, in_cloud: Floats
    ) -> None:
        table, task, self.cascades = cascades.table, cascades.stage_task, cascades
        _, client, self.sender = np.unique(net.senders[: net.clients], return_index=True, return_inverse=True)
        site, allowed = net.site[client], cascades.may_escalate[client]
        kept = net.value[:, cascades.stage_model, task][site] + prices.sending(net)[client][:, task]  # [senders, Q + 1]
        self.to_cloud = premium(cascades, cascades.rows[site, 0, TO_CLOUD], kept - in_cloud[site][:, task])
        self.to_cloud *= allowed[:, task]  # [senders, Q + 1]

        position = np.full(net.value.shape[1], 0)
        position[models] = np.arange(len(models))
        self.stage, self.second = cascades.stage[table.model, table.task], position[table.to]  # [P] of each curve
        self.curve = np.full((len(task), len(models)), cascades.no_curve)  # [Q + 1, M]
        self.curve[self.stage, self.second] = np.where(self.second > 0, np.arange(len(self.stage)), cascades.no_curve)
        row, curve = np.nonzero(cascades.usable[site, :-1] & allowed[:, table.task] & (self.second > 0))
        loss = kept[row, self.stage[curve]] - at_edge[site[row], self.second[curve], table.task[curve]]
        self.to_edge = np.zeros((len(client), cascades.no_curve + 1))  # [senders, P + 1]
        self.to_edge[row, curve] = premium(cascades, curve, loss)

    def of(self, clients: Ints, stages: Ints) -> Floats:
        """[N, M] For N clients, each with one stage."""
        sender = self.sender[clients]
        to_edge = self.to_edge[sender[:, None], self.curve[stages]]
        return np.asarray(np.maximum(to_edge, self.to_cloud[sender, stages, None]))


def _edge_premiums(net: Network, cascades: Cascades, models: Ints, onward: Floats) -> Floats:
    """[E, M, T] What escalating adds for each of M models on an edge, if a query that it sends up earns [E, T]."""
    loss = net.value[:, cascades.stage_model, cascades.stage_task] - onward[:, cascades.stage_task]  # [E, Q + 1]
    return premium(cascades, cascades.rows[:, 1, TO_CLOUD], loss)[:, cascades.stage[models]]
