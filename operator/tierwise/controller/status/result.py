"""What one reconcile pass has found."""

from dataclasses import dataclass, field
from datetime import datetime

from tierwise.api import ModelFailure
from tierwise.controller.plan.planner import PlanResult
from tierwise.controller.status.devices import RECOMMENDED, DeviceReady
from tierwise.controller.status.rules import RulesStatus
from tierwise.controller.status.security import SecurityStatus
from tierwise.planning import Fleet


@dataclass
class ReconcileResult:
    """Filled in as far as a pass gets. What it did not reach stays in the status as it was."""

    fleet: Fleet | None = None
    planned: PlanResult | None = None
    """The last round's result, unless the resources have been edited since."""
    replanning: bool = False
    """Something has changed since the last round began, so another is under way."""
    devices: dict[str, DeviceReady] | None = None
    unhealthy: dict[str, list[ModelFailure]] | None = None
    security: SecurityStatus | None = None
    rules: RulesStatus | None = None
    endpoint: str | None = None
    suspended: bool = False
    invalid: str | None = None
    """Why the plan itself cannot be read."""
    errors: list[str] = field(default_factory=list)
    """Refused writes that belong to no one device, or why the pass was cut short."""
    deadlines: list[datetime] = field(default_factory=list)
    """When something that this pass left waiting is due."""

    @property
    def is_unreadable(self) -> bool:
        """Whether the plan or its library is missing or not valid."""
        return bool(self.invalid or (self.fleet and self.fleet.library is None))

    @property
    def needs_polling(self) -> bool:
        """Whether something is unfinished or wrong that may change without an event from a watch."""
        behind = any(ready.status is False and ready != RECOMMENDED for ready in (self.devices or {}).values())
        return bool(behind or self.errors or (self.fleet and self.fleet.issues))
