"""A tighter bound with cascades, by a Lagrangian decomposition of each edge's assignment.

The relaxation lets an edge mix assignments, and each client escalate to whichever model suits it. Here an edge takes
one assignment. Each client may still pick its own model for each task, but pays a *transfer* for it, and the edge
earns all its clients' transfers for the models that it assigns. Any transfers give a true bound. It is tight if they
leave each client indifferent, because the edge then sees what its choice is worth to all of them.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.refined.beam import LinearEstimates, beam_search, with_no_model
from tierwise_solver.algorithms.refined.edges.cuts import responses
from tierwise_solver.algorithms.refined.edges.offers import ClientPremiums, Offers
from tierwise_solver.algorithms.refined.pool import Pool
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.premiums import Premiums
from tierwise_solver.lp.prices import Costs, Prices
from tierwise_solver.network.network import Network


def site_bounds(net: Network, pool: Pool, prices: Prices, width: int, deadline: Deadline) -> tuple[Floats, Ints]:
    """[E] Bounds on each site's value less the price of the shared link, and the edges' [E, T] best assignments.

    Of the prices, only those of links, floors and the edges' time matter. `net` and `pool` have no switching costs.
    """
    clients, edges = np.arange(net.clients), np.arange(net.clients, net.devices)
    models, time_price = with_no_model(net, np.flatnonzero(net.allowed[edges, :-1].any(0))), prices.compute[edges]
    offers, demand = Offers(net, prices, models), net.demand.T[..., None]
    # [T, C, M] Shifted so that each is at least what the client would earn by passing all its demand on. The rest is
    # charged for each unit that it serves, and it serves at most its demand.
    transfers = responses(net, pool, prices, offers)[0]
    transfers -= (transfers - demand * offers.passed_on).min(2, keepdims=True)
    for_unit = np.divide(transfers, demand, out=np.zeros_like(transfers), where=demand > 0)
    costs = replace(_costs(net, for_unit, offers.premiums), credits=prices.credits(net))
    profits = pool.search(costs, clients, width, deadline, slack=0)[clients]

    earned = net.by_site(transfers.swapaxes(0, 1)).swapaxes(0, 1)  # [T, E, M]
    gains = earned - earned[..., :1] - time_price[:, None] * net.setup[:, models]
    most, best = _best_assignments(
        net, LinearEstimates(edges, models, gains[:, None], np.zeros((1, net.edges))), width, deadline
    )
    return prices.limit_terms(net) + time_price + earned[..., 0].sum(0) + most + net.by_site(profits), best


def _costs(net: Network, for_unit: Floats, premiums: ClientPremiums | None) -> Costs:
    """What a client pays for a unit of flow, with the model on its edge that suits it best at [T, C, M] transfers."""
    least = for_unit.min(2).T  # [C, T]
    plain = np.concatenate([least, np.zeros_like(net.site_demand)])
    if not premiums:
        return Costs(plain)
    cascades, task = premiums.cascades, premiums.cascades.table.task
    by_curve = premiums.to_edge[premiums.sender, :-1] - for_unit[task, :, premiums.second].T + least[:, task]  # [C, P]
    by_stage = np.pad(premiums.to_cloud[premiums.sender], ((0, net.edges), (0, 0)))
    first = np.flatnonzero(np.diff(premiums.stage, prepend=-1))  # the curves are in the order of their stages
    by_stage[: net.clients, :-1] = np.maximum(by_stage[: net.clients, :-1], np.maximum.reduceat(by_curve, first, 1))
    return Costs(plain, Premiums(cascades, np.arange(net.devices), by_stage))


def _best_assignments(net: Network, gains: LinearEstimates, width: int, deadline: Deadline) -> tuple[Floats, Ints]:
    """[E] A bound on the sum of each edge's gains, and the [E, T] best assignment found."""
    leaves = beam_search(net, gains, np.zeros(net.edges), width, deadline)
    position = np.zeros(net.value.shape[1], np.intp)
    position[gains.models] = np.arange(len(gains.models))
    most, best = leaves.pruned_bound, net.empty_assignment()[net.clients :]
    np.maximum.at(
        most, leaves.row, gains.gains[np.arange(net.tasks), 0, leaves.row[:, None], position[leaves.models]].sum(1)
    )
    sites, first = np.unique(leaves.row, return_index=True)
    best[sites] = leaves.models[first]
    return most, best
