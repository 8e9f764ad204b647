"""What each gateway is to enforce, in the form that its state has."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

from tierwise.api import DevicePlanSpec, Task, Tier
from tierwise.gateway.config import Rule
from tierwise.planning.fleet.devices import Fleet
from tierwise.planning.rules.permissions import Permissions
from tierwise.planning.rules.spend import cloud_rates, priced_routes, spend_cap

Rules = dict[str, Rule]
"""By task. A task that nothing restricts or prices has no entry."""

_NO_RULE = Rule()
_AMPLE = 2  # times a task's arrivals: a part of the cap this large has room for all of them, at their random times


def has_rules(fleet: Fleet) -> bool:
    """Whether the resources limit where any task may go, or what it may cost. A price alone limits nothing."""
    permissions, tasks = Permissions(fleet), fleet.library.spec.tasks if fleet.library else []
    one_of_each_budget = {member.budget_name: node for node, member in fleet.members.items()}.values()
    return spend_cap(fleet) is not None or any(
        permissions.no_cloud_anywhere(task)
        or any(permissions.no_cloud(node, task) or permissions.no_queries(node, task) for node in one_of_each_budget)
        for task in tasks
    )


class GatewayRules:
    """The rules follow from the present resources. The DevicePlans only divide the cap, and may be of any age."""

    def __init__(self, fleet: Fleet, specs: Mapping[str, DevicePlanSpec]) -> None:
        self._fleet, self._specs, self._permissions = fleet, specs, Permissions(fleet)
        tasks = fleet.library.spec.tasks if fleet.library else []
        self._tasks = tasks if has_rules(fleet) else [task for task in tasks if task.cloud_price]
        self._cap, self._rates = spend_cap(fleet), cloud_rates(fleet, specs)
        self._built: dict[Hashable, Rules | None] = {}

    def of(self, node: str, tier: Tier, other_edges: Iterable[str] = ()) -> Rules | None:
        """For any node, also one that is held or has left the plan. None if nothing restricts or prices a task there.

        `other_edges` are those that a client's gateway still knows, although the resources may no longer give it them.
        """
        if not self._tasks:
            return None
        member, rates = self._fleet.members.get(node), self._rates.get(node, {})
        edges = self.edges(node, other_edges)
        # Most nodes of a large fleet have the same rules as their neighbours.
        alike = tier, member and (member.budget_name, member.site), edges, tuple(rates.items())
        if alike not in self._built:
            rules = {task.name: self._rule(node, tier, task, edges) for task in self._tasks}
            self._built[alike] = {task: rule for task, rule in rules.items() if rule != _NO_RULE} or None
        return self._built[alike]

    def edges(self, client: str, other_edges: Iterable[str]) -> tuple[str, ...]:
        """Every edge that the client's gateway may come to use."""
        member = self._fleet.members.get(client)
        return tuple(sorted({*(member.edges if member else ()), *other_edges}))

    def exceed_the_cap(self, rules: Mapping[str, Rules]) -> bool:
        """Whether gateways that have these rules, by node, could spend more than the present cap at the present prices.

        The money of a node that is leaving the plan has gone to the others, so that node is not added to them.
        """
        if self._cap is None:
            return False
        prices = {task.name: task.cloud_price or 0.0 for task in self._tasks}
        costs = {
            node: sum((rule.max_cloud_rate or 0.0) * prices.get(task, 0.0) for task, rule in own.items())
            for node, own in rules.items()
        }
        together = sum(cost for node, cost in costs.items() if node in self._fleet.members)
        return max([together, *costs.values()]) > self._cap * (1 + 1e-9)

    def rationed(self, node: str) -> frozenset[str]:
        """The tasks for which the node's part of the cap is too small for the cloud to stand in for a local model."""
        rates = self._rates.get(node, {})
        return frozenset(task for task, rate in rates.items() if rate <= _AMPLE * self._arrivals[node, task])

    @cached_property
    def _arrivals(self) -> dict[tuple[str, str], float]:
        return {(route.node, route.task.name): route.arrivals for route in priced_routes(self._fleet, self._specs)}

    def _rule(self, node: str, tier: Tier, task: Task, edges: Iterable[str]) -> Rule:
        permissions, fleet = self._permissions, self._fleet
        # A client needs the price too, or it would repeat through a second edge a query that the first has paid for.
        is_paid = task.cloud_price and fleet.plan.spec.cloud and not permissions.no_cloud_anywhere(task)
        has_no_part = is_paid and self._cap is not None and node not in fleet.members
        rule = Rule(
            no_cloud=permissions.no_cloud(node, task),
            cloud_price=task.cloud_price if is_paid else None,
            max_cloud_rate=0.0 if has_no_part else self._rates.get(node, {}).get(task.name),
        )
        if tier == "edge":
            return rule.model_copy(update={"no_queries": permissions.no_queries(node, task)})
        if no_edge := permissions.no_edge(node, task):
            return rule.model_copy(update={"no_edge": no_edge})
        no_edges = {edge: why for edge in edges if (why := permissions.not_this_edge(node, task, edge))}
        theirs = dict.fromkeys(permissions.no_cloud(edge, task) for edge in edges if edge not in no_edges)
        edge_rules = tuple(why for why in theirs if why and why != rule.no_cloud)
        return rule.model_copy(update={"no_edges": no_edges or None, "edge_rules": edge_rules or None})
