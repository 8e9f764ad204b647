"""A plan's devices, once its budgets have been matched to nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from tierwise.api import DeviceBudgetSpec, DevicePlanSpec, InferencePlan, Model, ModelLibrary, Task, Tier
from tierwise.api.measurement import THE_CLOUD
from tierwise.contract import Mismatch
from tierwise.planning.fleet.cascades import FirstStage, first_stages

Rates = Mapping[str, Mapping[str, float]]
"""Queries a second by node and task. A node that is absent has no measurement; a task that is absent is idle."""


@dataclass(frozen=True)
class Node:
    name: str
    labels: Mapping[str, str] = field(default_factory=dict)
    unavailable: str | None = None
    """Why it cannot be changed now: "NotReady" or "cordoned"."""
    allocatable: Mapping[str, int] | None = None
    """The extended resources, such as `nvidia.com/gpu`, among its allocatable ones. None if they are not known."""
    cpu: float | None = field(default=None, compare=False)
    """Its allocatable cores, for sizing pods. Planning does not read it, so a change is no reason to plan again."""


class Timing(NamedTuple):
    """How long a model takes on a device, in seconds."""

    per_query: float | None
    """None without a measurement. The model's `flopsPerQuery` then counts."""
    batch_setup: float


class Size(NamedTuple):
    """In bytes."""

    query: float
    answer: float

    @classmethod
    def declared(cls, task: Task) -> "Size":
        return cls(task.input_bytes, task.output_bytes or 0.0)


class Link(NamedTuple):
    bytes_per_second: float | None
    """In each direction. None if it is unlimited."""
    round_trip: float


@dataclass(frozen=True)
class Corrections:
    """The measured figures that a device is planned with, in place of declared ones that they differ from."""

    sizes: Mapping[str, Size] = field(default_factory=dict)
    """By task, for a client."""
    query_seconds: Mapping[str, float] = field(default_factory=dict)
    """By model."""
    uplinks: Mapping[str, Link] = field(default_factory=dict)
    """By the far end: an edge, or `THE_CLOUD`."""
    client_link: Link | None = None


@dataclass(frozen=True)
class Device:
    node: str
    tier: Tier
    edge: str | None
    """The edge that a client uses, or None if it has no usable one. Of several it is the first, until a DevicePlan or
    the planner has chosen."""
    budget: DeviceBudgetSpec
    budget_name: str
    labels: Mapping[str, str] | None = None
    """None if the node's labels are not known, as when planning from files without Node objects."""
    overrides_of: str | None = None
    """The edge whose accuracy overrides hold here, whether or not it is usable."""
    extended_resources: Mapping[str, int] = field(default_factory=dict)
    """Its supply of the extended resources that the library's models need. One that is not listed is unlimited."""
    cpu: float | None = field(default=None, compare=False)
    """As its Node's."""
    corrections: Corrections = Corrections()
    """Empty until `corrected` has applied the measurements."""
    site: str | None = None
    """Its value of the plan's `siteLabel`."""
    edges: tuple[str, ...] = ()
    """The edges that a client can be planned to use."""
    lost_edges: tuple[str, ...] = ()
    """The other edges that it is permitted to use. Each is held, or the link to it is down."""

    def as_declared(self) -> "Device":
        return replace(self, corrections=Corrections())

    def size(self, task: Task) -> Size:
        """Of a client's queries and answers."""
        return self.corrections.sizes.get(task.name) or Size.declared(task)

    @property
    def client_link(self) -> Link:
        """The link that an edge's clients share."""
        budget = self.budget
        return self.corrections.client_link or Link(budget.client_bytes_per_second, budget.client_round_trip or 0.0)

    def can_run(self, model: Model) -> bool:
        """Whether the model is meant for this device, leaving memory aside."""
        return self.tier in model.tiers and (self.labels is None or model.node_selector.items() <= self.labels.items())

    def timing(self, model: Model, batch_window: float | None) -> Timing:
        """As corrected, or else as profiled on the device's class. An edge's override goes over either set-up."""
        measured = next((t for t in model.latencies or () if t.device_class == self.budget.device_class), None)
        overrides = (override.batch_setup for override in model.edge_overrides if override.edge == self.node)
        setup = next(overrides, None)
        if setup is None:
            setup = (measured or model).batch_setup
        if model.name in self.corrections.query_seconds or measured is None:
            return Timing(self.corrections.query_seconds.get(model.name), setup)
        # Where there are no batches, every query is launched alone.
        return Timing(measured.per_query + (0.0 if self.tier == "edge" and batch_window else setup), setup)

    def query_seconds(self, model: Model, batch_window: float | None = None) -> float:
        """How long one query keeps the device busy: as measured, or else estimated from the flops."""
        measured = self.timing(model, batch_window).per_query
        return model.flops_per_query / self.budget.flops_per_second if measured is None else measured


@dataclass(frozen=True)
class Member:
    """What the resources say of a node of the plan, whether or not it can be changed now."""

    budget: DeviceBudgetSpec
    budget_name: str
    site: str | None
    """Its value of the plan's `siteLabel`."""
    edges: tuple[str, ...]
    """The edges that a client's budget or site gives it, held ones included."""


@dataclass(frozen=True)
class ValidationIssue:
    """Objects that are each valid, but disagree with each other."""

    reason: str
    """CamelCase, for a condition."""
    message: str
    nodes: tuple[str, ...] = ()
    """The devices that cannot be planned as intended because of it."""


