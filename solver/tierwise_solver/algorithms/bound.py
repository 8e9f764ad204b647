"""Lagrangian upper bounds on a network's value.

Relaxing the demand and link rows at any non-negative prices leaves one subproblem for each device, whose optimum is
that device's *profit*. No plan is worth more than the limits at those prices plus all profits. The bound stays true
if a profit is overestimated.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import Floats
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.prices import Prices
from tierwise_solver.network.cascades import TO_EDGE
from tierwise_solver.network.network import CHUNK, Network


def lagrangian(net: Network, prices: Prices, profits: Floats) -> float:
    """The bound from the [D] profits. `net` has no allocation, and `prices` one price for each shared budget."""
    return float(prices.site_terms(net).sum() + prices.shared[0] @ net.shared + profits.sum())


def tightened(net: Network, prices: Prices) -> Prices:
    """The same prices, except that none for a task exceeds what a query could earn at the edge or in the cloud.

    Where clients serve all of a task, its row is degenerate and the LP may give a higher dual, which loosens the bound.
    """
    at_edge = (prices.worth(net).answer * net.allowed[net.clients :, :, None]).max(
        1
    ) - prices.client_link @ net.traffic.T
    if net.cascades:
        at_edge += prices.answer[TO_EDGE] + prices.opportunity_costs(net).most_premium()[net.clients :]
    most = net.over_pools(np.maximum(at_edge, prices.cloud_margins(net)).clip(0), np.maximum)
    return replace(prices, task=np.minimum(prices.task, most * ~net.local_only))


def quick_bound(net: Network, prices: Prices, deadline: Deadline) -> float:
    """A bound without search: compute is priced too, and each task gets the best model that fits alone."""
    prices = tightened(net, prices)
    costs = prices.opportunity_costs(net)
    # If time runs out, the remaining devices keep this cruder profit: the site's best model, with free compute.
    most = prices.worth(net).answer.max(1)[net.site] - costs.plain + costs.most_premium()
    profits = (np.maximum(most, 0) * net.max_flow).sum(1)
    profits[~net.allowed[:, :-1].any(1)] = 0
    for devices, models in net.chunks(CHUNK // net.tasks):
        if deadline.reached():
            break
        site, time_price = net.site[devices, None], prices.compute[devices]
        margins = net.value_table(devices, models) - costs.table(devices, models)  # [N, M, T]
        margins -= time_price[:, None, None] * net.time_table(devices, models)
        setup = time_price[:, None] * net.setup[site, models] * (devices[0] >= net.clients)  # [N, M]
        gains = margins * net.max_flow[devices, None] - setup[..., None]
        gains *= net.allowed[devices[:, None], models, None]
        profits[devices] = np.minimum(profits[devices], time_price + gains.max(1, initial=0).sum(1))
        for need, supply in zip(net.footprint[1:, models], net.capacity[1:, devices], strict=True):
            profits[devices] = np.minimum(profits[devices], time_price + _within_supply(gains, need, supply))
    return lagrangian(net, prices, profits)


def _within_supply(gains: Floats, need: Floats, supply: Floats) -> Floats:
    """[N] A bound on the sum over tasks of [N, M, T] gains, for models whose [M] needs share an [N] supply.

    Each task gets the best model that needs none. What the others would add to that fills a fractional knapsack.
    """
    base = gains[:, need == 0].max(1, initial=0)  # [N, T]
    added, need = (gains[:, need > 0] - base[:, None]).clip(0).sum(2), need[need > 0]
    order = np.argsort(-added / need)
    taken = ((supply[:, None] - need[order].cumsum(1)) / need[order] + 1).clip(0, 1)
    return np.asarray(base.sum(1) + (np.take_along_axis(added, order, 1) * taken).sum(1))
