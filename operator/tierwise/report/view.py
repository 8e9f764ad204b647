"""A plan, arranged by device, for both the terminal and the page."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from tierwise.api import Condition, DevicePlanSpec, ModelFailure, PlanSummary
from tierwise.api.protocols import protocol_gaps
from tierwise.contract import class_name_differences
from tierwise.measurement import Comparison, advice, comparisons
from tierwise.planning import BudgetUse, Change, Fleet, Flow, Rates, Usage, agreement_notes, usage
from tierwise.planning.phrases import some
from tierwise.report.figures import count, rate


@dataclass(frozen=True)
class DeviceView:
    spec: DevicePlanSpec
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

    def share(self, queries: float) -> float | None:
        return queries / self.rate if self.rate else None

    def task_rate(self, task: str) -> float:
        flow = self.flows.get(task)
        return flow.local + flow.upstream + flow.shed if flow else 0.0


@dataclass(frozen=True)
class TaskLatency:
    """In seconds."""

    task: str
    target: float
    predicted: float | None
    """The 99th percentile at the client where it is longest. None if no client with demand has an answer."""
    late: float | None
    """The measured share, in a live cluster."""


@dataclass(frozen=True)
class TaskCascade:
    task: str
    devices: int
    """How many devices run it as a cascade."""
    escalated: float | None
    """The share of the task's queries that are sent up after a first answer. None without demand, as are the next."""
    accuracy: float | None
    gain: float | None
    """The part of `accuracy` that a random split with the same shares would not have."""

    @property
    def at_random(self) -> float | None:
        return None if self.accuracy is None or self.gain is None else self.accuracy - self.gain


@dataclass(frozen=True)
class PlanView:
    fleet: Fleet
    devices: Mapping[str, DevicePlanSpec]
    rates: Rates
    summary: PlanSummary
    previous: Mapping[str, DevicePlanSpec] | None = None
    """The running plan, if this one is to be shown as a difference."""
    changes: Sequence[Change] = ()
    conditions: Sequence[Condition] = ()
    """For a live cluster."""
    unready: Mapping[str, str] = field(default_factory=dict)
    """For a live cluster: why each device that is not ready is not."""
    failures: Mapping[str, Sequence[ModelFailure]] = field(default_factory=dict)
    """By node: the failures because of which the plan avoids a model."""
    late_fractions: Mapping[str, float] | None = None
    """For a live cluster: by task, the measured share of queries that were late or refused."""

    @cached_property
    def usage(self) -> Usage:
        # In a cluster, a device can be selected and not yet have a DevicePlan.
        planned = {node: device for node, device in self.fleet.devices.items() if node in self.devices}
        return usage(replace(self.fleet, devices=planned), self.devices, self.rates)

    @cached_property
    def rows(self) -> list[DeviceView]:
        """Edges and then clients, by name."""
        flows: dict[str, dict[str, Flow]] = defaultdict(dict)
        budgets: dict[str | None, dict[str, BudgetUse]] = defaultdict(dict)
        for flow in self.usage.flows:
            flows[flow.node][flow.task] = flow
        for budget in self.usage.budgets:
            budgets[budget.node][budget.kind] = budget
        rows = [
            DeviceView(
                self.devices[node],
                by_task,
                budgets[node],
                sum(flow.local for flow in by_task.values()),
                sum(flow.upstream for flow in by_task.values()),
                sum(flow.shed for flow in by_task.values()),
            )
            for node, by_task in flows.items()
        ]
        return sorted(rows, key=lambda row: (row.spec.tier != "edge", row.spec.node))

    @cached_property
    def latencies(self) -> list[TaskLatency]:
        """For each task that has a target."""
        predicted: dict[str, list[float]] = defaultdict(list)
        for client in self.tier("client"):
            for route in client.spec.routes:
                if route.predicted_latency is not None and client.task_rate(route.task):
                    predicted[route.task].append(route.predicted_latency)
        return [
            TaskLatency(task, target, max(predicted[task], default=None), (self.late_fractions or {}).get(task))
            for task, target in self.fleet.latency_targets.items()
        ]

    @cached_property
    def cascades(self) -> list[TaskCascade]:
        """For each task that some device runs as a cascade."""
        devices = Counter(route.task for row in self.rows for route in row.spec.routes if route.cascade)
        return [
            TaskCascade(name, devices[name], use.escalated / use.rate, use.accuracy, use.gain / use.rate)
            if use.rate
            else TaskCascade(name, devices[name], None, None, None)
            for name, use in self.usage.tasks.items()
            if name in devices
        ]

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Each figure that the DevicePlans have measured. Those that are far off come first."""
        return sorted(comparisons(self.fleet, self.devices), key=lambda row: not row.far_off)

    @property
    def far_off(self) -> list[str]:
        return advice(self.comparisons)

    @property
    def protocol_gaps(self) -> list[str]:
        """Left out where a condition says the same."""
        said = any(condition.type == "ProtocolsServed" for condition in self.conditions)
        return protocol_gaps(self.fleet.plan, self.fleet.library) if self.fleet.library and not said else []

    @property
    def class_name_differences(self) -> list[str]:
        """Left out where a condition says the same."""
        said = any(condition.type == "ClassNamesAgree" for condition in self.conditions)
        return class_name_differences(self.fleet.library) if self.fleet.library and not said else []

    def tier(self, tier: str) -> list[DeviceView]:
        return [row for row in self.rows if row.spec.tier == tier]

    def budget_kinds(self, tier: str) -> dict[str, BudgetUse]:
        """A budget of each kind that some device of the tier has. Only some clients have an uplink with a limit."""
        return {kind: budget for row in self.tier(tier) for kind, budget in row.budgets.items()}

    @property
    def demand(self) -> float:
        return sum(task.rate for task in self.usage.tasks.values())

    @property
    def name(self) -> str:
        return f"{self.fleet.plan.metadata.namespace}/{self.fleet.plan.metadata.name}"

    @property
    def size(self) -> str:
        clients, edges = count(len(self.tier("client")), "client"), count(len(self.tier("edge")), "edge")
        return f"{clients}, {edges}, {rate(self.demand)} queries a second"

    @property
    def mismatches(self) -> list[str]:
        return [str(mismatch) for mismatch in self.fleet.mismatches]

    @property
    def agreements(self) -> list[str]:
        return agreement_notes(self.fleet)

    @property
    def avoided(self) -> list[str]:
        """A sentence for each model that has failed, with the cause on the first of its nodes."""
        causes: dict[str, dict[str, str]] = defaultdict(dict)
        for node, failures in sorted(self.failures.items()):
            for failure in failures:
                causes[failure.model][node] = failure.cause
        return [f"{model} on {some(nodes)}: {next(iter(nodes.values()))}" for model, nodes in causes.items()]

    @property
    def left_alone(self) -> list[str]:
        """Sentences on the devices that were not planned."""
        by_reason: dict[str, list[str]] = defaultdict(list)
        for node, reason in self.fleet.held.items():
            by_reason[reason].append(node)
        sentences = [f"{some(nodes)}: {reason}, so not planned" for reason, nodes in by_reason.items()]
        return sentences + ([f"{some(self.fleet.absent)}: no such Node"] if self.fleet.absent else [])
