"""Estimate a site's value under any assignment of its edge, from how its clients would respond to each model."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from tierwise_solver.algorithms.refined.edges.offers import Offers
from tierwise_solver.algorithms.refined.pool import Pool
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.prices import Prices
from tierwise_solver.network.network import Network

_Scalar = TypeVar("_Scalar", bound=np.generic)

Cut = tuple[Floats, Floats]  # [T, E, M] gains and [E] offsets


def cut_at(net: Network, pool: Pool, prices: Prices, models: Ints) -> Cut:
    """The estimate for M listed models. It is an upper bound for a change to one task; several are simply added."""
    time_price = prices.compute[net.clients :]
    changes, profit = responses(net, pool, prices, Offers(net, prices, models))
    change = net.by_site(changes.swapaxes(0, 1)).swapaxes(0, 1)  # [T, E, M]
    now = net.by_site(profit) + prices.demand_terms(net).sum(1)
    gains = change - change[..., :1] - time_price[:, None] * net.setup[:, models]  # against NO_MODEL, which is first
    return gains, now + prices.limit_terms(net) + time_price + change[..., 0].sum(0)


def responses(net: Network, pool: Pool, prices: Prices, offers: Offers) -> tuple[Floats, Floats]:
    """[T, C, M] What each client gains if one task gets another offer, and its [C] profit at the present prices.

    It responds with the best of the S assignments in its pool.
    """
    candidates, costs, clients, demand = pool.candidates, prices.opportunity_costs(net), net.clients, net.demand.T

    def by_slot(values: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """[S, T, C] The clients' part of the candidates' [N, T] values."""
        return np.ascontiguousarray(values.reshape(net.devices, -1, net.tasks)[:clients].transpose(1, 2, 0))

    priced = candidates.price(costs)
    profit = priced.profit.reshape(net.devices, -1)[:clients].T  # [S, C]
    values = candidates.values + (costs.credits.of(candidates.devices, candidates.models) if costs.credits else 0)
    margins = by_slot(values - priced.time_price[:, None] * candidates.times)
    paid = by_slot(replace(costs, credits=None).of(candidates.devices, candidates.models))
    other_tasks = profit[:, None] - demand * np.maximum(margins - paid, 0)  # [S, T, C] their profit
    # At the price q for one task, a client either serves it or passes it on: max(serving, passing + demand * q).
    serving, passing = other_tasks + demand * margins, other_tasks.max(0)[..., None]  # [S, T, C] and [T, C, 1]
    earned = np.maximum(serving.max(0)[..., None], passing + demand[..., None] * offers.passed_on)  # [T, C, M]
    if premiums := offers.premiums:  # or it serves the task and escalates
        for base, stage in zip(serving, by_slot(premiums.cascades.stages(candidates.models)), strict=True):
            cell = np.nonzero(stage < len(premiums.curve) - 1)  # tasks and clients
            escalating = base[cell][:, None] + demand[cell][:, None] * premiums.of(cell[1], stage[cell])
            earned[cell] = np.maximum(earned[cell], escalating)
    return earned - (profit.max(0) + demand * costs.plain[:clients].T)[..., None], profit.max(0)
