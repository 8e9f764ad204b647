"""Refined's steps in order: relax, fix the edges, round the clients, and search locally.

Only the shared budgets couple sites. So a large fleet is cut into blocks of whole sites, each with its part of those
budgets, which keeps every program small and the running time linear in the fleet.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.refined.edges.search import EdgeSearch
from tierwise_solver.algorithms.refined.effort import Effort, effort_for
from tierwise_solver.algorithms.refined.local_search import local_search
from tierwise_solver.algorithms.refined.master import Master
from tierwise_solver.algorithms.refined.relaxation import Relaxation, blocks_of
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.network.penalties import Allocation
from tierwise_solver.routing.route import route

_BLOCK_DEVICES = 400
# A site pays a shared budget's dual price times this for use above its quota, and is credited the price divided by it.
_PENALTY_FACTOR = 1.2
_MIN_PENALTY = 0.2  # added for use above the quota, or every site would exceed a budget whose dual price is 0
_SECOND_PASS_GAP = 5  # in tolerances: a plan that is closer to its bound gets no second pass
_RESTART_GAP = 50  # the same for a restart


def refine(net: Network, start: Routing, deadline: Deadline, effort: Effort | None = None) -> tuple[Routing, float]:
    """A routing at least as good as `start`, and a bound on the value of any."""
    effort, blocks = effort or effort_for(net), blocks_of(net, _BLOCK_DEVICES)
    if len(blocks) == 1:
        relaxation = Relaxation(net, start, effort, sets_price=True)
        best, bound = _refine_block(relaxation, start, deadline), relaxation.bound
        if effort.restart and bound - best.value(net) > _RESTART_GAP * effort.tolerance(net):
            best, other = refine(net, best, deadline, replace(effort, restart=False))
            bound = min(bound, other)
        return best, bound
    quotas, price = _quotas(net, start.flows.cloud @ net.shared_use), start.prices.shared[0]
    search = deadline.fraction(0.7 if net.cascades else 0.9)  # without the last LP, the blocks' work is lost
    assignment, bound = start.assignment.copy(), 0.0
    for edges in blocks:
        block, devices = net.subnetwork(edges, quotas[edges].sum(0))
        routing = start.take(edges, devices)
        routing = replace(routing, prices=replace(routing.prices, shared=np.tile(price, (block.edges, 1))))
        if search.reached():
            bound += quick_bound(block, routing.prices, deadline)
            continue
        # With cascades the start's price is far from the last one. The first block is a sample that finds a better.
        relaxation = Relaxation(block, routing, effort, sets_price=bool(net.cascades) and edges is blocks[0])
        if not net.cascades:
            assignment[devices] = _refine_block(relaxation, routing, search).assignment
        elif (found := _first_pass(relaxation, routing, search)) is not None:
            assignment[devices] = found  # their LPs are slow, so only the whole fleet's judges the result
        bound, price = bound + relaxation.bound, relaxation.bound_price
    with suppress(OutOfTimeError):
        start = _better(net, start, route(net, assignment, deadline, start.solution))
    return start, bound


def _refine_block(relaxation: Relaxation, best: Routing, deadline: Deadline) -> Routing:
    """Never worse than the routing that it starts from."""
    net, effort = relaxation.net, relaxation.effort
    if (assignment := _first_pass(relaxation, best, deadline)) is None:
        return best
    with suppress(OutOfTimeError):
        best = _better(net, best, route(net, assignment, deadline, best.solution))
        if effort.second_pass and relaxation.bound - best.value(net) > _SECOND_PASS_GAP * effort.tolerance(net):
            # Under hard quotas no site can gain at another's cost, so each site's gain is one for the fleet.
            free = np.zeros(len(net.shared))
            hard = Allocation(_quotas(net, best.flows.cloud @ net.shared_use), free + np.inf, free)
            decoupled = replace(net, allocation=hard, floors=best.flows.decoupled_floors(net, best.assignment))
            assignment = _make_integral(relaxation, decoupled, best, deadline, second_pass=True)
            best = _better(net, best, route(net, assignment, deadline, best.solution))
    return best


def _first_pass(relaxation: Relaxation, start: Routing, deadline: Deadline) -> Ints | None:
    """[D, T] Solve the relaxation and make it integral. None if it promises no gain, or time runs out."""
    net = relaxation.net
    relaxation.run(deadline.fraction(0.5))
    if relaxation.gain > relaxation.effort.tolerance(net) / 10:
        with suppress(OutOfTimeError):
            price, quotas = relaxation.prices.shared[0], _quotas(net, relaxation.cloud_use)
            elastic = Allocation(quotas, price * _PENALTY_FACTOR + _MIN_PENALTY, price / _PENALTY_FACTOR)
            return _make_integral(
                relaxation, replace(net, allocation=elastic, floors=relaxation.floors), start, deadline
            )
    return None


def _make_integral(
    relaxation: Relaxation, decoupled: Network, start: Routing, deadline: Deadline, second_pass: bool = False
) -> Ints:
    """[D, T] One assignment for each device, in a network whose sites are `decoupled`. None is worse than `start`."""
    net, effort = relaxation.net, relaxation.effort
    decoupled = effort.searched(decoupled)
    pool, clients = relaxation.pool, np.arange(net.clients)
    master = Master(decoupled, pool, relaxation.columns.only(relaxation.columns.devices < net.clients), clients)
    # Route the start under this allocation too, or a site would change models for what new routes alone could gain.
    baseline = route(decoupled, start.assignment, deadline)
    integral_values = baseline.site_values(decoupled) if second_pass else None
    search = EdgeSearch(master, effort)
    current, hint = start.assignment[net.clients :], relaxation.rounded[net.clients :]
    edges = search.run(current, hint, integral_values, deadline.fraction(0.5))
    relaxed, _ = search.evaluate(edges, deadline)
    with suppress(OutOfTimeError):
        pool.search(relaxed.prices.opportunity_costs(master.net), clients, 2 * effort.width, deadline.fraction(0.5))
    relaxed = master.generate_columns(effort.tolerance(net), effort.pricing_rounds, deadline)
    rounded = np.concatenate([master.rounded(relaxed)[clients], edges])
    return local_search(decoupled, rounded, baseline, pool.candidates, relaxed.prices, effort, deadline.fraction(0.8))


def _better(net: Network, first: Routing, second: Routing) -> Routing:
    return second if second.value(net) > first.value(net) else first


def _quotas(net: Network, wanted: Floats) -> Floats:
    """[E, S] Divide each shared budget: the [E, S] use that sites want, and any rest by the width of their links."""
    total, width = wanted.sum(0), np.minimum(net.client_link, net.cloud_link)[:, None] + 1e-30
    topped_up = wanted + (net.shared - total) * width / width.sum()
    return np.asarray(np.where(total > net.shared, wanted * (net.shared / total.clip(1e-30)), topped_up))
