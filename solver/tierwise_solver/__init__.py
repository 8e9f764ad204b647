"""Place models and route queries across clients, edges and a cloud: arrays in, a plan out.

`solver.solve` runs the stages, and each imports only from those above it in this list:

    model/        the problem, its cascades' curves and the plan, in the caller's units
    latency/      the queueing model, and the time that a latency target leaves each hop
    evaluation    a plan's objective and its broken constraints
    prediction    a plan's latencies
    network/      the problem scaled into a flow network
    lp/           linear programs over that network, and their solutions
    routing/      from an assignment to feasible flows; with cascades, by relaxing and repairing
    postprocess/  from an LP's flows to a plan: rounded shares, stand-by models, routes for idle tasks
    algorithms/   the three ways to choose models: BAJ3O, Refined and Exact, and their Lagrangian bounds
    replan/       every rule that damps changes to a running plan
    floors/       the solves that put floors on accuracy ahead of the objective
    explanation   which budgets bind, and why queries are refused
    edge_choice/  a stage around `solve` that chooses each client's edge, and models for the edges that stand by
    rule_costs    the accuracy that latency targets and other rules cost
"""

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.edge_choice import EdgeChoice, Moves, Permitted, bound_over_edges, choose_edges, cover_standbys
from tierwise_solver.evaluation import FLOOR_TOLERANCE, LEAST_APPROACH, TOLERANCE, Evaluation, check, evaluate
from tierwise_solver.explanation import missing_resources, shed_causes
from tierwise_solver.latency.paths import usable_links
from tierwise_solver.limits import TooLargeError, check_size
from tierwise_solver.lp.program import SolverError
from tierwise_solver.model.curves import CLOUD, Curve
from tierwise_solver.model.options import Algorithm, Options, Running
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.prediction import fastest_latency, late_shares, predicted_latency
from tierwise_solver.result import BudgetPrices, Result, ShedCause
from tierwise_solver.rule_costs import accuracy_gain, latency_cost
from tierwise_solver.solver import floor_shortfalls, reroute, solve

__all__ = [
    "CLOUD",
    "FLOOR_TOLERANCE",
    "LEAST_APPROACH",
    "NO_MODEL",
    "TOLERANCE",
    "Algorithm",
    "Bools",
    "BudgetPrices",
    "Curve",
    "EdgeChoice",
    "Evaluation",
    "Floats",
    "Ints",
    "Moves",
    "Options",
    "Permitted",
    "Plan",
    "Problem",
    "Result",
    "Running",
    "ShedCause",
    "SolverError",
    "TooLargeError",
    "accuracy_gain",
    "bound_over_edges",
    "check",
    "check_size",
    "choose_edges",
    "cover_standbys",
    "evaluate",
    "fastest_latency",
    "floor_shortfalls",
    "late_shares",
    "latency_cost",
    "missing_resources",
    "predicted_latency",
    "reroute",
    "shed_causes",
    "solve",
    "usable_links",
]
