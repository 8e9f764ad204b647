"""Shops whose cloud is better than their edges, and charges for it."""

from tests.planning.resources import client, edge, fleet, model
from tierwise.planning import Fleet, Node

PRICE = 0.001
PER_QUERY_A_SECOND = PRICE * 3600
"""What one query a second costs in an hour."""


def paid(cap: float | None, shops=2, away=(), camera=None, server=None, task=None, cloud=None, **fields) -> Fleet:
    """Each shop is `cam-N` and `box-N`. `cap` is in queries a second at `PRICE`."""
    budgets = [client(f"cam-{n}", edge=f"box-{n}", **{"memory": 0} | (camera or {})) for n in range(shops)]
    budgets += [edge(f"box-{n}", **server or {}) for n in range(shops)]
    names = [budget.metadata.name for budget in budgets]
    limit = {} if cap is None else {"maxSpendPerHour": cap * PER_QUERY_A_SECOND}
    return fleet(
        *budgets,
        nodes=[Node(name, unavailable="cordoned" if name in away else None) for name in names],
        task={"cloudPrice": PRICE} | (task or {}),
        cloud={"url": "https://inference.example.com"} | limit | (cloud or {}),
        **{"models": [model("local", {"a": 0.8})], "tasks": ("a",)} | fields,
    )


def demand(*rates: float) -> dict[str, dict[str, float]]:
    return {f"cam-{n}": {"a": rate} for n, rate in enumerate(rates)}
