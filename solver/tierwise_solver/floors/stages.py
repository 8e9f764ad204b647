"""Find out which floors can be met, and plan for the others without refusing queries for their sake."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tierwise_solver.algorithms.baj3o.alternation import baj3o
from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.algorithms.refined.effort import LIGHTEST, QUICK_FLOORS, effort_for
from tierwise_solver.algorithms.refined.refinement import refine
from tierwise_solver.algorithms.refined.relaxation import relaxation_bound
from tierwise_solver.algorithms.search import Search, search_sites
from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.evaluation import LEAST_APPROACH, TOLERANCE, evaluate
from tierwise_solver.floors.priorities import Priorities
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.postprocess.shares import Shares
from tierwise_solver.routing.route import route

_FEW_DEVICES = 100  # up to so many, every solve searches all sites, and floors that compete are tried one by one
_MAX_RETRIES = 6  # with cascades each takes two searches, so there are half as many
_NEARLY_MET = 0.01  # of accuracy: noise in demand may leave a floor that the running plan meets short by this much
_FIRST_SHARE = 0.7  # of the time, for the solve with all floors

# Plans a network with a search, which may start from a [D, T] assignment. It returns the plan, the routing behind it
# and the search's bound.
Planner = Callable[[Network, Search, Deadline, Ints | None], tuple[Plan, Routing, float]]


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    routing: Routing
    shortfall: Floats  # [E, T]
    shed: Floats  # [E] weighted flow


class FloorStages:
    """Masks over floors have the shape [E, T]. `running` is the plan in force, if there is one.

    A large fleet gets fewer and lighter searches. With `quick` a small one does too, for callers that solve it often.
    """

    def __init__(
        self,
        problem: Problem,
        net: Network,
        planner: Planner,
        search: Search,
        running: Plan | None,
        quick: bool = False,
    ) -> None:
        self._problem, self._net, self._planner, self._search = problem, net, planner, search
        self._running, self._is_small = running, net.devices <= _FEW_DEVICES and not quick
        self._later_search = partial(refine, effort=LIGHTEST) if search is refine else search
        if quick and search is refine and not running and net.devices <= _FEW_DEVICES:
            self._search = partial(refine, effort=QUICK_FLOORS)
        self._running_shortfall = evaluate(problem, running).shortfall if running else np.ones_like(net.site_demand)
        self._priorities = Priorities(problem, net, incumbent=self._running_shortfall < _NEARLY_MET)
        self._rounding = TOLERANCE * (net.site_demand @ net.weight)  # [E] the flow that rounding shares can refuse
        self._bounds: list[tuple[Bools, float, Prices]] = []  # each with the floors that it takes to be met

    def with_all_floors(self, deadline: Deadline) -> Outcome:
        """The first solve. It may refuse queries for a floor that it then misses."""
        floors, impossible = self._priorities.floors, self._priorities.impossible
        return self._solve(self._priorities.network(floors & ~impossible, impossible), deadline)

    def plan(self, deadline: Deadline) -> Outcome:
        if not self._running:
            return self._closest(deadline)
        return self._damped(self._closest(deadline.fraction(0.8)), self._running, deadline)

    def bound(self, outcome: Outcome, deadline: Deadline) -> tuple[float, Prices]:
        """A bound on the value of every routing that meets the outcome's floors, and prices for its budgets.

        No unreachable floor has a part in these prices, so they say what a budget is worth to the objective.
        """
        met = self._priorities.floors & (outcome.shortfall == 0) & ~self._priorities.understated
        if valid := [(bound, prices) for floors, bound, prices in self._bounds if not (floors & ~met).any()]:
            return min(valid, key=lambda each: each[0])
        net = self._priorities.network(met)
        start = route_in_time(net, outcome.routing.assignment, deadline)
        if self._search is baj3o:
            return quick_bound(net, start.prices, deadline), start.prices
        effort = effort_for(net) if self._is_small else replace(LIGHTEST, searches=2)
        return relaxation_bound(net, start, effort, deadline), start.prices

    def _closest(self, deadline: Deadline) -> Outcome:
        """The plan that meets the floors which it can, and comes closest to the others."""
        floors, impossible = self._priorities.floors, self._priorities.impossible
        first = self.with_all_floors(deadline.fraction(_FIRST_SHARE))
        missed = first.shortfall > 0
        if not missed.any():
            return first
        required, baseline = self._retry(floors & ~missed, missed & ~impossible, first, deadline.fraction(0.6))
        unreachable = floors & ~required
        if baseline and not unreachable.any():
            return baseline

        # A site can refuse queries for a floor's sake if it has that floor, or if it yields a shared budget to one.
        if not baseline and (first.shed[missed.any(1) | _shares_bind(first)] > 0).any():
            baseline = self._solve(self._priorities.network(required), deadline.fraction(0.5), first)
        baseline = baseline or first
        # The first plan stands if it refuses no more than it may, unless it favoured one site with a shared budget.
        is_contested = _shares_bind(first) and (missed & ~impossible).any() and missed.any(1).sum() > 1
        if not (is_contested or (first.shed > baseline.shed + self._rounding).any() or (required & missed).any()):
            return first
        closer = self._priorities.network(required, unreachable, baseline.shed)
        last = self._solve(closer, deadline, baseline, np.asarray(unreachable.any(1)))
        return last if self._keeps_up(last, baseline) else baseline

    def _damped(self, outcome: Outcome, running: Plan, deadline: Deadline) -> Outcome:
        """Solve again where the outcome changes a site, and hardly comes closer to a floor that it still misses.

        A floor's penalty outweighs every cost of change, so any gain would move models. Such a floor is therefore
        lowered to the accuracy that the running plan has.
        """
        missed, plan = outcome.shortfall > 0, outcome.plan
        settled = missed & (abs(self._running_shortfall - outcome.shortfall) < LEAST_APPROACH)
        changed = Shares.of(plan).differ(Shares.of(running)).any(1) | (plan.loaded != running.loaded).any(1)
        sites = self._problem.whole_floor_sites(self._net.any_at_site(changed) & settled.any(1))
        if not sites.any():
            return outcome
        lowered = settled * (self._running_shortfall + TOLERANCE)
        net = self._priorities.network(self._priorities.floors & ~missed, missed, outcome.shed, lowered)
        damped = self._solve(net, deadline, outcome, sites)
        return damped if self._keeps_up(damped, outcome) else outcome

    def _keeps_up(self, later: Outcome, earlier: Outcome) -> bool:
        """Whether it meets as many floors and refuses no more. A search is a heuristic, and may run out of time."""
        misses_more = np.count_nonzero(later.shortfall) > np.count_nonzero(earlier.shortfall)
        return not misses_more and (later.shed - earlier.shed).sum() <= 10 * self._rounding.sum()

    def _retry(
        self, required: Bools, missed: Bools, first: Outcome, deadline: Deadline
    ) -> tuple[Bools, Outcome | None]:
        """Require the `missed` floors one by one, the nearest first, since they may have failed only by competing.

        Returns the floors that can be met together, and the plan for them if that is more than `required`.
        """
        best = None
        others = first.shortfall > 0
        rivals = others.sum() if _shares_bind(first) else others.sum(1, keepdims=True)
        waiting = missed & (rivals > 1)
        for _ in range(_MAX_RETRIES // (2 if self._net.cascades else 1) if self._is_small else 0):
            if not waiting.any() or deadline.reached():
                break
            edge, task = np.unravel_index(np.where(waiting, first.shortfall, np.inf).argmin(), waiting.shape)
            floor = np.zeros_like(waiting)
            floor[edge, task] = True
            wider = required | self._problem.whole_floor_sites(floor)
            found = self._solve(self._priorities.network(wider), deadline.fraction(0.5))
            waiting &= ~wider
            if not found.shortfall[wider].any():
                required, best = wider, found
        return required, best

    def _solve(
        self, net: Network, deadline: Deadline, earlier: Outcome | None = None, sites: Bools | None = None
    ) -> Outcome:
        """A large fleet goes on from an `earlier` outcome with a light search, of all sites or of these [E]."""
        search, start = self._search, None
        if earlier and not self._is_small:
            search = (
                self._later_search if sites is None else _searching_only(sites, earlier.routing, self._later_search)
            )
            start = earlier.routing.assignment
        plan, routing, bound = self._planner(net, search, deadline, start)
        if sites is None:  # so it has no `refusal` rows either
            required = net.floors.required > 0 if net.floors else np.zeros_like(net.cloud_answers)
            self._bounds.append((required, bound, routing.prices))
        refused, shortfall = Shares.of(plan).flows(net).shed(net), evaluate(self._problem, plan).shortfall
        return Outcome(plan, routing, shortfall, refused * (refused > self._rounding))


def _shares_bind(outcome: Outcome) -> bool:
    return bool((outcome.routing.prices.shared > NOISE).any())


def _searching_only(sites: Bools, others: Routing, search: Search) -> Search:
    """A search of the [E] sites alone. The other sites take their models from `others`, and there is no bound."""

    def restricted(net: Network, start: Routing, deadline: Deadline) -> tuple[Routing, float]:
        if net.edges < len(sites):  # the caller has picked some sites already
            return search(net, start, deadline)
        searched = net.with_coupled(sites)
        kept = np.where(net.allowed[np.arange(net.devices)[:, None], others.assignment], others.assignment, NO_MODEL)
        with suppress(OutOfTimeError):
            merged = route(net, np.where(searched[net.site, None], start.assignment, kept), deadline)
            assignment = search_sites(net, np.flatnonzero(searched), merged, search, deadline.fraction(0.8))
            return max(start, route(net, assignment, deadline, merged.solution), key=lambda r: r.value(net)), np.inf
        return start, np.inf

    return restricted
