"""Find out which floors can be met, and plan for the others without refusing queries for their sake."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.algorithms.search import Search, search_sites
from tierwise_solver.arrays import NO_MODEL, Bools, Floats
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.evaluation import TOLERANCE, evaluate
from tierwise_solver.floors.priorities import Priorities
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.postprocess.shares import Shares
from tierwise_solver.routing.route import route

_FEW_DEVICES = 100  # up to so many, every solve searches all sites, and floors that compete are tried one by one
_MAX_RETRIES = 6
_NEARLY_MET = 0.01  # of accuracy: noise in demand may leave a floor that the running plan meets short by this much
_FIRST_SHARE = 0.6  # of the time, for the solve with all floors

# Plans a network with a search. It returns the plan, the routing behind it and the search's bound.
Planner = Callable[[Network, Search, Deadline], tuple[Plan, Routing, float]]


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    routing: Routing
    bound: float
    shortfall: Floats  # [E, T]
    shed: Floats  # [E] weighted flow


class FloorStages:
    def __init__(self, problem: Problem, net: Network, planner: Planner, search: Search, running: Plan | None) -> None:
        self._problem, self._net, self._planner, self._search = problem, net, planner, search
        self._is_running, self._is_small = running is not None, net.devices <= _FEW_DEVICES
        incumbent = evaluate(problem, running).shortfall < _NEARLY_MET if running else np.zeros_like(net.cloud_answers)
        self._priorities = Priorities(problem, net, incumbent)
        self._bounds: list[tuple[Bools, float, Prices]] = []  # each with the floors that it takes to be met

    def with_all_floors(self, deadline: Deadline) -> Outcome:
        """The first solve. It may refuse queries for a floor that it then misses."""
        floors, impossible = self._priorities.floors, self._priorities.impossible
        return self._solve(floors & ~impossible, impossible, None, None, deadline)

    def plan(self, deadline: Deadline) -> Outcome:
        floors, impossible = self._priorities.floors, self._priorities.impossible
        first = self.with_all_floors(deadline.fraction(_FIRST_SHARE))
        missed = first.shortfall > 0
        if not missed.any():
            return first
        required, baseline = floors & ~missed, None
        if self._is_small:
            required, baseline = self._retry(required, missed & ~impossible, first, deadline.fraction(0.6))
        # A site refuses queries for a floor's sake if it has that floor, or if it yields a shared budget to one.
        refusing = (first.shed > 0) & (missed.any(1) | _shares_bind(first))
        if not (baseline or refusing.any() or (self._is_running and (missed & ~impossible).any())):
            return first
        sites = missed.any(1) | refusing
        if not baseline and refusing.any():
            baseline = self._solve(required, None, None, (refusing, first), deadline.fraction(0.5))
        if baseline and not (floors & ~required).any():
            return baseline
        shed = baseline.shed if baseline else first.shed
        if not self._is_running and not (required & missed).any():
            sites = first.shed > shed + TOLERANCE * (self._net.site_demand @ self._net.weight)
            if not sites.any():
                return first
        last = self._solve(required, floors & ~required, shed, (sites, first), deadline)
        fallback = baseline or first
        is_worse = (last.shortfall[required] > 0).sum() > (fallback.shortfall[required] > 0).sum()
        refuses_more = last.shed > shed + 10 * TOLERANCE * (self._net.site_demand @ self._net.weight)
        return fallback if is_worse or refuses_more.any() else last

    def bound(self, outcome: Outcome, deadline: Deadline) -> tuple[float, Prices]:
        """A bound on the value of every routing that meets the outcome's floors, and the prices behind it.

        No unreachable floor has a part in these prices, so they say what a budget is worth to the objective.
        """
        met = self._priorities.floors & (outcome.shortfall == 0) & ~self._priorities.understated
        valid = [(bound, prices) for floors, bound, prices in self._bounds if not (floors & ~met).any()]
        if not valid and self._is_small and not deadline.reached():
            found = self._solve(met, None, None, None, deadline)
            valid = [(found.bound, found.routing.prices)]
        if valid:
            return min(valid, key=lambda each: each[0])
        net = self._priorities.network(met)
        prices = route_in_time(net, outcome.routing.assignment, deadline).prices
        return quick_bound(net, prices, deadline), prices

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
        for _ in range(_MAX_RETRIES):
            if not waiting.any() or deadline.reached():
                break
            edge, task = np.unravel_index(np.where(waiting, first.shortfall, np.inf).argmin(), waiting.shape)
            floor = np.zeros(waiting.shape)
            floor[edge, task] = 1
            wider = required | (self._problem.over_floor_sites(floor) > 0)
            found = self._solve(wider, None, None, None, deadline.fraction(0.5))
            waiting &= ~wider
            if not found.shortfall[wider].any():
                required, best = wider, found
        return required, best

    def _solve(
        self,
        required: Bools,
        unreachable: Bools | None,
        shed: Floats | None,
        only: tuple[Bools, Outcome] | None,
        deadline: Deadline,
    ) -> Outcome:
        """In a large fleet, `only` has the [E] sites to search and the outcome whose models the others keep."""
        net = self._priorities.network(required, unreachable, shed)
        is_whole = only is None or self._is_small
        search = self._search if is_whole or not only else _searching_only(only[0], only[1].routing, self._search)
        plan, routing, bound = self._planner(net, search, deadline)
        if is_whole and (unreachable is None or not unreachable.any()):
            self._bounds.append((required, bound, routing.prices))
        refused, demand = Shares.of(plan).flows(net).shed(net), net.site_demand @ net.weight
        shortfall = evaluate(self._problem, plan).shortfall
        return Outcome(plan, routing, bound, shortfall, refused * (refused > TOLERANCE * demand))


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
