"""Keep the running shares where the LP leaves a choice: in rounding, in who is refused, and for idle tasks."""

from functools import partial

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.model.plan import Plan
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import Network
from tierwise_solver.postprocess.routes import DefaultRoutes, answered_upstream, default_routes
from tierwise_solver.postprocess.shares import STEPS, Shares, modelless_first, rounded_shares, trim

_ROUNDING = 4.5 / STEPS  # how far a route's two shares can move together through rounding alone


def shares_near(net: Network, assignment: Ints, flows: Flows, running: Shares) -> Shares:
    """Feasible shares for the flows, which are the running ones wherever they differ only in the last digit."""
    new = rounded_shares(net, assignment, flows, partial(_unchanged_first, running))
    same = abs(new.local - running.local) + abs(new.upstream - running.upstream) < _ROUNDING
    same &= ((new.local > 0) == (running.local > 0)) & ((new.upstream > 0) == (running.upstream > 0))
    same &= (abs(new.escalated - running.escalated) < _ROUNDING) & ((new.escalated > 0) == (running.escalated > 0))
    shares = running.where(same, new)
    return trim(net, assignment, shares, overflows=shares.upstream > 0)


def kept_default_routes(net: Network, loaded: Bools, running: Plan) -> DefaultRoutes:
    """An idle route keeps its model while that is [D, M + 1] loaded, and its shares while they answer every query."""
    defaults = default_routes(net, loaded)
    model = np.where(net.answers(loaded, running.model), running.model, defaults.model)
    works = abs(running.local + running.upstream - 1) < 1e-9
    works &= ((model != NO_MODEL) | (running.local == 0)) & (answered_upstream(net, loaded) | (running.upstream == 0))
    has_curve = net.cascades.has_curve(model) if net.cascades else False
    kept = Shares(running.local, running.upstream, running.escalated * (has_curve & (model == running.model)))
    return DefaultRoutes(model, kept.where(works, defaults.shares))


def _unchanged_first(running: Shares, net: Network, local: Floats) -> list[Floats]:
    """`UplinkPriorities` under which a client whose local share stays also keeps its upstream share, if it can."""
    modelless, rest = modelless_first(net, local)
    stays = abs(local - running.local[: net.clients]) < 1 / STEPS
    kept = np.minimum(running.upstream[: net.clients], rest) * stays
    return [modelless, kept, rest * ~stays, (rest - kept) * stays]
