"""DevicePlan: one device's share of a plan. The operator writes these."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from tierwise import names
from tierwise.api.limits import MAX_MODELS, MAX_STANDBY_EDGES, MAX_TASKS
from tierwise.api.measurement import Measured
from tierwise.api.meta import GROUP, Metadata, Resource, Status, Tier
from tierwise.api.schema.base import Schema, rule
from tierwise.api.schema.text import LabelValue, Line, Message, Name, ObjectName, Timestamp
from tierwise.api.schema.units import Duration, Rate, Share

PLAN_LABEL = f"{GROUP}/plan"
NODE_LABEL = f"{GROUP}/node"
TIER_LABEL = f"{GROUP}/tier"


class Cascade(Schema):
    escalated: float = Field(strict=True, gt=0, le=1)
    """The share of what arrives here that the local model tries and then sends on, as the least confident. It is a
    part of `upstream`, and any rest of that goes on untried."""
    gain: float = Field(0, strict=True, ge=-1, le=1)
    """The accuracy that this gains over sending on the same share at random, for each query that arrives here."""


class Route(Schema):
    task: Name
    """The task whose queries these shares divide."""
    model: Name | None = None
    """The loaded model that answers the local share, and that stands in when the upstream fails."""
    local: Share
    """The share of what arrives here that this device answers."""
    upstream: Share
    """The share that goes on: from a client to its edge, and from an edge or a client without one to the cloud."""
    shed: Share
    """The share that is refused with 429, at the planned demand."""
    max_rate: Rate | None = None
    """Where the plan sheds: the queries a second that are let in. Only those above it are refused."""
    max_upstream_rate: Rate | None = None
    """The queries a second that the link has room for. Those above it go to the local model."""
    max_cloud_rate: Rate | None = None
    """Under `cloud.maxSpendPerHour`: the most queries a second that this device sends to the cloud, for any reason."""
    predicted_latency: Duration | None = None
    """For a task with a `latencyTarget`: the 99th percentile on the slowest path in use, from this device on."""
    cascade: Cascade | None = None
    """Says that the local model tries queries first. Without it, queries are split at random."""

    @property
    def escalated(self) -> float:
        """The share that the local model tries and the upstream answers."""
        return self.cascade.escalated if self.cascade else 0.0

    @rule(
        "self.local + self.upstream + self.shed > 0.999 && self.local + self.upstream + self.shed < 1.001",
        "local, upstream and shed must add up to 1",
    )
    def _adds_up(self) -> bool:
        return 0.999 < self.local + self.upstream + self.shed < 1.001

    @rule("self.local == 0.0 || has(self.model)", "a local share needs a model")
    def _local_share_has_a_model(self) -> bool:
        return self.local == 0 or self.model is not None

    @rule(
        "!has(self.cascade) || (has(self.model) && self.cascade.escalated <= self.upstream)",
        "a cascade needs a model, and its escalated share must not be more than upstream",
    )
    def _cascade_is_a_part_of_upstream(self) -> bool:
        return self.cascade is None or (self.model is not None and self.cascade.escalated <= self.upstream)


class DevicePlanSpec(Schema):
    # Atomic, so that the operator's next apply also removes whatever someone else has added.
    model_config = ConfigDict(json_schema_extra={"x-kubernetes-map-type": "atomic"})

    node: ObjectName
    """The node's name."""
    tier: Tier
    """The tier that its budget gives it."""
    site: LabelValue | None = None
    """The node's value of the plan's `siteLabel`."""
    edge: ObjectName | None = None
    """For a client: the node that takes its upstream share. Without one, that share goes to the cloud."""
    standby_edges: Annotated[list[ObjectName], Field(max_length=MAX_STANDBY_EDGES)] | None = None
    """For a client: the other edges of its site that it turns to when its own fails, in that order."""
    models: list[Name] = Field([], max_length=MAX_MODELS)
    """The models that it loads."""
    routes: list[Route] = Field([], max_length=MAX_TASKS)
    """One route for each task."""
    rates: dict[str, Rate] | None = Field(None, max_length=MAX_TASKS)
    """The measured queries a second that these routes were planned for. Absent until there is a measurement."""
    basis: str | None = Field(None, max_length=64)
    """A fingerprint of the resources that these models were chosen for. While it matches and demand stays near
    `rates`, they are not reconsidered."""
    measured: Measured | None = None
    """What has been measured on this device besides demand. Absent until there is a measurement."""

    @rule(
        "!has(self.routes) || self.routes.all(a, self.routes.exists_one(b, a.task == b.task))",
        "a task has two routes; keep one",
    )
    def _one_route_a_task(self) -> bool:
        return len({route.task for route in self.routes}) == len(self.routes)

    @rule(
        "!has(self.routes) || self.routes.all(r, !has(r.model) || (has(self.models) && r.model in self.models))",
        "a route names a model that is not in models",
    )
    def _routed_models_are_loaded(self) -> bool:
        return all(route.model is None or route.model in self.models for route in self.routes)

    def split(self) -> str:
        """For kubectl's table: each task's local, upstream and shed percentages, and whether it is a cascade."""
        return ", ".join(
            f"{r.task} {r.local * 100:.0f}/{r.upstream * 100:.0f}/{r.shed * 100:.0f}{' cascade' if r.cascade else ''}"
            for r in self.routes
        )


class ModelFailure(Schema):
    model: Name
    """The model's name."""
    revision: Line
    """A fingerprint of the model's entry as it was when it failed."""
    cause: Message
    """What went wrong."""
    attempts: int
    """How many times in a row it has failed."""
    retry_time: Timestamp
    """The planner works round the model until this time."""
    excluded: bool = True
    """Whether the planner avoids the model here. Not while another revision of it runs in its place, nor once the
    library has another revision."""
    spec_hash: Line | None = None
    """A fingerprint of what the resources said about the model's pod. `tierwise plan --previous` passes over the
    failure if its files say something else."""


class DevicePlanStatus(Status):
    models: Message | None = None
    """The planned models, for kubectl's table."""
    split: Message | None = None
    """Each task's planned local, upstream and shed percentages, for kubectl's table."""
    failures: list[ModelFailure] = Field([], max_length=MAX_MODELS)
    """Models that did not become ready on this device."""


class DevicePlan(Resource):
    """A DevicePlan is one device's part of an InferencePlan. The operator writes it, and undoes changes by others."""

    kind: Literal["DevicePlan"] = "DevicePlan"
    spec: DevicePlanSpec
    """What the device loads, and where its queries go."""
    status: DevicePlanStatus | None = None
    """How far the device has come."""


def device_plan(plan: Metadata, spec: DevicePlanSpec) -> DevicePlan:
    labels = {PLAN_LABEL: names.label_value(plan.name), NODE_LABEL: names.label_value(spec.node), TIER_LABEL: spec.tier}
    metadata = Metadata(name=names.device_plan(plan.name, spec.node), namespace=plan.namespace, labels=labels)
    return DevicePlan(metadata=metadata, spec=spec)
