"""Which budgets a solve that ran out of time has left unused.

The solver's causes of shedding assume that the search has finished: a model that is not loaded did not fit, and one
that is loaded has no compute left. After a time-out, the budget may be full or may only be unused.
"""

import numpy as np

from tierwise_solver import Evaluation, Ints, Plan, Problem, ShedCause

_FULL = 0.99  # of the compute that a plan may use


def unfounded_causes(problem: Problem, plan: Plan, score: Evaluation) -> Ints:
    """[C, T] The flags that blame a device's memory or compute although the device has room for the task."""
    free = problem.capacity - plan.loaded @ problem.footprint  # [D, K]
    fits = problem.allowed & (plan.loaded | (problem.footprint <= free[:, None]).all(2))  # [D, M]
    answers = ~np.isnan(problem.accuracy)  # [E, M, T]
    has_memory = np.column_stack([(fits & answers[..., task][problem.site]).any(1) for task in range(problem.tasks)])
    has_compute = (score.compute < _FULL * problem.limits[0])[:, None]
    clients, edges = slice(problem.clients), problem.clients + problem.client_edge
    return np.asarray(
        has_memory[clients] * (ShedCause.CLIENT_MEMORY | ShedCause.CLIENT_EXTENDED_RESOURCE)
        + has_compute[clients] * ShedCause.CLIENT_COMPUTE
        + has_memory[edges] * (ShedCause.EDGE_MEMORY | ShedCause.EDGE_EXTENDED_RESOURCE)
        + has_compute[edges] * ShedCause.EDGE_COMPUTE,
        dtype=np.intp,
    )
