"""Keep the running routes wherever changing them gains next to nothing."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from tierwise_solver.algorithms.greedy_routing import Routes, best_at_each_site, repaired
from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.evaluation import TOLERANCE
from tierwise_solver.lp.flow_program import ProximalTerm
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.options import Running
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.postprocess.routes import best_models
from tierwise_solver.postprocess.shares import Shares, useless_cascades
from tierwise_solver.replan.sticky_shares import shares_near
from tierwise_solver.routing.assignments import with_harmless_routes
from tierwise_solver.routing.route import route

_TIE_BREAK = 1e-6  # added to the stickiness, so that even at 0 the running routes win among equally good ones


def sticky_routes(
    net: Network, loaded: Bools, best: Routing, running: Running, deadline: Deadline
) -> tuple[Ints, Shares]:
    """A [D, T] assignment and shares that are nearly as good as `best`, and otherwise closest to the running ones.

    A site keeps all its shares if it can. In the others, each query that changes its route has to gain the
    stickiness, which leaves alone the devices that have no reason to change. `loaded` is [D, M + 1].
    """
    routes = _RunningRoutes(replace(net, switching=None), loaded, best, running)
    with suppress(OutOfTimeError):
        kept = routes.good_enough()
        found = routes.reroute_others(kept, deadline) if kept.any() else None
        if not found or routes.starves(*found, ~kept):
            found = routes.reroute(np.ones_like(kept), net.shared, deadline)
        return routes.without_idle_changes(*found, deadline) if net.cascades else found
    return routes.without_lp(loaded)


class _RunningRoutes:
    """The running shares under the present demand, beside the best routing."""

    def __init__(self, net: Network, loaded: Bools, best: Routing, running: Running) -> None:
        self._net, self._best, self._plan, self._stickiness = net, best, running.plan, running.stickiness
        self.shares = Shares.of(running.plan)
        self.flows = self.shares.flows(net)
        self._answers = net.answers(loaded, running.plan.model)  # [D, T]
        self._rounding = TOLERANCE * (net.site_demand @ net.weight)  # [E] the value that rounding shares can move

    @cached_property
    def _feasible(self) -> Bools:
        """[E] The sites whose running routes keep every constraint of their own."""
        net, plan, flows = self._net, self._plan, self.flows
        broken = (abs(plan.local + plan.upstream + plan.shed - 1) > 1e-6) | ((plan.local > 0) & ~self._answers)
        broken[net.clients :] |= (plan.upstream[net.clients :] > 0) & ~net.cloud_answers
        broken[: net.clients] |= (plan.upstream[: net.clients] > 0) & ~net.may_send
        broken |= useless_cascades(net, plan.model, flows) | (plan.escalated > plan.upstream)
        return ~net.any_at_site(broken) & ~self._over_budget()

    def good_enough(self) -> Bools:
        """[E] The sites whose running routes are still feasible, and nearly as good as the best."""
        net, best, plan, flows = self._net, self._best, self._plan, self.flows
        # The gain is compared with the demand of the devices that would change, and not with the whole site's, so
        # that a change at one client is noticed in a site of any size.
        changes = abs(best.flows.served - flows.served) > TOLERANCE * net.max_flow
        changes |= abs(best.flows.escalated - flows.escalated) > TOLERANCE * net.max_flow
        changes |= (best.assignment != plan.model) & (best.assignment != NO_MODEL)
        changes[net.clients :] |= abs(best.flows.cloud - flows.cloud) > TOLERANCE * net.site_demand
        affected = net.by_site(self.shares.arrivals(net) @ net.weight * changes.any(1))
        gains = self._gain(best) > self._stickiness * affected + self._rounding
        return ~net.with_coupled(~self._feasible | gains | self._sheds_more(flows))

    def reroute_others(self, kept: Bools, deadline: Deadline) -> tuple[Ints, Shares] | None:
        """`reroute` all but the [E] kept sites, on the shared budgets that these leave. None if they exceed one."""
        net = self._net
        spare = net.shared - (self.flows.cloud @ net.shared_use)[kept].sum(0)
        return self.reroute(~kept, spare.clip(0), deadline) if (spare >= -TOLERANCE / 2 * net.shared).all() else None

    def without_idle_changes(self, assignment: Ints, shares: Shares, deadline: Deadline) -> tuple[Ints, Shares]:
        """These routes, except at sites where they do not gain the stickiness over running routes that may stay.

        With cascades the LP overrates some changes, and would propose them again in every round.
        """
        net, proximal = self._net, ProximalTerm(self.flows, self._stickiness)

        def gains(assignment: Ints, shares: Shares) -> Floats:
            """[E] After the penalty for changes. Ending shedding is always a gain."""
            new = replace(self._best, assignment=assignment, flows=shares.flows(net))
            gain = self._gain(new) - proximal.cost(net, new.flows) - self._rounding
            return np.where(new.flows.shed(net) + self._rounding < self.flows.shed(net), np.inf, gain)

        kept = ~net.with_coupled(~self._feasible | (gains(assignment, shares) > 0))
        while net.any_at_site(shares.differ(self.shares))[kept].any():
            others = self.reroute_others(kept, deadline)
            if not others or (others[1].flows(net).shed(net) > shares.flows(net).shed(net) + self._rounding).any():
                break
            assignment, shares = others
            kept |= ~net.with_coupled(~self._feasible | (gains(assignment, shares) > 0))
        return assignment, shares

    def reroute(self, sites: Bools, shared: Floats, deadline: Deadline) -> tuple[Ints, Shares]:
        """The [D, T] assignment and the shares after rerouting the [E] sites, with a penalty on each change."""
        net, model, best = self._net, self._plan.model, self._best.assignment
        assignment = np.where(self.flows.served > 0, model, NO_MODEL)
        shares = self.shares.take(np.arange(net.devices))
        if sites.any():
            part, devices = net.subnetwork(np.flatnonzero(sites), shared)
            center = self.flows.take(np.flatnonzero(sites), devices)
            proximal = ProximalTerm(center, self._stickiness + _TIE_BREAK)
            # What the best routing happens not to serve may still be served as it is now.
            models = with_harmless_routes(net, best, np.where(self._answers, model, NO_MODEL))
            near = route(part, models[devices], deadline, proximal=proximal)
            new = shares_near(part, near.assignment, near.flows, shares.take(devices))
            assignment[devices], shares.local[devices] = near.assignment, new.local
            shares.upstream[devices], shares.escalated[devices] = new.upstream, new.escalated
        return assignment, shares

    def without_lp(self, loaded: Bools) -> tuple[Ints, Shares]:
        """For when time has run out: the running routes, repaired, at each site where the best gain little on them."""
        net, plan, best = self._net, self._plan, self._best
        new_models = np.where(best.assignment == NO_MODEL, best_models(net, loaded), best.assignment)
        assignment = np.where(self._answers, plan.model, new_models)
        is_new = (plan.local + plan.upstream + plan.shed == 0) | ((plan.local > 0) & ~self._answers)
        is_new |= (best.assignment != NO_MODEL) & ~self._answers
        running = repaired(net, Routes(assignment, self.shares), is_new.any(1))
        searched = Routes(best.assignment, shares_near(net, best.assignment, best.flows, self.shares))
        chosen = best_at_each_site(net, running, searched, stickiness=self._stickiness).routing(net)
        return chosen.assignment, shares_near(net, chosen.assignment, chosen.flows, self.shares)

    def starves(self, assignment: Ints, shares: Shares, sites: Bools) -> bool:
        """Whether the [E] rerouted sites get too little of a shared budget because the others keep their part."""
        net, flows = self._net, shares.flows(self._net)
        allowance = self._stickiness * (net.site_demand @ net.weight) + self._rounding
        losing = self._best.gain_over(net, assignment, flows) > allowance
        return bool(((losing | self._sheds_more(flows)) & sites).any())

    def _gain(self, new: Routing) -> Floats:
        """[E] What each site gains over its running routes. It pays only for the shared budgets that it takes from
        others, and not for what lies unused, or a link or a cap that has been raised would never be filled."""
        more = (new.flows.cloud - self.flows.cloud) @ self._net.shared_use  # [E, S]
        unused = more.sum(0).clip(0) / more.clip(0).sum(0).clip(NOISE)  # [S] the share of the increases
        refund = (new.prices.shared * more.clip(0) * unused).sum(1)
        return np.asarray(new.gain_over(self._net, self._plan.model, self.flows) + refund)

    def _sheds_more(self, flows: Flows) -> Bools:
        """[E] The sites that refuse more with these flows than with the best."""
        return flows.shed(self._net) > self._best.flows.shed(self._net) * (1 + self._stickiness) + self._rounding

    def _over_budget(self) -> Bools:
        """[E] The sites whose running routes exceed a budget of their own."""
        net, flows = self._net, self.flows

        def over(flow: Floats, link: Floats) -> Bools:
            return np.asarray((flow @ net.traffic).max(1) > link * (1 + TOLERANCE / 2))

        devices = net.any_at_site(flows.overruns(net, self._plan.model, TOLERANCE / 2))
        sent = flows.sent * net.size_factor
        links = over(net.by_site(sent), net.client_link) | over(flows.cloud, net.cloud_link)
        return devices | links | net.any_at_site(over(sent, net.access_link))
