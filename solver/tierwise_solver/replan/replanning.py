"""The plan that follows a running one."""

import math
from contextlib import suppress

import numpy as np

from tierwise_solver.algorithms.baj3o.alternation import alternate
from tierwise_solver.algorithms.search import Search
from tierwise_solver.arrays import NO_MODEL
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.model.options import Running
from tierwise_solver.model.plan import Plan
from tierwise_solver.network.network import Network
from tierwise_solver.postprocess.routes import complete_plan
from tierwise_solver.replan.change_cap import within_cap
from tierwise_solver.replan.running_models import RunningModels
from tierwise_solver.replan.shedding import reduce_shedding
from tierwise_solver.replan.sticky_routes import sticky_routes
from tierwise_solver.replan.sticky_shares import kept_default_routes

_SEARCH_TIME = 0.86  # of the time left; the rest is for the sticky routes and for stand-bys


def replan(net: Network, running: Running, search: Search, deadline: Deadline) -> tuple[Plan, Routing, float]:
    """The next plan, the best routing that it stays close to, and the search's bound."""
    models = RunningModels(net, running)
    routing, bound = _choose_models(models, search, deadline.fraction(_SEARCH_TIME))
    assignment, shares = sticky_routes(net, models.to_load(routing.assignment, deadline), routing, running, deadline)
    # Sticky routes may leave a new model without queries, and then it is not worth loading.
    loaded = models.to_load(np.where(shares.local > 0, assignment, NO_MODEL), deadline.with_grace())
    plan = complete_plan(net, loaded, assignment, shares, kept_default_routes(net, loaded, running.plan))
    return plan, routing, bound


def replan_routes(net: Network, running: Running) -> tuple[Plan, Routing]:
    """The next plan that loads no model, and the best routing that it stays close to."""
    models, deadline = RunningModels(net, running), Deadline(math.inf)
    routing, defaults = models.best_routing(deadline), kept_default_routes(net, models.loaded, running.plan)
    assignment, shares = sticky_routes(net, models.loaded, routing, running, deadline)
    return complete_plan(net, models.loaded, assignment, shares, defaults), routing


def _choose_models(models: RunningModels, search: Search, deadline: Deadline) -> tuple[Routing, float]:
    start = models.best_routing(deadline)
    if models.must_change.any():  # an empty device is too poor a start for the search, so BAJ3O fills these first
        filling = models.network_changing_only(models.must_change)
        start = alternate(filling, start, deadline.fraction(0.5), needy=models.must_change)
    best, bound = search(models.net, start, deadline.fraction(0.6))
    best = within_cap(models, start, best, search, deadline)
    with suppress(OutOfTimeError):
        best = reduce_shedding(models.net, models.loaded, best, search, deadline)
    return best, bound
