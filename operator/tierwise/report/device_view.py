"""One device's part of a plan, with the demand that it gets."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from tierwise.api import DevicePlanSpec
from tierwise.planning import BudgetUse, Fleet, Flow, Permissions, Usage

CLOUD = "(cloud)"
"""The cloud in a list of edges. No node can have this name."""


@dataclass(frozen=True)
class DeviceView:
    spec: DevicePlanSpec
    site: str
    may_call_cloud: bool
    flows: dict[str, Flow]
    """By task."""
    budgets: dict[str, BudgetUse]
    """By kind."""
    local: float
    upstream: float
    shed: float

    @property
    def rate(self) -> float:
        return self.local + self.upstream + self.shed

    @property
    def sends_to(self) -> str | None:
        """Where its upstream share goes."""
        return self.spec.edge or (CLOUD if self.may_call_cloud else None)

    @property
    def standbys(self) -> list[str]:
        """What a client turns to when its edge fails, in that order."""
        return [*(self.spec.standby_edges or ()), *([CLOUD] if self.spec.edge and self.may_call_cloud else [])]

    def share(self, queries: float) -> float | None:
        return queries / self.rate if self.rate else None

    def task_rate(self, task: str) -> float:
        flow = self.flows.get(task)
        return flow.local + flow.upstream + flow.shed if flow else 0.0


def device_views(fleet: Fleet, specs: Mapping[str, DevicePlanSpec], usage: Usage) -> list[DeviceView]:
    """Edges and then clients, by name."""
    flows: dict[str, dict[str, Flow]] = defaultdict(dict)
    budgets: dict[str | None, dict[str, BudgetUse]] = defaultdict(dict)
    for flow in usage.flows:
        flows[flow.node][flow.task] = flow
    for budget in usage.budgets:
        budgets[budget.node][budget.kind] = budget
    permissions, tasks = Permissions(fleet), fleet.library.spec.tasks if fleet.library else []
    rows = [
        DeviceView(
            specs[node],
            fleet.sites.get(node, node),
            fleet.may_call_cloud(fleet.devices[node]) and not all(permissions.no_cloud(node, task) for task in tasks),
            by_task,
            budgets[node],
            sum(flow.local for flow in by_task.values()),
            sum(flow.upstream for flow in by_task.values()),
            sum(flow.shed for flow in by_task.values()),
        )
        for node, by_task in flows.items()
    ]
    return sorted(rows, key=lambda row: (row.spec.tier != "edge", row.spec.node))
