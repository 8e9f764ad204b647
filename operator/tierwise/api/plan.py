"""InferencePlan: which library runs on which budgets, and how."""

import re
from typing import Annotated, Literal

from pydantic import Field

from tierwise.api.limits import MAX_TASKS
from tierwise.api.measurement import Measurement
from tierwise.api.meta import LabelSelector, Resource, Status
from tierwise.api.pods import PodOverrides
from tierwise.api.schema.base import Schema, rule
from tierwise.api.schema.text import (
    BaseUrl,
    Folder,
    LabelKey,
    LabelValue,
    Line,
    Message,
    Name,
    ObjectName,
    Origin,
    Timestamp,
)
from tierwise.api.schema.units import CountOrPercentage, Duration, Money, PositiveMemory, Quantity, Share, lasting
from tierwise.api.security import Security
from tierwise.api.stability import Stability

Algorithm = Literal["Refined", "BAJ3O", "Exact"]
Place = Literal["Device", "Site", "OtherSite", "Cloud"]

_PROMETHEUS_LABEL = r"^_?[A-Za-z][-A-Za-z0-9_./]*$"


class Cloud(Schema):
    url: BaseUrl | None = None
    """A server of the Open Inference Protocol that has a model named after each task with a `cloudAccuracy`. Leave it
    out only if the server speaks nothing but gRPC."""
    grpc_url: BaseUrl | None = None
    """Where the same server speaks gRPC, such as `http://triton.example:8001`. It may equal `url`. Without it, gRPC
    queries that the cloud cannot read go to the edge's own model."""
    bytes_per_second: Quantity | None = None
    """What all devices together may send to it, such as `25M`. Without it, unlimited."""
    max_spend_per_hour: Money | None = None
    """The most that all devices together may spend on the tasks' `cloudPrice`, in the same currency. Gateways hold it
    between rounds. Without it, unlimited."""
    max_price_per_correct_answer: Money | None = None
    """A query is planned for the cloud only if its `cloudPrice`, divided by the accuracy that it gains there, is below
    this. Without it, any gain is bought."""
    round_trip: Duration | None = None
    """How long a device waits for the cloud's answer, apart from sending the query, such as `80ms`. Without it, 0."""
    secret_name: ObjectName | None = None
    """A Secret with the keys `token` (sent as a bearer token) and, for a private authority, `ca.crt`."""

    @rule("has(self.url) || has(self.grpcUrl)", "give url, or grpcUrl for a server that speaks only gRPC")
    def _has_an_address(self) -> bool:
        return bool(self.url or self.grpc_url)

    @property
    def http_url(self) -> str:
        """Where HTTP queries go. A server that speaks only gRPC refuses them, and they fail over."""
        return self.url or self.grpc_url or ""


class Prometheus(Schema):
    url: BaseUrl | None = None
    """The server's base URL. Without it, the one that the operator was installed with. Without either, devices
    report their own counts."""
    window: Annotated[float, lasting("1s", "168h")] = 120.0
    """How far back the default query averages. It must span at least two scrapes."""
    query: Annotated[str, Field(min_length=1, max_length=8192)] | None = None
    """PromQL for queries a second by client and task. Without it, the gateways' arrival counters are read."""
    match_labels: dict[str, Line] | None = Field(None, max_length=8)
    """Labels that every series must have, such as `{cluster: shop-12}` in a store that several clusters write to.
    They are added to each query that Tierwise builds, and not to `query`."""
    node_label: Line = "node"
    """The label of the query's result that holds the node's name."""
    task_label: Line = "task"
    """The label of the query's result that holds the task's name."""
    secret_name: ObjectName | None = None
    """A Secret with any of `token`, `username` and `password`, `ca.crt`, and `header.NAME` for each extra header."""

    @rule(
        "!has(self.nodeLabel) || !has(self.taskLabel) || self.nodeLabel != self.taskLabel",
        "nodeLabel and taskLabel must name different labels",
    )
    def _labels_differ(self) -> bool:
        return self.node_label != self.task_label

    @rule(
        f"!has(self.matchLabels) || self.matchLabels.all(n, size(n) <= 128 && n.matches(r'{_PROMETHEUS_LABEL}'))",
        "each key of matchLabels must be a label's name, like cluster or k8s_cluster_name",
    )
    def _matches_label_names(self) -> bool:
        return all(len(name) <= 128 and re.fullmatch(_PROMETHEUS_LABEL, name) for name in self.match_labels or ())


