"""The budgets that limit a plan, from the solver's dual prices."""

import numpy as np

from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.upstream import limiting_links
from tierwise.planning.phrases import SENTENCES, brief
from tierwise_solver import BudgetPrices

_NEGLIGIBLE = 1e-9


def bottlenecks(encoding: Encoding, prices: BudgetPrices) -> list[str]:
    """The budgets whose growth would buy most. Where many of one kind bind, they are also given as a sum."""
    fleet, clients, edges = encoding.fleet, encoding.clients, encoding.edges
    access = prices.access_link[: len(clients)]
    links = np.array([limiting_links(fleet, fleet.devices[node]) for node in clients[: len(access)]], str)
    kinds = [
        ("compute", "clients", clients, prices.compute[: len(clients)]),
        ("compute", "edges", edges, prices.compute[[encoding.rows[edge] for edge in edges]]),
        *((link, "clients", clients, access * (links == link)) for link in np.unique(links).tolist()),
        ("client link", "edges", edges, prices.client_link[: len(edges)]),
        ("cloud link", "edges", edges, prices.cloud_link[: len(edges)]),
    ]
    found = [(prices.shared_cloud_link, "the shared cloud link"), (prices.spend, "cloud.maxSpendPerHour")]
    for budget, tier, owners, values in kinds:
        binding = [int(i) for i in np.argsort(-values, kind="stable") if values[i] > _NEGLIGIBLE]
        if len(binding) > SENTENCES:
            together = f"the {budget} of {len(binding):,} {tier} (most of all {owners[binding[0]]})"
            found.append((float(values.sum()), together))
        found += [(float(values[i]), f"{owners[i]}'s {budget}") for i in binding[:SENTENCES]]
    found.sort(key=lambda entry: -entry[0])
    # A price is the objective gained for 100% more, and a point is a hundredth of the objective.
    return [
        f"{name}: 10% more gives about +{brief(price * 0.1 * 100)} points"
        for price, name in found[:SENTENCES]
        if price > _NEGLIGIBLE
    ]
