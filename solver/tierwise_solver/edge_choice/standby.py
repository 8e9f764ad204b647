"""Models and routes for the edges that clients turn to when their own edge is lost."""

import math
from dataclasses import replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats
from tierwise_solver.deadline import Deadline
from tierwise_solver.edge_choice.inputs import Permitted
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import Network
from tierwise_solver.network.scaling import network_of
from tierwise_solver.postprocess.routes import answered_upstream, best_models, default_routes
from tierwise_solver.postprocess.shares import Shares
from tierwise_solver.postprocess.standby import add_models

# On an edge that need not change, idle models make way only for this many times the flow that they would answer, plus
# this share of all that it stands by for. Otherwise tasks with like or sparse demand would take turns.
_FACTOR, _LEAST_SHARE = 2, 0.1


def cover_standbys(problem: Problem, plan: Plan, standbys: Permitted, free: Bools, cap: int) -> Plan:
    """The plan in which each edge answers, as far as it has room, what the clients that it stands by for send up.

    No route that has queries changes, so the objective stays the same. At most `cap` edges change their models besides
    the [E] `free` ones, which are changing anyway. Applied to its own result, the function changes nothing.
    """
    net = network_of(problem)
    edges = slice(net.clients, None)
    loaded = np.pad(plan.loaded, ((0, 0), (0, 1)))
    sends, reachable = plan.upstream[: net.clients] > 0, (net.client_link > 0)[:, None]

    def at_standbys(values: Floats | Bools) -> Floats:
        sums = np.zeros((net.edges, net.tasks))
        np.add.at(sums, standbys.edge, values[standbys.client])
        return np.asarray(sums * reachable)

    flow = net.demand * plan.upstream[: net.clients]
    no_cloud = ~answered_upstream(net, loaded)[edges]
    wanted = (at_standbys(sends) > 0) & no_cloud  # [E, T]
    urgent = at_standbys(flow * (plan.model[: net.clients] == NO_MODEL)) * no_cloud  # the flow with nowhere else to go
    stands_by = at_standbys(np.ones_like(flow)) > 0
    cover = _Cover(net, at_standbys(flow))

    arrivals = Shares.of(plan).arrivals(net)
    sent_to = net.by_site(plan.upstream[: net.clients]) > 0
    relied_on = np.vstack([np.ones_like(sends), (arrivals[edges] > 0) | (sent_to & no_cloud)])
    kept = cover.add_busiest(loaded, urgent)
    cleared = cover.add_busiest(net.loaded(np.where(relied_on, plan.model, NO_MODEL)), urgent)
    change = urgent * (cover.answered(cleared).astype(int) - cover.answered(kept))  # [E, T] if idle models made way
    gained, lost = change.clip(0).sum(1), (-change).clip(0).sum(1)
    worthwhile = np.where(free, gained > lost, gained > _FACTOR * lost + _LEAST_SHARE * urgent.sum(1))
    makes_way = np.append(np.zeros(net.clients, bool), worthwhile)
    covered = cover.add(np.where(makes_way[:, None], cleared, kept), wanted)
    covered = cover.add(covered, makes_way[edges, None] & stands_by, loaded)
    covered = cover.add(covered, free[:, None] & stands_by)

    changing = np.flatnonzero((covered != loaded)[edges].any(1) & ~free)
    relief = (cover.flow * (cover.answered(covered) > cover.answered(loaded))).sum(1)
    postponed = net.clients + changing[np.argsort(-relief[changing], kind="stable")][cap:]
    covered[postponed] = loaded[postponed]

    defaults = default_routes(net, covered)
    gone = (plan.model != NO_MODEL) & ~np.take_along_axis(covered, plan.model, 1)
    is_standby = np.vstack([np.zeros_like(sends), stands_by])
    renewed = gone | (is_standby & (plan.model == NO_MODEL))
    # With a model at hand an idle route answers locally, as its link may have no room for unplanned queries.
    reset = is_standby & (arrivals == 0) & (gone | (plan.shed > 0) | (renewed & (defaults.model != NO_MODEL)))
    shares = defaults.shares.where(reset, Shares.of(plan))
    return replace(
        plan,
        loaded=covered[:, :-1],
        model=np.where(renewed | reset, defaults.model, plan.model),
        local=shares.local,
        upstream=shares.upstream,
        shed=np.where(reset, shares.shed, plan.shed),
        escalated=shares.escalated,
    )


class _Cover:
    """Adds models to edges, which may have to take over the [E, T] flow."""

    def __init__(self, net: Network, flow: Floats) -> None:
        self._net, self.flow = net, flow
        edges = slice(net.clients, None)
        load = net.service.load(np.arange(net.devices)[edges, None], np.arange(net.allowed.shape[1]))
        busy = np.einsum("emt,et->em", net.value > 0, flow) * load
        self._quick = net.allowed.copy()  # [D, M + 1] the models that would keep up with that flow
        self._quick[edges] &= busy <= 1

    def answered(self, loaded: Bools) -> Bools:
        """[E, T] The tasks that the edges answer with the [D, M + 1] loaded models."""
        return np.asarray(best_models(self._net, loaded)[self._net.clients :] != NO_MODEL)

    def add_busiest(self, loaded: Bools, flow: Floats) -> Bools:
        """[D, M + 1] `loaded`, plus models for as much of the [E, T] flow as fits."""
        best = self.add(loaded, flow > 0)
        for share in (0.3, 1.0):  # the tasks with at least this share of the busiest one's flow go first
            first = (flow > 0) & (flow >= share * flow.max(1, keepdims=True))
            other = self.add(self.add(loaded, first), flow > 0)
            better = (flow * self.answered(other)).sum(1) > (flow * self.answered(best)).sum(1)
            rows = self._net.clients + np.flatnonzero(better)
            best[rows] = other[rows]
        return best

    def add(self, loaded: Bools, tasks: Bools, among: Bools | None = None) -> Bools:
        """[D, M + 1] `loaded`, plus models for the [E, T] tasks, the quick ones first, or only those `among` some."""
        net = self._net
        for choices in (self._quick, net.allowed) if among is None else (among,):
            missing = np.vstack([np.zeros(net.demand.shape, bool), tasks & ~self.answered(loaded)])
            loaded = add_models(net, loaded, missing, choices, Deadline(math.inf))
        return loaded
