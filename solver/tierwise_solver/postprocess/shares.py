"""Turn flows into shares of six decimals that still keep every budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.evaluation import TOLERANCE
from tierwise_solver.model.plan import Plan
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import Network

STEPS = 1e6  # a share is a whole number of millionths

# Which clients get the uplink when their site cannot take all that they pass on. From the [C, T] local shares, it
# splits the rest into [C, T] priority classes, the highest first. Within a class all are refused in proportion.
UplinkPriorities = Callable[[Network, Floats], list[Floats]]


@dataclass(frozen=True)
class Shares:
    """Of what arrives at each device. The rest is shed."""

    local: Floats  # [D, T]
    upstream: Floats  # [D, T]
    escalated: Floats  # [D, T] the part of `upstream` that the device tries first

    @classmethod
    def plain(cls, local: Floats, upstream: Floats) -> "Shares":
        return cls(local, upstream, np.zeros_like(local))

    @classmethod
    def of(cls, plan: Plan) -> "Shares":
        return cls(plan.local, plan.upstream, plan.escalated)

    def take(self, devices: Ints) -> "Shares":
        return Shares(self.local[devices], self.upstream[devices], self.escalated[devices])

    def differ(self, other: "Shares") -> Bools:
        """[D, T]"""
        return np.asarray(
            (self.local != other.local) | (self.upstream != other.upstream) | (self.escalated != other.escalated)
        )

    def where(self, routes: Bools, elsewhere: "Shares") -> "Shares":
        """These shares on the [D, T] routes, and the others on the rest."""
        names = "local", "upstream", "escalated"
        return Shares(*(np.where(routes, getattr(self, name), getattr(elsewhere, name)) for name in names))

    @property
    def shed(self) -> Floats:
        """[D, T]"""
        return np.asarray(abs(1 - self.local - self.upstream).round(6))  # `abs` avoids -0.0

    def arrivals(self, net: Network) -> Floats:
        """[D, T] The flow that arrives at each device."""
        return np.concatenate([net.demand, net.by_site(net.demand * self.upstream[: net.clients])])

    def flows(self, net: Network) -> Flows:
        arrivals = self.arrivals(net)
        sent = arrivals * self.upstream
        return Flows(arrivals * self.local, sent[net.clients :], arrivals * self.escalated, sent[: net.clients])


def shares_of(net: Network, assignment: Ints, flows: Flows) -> Shares:
    """Feasible shares for the flows."""
    shares = rounded_shares(net, assignment, flows, modelless_first)
    return trim(net, assignment, shares, overflows=shares.upstream > 0)


def modelless_first(net: Network, local: Floats) -> list[Floats]:
    """The usual `UplinkPriorities`: clients that may run no model at all, and then the others."""
    modelless = ~net.allowed[: net.clients, :-1].any(1, keepdims=True)
    return [(1 - local) * modelless, (1 - local) * ~modelless]


def rounded_shares(net: Network, assignment: Ints, flows: Flows, priorities: UplinkPriorities) -> Shares:
    """The nearest shares, which may exceed a budget by their last digit.

    Queries that no tier serves are refused at the clients. Where nothing arrives all is shed, until `routes` sets that.
    """
    served = np.where(assignment == NO_MODEL, 0.0, flows.served)
    received = served[net.clients :] + flows.cloud  # [E, T]
    arrivals = np.concatenate([net.demand, received])
    local, escalated = _ratio(served, arrivals), _ratio(flows.escalated * (served > 0), arrivals)
    first, room = escalated[: net.clients], _access_room(net, local[: net.clients], flows.sent)
    sent, left = first.copy(), (received - net.by_site(net.demand * first)).clip(0)
    for whole in priorities(net, local[: net.clients]):
        offered = np.minimum((whole - first).clip(0), (room - sent).clip(0))  # what is escalated has its place already
        first = (first - whole).clip(0)
        asked = net.by_site(net.demand * offered)
        sent += offered * _ratio(left, asked)[net.site[: net.clients]]
        left = (left - asked).clip(0)
    answered = np.concatenate([(local[: net.clients] + sent).clip(max=1), received > 0]).round(6)
    upstream = (answered - local.round(6)).round(6)
    # A route that tries all its queries must not send a millionth up untried.
    return Shares(
        local.round(6),
        upstream,
        np.where(upstream - escalated < 2 / STEPS, upstream, escalated.round(6)) * (escalated > 0),
    )


def _access_room(net: Network, local: Floats, sent: Floats) -> Floats:
    """[C, T] The share that each client may send: its [C, T] flow, and as much more as its own link has room for."""
    room = np.full(local.shape, np.inf)
    if (own := net.restricted).any():
        demand, share = (net.demand * net.size_factor)[own], _ratio(sent, net.demand)[own]
        more = (1 - local[own] - share).clip(0) * (net.may_send & (net.size_factor == 1))[own]
        free, wanted = net.access_link[own, None] - demand * share @ net.traffic, demand * more @ net.traffic
        room[own] = share + more * np.where(wanted > 0, _ratio(free, wanted), 1.0).min(1, keepdims=True)
    return room


def trim(net: Network, assignment: Ints, shares: Shares, overflows: Bools) -> Shares:
    """Cut whatever is over a budget, in the order that queries travel.

    What a device has no time for goes upstream where the [D, T] `overflows` says so. All else that is cut is shed.
    """
    shares = _with_useful_cascades(net, assignment, shares)
    local, upstream, escalated = shares.local.copy(), shares.upstream.copy(), shares.escalated.copy()
    timed = shares.flows(net).timed(net, assignment)
    clients, edges = np.arange(net.clients), np.arange(net.clients, net.devices)

    def fit_compute(devices: Ints, arrivals: Floats) -> None:
        tried = local[devices] + escalated[devices]
        fitting = _fit_compute(timed, devices, assignment[devices], arrivals, tried)
        escalated[devices] = np.where(
            fitting < tried, _floor(escalated[devices] * _ratio(fitting, tried)), escalated[devices]
        )
        kept = np.where(fitting < tried, (fitting - escalated[devices]).round(6), local[devices])
        upstream[devices] += (local[devices] - kept) * overflows[devices]
        local[devices] = kept

    fit_compute(clients, net.demand)
    upstream[clients] *= net.may_send
    for link, budgets in [(clients, net.access_link), (net.site[clients], net.client_link)]:
        for traffic in net.traffic.T:
            upstream[clients] = _fit_link(upstream[clients], net.demand * net.size_factor * traffic, link, budgets)
    received = net.by_site(net.demand * upstream[clients])
    fit_compute(edges, received)
    upstream[edges] *= net.cloud_answers
    for traffic in net.traffic.T:
        upstream[edges] = _fit_link(upstream[edges], received * traffic, net.site[edges], net.cloud_link)
    for use, budget in zip(net.shared_use.T, net.shared, strict=True):
        fitting = _fit_link(upstream[edges], received * use, 0 * edges, np.array([budget]))
        upstream[edges] = np.where(use > 0, fitting, upstream[edges])
    upstream = upstream.round(6)
    held_back = (escalated - upstream).clip(0)  # these have been tried, so they have an answer
    shares = Shares((local + held_back).round(6), upstream, np.minimum(escalated, upstream))
    return _with_useful_cascades(net, assignment, shares)


def useless_cascades(net: Network, assignment: Ints, flows: Flows) -> Bools:
    """[D, T] The cascades that gain nothing, or are late."""
    return (flows.escalated > 0) & ((flows.gained(net, assignment) <= 0) | flows.late(net, assignment))


def _with_useful_cascades(net: Network, assignment: Ints, shares: Shares) -> Shares:
    """The other routes send the same share up without trying it, which frees time and costs no accuracy."""
    if not shares.escalated.any():
        return shares
    return replace(shares, escalated=shares.escalated * ~useless_cascades(net, assignment, shares.flows(net)))


def _fit_compute(net: Network, devices: Ints, models: Ints, arrivals: Floats, local: Floats) -> Floats:
    """Lower the [N, T] tried shares of devices that lack the time, those of the slowest models first."""
    times = net.times(devices, models)
    spare = 1 - (net.setups(devices, models) * (arrivals * local > 0)).sum(1, keepdims=True)
    busy, order = arrivals * local * times, np.argsort(times, kind="stable")
    quicker = np.zeros_like(busy)  # [N, T] the time that the tasks with quicker models take
    np.put_along_axis(quicker, order[:, 1:], np.take_along_axis(busy, order, 1).cumsum(1)[:, :-1], 1)
    cut = (busy.sum(1, keepdims=True) > spare + TOLERANCE / 2) & (busy > 0) & (quicker + busy > spare)
    return np.where(cut, _floor(local * _ratio(spare - quicker, busy)), local)


def _fit_link(share: Floats, traffic: Floats, link: Ints, budgets: Floats) -> Floats:
    """Scale down the [N, T] shares of [N, T] traffic until it fits. Row `n` crosses the link of `budgets[link[n]]`."""

    def use(share: Floats) -> Floats:
        return np.bincount(link, (share * traffic).sum(1), len(budgets)).astype(float)[link, None]

    budget = budgets[link, None]
    most = budget * (1 + TOLERANCE / 2)
    # Rounding up one heavy share can overrun a link alone. Taking back that digit spares all the other shares.
    heavy = (use(share) > most) & (traffic / STEPS > budget * TOLERANCE / 10)
    share = np.where(heavy, np.maximum(share - 1 / STEPS, 0).round(6), share)
    return np.where(use(share) > most, _floor(share * _ratio(budget, use(share))), share)


def _floor(share: Floats) -> Floats:
    return np.floor(share * STEPS) / STEPS


def _ratio(part: Floats, whole: Floats) -> Floats:
    """`part / whole`, clipped to between 0 and 1, and 0 where the whole is 0."""
    return np.asarray(np.divide(part.clip(0, whole), whole, out=np.zeros(whole.shape), where=whole > 0))