class Cache(Schema):
    size: PositiveMemory = 2 * 1024.0**3
    """The most that each device keeps, in bytes."""
    storage_class_name: ObjectName | None = None
    """Keep it in one PersistentVolumeClaim for each device, of this class."""
    host_path: Folder | None = None
    """Keep it in this folder of each node. The `baseline` and `restricted` Pod Security levels refuse that."""

    @rule("has(self.storageClassName) != has(self.hostPath)", "give either storageClassName or hostPath, and not both")
    def _has_one_source(self) -> bool:
        return (self.storage_class_name is None) != (self.host_path is None)


class Toleration(Schema):
    key: LabelKey | None = None
    """The taint's key. Without it, every taint."""
    operator: Literal["Equal", "Exists"] | None = None
    """`Equal`, the default, compares `value`. `Exists` takes any value."""
    value: LabelValue | None = None
    """The taint's value."""
    effect: Literal["NoSchedule", "PreferNoSchedule", "NoExecute"] | None = None
    """The taint's effect. Without it, every effect."""

    @rule(
        "has(self.operator) && self.operator == 'Exists' ? !has(self.value) || self.value == '' : has(self.key)",
        "the operator Exists takes no value, and the operator Equal needs a key",
    )
    def _suits_the_operator(self) -> bool:
        return not self.value if self.operator == "Exists" else self.key is not None


class InferencePlanSpec(Schema):
    library: ObjectName
    """The name of a ModelLibrary in this namespace."""
    budget_selector: LabelSelector = LabelSelector()
    """Selects DeviceBudgets of this namespace by their labels. By default, all of them."""
    site_label: LabelKey | None = None
    """A label of nodes, such as `example.com/store`. The nodes with one value are a site, and a client that names no
    edge may use any edge of its site."""
    mode: Literal["Apply", "Recommend"] = "Apply"
    """`Apply` runs the plan. `Recommend` plans and reports, and changes nothing on the devices."""
    suspend: bool = Field(False, strict=True)
    """Stops planning and leaves what runs as it is."""
    interval: Annotated[float, lasting("1s", "168h")] = 60.0
    """How often to measure demand and plan again. A change to a resource or node does not wait for it."""
    batch_window: Annotated[float, lasting("1us", "1h")] | None = None
    """Edges form one batch for each task in each window of this length. Without it, they do not batch."""
    target_utilization: float = Field(0.8, strict=True, gt=0, le=1)
    """The share of compute and of links that a plan may use. It does not scale memory."""
    shed_penalty: float = Field(1, strict=True, ge=0, le=1_000_000)
    """What a refused query costs in the objective, where a right answer earns 1."""
    algorithm: Algorithm = "Refined"
    """`Refined` improves on `BAJ3O`, the paper's method, and bounds the optimum. `Exact` solves a MILP, slowly."""
    time_limit: Annotated[float, lasting("1us", "24h")] = 20.0
    """How long one solve may take. At the limit, the best plan so far is used."""
    cloud: Cloud | None = None
    """Where edges, and clients with `cloudBytesPerSecond`, may send queries. Without it, there is no cloud."""
    prometheus: Prometheus = Prometheus()
    """Where demand is measured."""
    measurement: Measurement = Measurement()
    """Whether measured sizes, times and links correct the declared ones."""
    stability: Stability = Stability()
    """How readily models move."""
    attempt_timeout: Annotated[float, lasting("1ms", "1h")] = 5.0
    """How long a model or the cloud may take, besides batching, before the gateway tries the next target."""
    start_timeout: Annotated[float, lasting("1s", "168h")] = 900.0
    """How long a model may take to download and become ready before it counts as failed."""
    cache: Cache | None = None
    """Keeps downloads on each device. Without it, each new model pod downloads its file."""
    tolerations: list[Toleration] = Field([], max_length=32)
    """Added to every generated pod, for tainted devices."""
    gateway_pods: PodOverrides | None = None
    """Changes to every gateway's pod."""
    model_pods: PodOverrides | None = None
    """Changes to every model's pod. A model's own `pod` goes over them."""
    max_concurrent_upgrades: CountOrPercentage = "10%"
    """How many devices may replace their pods at once, after a new image or a change to the pods' template."""
    security: Security | None = None
    """Who may call, and mutual TLS between gateways. Without it, anybody may call."""
    allowed_origins: Annotated[list[Origin], Field(max_length=64)] | None = None
    """The origins whose web pages may call the endpoint from a browser (CORS), such as `https://kiosk.example`, without
    a path or a final slash. `*` allows any. Without it, none."""


