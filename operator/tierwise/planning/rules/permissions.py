"""The one place that decides which steps a task's queries may take.

Only the resources count here. A link that is measured as slow or down is still permitted, and a held node has the same
rules as any other. Each answer is a sentence that names the object and the field which forbid the step, or None.
"""

from dataclasses import dataclass

from tierwise.api import Task
from tierwise.planning.fleet.devices import Fleet


def residency_forbids_cloud(task: Task, library: str) -> str | None:
    """Why the task's data may never go to the cloud, whichever plan uses the library of this name."""
    return _residency(task, library, "Device", "Site")


def _residency(task: Task, library: str, *limits: str) -> str | None:
    if task.residency not in limits:
        return None
    return f"task {task.name} has residency {task.residency} in ModelLibrary {library}"


@dataclass(frozen=True)
class Permissions:
    fleet: Fleet
    money: bool = True
    """Whether a cap of 0, and a price that no gain could be worth, count as rules that forbid the cloud."""

    def no_edge(self, client: str, task: Task) -> str | None:
        """Why the client may send the task's queries to no edge at all."""
        return self._residency(task, "Device") or self._no_uplink(client)

    def not_this_edge(self, client: str, task: Task, edge: str) -> str | None:
        """Why the client may not send the task's queries to this edge."""
        return self.no_edge(client, task) or self.no_queries(edge, task) or self.other_site(client, task, edge)

    def no_queries(self, edge: str, task: Task) -> str | None:
        """Why the edge may take none of the task's queries, from any client."""
        member = self.fleet.members.get(edge)
        if member and member.budget.client_bytes_per_second == 0:
            return self._residency(task, "Device") or self._zero(edge, "clientBytesPerSecond")
        return self._residency(task, "Device")

    def no_cloud(self, node: str, task: Task) -> str | None:
        """Why the node may not send the task's queries to the cloud."""
        member = self.fleet.members.get(node)
        no_link = member and member.budget.cloud_bytes_per_second == 0 and self._zero(node, "cloudBytesPerSecond")
        return self.no_cloud_anywhere(task) or no_link or self._no_uplink(node)

    def no_cloud_anywhere(self, task: Task) -> str | None:
        """Why no device at all may send the task's queries to the cloud."""
        if residency := residency_forbids_cloud(task, self.fleet.plan.spec.library):
            return residency
        plan, price = self.fleet.plan, task.cloud_price if self.money else None
        if (cloud := plan.spec.cloud) is None:
            return None
        has = f"InferencePlan {plan.metadata.name} has cloud."
        if cloud.bytes_per_second == 0:
            return f"{has}bytesPerSecond 0"
        if price and cloud.max_spend_per_hour == 0:
            return f"{has}maxSpendPerHour 0, and task {task.name} has a cloudPrice"
        # The most that the cloud can gain is its whole accuracy, for a query that would otherwise be refused.
        most, accuracy = cloud.max_price_per_correct_answer, task.cloud_accuracy
        if price and most is not None and accuracy is not None and price >= most * accuracy:
            return f"{has}maxPricePerCorrectAnswer {most:g}, and the cloudPrice of task {task.name} is too high for it"
        return None

    def other_site(self, client: str, task: Task, edge: str) -> str | None:
        """Why an edge that lacks the client's site label is too far. A client without one is of its edge's site."""
        here, there = self.fleet.members.get(client), self.fleet.members.get(edge)
        if not (here and there and here.site and here.site != there.site and (rule := self._residency(task, "Site"))):
            return None
        return f"{rule}, and {edge} is not in site {here.site}"

    def _residency(self, task: Task, *limits: str) -> str | None:
        return _residency(task, self.fleet.plan.spec.library, *limits)

    def _no_uplink(self, node: str) -> str | None:
        member = self.fleet.members.get(node)
        is_zero = member is not None and member.budget.uplink_bytes_per_second == 0
        return self._zero(node, "uplinkBytesPerSecond") if is_zero else None

    def _zero(self, node: str, field: str) -> str:
        return f"DeviceBudget {self.fleet.members[node].budget_name} has {field} 0"