@dataclass(frozen=True)
class Fleet:
    plan: InferencePlan
    library: ModelLibrary | None
    """None if it is missing. Then nothing can be decided."""
    devices: dict[str, Device]
    """The devices to plan now, in the order of their names."""
    held: dict[str, str] = field(default_factory=dict)
    """The devices that are left exactly as they run, and why."""
    absent: tuple[str, ...] = ()
    """Names in budgets for which there is no Node."""
    issues: tuple[ValidationIssue, ...] = ()
    expected_rates: Rates = field(default_factory=dict)
    """What each device's budget expects, held devices included."""
    needs: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """By model: the extended resources that one of its pods takes. Models that take none are left out."""
    mismatches: tuple[Mismatch, ...] = ()
    """Why some models get no queries of some of their tasks."""
    corrected_sizes: Mapping[str, Size] = field(default_factory=dict)
    """By task: the typical measured sizes, where they differ from the declared ones."""
    sites: Mapping[str, str] = field(default_factory=dict)
    """By node, held ones included: the name of its site. Without a label, that is the name of the site's edge."""
    links_down: tuple[tuple[str, str], ...] = ()
    """Each (client, edge) where the edge's node is available, but the client's gateway gets no answer from it."""
    warnings: tuple[ValidationIssue, ...] = ()
    """Clients and edges that the resources leave apart, probably by mistake. Unlike `issues`, they are no errors."""
    members: Mapping[str, Member] = field(default_factory=dict)
    """By node, held ones included."""

    def size(self, task: Task) -> Size:
        """Of a typical client's queries and answers."""
        return self.corrected_sizes.get(task.name) or Size.declared(task)

    def uplink(self, device: Device) -> Link:
        """The link that the device's upstream share takes. To an edge, that is a client's own link, with the whole
        round trip."""
        if corrected := device.corrections.uplinks.get(self.upstream(device) or ""):
            return corrected
        if device.tier == "edge" or self.sends_to_cloud(device):
            return self.cloud_link(device)
        edge = self.devices.get(device.edge or "")
        return Link(device.budget.uplink_bytes_per_second, edge.client_link.round_trip if edge else 0.0)

    def cloud_link(self, device: Device) -> Link:
        """As declared. A client's queries cross its own link on their way to the cloud too."""
        budget, cloud = device.budget, self.plan.spec.cloud
        limits = (
            limit for limit in (budget.cloud_bytes_per_second, budget.uplink_bytes_per_second) if limit is not None
        )
        round_trip = cloud.round_trip if cloud and budget.cloud_round_trip is None else budget.cloud_round_trip
        return Link(min(limits, default=None), round_trip or 0.0)

    def may_call_cloud(self, device: Device) -> bool:
        """Whether its gateway gets the cloud's address and Secret. A client needs a link of its own for that."""
        has_link = device.tier == "edge" or (
            bool(device.budget.cloud_bytes_per_second) and device.budget.uplink_bytes_per_second != 0
        )
        return has_link and self.plan.spec.cloud is not None

    def sends_to_cloud(self, device: Device) -> bool:
        """Whether its planned upstream share goes to the cloud, as an edge's does and that of a client without one."""
        return device.edge is None and self.may_call_cloud(device)

    def upstream(self, device: Device) -> str | None:
        """The far end of its `uplink`: an edge, `THE_CLOUD`, or nothing."""
        return THE_CLOUD if self.sends_to_cloud(device) else device.edge

    def answers(self, model: str, task: str) -> bool:
        """Whether the model may get queries of the task: it has an accuracy for it, and fits its contract."""
        return (model, task) in self._answered

    @cached_property
    def _answered(self) -> set[tuple[str, str]]:
        models = self.library.spec.models if self.library else []
        listed = {(model.name, task) for model in models for task in model.accuracy}
        return listed - {(mismatch.model, mismatch.task) for mismatch in self.mismatches}

    @cached_property
    def first_stages(self) -> dict[tuple[str, str], FirstStage]:
        """By (model, task): the models that can try a task's queries first."""
        stages = first_stages(self.library) if self.library else {}
        return {pair: stage for pair, stage in stages.items() if self.answers(*pair)}

    @property
    def latency_targets(self) -> dict[str, float]:
        """In seconds, for the tasks that have one."""
        tasks = self.library.spec.tasks if self.library else []
        return {task.name: task.latency_target for task in tasks if task.latency_target is not None}

    @property
    def resource_names(self) -> list[str]:
        """The extended resources that the library's models need."""
        return sorted({name for need in self.needs.values() for name in need})

    def with_issues(self, issues: Iterable[ValidationIssue]) -> "Fleet":
        return replace(self, issues=tuple(issues))

    def offered(self, node: str, rates: Rates, running: Mapping[str, DevicePlanSpec]) -> Mapping[str, float]:
        """A client's demand: as measured now, or else when its running routes were planned, or else as expected."""
        if node in rates:
            return rates[node]
        last = running[node].rates if node in running else None
        return self.expected_rates.get(node, {}) if last is None else last

    @property
    def clients(self) -> list[str]:
        return [node for node, device in self.devices.items() if device.tier == "client"]

    @property
    def edges(self) -> list[str]:
        return [node for node, device in self.devices.items() if device.tier == "edge"]
