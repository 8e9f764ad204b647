"""Lets a pass over a settled plan reuse the last result, instead of listing every object of the fleet again."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from datetime import datetime, timedelta

from tierwise.api import DevicePlanSpec
from tierwise.controller.observe.desired import DesiredState
from tierwise.controller.plan.planner import Planner, PlanResult
from tierwise.controller.status.result import ReconcileResult

PERIOD = timedelta(minutes=5)
"""A watch can miss a deletion, so a plan's objects are listed at least this often."""

Specs = Mapping[str, DevicePlanSpec]


@dataclass(frozen=True)
class SettledPass:
    """A full pass that left nothing to do or to wait for. The reconciler drops it at any event from a watch."""

    desired: DesiredState
    specs: Specs
    unscraped: Set[str]
    result: ReconcileResult
    resync_at: datetime

    @staticmethod
    def of(
        result: ReconcileResult, desired: DesiredState, specs: Specs, unscraped: Set[str], now: datetime
    ) -> "SettledPass | None":
        finished = result.planned and result.devices is not None and not result.replanning
        waiting = result.needs_polling or result.deadlines or result.unhealthy
        return SettledPass(desired, specs, unscraped, result, now + PERIOD) if finished and not waiting else None

    def is_current(self, desired: DesiredState, planner: Planner, now: datetime) -> bool:
        before, planned = self.result.planned, planner.result
        same_request = before is not None and planned is not None and planned.request == before.request
        same_outcome = planner.specs == self.specs and planner.unscraped == self.unscraped
        return now < self.resync_at and same_request and desired == self.desired and same_outcome

    def copy_to(self, result: ReconcileResult, planned: PlanResult | None) -> None:
        """Fill in what this pass found, with the result of the latest round."""
        last = self.result
        result.fleet, result.devices, result.unhealthy = last.fleet, last.devices, last.unhealthy
        result.security, result.rules = last.security, last.rules
        result.endpoint, result.planned, result.deadlines = last.endpoint, planned, [self.resync_at]
