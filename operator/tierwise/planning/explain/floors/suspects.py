"""The limits that a site has reached, as a guess at what would mend its floor where there is no time to find out."""

from collections.abc import Iterator

import numpy as np

from tierwise.api import Tier
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.floors import limits
from tierwise.planning.explain.floors.limits import Limit
from tierwise.planning.explain.floors.shortfalls import Shortfall
from tierwise_solver import Evaluation, Ints, Plan, Problem

_FULL = 0.95  # of what a plan may use; a running plan leaves some of that to noise


def suspects(encoding: Encoding, problem: Problem, plan: Plan, score: Evaluation, short: Shortfall) -> Iterator[Limit]:
    column, clients = encoding.task_index[short.task.name], np.array(short.clients)
    senders = clients[problem.permitted[clients, column]]
    edges, full = np.unique(problem.client_edge[senders]), _FULL * problem.utilization
    callers = edges[problem.permitted[problem.clients + edges, column]]
    if len(callers) and problem.cloud_accuracy[column] > short.reached:
        priced = bool(short.task.cloud_price)
        reached = {
            limits.CAP: priced and score.spend >= _FULL * problem.max_spend,
            limits.PRICE_LIMIT: priced and _is_too_dear(problem, column, short),
            limits.SHARED_LINK: score.shared_cloud_link >= full,
            limits.EDGES_CLOUD_LINK: (score.cloud_link[callers] >= full).any(),
            limits.CLIENTS_CLOUD_LINK: (score.access_link[senders] >= full).any(),
        }
        yield from (limit for limit, is_reached in reached.items() if is_reached)
    if (score.client_link[edges] >= full).any():
        yield limits.CLIENT_LINK
    if (score.access_link[senders] >= full).any():
        yield limits.UPLINK
    tiers: dict[Tier, Ints] = {"edge": problem.clients + edges, "client": clients}
    for tier, devices in tiers.items():
        *holdings, compute = limits.of_devices(tier, encoding.resources)
        good = problem.allowed[devices] & (problem.accuracy[problem.site[devices], :, column] >= short.floor)  # [N, M]
        too_large = problem.footprint > problem.capacity[devices, None]  # [N, M, K]
        none_fits = ~(good & ~too_large.any(2)).any(1, keepdims=True)
        lacking = np.asarray(too_large[good & none_fits].any(0))
        yield from (limit for limit, lacks in zip(holdings, lacking, strict=True) if lacks)
        if ((score.compute[devices] >= full) & plan.loaded[devices].any(1)).any():
            yield compute


def _is_too_dear(problem: Problem, column: int, short: Shortfall) -> bool:
    gain = problem.cloud_accuracy[column] - short.reached
    return bool(problem.cloud_prices[column] >= problem.max_price_per_correct_answer * gain)
