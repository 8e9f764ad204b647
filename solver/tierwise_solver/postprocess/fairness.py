"""Among equally good flows, choose those that treat like clients alike.

The simplex method ends at a vertex. So where several clients would gain the same from a thin link, it gives the whole
link to some and none to the others. Neither step here changes the objective or the fleet's shedding.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import Network
from tierwise_solver.postprocess.routes import best_models
from tierwise_solver.routing.assignments import with_harmless_routes


def fair_flows(net: Network, loaded: Bools, assignment: Ints, flows: Flows) -> tuple[Ints, Flows]:
    """A [D, T] assignment and flows that are as good as these, with the same [D, M + 1] loaded models."""
    flows = replace(flows, served=np.where(assignment == NO_MODEL, 0.0, flows.served))
    assignment = with_harmless_routes(net, assignment, best_models(net, loaded))
    flows = _average_symmetric(net, assignment, flows)
    share = np.divide(flows.escalated, flows.tried, out=np.zeros_like(flows.served), where=flows.served > 0)
    levelled = _level_clients(flows.timed(net, assignment), assignment, flows.tried, share)
    tried = np.concatenate([levelled, flows.tried[net.clients :]])
    flows = replace(flows, served=tried * (1 - share), escalated=tried * share)
    return np.where(flows.served > 0, assignment, NO_MODEL), flows


def _average_symmetric(net: Network, assignment: Ints, flows: Flows) -> Flows:
    """Give the same flows to clients that the LP cannot tell apart, and likewise to whole sites.

    Swapping two of them turns an optimum into an optimum, and the mean of optima is one too. That does not hold with
    cascades, whose gain is not linear. Their sites are left alone, and so are those with a restricted client.
    """
    devices = np.arange(net.devices)
    coefficients = np.hstack([of(devices, assignment) for of in (net.values, net.times, net.setups)])
    apart = net.any_at_site(flows.escalated > 0) | net.any_at_site(net.restricted)
    unlike = (1 + devices[: net.clients]) * apart[net.site[: net.clients]]
    client_kind = _classes(np.column_stack([net.demand, coefficients[: net.clients], unlike]))
    own = [net.client_link, net.cloud_link, net.cloud_answers, coefficients[net.clients :]]
    if floors := net.floors:
        own += [floors.required, floors.min_answered, np.zeros(net.edges) if floors.pool is None else floors.pool]
    edge_kind = _classes(np.column_stack(own))
    members: list[list[int]] = [[kind] for kind in edge_kind.tolist()]  # for each site: its edge, then its clients
    for kind, site in sorted(zip(client_kind.tolist(), net.site[: net.clients].tolist(), strict=True)):
        members[site].append(kind)
    numbers: dict[tuple[int, ...], int] = {}
    site_class = np.array([numbers.setdefault(tuple(kinds), len(numbers)) for kinds in members], np.intp)
    client_class = _classes(np.column_stack([client_kind, site_class[net.site[: net.clients]]]))
    served = _means(flows.served[: net.clients], client_class), _means(flows.served[net.clients :], site_class)
    return replace(flows, served=np.concatenate(served), cloud=_means(flows.cloud, site_class))


def _level_clients(net: Network, assignment: Ints, served: Floats, escalating: Floats) -> Floats:
    """[C, T] The clients of a site that answer a task with one model serve equal shares of it, if they have time.

    Together they serve what they did before, so their edge gets the same queries. That needs them to be one sender,
    and to escalate the same [D, T] share of what they try.
    """
    clients, served = np.arange(net.clients), served[: net.clients].copy()
    times = net.times(clients, assignment[clients]).clip(1e-30)
    for task, demand in enumerate(net.demand.T):
        spare = (1 - (served * times).sum(1)).clip(0)
        most = np.minimum(demand, served[:, task] + spare / times[:, task])
        group = _classes(
            np.column_stack([net.senders[clients], assignment[clients, task], escalating[clients, task].round(9)])
        )
        served[:, task] = _water_fill(np.bincount(group, served[:, task]).astype(float), group, demand, most)
    return served


def _water_fill(totals: Floats, group: Ints, demand: Floats, most: Floats) -> Floats:
    """[N] Divide each group's total in proportion to its members' [N] demand, none getting more than its [N] most."""
    full = np.zeros(len(group), bool)
    while True:
        left = (totals - np.bincount(group, most * full)).clip(0)
        asked = np.bincount(group, demand * ~full)
        parts = demand * np.divide(left, asked, out=np.zeros_like(left), where=asked > 0)[group]
        if not (over := ~full & (parts > most)).any():
            return np.where(full, most, parts)
        full |= over


def _classes(rows: Floats) -> Ints:
    """[N] The same number, from 0 up, for equal rows."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _means(rows: Floats, classes: Ints) -> Floats:
    """[N, T] In place of each row, the mean of those in its class."""
    sums = np.zeros_like(rows)
    np.add.at(sums, classes, rows)
    return sums[classes] / np.bincount(classes)[classes, None]
