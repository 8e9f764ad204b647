"""Local search in which a move gives one device another assignment from the pool. A site makes one or two at a time.

By weak duality, the prices of every LP solved so far bound a site's value after any move. Only a move that passes all
those cuts is tried. One that fails leaves a cut that rules it out, along with others like it.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tierwise_solver.algorithms.refined.beam import first_in_group
from tierwise_solver.algorithms.refined.effort import Effort
from tierwise_solver.algorithms.refined.pricing import Candidates
from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.routing.route import route


@dataclass(frozen=True)
class _Cut:
    """A site is worth at most its term plus the profits of the candidates that its devices take."""

    site_terms: Floats  # [E]
    profits: Floats  # [N]

    @classmethod
    def of(cls, net: Network, candidates: Candidates, prices: Prices) -> "_Cut":
        return cls(prices.site_terms(net), candidates.price(prices.opportunity_costs(net)).profit)

    def through(self, net: Network, chosen: Ints, values: Floats) -> "_Cut":
        """The cut that gives the sites these [E] values with the [D] chosen candidates: an estimate, and no bound."""
        return _Cut(values - net.by_site(self.profits[chosen]), self.profits)


def local_search(
    net: Network, start: Ints, baseline: Routing, pool: Candidates, prices: Prices, effort: Effort, deadline: Deadline
) -> Ints:
    """[D, T] The best assignment found near the [D, T] `start`, except at sites where `baseline` is as good.

    `net` must have an allocation, so that one LP tries a move at every site. `prices` choose the candidate moves.
    """
    candidates = _candidate_list(net.paired(start), start, pool, prices, effort.moves)
    moves = np.arange(net.devices, len(candidates.devices)).reshape(net.edges, effort.moves)  # [E, S] candidates
    tolerances = effort.site_tolerances(net) / 10
    cuts = [_Cut.of(net.paired(start), candidates, prices)]
    best = trial = np.arange(net.devices)  # [D] each device's candidate
    best_values, solution = np.full(net.edges, -np.inf), baseline.solution
    with suppress(OutOfTimeError):
        for _ in range(effort.local_search_rounds):
            routing = route(net, candidates.models[trial], deadline, solution)
            values, solution = routing.site_values(net), routing.solution
            best, best_values = np.where((values > best_values)[net.site], trial, best), np.maximum(values, best_values)
            cut = _Cut.of(net.paired(routing.assignment), candidates, routing.prices)
            # With cascades the duals are a relaxation's, so they alone might not rule out a move that failed.
            cuts.append(cut.through(net, trial, values) if net.cascades else cut)
            bounds = _move_bounds(net, cuts, best, moves, candidates.devices[moves])
            sites = np.flatnonzero(bounds.max(1) > best_values + tolerances)
            if not len(sites):
                break
            trial = best.copy()
            for move in np.divmod(bounds[sites].argmax(1), effort.moves):
                trial[candidates.devices[moves[sites, move]]] = moves[sites, move]
    improved = best_values > baseline.site_values(net) + tolerances / 10
    return np.where(improved[net.site, None], candidates.models[best], baseline.assignment)


def _move_bounds(net: Network, cuts: list[_Cut], current: Ints, moves: Ints, movers: Ints) -> Floats:
    """[E, S * S] The most that a site is worth after each pair of its [E, S] moves. The diagonal has single moves.

    `current` is each device's [D] candidate now, and `movers` the [E, S] device of each move.
    """
    profits = np.stack([cut.profits for cut in cuts])  # [cuts, N]
    now = np.stack([cut.site_terms for cut in cuts]) + net.by_site(profits[:, current].T).T  # [cuts, E]
    changes = profits[:, moves] - profits[:, current[movers]]  # [cuts, E, S]
    singles = now[..., None] + changes
    pairs = (singles[..., None] + changes[:, :, None]).min(0)  # [E, S, S]
    pairs[movers[:, :, None] == movers[:, None]] = -np.inf  # one device cannot make two moves
    pairs = pairs.reshape(net.edges, -1)
    pairs[:, :: moves.shape[1] + 1] = singles.min(0) + NOISE  # at a tie, a single move wins
    return np.asarray(pairs)


def _candidate_list(net: Network, start: Ints, pool: Candidates, prices: Prices, count: int) -> Candidates:
    """Every device's `start`, and then for each site the `count` moves that lose least profit for their demand."""
    profit = pool.price(prices.opportunity_costs(net)).profit.reshape(net.devices, -1)
    loss = ((profit.max(1, keepdims=True) - profit) / (net.max_flow @ net.weight + NOISE)[:, None]).ravel()
    changes = (pool.models != start[pool.devices]).any(1) & (pool.models != NO_MODEL).any(1)
    useful = np.flatnonzero(changes & (pool.spare_time >= 0))
    ranked = useful[np.lexsort((loss[useful], net.site[pool.devices[useful]]))]
    ranked = ranked[first_in_group(net.site[pool.devices[ranked]], count)]
    site = net.site[pool.devices[ranked]]
    # A site with too few moves fills its list with the move that gives the edge its `start`.
    devices = np.repeat(np.arange(net.clients, net.devices), count)
    models = start[devices]
    places = site * count + np.arange(len(site)) - site.searchsorted(site)
    devices[places], models[places] = pool.devices[ranked], pool.models[ranked]
    return Candidates.of(net, np.append(np.arange(net.devices), devices), np.concatenate([start, models]))
