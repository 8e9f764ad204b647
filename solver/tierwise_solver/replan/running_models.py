"""Which running models may stay, what replacing them costs, and what each device then loads."""

from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.arrays import NO_MODEL, Bools, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.options import Running
from tierwise_solver.network.network import Network
from tierwise_solver.network.penalties import SwitchingCosts
from tierwise_solver.postprocess.routes import best_models
from tierwise_solver.postprocess.shares import Shares
from tierwise_solver.postprocess.standby import add_models, add_standbys, cover_unanswered
from tierwise_solver.routing.assignments import with_harmless_routes

_MIN_LOAD_COST = 1e-5  # as a share of the device's demand, so that a tie keeps the running models


class RunningModels:
    """The running plan's models, as far as the present problem still permits them."""

    def __init__(self, net: Network, running: Running) -> None:
        plan = running.plan
        loaded = np.pad(plan.loaded, ((0, 0), (0, 1)))
        usable = loaded & net.allowed
        fits = np.all(net.footprint @ usable.T <= net.capacity, axis=0)
        planned = (plan.local + plan.upstream + plan.shed).any(1)
        # [D] New devices, and those whose models cannot all stay. Neither the load cost nor the cap applies to them.
        self.must_change: Bools = ~planned | ~fits | (usable != loaded).any(1)
        self.loaded: Bools = usable & fits[:, None]  # [D, M + 1]
        self.cap = net.devices if running.max_changes is None else running.max_changes

        answers = net.answers(self.loaded, plan.model)
        current = np.where(answers, plan.model, best_models(net, self.loaded))
        weighted = net.max_flow * net.weight
        load = np.pad(running.load_cost, ((0, 0), (0, 1))) * net.total * ~self.must_change[:, None]
        load = (load + _MIN_LOAD_COST * weighted.sum(1, keepdims=True)) * ~usable
        load[:, NO_MODEL] = 0
        self.net = replace(net, switching=SwitchingCosts(load, current, running.stickiness / 2 * weighted * answers))
        # A route names a model even where it serves nothing, and that must cost neither set-up nor headroom.
        serving = np.where(Shares.of(plan).flows(net).served > 0, current, NO_MODEL)
        self._assignment = with_harmless_routes(net, serving, current)  # [D, T]

    def best_routing(self, deadline: Deadline) -> Routing:
        """The best routes for the running models."""
        return route_in_time(self.net, self._assignment, deadline)

    def network_changing_only(self, devices: Bools) -> Network:
        """The network in which none but the [D] devices may load a new model."""
        allowed = self.net.allowed.copy()
        allowed[~devices, :-1] = self.loaded[~devices, :-1]
        return replace(self.net, allowed=allowed)

    def optional_changes(self, assignment: Ints) -> Bools:
        """[D] The devices that count against the cap: they load a model for this assignment, and did not have to."""
        return np.asarray((self.net.loaded(assignment) & ~self.loaded).any(1) & ~self.must_change)

    def to_load(self, assignment: Ints, deadline: Deadline) -> Bools:
        """[D, M + 1] What to load. Idle models stay, unless their device loads one and has no use or room for them."""
        net, needed, changed = self.net, self.net.loaded(assignment), self.optional_changes(assignment)
        loads = np.any(needed & ~self.loaded, axis=1, keepdims=True)
        loaded = np.where(loads, needed, self.loaded)
        loaded = add_models(net, loaded, (best_models(net, loaded) == NO_MODEL) & loads, self.loaded, deadline)
        # Covering a task that nobody could answer is a change too. It gets what is left of the cap, edges first.
        covered = cover_unanswered(net, loaded, deadline)
        covering = np.flatnonzero((covered != loaded).any(1) & ~changed & ~self.must_change)[::-1]
        postponed = covering[max(self.cap - int(changed.sum()), 0) :]
        covered[postponed] = loaded[postponed]
        # A stand-by is not worth a change of its own, so only devices that have to change get one.
        return add_standbys(net, covered, self.must_change, deadline)
