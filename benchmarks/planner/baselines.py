"""The paper's baselines, beside the product's algorithms. Each gives a plan and, if it proves one, a bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tierwise_solver import Algorithm, Ints, Options, Plan, Problem, solve
from tierwise_solver.algorithms.baj3o.alternation import Onload, alternate
from tierwise_solver.algorithms.baj3o.greedy import Onloading, greedy_lr
from tierwise_solver.algorithms.refined.beam import LinearEstimates, beam_search, with_no_model
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.network.scaling import network_of
from tierwise_solver.postprocess.routes import best_models, complete_plan, default_routes
from tierwise_solver.postprocess.shares import shares_of
from tierwise_solver.routing.route import route

Answer = tuple[Plan, float | None]
_EXHAUSTIVE_WIDTH = 2_000


def _product(algorithm: Algorithm, problem: Problem, seconds: float) -> Answer:
    result = solve(problem, Options(algorithm=algorithm, time_limit=seconds))
    return result.plan, result.bound


def _alternating(onload: Onload, problem: Problem, seconds: float) -> Answer:
    net = network_of(problem)
    return _answer(net, alternate(net, None, Deadline(seconds), onload))


def _j3o(problem: Problem, seconds: float) -> Answer:
    """Chooses models as if batches were free to launch; its routes are then made to pay for them."""
    net, deadline = network_of(problem), Deadline(seconds)
    blind = alternate(network_of(replace(problem, batch_window=None)), None, deadline)
    return _answer(net, route(net, blind.assignment, deadline.with_grace()))


def _full_local(problem: Problem, seconds: float) -> Answer:
    """Without links the clients are independent, so Refined's search gives each its best models."""
    return _product(Algorithm.REFINED, replace(problem, client_link=np.zeros(problem.edges)), seconds)[0], None


def _random(problem: Problem, seconds: float) -> Answer:
    rng = np.random.default_rng(0)

    def onload(onloading: Onloading, deadline: Deadline) -> Ints:
        net = onloading.net
        loaded, free = np.zeros_like(net.allowed), net.capacity.copy()
        for pick in rng.random((net.devices, problem.models)).argsort(1).T:
            fits = np.flatnonzero(net.allowed[np.arange(net.devices), pick] & (net.footprint[:, pick] <= free).all(0))
            loaded[fits, pick[fits]] = True
            free[:, fits] -= net.footprint[:, pick[fits]]
        return best_models(net, loaded)

    return _alternating(onload, problem, seconds)


def _exhaustive(onloading: Onloading, deadline: Deadline) -> Ints:
    """Score every assignment that could beat the greedy one, up to 2,000 for each device."""
    net, best = onloading.net, greedy_lr(onloading, deadline)
    for devices, usable in net.chunks(500):
        models = with_no_model(net, usable)
        gains = onloading.flow[devices, None] * net.value_table(devices, models).clip(0)
        estimates = LinearEstimates(devices, models, gains.transpose(2, 0, 1)[:, None], np.zeros((1, len(devices))))
        cutoff = onloading.score(devices, best[devices])
        leaves = beam_search(net, estimates, cutoff, _EXHAUSTIVE_WIDTH, deadline)
        scores = onloading.score(devices[leaves.row], leaves.models)
        np.maximum.at(cutoff, leaves.row, scores)
        winners = scores == cutoff[leaves.row]
        best[devices[leaves.row[winners]]] = leaves.models[winners]
    return best


def _answer(net: Network, routing: Routing) -> Answer:
    shares = shares_of(net, routing.assignment, routing.flows)
    loaded = net.loaded(routing.assignment)
    return complete_plan(net, loaded, routing.assignment, shares, default_routes(net, loaded)), None


METHODS: dict[str, Callable[[Problem, float], Answer]] = {
    "Full-Local": _full_local,
    "Rand-AO": _random,
    "Greedy-AO": partial(_alternating, partial(greedy_lr, steps=1)),
    "OPT-AO": partial(_alternating, _exhaustive),
    "J3O": _j3o,
    "BAJ3O": partial(_product, Algorithm.BAJ3O),
    "Refined": partial(_product, Algorithm.REFINED),
    "Exact": partial(_product, Algorithm.EXACT),
}
