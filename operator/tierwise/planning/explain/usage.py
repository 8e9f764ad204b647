"""The figures that describe what a set of routes does with some demand: flows, each budget's use and accuracy."""

from dataclasses import dataclass, field

from tierwise.api.serving import is_extended_resource

LINKS = ("uplink", "client link", "cloud link", "shared cloud link")
SPEND = "cap on spending"


@dataclass(frozen=True, slots=True)
class Flow:
    """The queries a second of one task at one device. The upstream of a device without an edge is the cloud."""

    node: str
    task: str
    model: str | None
    local: float
    upstream: float
    shed: float
    accuracy: float
    """Of the local answers. 0 if there are none."""
    escalated: float = 0.0
    """The part of `upstream` that the local model tries first."""
    gain: float = 0.0
    """The right answers a second that the cascade gains over a random split."""


@dataclass(frozen=True, slots=True)
class BudgetUse:
    """In bytes for memory, operations a second for compute (with batch set-up), bytes a second in a link's busier
    direction, money an hour for the cap on spending, and as a count for an accelerator."""

    node: str | None
    """None for the shared cloud link and the cap on spending."""
    kind: str
    """`memory`, `compute`, a client's own `uplink`, `client link`, `cloud link`, `shared cloud link`,
    `cap on spending`, or an extended resource's name."""
    used: float
    capacity: float | None
    """What the resource declares, or less where a link is measured to carry less. None if it is unlimited."""
    limit: float | None
    """What a plan may use: the capacity, times `targetUtilization` for compute and links."""

    @property
    def name(self) -> str:
        return f"{self.node}'s {self.kind}" if self.node else f"the {self.kind}"

    @property
    def is_link(self) -> bool:
        return self.kind in LINKS

    @property
    def is_money(self) -> bool:
        return self.kind == SPEND

    @property
    def is_accelerator(self) -> bool:
        return is_extended_resource(self.kind)


@dataclass(slots=True)
class TaskUse:
    """One task over the whole fleet, in queries a second."""

    rate: float = 0.0
    client: float = 0.0
    edge: float = 0.0
    cloud: float = 0.0
    shed: float = 0.0
    correct: float = 0.0
    escalated: float = 0.0
    gain: float = 0.0
    """The part of `correct` that cascades gain over a random split."""

    @property
    def accuracy(self) -> float | None:
        """A refused query scores 0. None without demand."""
        return self.correct / self.rate if self.rate else None


@dataclass
class Usage:
    flows: list[Flow] = field(default_factory=list)
    budgets: list[BudgetUse] = field(default_factory=list)
    tasks: dict[str, TaskUse] = field(default_factory=dict)
    weighted_rate: float = 0.0
    """All demand, weighted by task: what the figures below are shares of."""
    expected_accuracy: float = 0.0
    shed_fraction: float = 0.0
    objective: float = 0.0
    cascade_gain: float = 0.0
    spend_per_hour: float = 0.0