class TaskReach(Schema):
    task: Name
    """The task's name."""
    furthest: Place
    """The furthest that any client's queries can ever travel, failover included: `Device`, `Site`, `OtherSite` (an
    edge outside the client's site) or `Cloud`."""
    accuracy_cost: float | None = None
    """An estimate of the `expectedAccuracy` that the plan gives up for the task's `residency`. Absent without one."""
    notes: list[Message] = Field([], max_length=64)
    """What stops the queries there, for each group of clients that differs."""


class PlanSummary(Schema):
    """What the solver says of a plan."""

    algorithm: Line | None = None
    """The algorithm that ran."""
    objective: float | None = None
    """`expectedAccuracy - shedPenalty * shedFraction`."""
    objective_bound: float | None = None
    """A proven bound: at this demand, no plan has a higher objective. Under `minAccuracy` it holds for the plans
    that meet the same floors, and under `maxPricePerCorrectAnswer` for those that spend no more."""
    expected_accuracy: float | None = None
    """Accuracy over all queries, weighted by rate and task weight. A refused query scores 0."""
    shed_fraction: float | None = None
    """The share of queries that are refused, weighted the same way."""
    solve_seconds: float | None = None
    """How long the last solve took."""
    timed_out: bool | None = None
    """True if `timeLimit` cut the last solve short, so that a longer limit may give a better plan."""
    unmet_floors: Annotated[list[Message], Field(max_length=64)] | None = None
    """Each site and task whose `minAccuracy` the plan does not reach, and the budget that would mend it. Empty if
    every floor is met, and absent if no task has one."""
    reach: Annotated[list[TaskReach], Field(max_length=MAX_TASKS)] | None = None
    """How far each task's queries can ever travel. Absent unless a task has a `residency`, or a rule such as a link of
    0 stops some client's queries."""
    spend_per_hour: float | None = None
    """What the planned devices' queries to the cloud cost at this demand, escalations included. Absent if no task has
    a `cloudPrice`."""
    cloud_queries_per_hour: dict[str, float] | None = Field(None, max_length=MAX_TASKS)
    """For each task with a `cloudAccuracy` or a `cloudPrice`: how many of those queries there are. Absent if no task
    has a `cloudPrice`."""
    bottlenecks: list[Message] = Field([], max_length=64)
    """The budgets that bind most, and what relaxing each would buy."""
    shed_reasons: list[Message] = Field([], max_length=64)
    """Why queries are refused."""
    latency_cost: float | None = None
    """The accuracy that the plan gives up to keep the tasks' latency targets. Absent without a target."""
    latency_notes: Annotated[list[Message], Field(max_length=64)] | None = None
    """Why a latency target cannot be met, and which times are estimates rather than measurements."""
    cascade_gain: float | None = None
    """The part of `expectedAccuracy` that cascades gain over sending up the same shares at random. Absent unless a
    task has `confidence`."""
    cascade_notes: Annotated[list[Message], Field(max_length=64)] | None = None
    """For each task with `confidence`: where it is a cascade and what that gains, and why it is not one elsewhere."""
    surviving_tasks: Annotated[list[Name], Field(max_length=MAX_TASKS)] | None = None
    """The tasks that would survive the loss of any one edge: each client that gets answers now would still have a
    model, a stand-by edge or the cloud for them. That target may lack the capacity for all of their queries. Absent
    if no client uses an edge."""
    edge_loss_notes: Annotated[list[Message], Field(max_length=64)] | None = None
    """Where each of the other tasks would be refused, and what would keep it answered."""


class InferencePlanStatus(PlanSummary, Status):
    endpoint: Line | None = None
    """The URL of the Service that apps call."""
    devices: int | None = None
    """How many devices the plan covers."""
    ready_devices: int | None = None
    """How many of them serve their planned routes."""
    devices_ready: Line | None = None
    """`readyDevices/devices`, for kubectl's table."""
    last_planned_time: Timestamp | None = None
    """When the last round of planning ended."""
    late_fractions: dict[str, Share] | None = Field(None, max_length=MAX_TASKS)
    """For each task with a `latencyTarget`: the measured share of its queries that were late or refused."""


class InferencePlan(Resource):
    """An InferencePlan keeps the best models of a library running on the devices of some budgets, as demand changes."""

    kind: Literal["InferencePlan"] = "InferencePlan"
    spec: InferencePlanSpec
    """What to plan, and how."""
    status: InferencePlanStatus = InferencePlanStatus()
    """What the plan achieves, and how far it is in place."""
