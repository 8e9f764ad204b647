"""A plan, arranged by site and device, for both the terminal and the page."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from tierwise.api import Condition, DevicePlanSpec, ModelFailure, PlanSummary
from tierwise.api.protocols import protocol_gaps
from tierwise.api.schema.units import format_duration
from tierwise.contract import class_name_differences
from tierwise.measurement import Comparison, advice, comparisons
from tierwise.planning import (
    BudgetUse,
    Change,
    EdgeLoss,
    Fleet,
    Rates,
    Usage,
    agreement_notes,
    edge_loss,
    following,
    reach,
    usage,
)
from tierwise.planning.phrases import some
from tierwise.report.columns import ROWS
from tierwise.report.device_view import DeviceView, device_views
from tierwise.report.figures import count, rate
from tierwise.report.rules import RulesView
from tierwise.report.sites import Site, sites_worst_first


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
    site: str | None = None
    """The one site that is shown. See `at_site`."""

    def at_site(self, name: str) -> "PlanView":
        """Of the solver's summary, which is of the whole plan, only the site's floors and the reasons for shedding
        remain."""
        nodes = {node for node, site in self.fleet.sites.items() if site == name}
        sheds = any(site.shed for site in self.sites if site.name == name)
        floors = [sentence for sentence in self.summary.unmet_floors or () if f" at site {name}: " in sentence]
        return replace(
            self,
            site=name,
            summary=PlanSummary(shed_reasons=self.summary.shed_reasons if sheds else [], unmet_floors=floors),
            changes=[change for change in self.changes if change.node in nodes],
            unready={node: reason for node, reason in self.unready.items() if node in nodes},
            failures={node: failures for node, failures in self.failures.items() if node in nodes},
            late_fractions=None,
        )

    def shows(self, node: str) -> bool:
        return self.site is None or self.fleet.sites.get(node) == self.site

    @cached_property
    def usage(self) -> Usage:
        whole = self._whole_usage
        if self.site is None:
            return whole
        flows = [flow for flow in whole.flows if self.shows(flow.node)]
        budgets = [budget for budget in whole.budgets if budget.node is None or self.shows(budget.node)]
        return Usage(flows, budgets, self.sites[0].tasks)

    @cached_property
    def _whole_usage(self) -> Usage:
        # In a cluster, a device can be selected and not yet have a DevicePlan.
        planned = {node: device for node, device in self.fleet.devices.items() if node in self.devices}
        return usage(replace(self.fleet, devices=planned), self.devices, self.rates)

    @cached_property
    def _all_rows(self) -> list[DeviceView]:
        return device_views(self.fleet, self.devices, self._whole_usage)

    @cached_property
    def rows(self) -> list[DeviceView]:
        """Edges and then clients. Each tier is in the order of the sites if it is shown by site, and then by name."""
        if not self.by_site:
            return self._all_rows
        return [row for s in self.sites for row in s.edges] + [row for s in self.sites for row in s.clients]

    @cached_property
    def has_site_labels(self) -> bool:
        return any(device.site for device in self.fleet.devices.values())

    @cached_property
    def by_site(self) -> bool:
        """Without labels, a fleet is shown by site only if one table is too short for its devices."""
        is_large = len(self._all_rows) > ROWS and len(set(self.fleet.sites.values())) > 1
        return self.site is not None or self.has_site_labels or is_large

    @cached_property
    def sites(self) -> list[Site]:
        """The worst first."""
        found = sites_worst_first(following(self.fleet, self.devices), self._all_rows, self.edge_loss, self.unready)
        return [site for site in found if self.site in (None, site.name)]

    @cached_property
    def edge_loss(self) -> EdgeLoss | None:
        return edge_loss(self.fleet, self.devices, self.rates, filter(self.shows, self.fleet.clients))

    @property
    def on_edge_loss(self) -> list[str]:
        """Left out for a small fleet that has no site labels and no stand-bys."""
        if not (self.by_site or self.has_standbys) or (loss := self.edge_loss) is None:
            return []
        survive = (
            f"{', '.join(loss.surviving)} would survive: each client would keep a target, which may lack the capacity"
        )
        return [*([survive] if loss.surviving else []), *loss.notes]

    @property
    def has_standbys(self) -> bool:
        return any(row.standbys for row in self.rows)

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
    def rules(self) -> RulesView:
        # Without the right to list nodes, `status` may not know all of the plan's devices. The operator does.
        is_whole = self.site is not None or self.devices.keys() <= self.fleet.members.keys()
        found = reach(self.fleet, filter(self.shows, self.fleet.members)) if is_whole else self.summary.reach
        return RulesView(self.fleet, self.summary, found or [], self.usage, lambda: self.sites)

    @property
    def timed_out(self) -> str | None:
        limit = format_duration(self.fleet.plan.spec.time_limit)
        sentence = f"time ran out at the timeLimit of {limit}, so a longer one may give a better plan"
        return sentence if self.summary.timed_out else None

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Each figure that the DevicePlans have measured. Those that are far off come first."""
        shown = (row for row in comparisons(self.fleet, self.devices) if self.shows(row.node))
        return sorted(shown, key=lambda row: not row.far_off)

    @property
    def far_off(self) -> list[str]:
        return advice(self.comparisons)

    @property
    def protocol_gaps(self) -> list[str]:
        """Left out where a condition says the same."""
        said = any(condition.type == "ProtocolsServed" for condition in self.conditions)
        return protocol_gaps(self.fleet.plan, self.fleet.library) if self.fleet.library and not said else []

    @property
    def warnings(self) -> list[str]:
        """Left out where a condition says the same."""
        said = any(condition.type == "EdgesAssigned" for condition in self.conditions)
        return [] if said else [warning.message for warning in self.fleet.warnings]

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
        plan = self.fleet.plan.metadata
        return f"{plan.namespace}/{plan.name}" + ("" if self.site is None else f", site {self.site}")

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
            if self.shows(node):
                by_reason[reason].append(node)
        sentences = [f"{some(nodes)}: {reason}, so not planned" for reason, nodes in by_reason.items()]
        absent = list(filter(self.shows, self.fleet.absent))
        return sentences + ([f"{some(absent)}: no such Node"] if absent else [])
