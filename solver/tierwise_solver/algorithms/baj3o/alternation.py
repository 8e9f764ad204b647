"""The alternating optimisation of the paper's Algorithm 1, with the batching of its section V.

Without a batch window every set-up cost is zero, and BAJ3O is J3O.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tierwise_solver.algorithms.baj3o.greedy import Onloading, greedy_lr
from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.greedy_routing import (
    Routes,
    best_at_each_site,
    choose_greedily,
    repaired,
    route_greedily,
)
from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.flow_program import FlowProgram
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.postprocess.shares import shares_of
from tierwise_solver.routing.route import route

_MAX_ROUNDS = 10
_TOLERANCE = 1e-3  # a round that gains less than this in the objective is the last
_SURROGATE_KNEE = 1e-3  # the share of a task's demand at which the surrogate starts to level off
_MIN_FLOW = 0.01  # the share of a task's demand that a device chooses models for, even if it serves none of it

Onload = Callable[[Onloading, Deadline], Ints]  # solves the onloading subproblem, with a [D, T] assignment


def baj3o(net: Network, start: Routing, deadline: Deadline) -> tuple[Routing, float]:
    """A routing at least as good as `start`, and a bound on the value of any."""
    routing = alternate(net, start, deadline)
    return routing, quick_bound(net, routing.prices, deadline)


def alternate(
    net: Network, start: Routing | None, deadline: Deadline, onload: Onload = greedy_lr, needy: Bools | None = None
) -> Routing:
    """Alternate between choosing models for fixed flows and flows for fixed models.

    The [D] `needy` devices get models however short the time is. Without a `start`, all devices are needy.
    """
    devices = np.arange(net.devices)
    assignment, flows = (start.assignment, start.flows) if start else (net.empty_assignment(), _initial_flows(net))
    needy = np.full(net.devices, start is None) if needy is None else needy
    best, solution, routed = -np.inf, None, (assignment, flows) if start else None
    with suppress(OutOfTimeError):
        rounds = deadline.fraction(0.7)
        for _ in range(_MAX_ROUNDS):
            onloading = _onloading(net, flows)
            is_urgent = not solution and needy.any()
            choosing = deadline.with_grace() if is_urgent else rounds
            proposal = onload(onloading, choosing)
            # With the flows fixed the objective is a sum over devices, so each accepts or rejects its own proposal.
            better = onloading.score(devices, proposal) > onloading.score(devices, assignment) + NOISE
            if solution and not better.any():
                break
            assignment = np.where(better[:, None], proposal, assignment)
            if is_urgent and choosing.missed:
                assignment = choose_greedily(net, assignment, needy & ~better)
            rounds.check()
            program = _offloading(net, assignment, flows)
            solution = program.solve(rounds, solution)
            flows = program.flows(solution)
            routed, value = (assignment, flows), flows.site_values(net, assignment).sum()
            if value - best < _TOLERANCE * net.total:
                break
            best = value
    try:
        # The surrogate can undercharge, so the last LP charges the whole set-up of each task that an edge serves.
        idle = (flows.served <= NOISE) & (net.setups(devices, assignment) > 0)
        routing = route(net, np.where(idle, NO_MODEL, assignment), deadline, solution)
    except OutOfTimeError:
        routing = _route_without_lp(net, assignment, routed)
    return start if start and start.value(net) >= routing.value(net) else routing


def _route_without_lp(net: Network, assignment: Ints, routed: tuple[Ints, Flows] | None) -> Routing:
    """Greedy routes, except at sites that do better with the last assignment that was `routed` and its flows."""
    greedy = route_greedily(net, assignment)
    if not routed:
        return greedy.routing(net)
    last = Routes(routed[0], shares_of(net, *routed))
    updated = repaired(net, Routes(assignment, last.shares), (assignment != last.assignment).any(1))
    return best_at_each_site(net, last, updated, greedy).routing(net)


def _initial_flows(net: Network) -> Flows:
    """Each client offloads the same share, as much as the links carry, and nothing goes to the cloud."""
    size = net.demand * net.size_factor
    fitting = (net.access_link / (size * net.may_send @ net.traffic).max(1).clip(NOISE)).clip(max=1)
    own = net.may_send * fitting[:, None]  # [C, T] the share that a client's own link carries
    offered = net.by_site(net.demand * own)
    share = (net.client_link / (net.by_site(size * own) @ net.traffic).max(1).clip(NOISE)).clip(max=1)[:, None]
    sent = own * share[net.site[: net.clients]]
    served = np.concatenate([net.demand * (1 - sent), offered * share])
    return Flows(served, np.zeros_like(offered), np.zeros_like(served), net.demand * sent)


def _onloading(net: Network, flows: Flows) -> Onloading:
    """The subproblem of choosing models for these flows.

    A task gets flow only where it has a model, and a model only where it has flow. To break that circle, clients also
    count the flow that they refuse, and every task counts at least `_MIN_FLOW`.
    """
    passed = net.demand - flows.served[: net.clients]  # [C, T]
    sent = np.where(net.restricted[:, None], np.minimum(passed, flows.sent), passed)
    offered = net.by_site(sent)  # [E, T]
    refused_share = (offered - flows.served[net.clients :] - flows.cloud).clip(0) / offered.clip(NOISE)
    flow = np.maximum(flows.served, _MIN_FLOW * net.max_flow)
    flow[: net.clients] += sent * refused_share[net.site[: net.clients]] + (passed - sent)
    slope, intercept = _surrogate(net, flows)
    return Onloading(net, flow, (slope * flows.served + intercept))


def _surrogate(net: Network, flows: Flows) -> tuple[Floats, Floats]:
    """The [D, T] slope and [D, T] intercept of a linear stand-in for "the flow is above 0, so set-up is paid".

    It is the tangent at `flows` to log(1 + x / knee) / log(1 + 1 / knee), where x is the flow's share of `max_flow`.
    """
    max_flow = net.max_flow.clip(NOISE)
    share, height = flows.served / max_flow, np.log1p(1 / _SURROGATE_KNEE)
    slope = 1 / ((_SURROGATE_KNEE + share) * height)
    return slope / max_flow, np.log1p(share / _SURROGATE_KNEE) / height - slope * share


def _offloading(net: Network, assignment: Ints, flows: Flows) -> FlowProgram:
    """The LP of choosing flows for this assignment, with set-up linearised at the last `flows`."""
    devices = np.arange(net.devices)
    slope, intercept = _surrogate(net, flows)
    setups = net.setups(devices, assignment)
    fixed = (setups * intercept).sum(1)
    program = FlowProgram(net)
    program.serve(devices, assignment, net.times(devices, assignment) + setups * slope)
    # Where set-up alone would fill the window, leave a tenth of it, so that the LP shows which tasks are worth keeping.
    program.limit_rows(program.compute_rows, (1 - fixed).clip(0.1))
    return program
