"""Relax and repair: from the routing LP's solution with cascades to flows that real devices can carry out.

The LP overrates a site if its edge mixes two destinations of which one gains much less, or if its cascades need more
headroom than its devices have left. Such a site is solved again under a few restrictions, and takes the best.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.lp.program import Solution
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.cascade_times import late_cascades, with_cascade_times
from tierwise_solver.network.cascades import Cascades
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import NOISE, Network

_UNEVEN = 0.5  # two destinations are worth separating if one gains less than this share of what the other does
_MIN_LOSS = 1e-3  # and if mixing them costs the site this much accuracy
_FEW_DEVICES = 20  # up to so many, every way to separate them is tried

Solve = Callable[[Network, Ints, Solution | None], Routing]  # the routing LP, for an assignment and from a warm start
Penalty = Callable[[Flows], Floats | float]  # [E] what each site pays for flows, besides the network's objective


@dataclass(frozen=True)
class _Restriction:
    """The models, cascades and ways to the cloud that the LP may use.

    `solved` gives each device the headroom that all of these together would need, so any flows that it finds meet
    their latency targets.
    """

    assignment: Ints  # [D, T]
    escalates: Bools  # [D, T]
    cloud_open: Bools  # [E, T]

    def in_time(self, net: Network) -> "_Restriction":
        """Without the cascades that could not meet their target."""
        late = late_cascades(net, self.assignment, self.escalates, self.cloud_open)
        return replace(self, escalates=self.escalates & ~late)

    def at(self, net: Network, sites: Bools, elsewhere: "_Restriction") -> "_Restriction":
        here = sites[net.site, None]
        return _Restriction(
            np.where(here, self.assignment, elsewhere.assignment),
            np.where(here, self.escalates, elsewhere.escalates),
            np.where(sites[:, None], self.cloud_open, elsewhere.cloud_open),
        )

    def solved(self, net: Network, cascades: Cascades, solve: Solve, start: Solution | None) -> Routing:
        timed = with_cascade_times(net, self.assignment, self.escalates, self.cloud_open)
        cascades = replace(cascades, may_escalate=self.escalates, cloud_open=self.cloud_open)
        return solve(replace(timed, cascades=cascades), self.assignment, start)


def relax_and_repair(
    net: Network, cascades: Cascades, assignment: Ints, solve: Solve, start: Solution | None, penalty: Penalty
) -> Routing:
    """Solve the LP for the [D, T] assignment, and solve it again with restrictions at the sites that it overrates."""
    cascades = cascades.paired(assignment[net.clients :])
    relaxed = solve(replace(net, cascades=cascades), assignment, start)
    overrun = relaxed.flows.overruns(net, relaxed.assignment)  # [D]
    found = _as_found(net, cascades, assignment, relaxed)
    base, others = found.in_time(net), _separations(net, found, relaxed)
    best = relaxed
    if overrun.any():
        best = base.solved(net, cascades, solve, relaxed.solution)
        unrestricted = _Restriction(assignment, base.escalates, cascades.cloud_open)
        others.append((net.any_at_site(overrun), _sparing(net, base, unrestricted, overrun)))
    for sites, other in others:
        choice = other.at(net, sites, base)
        trial = choice.solved(net, cascades, solve, best.solution)
        gains = trial.gain_over(net, best.assignment, best.flows) - penalty(trial.flows) + penalty(best.flows)
        better: Bools = sites & (gains > NOISE)
        if not better.any():
            continue
        if (better != sites).any():
            choice = other.at(net, better, base)
            trial = choice.solved(net, cascades, solve, trial.solution)
        if trial.value(net) - np.sum(penalty(trial.flows)) > best.value(net) - np.sum(penalty(best.flows)):
            base, best = choice, trial
    return best


def _as_found(net: Network, cascades: Cascades, assignment: Ints, relaxed: Routing) -> _Restriction:
    """Under a latency target, only the cascades that the relaxed routing has, on the paths that they take there."""
    escalates = relaxed.flows.escalated > 0
    timed = np.isfinite(net.targets.time_left) if net.targets else np.zeros_like(escalates)  # [D, T]
    fixed = (net.by_site(escalates.astype(float)) > 0) & timed[net.clients :]  # [E, T]
    at_edge = np.where(fixed, relaxed.assignment[net.clients :], assignment[net.clients :])
    return _Restriction(
        np.concatenate([assignment[: net.clients], at_edge]),
        np.where(timed, escalates, cascades.may_escalate),
        cascades.cloud_open & (~fixed | (relaxed.flows.cloud > 0)),
    )


def _sparing(net: Network, found: _Restriction, unrestricted: _Restriction, overrun: Bools) -> _Restriction:
    """`found` without the cascades for which one of the [D] devices needs more headroom than it would anyway."""
    devices, clients = np.arange(net.devices), net.clients
    timed = with_cascade_times(net, found.assignment, found.escalates, found.cloud_open)
    least = net.slack(devices, found.assignment).min(1, keepdims=True)
    costly = overrun[:, None] & (timed.slack(devices, found.assignment) < least)  # [D, T]
    escalates = found.escalates & ~costly & ~costly[clients:][net.site]
    free = net.by_site(escalates.astype(float)) == 0  # [E, T] no cascade is left whose paths must stay as they are
    at_edge = np.where(free, unrestricted.assignment[clients:], found.assignment[clients:])
    assignment = np.concatenate([found.assignment[:clients], at_edge])
    return _Restriction(assignment, escalates, np.where(free, unrestricted.cloud_open, found.cloud_open))


def _separations(net: Network, found: _Restriction, relaxed: Routing) -> list[tuple[Bools, _Restriction]]:
    """Ways to keep escalated queries from being divided between an edge's model and the cloud, with their [E] sites."""
    flows, clients = relaxed.flows, net.clients
    mixed = (flows.served[clients:] > 0) & (flows.cloud > 0) & (net.by_site(flows.escalated[:clients]) > 0)  # [E, T]
    none = np.zeros_like(mixed)
    # For each way, the [E, T] tasks that only the edge's model answers, only the cloud, and that no client escalates.
    ways = [(*_better_alone(net, relaxed), none)]
    if net.devices <= _FEW_DEVICES:
        ways = [(mixed, none, none), (none, mixed, none), (none, none, mixed)]
    at_edge = (np.arange(net.devices) >= clients)[:, None]
    return [
        (
            sites,
            _Restriction(
                np.where(to_cloud[net.site] & at_edge, NO_MODEL, found.assignment),
                found.escalates & (at_edge | ~plain[net.site]),
                found.cloud_open & ~to_edge,
            ).in_time(net),
        )
        for to_edge, to_cloud, plain in ways
        if (sites := np.any(to_edge | to_cloud | plain, axis=1)).any()
    ]


