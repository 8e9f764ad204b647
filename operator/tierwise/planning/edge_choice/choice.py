"""Choose each client's edge before the models and routes are planned, and bound the objective over all choices."""

import time
from dataclasses import dataclass, replace

import tierwise_solver as solver
from tierwise.planning.edge_choice.own_links import with_own_links
from tierwise.planning.stability.move_cost import move_costs
from tierwise.planning.stability.state import State

_CHOICE_SHARE = 0.4  # of `timeLimit`
_BOUND_SHARE = 0.1  # likewise; the bound also gets what the other steps leave
_LEAST_PLANNING_SHARE = 0.3  # likewise, however long the choice took


@dataclass(frozen=True)
class Choice:
    state: State
    """With the chosen edges."""
    options: solver.Options
    """With the time that is left for models and routes."""
    permitted: solver.Permitted | None = None
    """None if no client had a choice."""
    capped: bool = False
    """Some moves wait for a later round."""
    started: float = 0.0
    """By `time.monotonic`."""
    timed_out: bool = False
    """The time limit cut the choice short."""

    def with_bound(self, result: solver.Result) -> solver.Result:
        """The result of planning for the chosen edges, with a bound that holds for any others too."""
        if self.permitted is None:
            return result
        encoding, problem = self.state.encoding, self.state.problem
        site = self.permitted.sites(problem)
        problem = encoding.links.for_any_edge(problem, site, widest=True)
        problem = with_own_links(self.permitted, encoding, site).at_best(problem)
        limit = encoding.fleet.plan.spec.time_limit
        seconds = max(_BOUND_SHARE * limit, limit - (time.monotonic() - self.started))
        bound = solver.bound_over_edges(problem, self.permitted, result.plan, seconds)
        return replace(result, bound=bound, timed_out=result.timed_out or self.timed_out)


def choose_edges(state: State, options: solver.Options) -> Choice:
    encoding, started = state.encoding, time.monotonic()
    permitted = encoding.pairs(lambda client: client.edges if len(client.edges) > 1 else ())
    if not len(permitted.client):
        return Choice(state, options)
    site = permitted.sites(state.problem)
    found = solver.choose_edges(
        encoding.links.for_any_edge(state.problem, site),
        with_own_links(permitted, encoding, site),
        replace(options, time_limit=_CHOICE_SHARE * options.time_limit),
        None if state.is_first else move_costs(state, site),
    )
    rows = dict.fromkeys(permitted.client.tolist())
    state = state.with_edges({encoding.clients[row]: encoding.edges[found.client_edge[row]] for row in rows})
    share = max(1 - _BOUND_SHARE - (time.monotonic() - started) / options.time_limit, _LEAST_PLANNING_SHARE)
    options = replace(options, time_limit=share * options.time_limit)
    return Choice(state, options, permitted, found.capped, started, found.timed_out)
