"""A plan's residency, floors and bill, as rows for both the terminal and the page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tierwise.api import PlanSummary, Task
from tierwise.api.plan import TaskReach
from tierwise.planning import Fleet, Usage
from tierwise.planning.phrases import money
from tierwise.planning.rules.spend import HOURS_IN_30_DAYS, SECONDS_PER_HOUR, billed_tasks
from tierwise.report.figures import percent
from tierwise.report.sites import Site

_PLACES = {"Device": "its device", "Site": "its site", "OtherSite": "another site", "Cloud": "the cloud"}


class ReachRow(NamedTuple):
    task: str
    residency: str
    furthest: str
    cost: float | None
    """Of the whole plan's expected accuracy."""


class FloorRow(NamedTuple):
    task: str
    floor: float
    lowest: float | None
    """The accuracy at the site where it is lowest. None if no site asks for the task."""
    site: str | None


class BillRow(NamedTuple):
    task: str
    price: float | None
    queries_per_hour: float
    per_hour: float

    @property
    def per_30_days(self) -> float:
        return self.per_hour * HOURS_IN_30_DAYS


@dataclass(frozen=True)
class RulesView:
    """Each part is empty for a fleet that has no such rule."""

    fleet: Fleet
    summary: PlanSummary
    limits: Sequence[TaskReach]
    usage: Usage
    sites: Callable[[], Sequence[Site]]
    """Called only if a task has a floor, since it is slow for a large fleet."""

    @property
    def reach(self) -> list[ReachRow]:
        stated = {task.name: task.residency for task in self._tasks}
        costs = {each.task: each.accuracy_cost for each in self.summary.reach or ()}
        return [
            ReachRow(each.task, stated.get(each.task) or "Anywhere", _PLACES[each.furthest], costs.get(each.task))
            for each in self.limits
        ]

    @property
    def reach_notes(self) -> list[str]:
        """A task that can reach the cloud from every client needs no words besides its row."""
        stopped = (each for each in self.limits if each.furthest != "Cloud" or len(each.notes) > 1)
        return [f"{each.task}: {note}" for each in stopped for note in each.notes]

    @property
    def floors(self) -> list[FloorRow]:
        rows = []
        for task in self._tasks:
            if task.min_accuracy is not None:
                reached = ((site.tasks[task.name].accuracy, site.name) for site in self.sites())
                lowest = min(((value, name) for value, name in reached if value is not None), default=(None, None))
                rows.append(FloorRow(task.name, task.min_accuracy, *lowest))
        return rows

    @property
    def bill(self) -> list[BillRow]:
        """A row for each task, and then one for all of them."""
        rows = []
        for task in billed_tasks(self.fleet):
            queries = self.usage.tasks[task.name].cloud * SECONDS_PER_HOUR
            rows.append(BillRow(task.name, task.cloud_price, queries, queries * (task.cloud_price or 0.0)))
        total = BillRow("all tasks", None, sum(r.queries_per_hour for r in rows), sum(r.per_hour for r in rows))
        return [*rows, total] if rows else []

    @property
    def spend(self) -> str | None:
        """Such as `4.20 an hour, 84% of the cap of 5.00`."""
        return f"{money(bill[-1].per_hour)} an hour, {self.against_the_cap}" if (bill := self.bill) else None

    @property
    def against_the_cap(self) -> str:
        cloud = self.fleet.plan.spec.cloud
        if cloud is None or (cap := cloud.max_spend_per_hour) is None:
            return "with no cap"
        # Shares are rounded down to stay feasible, which leaves a cap that binds a hair short of full.
        return f"{percent(round(self.bill[-1].per_hour / cap, 3) if cap else 0)} of the cap of {money(cap)}"

    @property
    def _tasks(self) -> Sequence[Task]:
        return self.fleet.library.spec.tasks if self.fleet.library else []