def _better_alone(net: Network, relaxed: Routing) -> tuple[Bools, Bools]:
    """Of the [E, T] tasks that an edge divides: those whose clients' cascades favour its model, and the cloud."""
    flows, clients = relaxed.flows, net.clients
    escalates, none = flows.escalated > 0, np.zeros_like(flows.cloud)
    only_edge = replace(flows, cloud=none)
    only_cloud = replace(flows, served=np.concatenate([flows.served[:clients], none]))
    no_edge_model = np.concatenate([relaxed.assignment[:clients], np.full(none.shape, NO_MODEL)])
    both, at_edge, in_cloud = (
        net.by_site((each.gains(net, models) * ~late_cascades(net, models, escalates, each.cloud > 0))[:clients])
        for each, models in [(flows, relaxed.assignment), (only_edge, relaxed.assignment), (only_cloud, no_edge_model)]
    )
    better = np.maximum(at_edge, in_cloud)
    uneven = (flows.served[clients:] > 0) & (flows.cloud > 0) & (np.minimum(at_edge, in_cloud) < _UNEVEN * better)
    uneven &= (((better - both) * uneven).sum(1) > _MIN_LOSS * (net.site_demand @ net.weight))[:, None]
    return uneven & (at_edge >= in_cloud), uneven & (at_edge < in_cloud)
