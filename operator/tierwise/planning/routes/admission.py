"""Make room for held clients on an overloaded site.

The solver may decide that a held client refuses some queries. But its routes cannot be changed, so they arrive anyway.
"""

from dataclasses import replace

import numpy as np

from tierwise_solver import TOLERANCE, Floats, Plan, Problem, check, evaluate, usable_links


def allowing_held(problem: Problem, held_rows: slice) -> Problem:
    """The problem in which held clients may send all that they do, even into the headroom that latency targets need."""
    held = _on_client_links(problem, problem.rates, held_rows).max(0)
    use = np.divide(held, usable_links(problem)[0], out=np.zeros(problem.edges), where=held > 0)
    return replace(problem, client_link_limit=np.maximum(problem.limits[1], use))


def admit(problem: Problem, plan: Plan, held_rows: slice, link_capacity: Floats) -> Plan:
    """Let all that held clients send reach their edges. Other clients yield the link; the edge refuses any excess.

    `held_rows` are the dummy clients that carry their traffic. `link_capacity` [E] is each edge's own client link,
    which the problem overstates where held clients alone fill it.
    """
    clients, edges = slice(0, held_rows.start), slice(problem.clients, None)
    upstream = plan.upstream.copy()
    upstream[held_rows] = problem.permitted[held_rows]
    sent = problem.rates * upstream[: problem.clients]
    held, others = (_on_client_links(problem, sent, part) for part in (held_rows, clients))
    limit = np.minimum(usable_links(problem)[0] * problem.limits[1], link_capacity)
    full = held + others > limit * (1 + TOLERANCE)
    if not full.any() and not (problem.rates[held_rows] * plan.shed[held_rows]).any():
        return plan
    room = np.where(full, limit - held, np.inf)
    upstream[clients] = _scaled(upstream[clients], _fitting(room, others).min(0)[problem.client_edge[clients], None])
    admitted = _with_shares(plan, plan.local, upstream)
    if not check(problem, admitted, floors=False):
        return admitted

    # The edges have no room for more, so each serves and forwards only as much as the solver gave it.
    fitting = _fitting(evaluate(problem, plan).arrivals[edges], evaluate(problem, admitted).arrivals[edges])
    local = plan.local.copy()
    local[edges], upstream[edges] = _scaled(local[edges], fitting), _scaled(upstream[edges], fitting)
    return _with_shares(plan, local, upstream)


def _on_client_links(problem: Problem, sent: Floats, rows: slice) -> Floats:
    """[2, E] The bytes a second, up and down, that these rows of the [C, T] rates put on each edge's client link."""
    loads = ((sent * problem.size_factors)[rows] @ problem.transfer_bytes).T
    return np.array([np.bincount(problem.client_edge[rows], load, problem.edges) for load in loads], dtype=float)


def _fitting(room: Floats, wanted: Floats) -> Floats:
    """The share of `wanted` that fits in `room`."""
    return np.asarray(np.divide(room.clip(0), wanted, out=np.ones(wanted.shape), where=wanted > room.clip(0)))


def _scaled(shares: Floats, factor: Floats) -> Floats:
    """Rounded down to the six decimals of a route, so that the result still fits."""
    return np.where(factor < 1, np.floor(shares * factor * 1e6) / 1e6, shares)


def _with_shares(plan: Plan, local: Floats, upstream: Floats) -> Plan:
    """A cascade escalates the same part as before of what goes up."""
    escalated = np.minimum(_scaled(plan.escalated, _fitting(upstream, plan.upstream)), upstream)
    shed = (1 - local - upstream).round(6).clip(0) + 0.0
    return replace(plan, local=local, upstream=upstream, shed=shed, escalated=escalated)
