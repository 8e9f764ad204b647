"""The entry points."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from tierwise_solver.algorithms.baj3o.alternation import alternate, baj3o
from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.exact import fits_exact, solve_exactly
from tierwise_solver.algorithms.greedy_routing import route_in_time
from tierwise_solver.algorithms.refined.refinement import refine
from tierwise_solver.algorithms.search import Search
from tierwise_solver.arrays import NO_MODEL, Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.evaluation import check, evaluate
from tierwise_solver.explanation import budget_prices, shed_causes
from tierwise_solver.floors.stages import FloorStages, Planner
from tierwise_solver.lp.program import SolverError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.options import Algorithm, Options, Running
from tierwise_solver.model.ordering import Order
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import Network
from tierwise_solver.network.scaling import network_of
from tierwise_solver.postprocess.fairness import fair_flows
from tierwise_solver.postprocess.routes import complete_plan, default_routes
from tierwise_solver.postprocess.shares import shares_of
from tierwise_solver.postprocess.standby import first_plan_models, route_with_standbys
from tierwise_solver.replan.replanning import replan, replan_routes
from tierwise_solver.result import Result
from tierwise_solver.routing.route import route

_PLANNING_TIME = 0.97  # of the time limit; the rest checks and explains the plan
_SEARCH_TIME = 0.93  # of a first plan's planning time; the rest is for stand-bys
# Of the search time, for the search without cascades that comes before the one with them.
_PLAIN_TIME, _PLAIN_MILP_TIME = 0.75, 0.4

_SEARCHES: dict[Algorithm, Search] = {Algorithm.REFINED: refine, Algorithm.BAJ3O: baj3o, Algorithm.EXACT: solve_exactly}


def solve(problem: Problem, options: Options | None = None, running: Running | None = None) -> Result:
    """The best plan found within the time limit. It has passed `check`, apart from floors that it cannot meet.

    Unless the result says that it timed out, the same problem gives the same plan, in whatever order it lists things.
    """
    return _solve(problem, options or Options(), running, quick=False)


def solve_trial(problem: Problem, options: Options, running: Running | None) -> Result:
    """As `solve`, with less effort spent on floors, for a caller that compares many variants of one fleet."""
    return _solve(problem, options, running, quick=True)


def _solve(problem: Problem, options: Options, running: Running | None, *, quick: bool) -> Result:
    deadline, order = Deadline(options.time_limit), Order.of(problem)
    _check_shapes(problem, running)
    ordered = order.problem(problem)
    net, algorithm = network_of(ordered), options.algorithm
    if algorithm == Algorithm.EXACT and not fits_exact(net):
        algorithm = Algorithm.REFINED
    search = _SEARCHES[algorithm] if net.demand.any() else _no_search
    searched = replace(net, cascades=None) if algorithm == Algorithm.BAJ3O else net  # the paper has no cascades
    has_routes = running and (running.plan.local + running.plan.upstream + running.plan.shed).any()
    running = order.running(running) if running and has_routes else None
    planner: Planner = partial(_next_plan, running) if running else _first_plan
    planning = deadline.fraction(_PLANNING_TIME)
    if problem.has_floors:
        stages = FloorStages(ordered, searched, planner, search, running.plan if running else None, quick)
        outcome = stages.plan(planning)
        plan, (bound, prices) = outcome.plan, stages.bound(outcome, planning)
    else:
        plan, routing, bound = planner(searched, search, planning, None)
        prices = routing.prices
    if net.cascades and not searched.cascades:
        bound = quick_bound(net, prices, deadline)

    plan = _checked(problem, order.inverse().plan(plan))
    evaluation = evaluate(problem, plan)
    bound = bound / net.total - problem.shed_penalty + evaluation.charge
    bound = min(bound, 1.0) if (net.demand @ net.weight).any() else 0.0
    return Result(
        plan=plan,
        evaluation=evaluation,
        bound=_reported_bound(bound, evaluation.objective),
        algorithm=algorithm,
        timed_out=deadline.missed,
        prices=budget_prices(net, prices, order.inverse()),
        shed_causes=shed_causes(problem, plan, evaluation),
    )


def reroute(problem: Problem, running: Running) -> Plan:
    """New shares for the running models, at the cost of two or three LPs. No model is loaded."""
    _check_shapes(problem, running)
    net = network_of(problem)
    if not problem.has_floors:
        return _checked(problem, replan_routes(net, running)[0])
    stages = FloorStages(
        problem, net, lambda net, *_: (*replan_routes(net, running), math.inf), _no_search, running.plan
    )
    return _checked(problem, stages.plan(Deadline(math.inf)).plan)


def floor_shortfalls(problem: Problem, time_limit: float) -> Floats:
    """[E, T] How far each floor is missed when all are tried at once. It is 0 throughout if they can all be met.

    This is only the first of the solves that `solve` makes for floors, so it is several times quicker when some fail.
    """
    stages = FloorStages(problem, network_of(problem), _first_plan, refine, None, quick=True)
    return stages.with_all_floors(Deadline(time_limit)).shortfall


def _next_plan(
    running: Running, net: Network, search: Search, deadline: Deadline, _: Ints | None
) -> tuple[Plan, Routing, float]:
    """As `_first_plan`, but the search always starts from the running plan."""
    return replan(net, running, search, deadline)


def _first_plan(
    net: Network, search: Search, deadline: Deadline, start: Ints | None = None
) -> tuple[Plan, Routing, float]:
    """The plan, the routing that it was rounded from, and the search's bound.

    The search starts from BAJ3O's plan, unless it is given a [D, T] assignment.
    """
    searching = deadline.fraction(_SEARCH_TIME)
    plain = replace(net, cascades=None)
    routing = alternate(plain, None, searching) if start is None else route_in_time(plain, start, searching)
    if search is baj3o:
        bound = quick_bound(net, routing.prices, searching)
    else:
        share = _PLAIN_MILP_TIME if search is solve_exactly else _PLAIN_TIME
        routing, bound = search(plain, routing, searching.fraction(share) if net.cascades else searching)
        routing = route_with_standbys(plain, routing, deadline)
        if net.cascades:
            routing, bound = _with_cascades(net, routing, search, searching)
            routing = route_with_standbys(net, routing, deadline)
    serving = np.where(shares_of(net, routing.assignment, routing.flows).local > 0, routing.assignment, NO_MODEL)
    loaded = first_plan_models(net, net.loaded(serving), deadline.with_grace())
    assignment, flows = fair_flows(net, loaded, serving, routing.flows)
    plan = complete_plan(net, loaded, assignment, shares_of(net, assignment, flows), default_routes(net, loaded))
    return plan, routing, bound


def _with_cascades(net: Network, plain: Routing, search: Search, deadline: Deadline) -> tuple[Routing, float]:
    """Search again from the best routing without cascades, so that the result is never worse than that."""
    start = plain
    with suppress(OutOfTimeError):
        start = max(plain, route(net, plain.assignment, deadline), key=lambda routing: routing.value(net))
    if search is solve_exactly:  # the MILP relaxes cascades, so the models that it finds are not always the best
        start, _ = refine(net, start, deadline.fraction(0.5))
    return search(net, start, deadline)


def _no_search(net: Network, start: Routing, deadline: Deadline) -> tuple[Routing, float]:
    """Without demand every routing is worth 0."""
    return start, 0.0


def _reported_bound(proven: float, objective: float) -> float:
    """Shares are rounded, and may use a budget's last digit to pass a tight bound by a millionth."""
    return max(proven, objective)


def _check_shapes(problem: Problem, running: Running | None) -> None:
    shapes = (problem.devices, problem.models), (problem.devices, problem.tasks)
    if running and (running.plan.loaded.shape, running.plan.model.shape) != shapes:
        raise ValueError("the running plan must have the problem's devices, models and tasks")


def _checked(problem: Problem, plan: Plan) -> Plan:
    if faults := check(problem, plan, floors=False):
        raise SolverError(f"the plan breaks a constraint: {faults[0]}")
    return plan
