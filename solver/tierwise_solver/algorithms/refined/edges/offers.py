"""What a site offers its clients under each model of its edge, at one solution's prices of links and edge time.

The edge's model sets a task's price, which is what a query earns upstream, and the curves that its clients can use.
"""

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.premiums import Worth, premium
from tierwise_solver.lp.prices import Prices
from tierwise_solver.network.cascades import TO_CLOUD, Cascades
from tierwise_solver.network.network import Network


class Offers:
    """What a query would earn upstream, with each of M listed models on the edge. The first is NO_MODEL."""

    def __init__(self, net: Network, prices: Prices, models: Ints) -> None:
        edges, link = np.arange(net.clients, net.devices), prices.client_link @ net.traffic.T
        at_edge = net.value_table(edges, models) - link[:, None]  # [E, M, T]
        if credits := prices.credits(net):
            at_edge += credits.table(edges, models)
        at_edge -= prices.compute[edges, None, None] * net.time_table(edges, models)
        in_cloud = prices.cloud_margins(net) - prices.answer[TO_CLOUD]  # [E, T]
        fresh = at_edge
        if net.cascades:
            fresh = at_edge + _edge_premiums(net.cascades, prices.worth(net), models, in_cloud + link)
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
        worth = prices.worth(net)
        kept = worth.answer[:, cascades.stage_model, task][site] + prices.sending(net)[client][:, task]
        loss = kept - in_cloud[site][:, task]  # [senders, Q + 1]
        self.to_cloud = premium(cascades, cascades.rows[site, 0, TO_CLOUD], worth.accuracy[site][:, task], loss)
        self.to_cloud *= allowed[:, task]  # [senders, Q + 1]

        position = np.full(net.value.shape[1], 0)
        position[models] = np.arange(len(models))
        self.stage, self.second = cascades.stage[table.model, table.task], position[table.to]  # [P] of each curve
        self.curve = np.full((len(task), len(models)), cascades.no_curve)  # [Q + 1, M]
        self.curve[self.stage, self.second] = np.where(self.second > 0, np.arange(len(self.stage)), cascades.no_curve)
        row, curve = np.nonzero(cascades.usable[site, :-1] & allowed[:, table.task] & (self.second > 0))
        loss = kept[row, self.stage[curve]] - at_edge[site[row], self.second[curve], table.task[curve]]
        self.to_edge = np.zeros((len(client), cascades.no_curve + 1))  # [senders, P + 1]
        self.to_edge[row, curve] = premium(cascades, curve, worth.accuracy[site[row], table.task[curve]], loss)

    def of(self, clients: Ints, stages: Ints) -> Floats:
        """[N, M] For N clients, each with one stage."""
        sender = self.sender[clients]
        to_edge = self.to_edge[sender[:, None], self.curve[stages]]
        return np.asarray(np.maximum(to_edge, self.to_cloud[sender, stages, None]))


def _edge_premiums(cascades: Cascades, worth: Worth, models: Ints, onward: Floats) -> Floats:
    """[E, M, T] What escalating adds for each of M models on an edge, if a query that it sends up earns [E, T]."""
    task = cascades.stage_task
    loss = worth.answer[:, cascades.stage_model, task] - onward[:, task]  # [E, Q + 1]
    return premium(cascades, cascades.rows[:, 1, TO_CLOUD], worth.accuracy[:, task], loss)[:, cascades.stage[models]]
