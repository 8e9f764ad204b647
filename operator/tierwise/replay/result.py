"""What a replay found."""

from dataclasses import dataclass
from datetime import datetime

from tierwise.planning import Decision, Rates
from tierwise.planning.rules.spend import HOURS_IN_30_DAYS


@dataclass(frozen=True)
class Score:
    """How one strategy did over one interval, or over the whole trace. Shares are weighted by demand and task."""

    objective: float
    accuracy: float
    """A query that is refused, or that overflows a budget, scores 0."""
    shed: float
    """The share that the routes refuse on purpose."""
    overflow: float
    """The share that is lost because it exceeds a budget's whole capacity. The objective counts it as refused."""
    overruns: int
    """How many budgets were asked for more than their whole capacity, summed over the intervals."""
    loads: int
    """Models loaded onto devices, leaving out the first plan's."""
    rewrites: int
    """Devices whose models, edge or routes changed, summed over the intervals."""
    late: float | None = None
    """Of the queries that have a latency target, the share predicted to be late or refused. None without any."""


@dataclass(frozen=True)
class Charge:
    """The queries that the cloud gets over the scored intervals, escalations included, and what they cost."""

    queries: float
    cost: float
    hours: float

    @property
    def per_hour(self) -> float:
        return self.cost / self.hours

    @property
    def per_30_days(self) -> float:
        return self.per_hour * HOURS_IN_30_DAYS


@dataclass(frozen=True)
class Bill:
    total: Charge
    tasks: dict[str, Charge]
    spend_per_hour: tuple[float, ...]
    """One for each of the replay's `times`."""

    @property
    def peak_per_hour(self) -> float:
        return max(self.spend_per_hour)


@dataclass(frozen=True)
class Run:
    name: str
    """`tierwise`, `fixed` (the first plan, never changed) or `afresh` (a new plan each round, with no damping)."""
    total: Score
    intervals: tuple[Score, ...]
    """One for each of the replay's `times`."""
    bill: Bill | None = None
    """None if no task has a `cloudPrice`."""


@dataclass(frozen=True)
class Replay:
    plan: str
    devices: int
    times: tuple[datetime, ...]
    """When each scored interval begins, in UTC. The trace's first interval is only planned from, not scored."""
    demand: tuple[float, ...]
    """The fleet's queries a second in each scored interval."""
    runs: tuple[Run, ...]
    last: tuple[Decision, Rates] | None = None
    """Tierwise's last decision, and the rates that it was made for."""
    max_spend_per_hour: float | None = None
