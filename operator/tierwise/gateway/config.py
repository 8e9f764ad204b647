"""What one device's gateway should do, in the plan's words rather than Envoy's."""

from collections.abc import Iterable, Sequence, Set
from functools import cached_property
from typing import Literal

from pydantic import Field

from tierwise import names
from tierwise.api.confidence import Confidence
from tierwise.api.meta import Schema, Tier
from tierwise.gateway.access.state import Access


class Backend(Schema):
    """Somewhere to send a query. Any difference makes it another backend, so Envoy never redefines a cluster."""

    kind: Literal["model", "edge", "cloud"]
    name: str
    """The model's name, the edge's node name, or `cloud`."""
    url: str
    """Scheme, host and port; for the cloud also a path prefix, and the host may be a name."""
    served_as: str | None = None
    """The model name that this server knows. Without it, the task's name stays in the path."""
    token: str | None = None
    """The file, in the cloud Secret's folder, that holds the bearer token to send."""
    private_ca: bool = False
    """Trust the `ca.crt` of the cloud's Secret instead of the system's authorities."""
    secret: str | None = None
    """The name of the cloud's Secret. A pod that has mounted another one uses the backend which names that one."""
    grpc_url: str | None = None
    """Where another runtime or the cloud takes gRPC. The built-in server and edges need no such address."""

    def shares_credentials_with(self, other: "Backend") -> bool:
        """Whether a pod that can call this cloud can call the other too."""
        if self.secret is None:  # none is needed, or an earlier release stored the backend without the name
            return (self.token, self.private_ca) == (other.token, other.private_ca)
        return self.secret == other.secret

    @property
    def mutual_tls(self) -> bool:
        return self.kind == "edge" and self.url.startswith("https:")

    @property
    def key(self) -> str:
        return f"{self.kind}-{names.digest(self.manifest())}"


def in_order(backends: Iterable[Backend]) -> list[Backend]:
    """An order that is the same in every process, so that equal configs have one version."""
    return sorted(backends, key=lambda backend: backend.key)


class Deadline(Schema):
    """How a task's latency target is shared between attempts. All are seconds."""

    target: float
    local_reserve: float = 0
    """Held back from a first attempt upstream, so that the local model can still answer."""
    upstream_reserve: float = 0
    """Held back from a first attempt on the local model."""
    round_trip: float = 0
    """To a client's edge, unless its target has its own."""


class Cascade(Schema):
    """The route's first target, a local model, tries first, and the queries that it is least sure of go up."""

    escalated_share: float
    """The part of the first upstream target's share that the local model tries first. The rest goes straight up."""
    confidence: Confidence
    quantiles: tuple[float, ...] = ()
    """The profiled confidences, in rising order, between which the live ones are counted."""


class Target(Schema):
    """A backend that may answer a task's queries."""

    backend: Backend
    share: float = 0
    """The share of the task's queries that start here. A target with none still takes the others' failures."""
    max_rate: float | None = None
    """Queries a second that may start here. Those above it start at the first other target, if there is one."""
    standby: bool | None = None
    """It is not the planned upstream, so its attempts say nothing about the link that the plan counts on."""
    round_trip: float | None = None
    """Seconds to a stand-by edge."""


def taking_over(targets: Sequence[Target], gone: Set[Backend]) -> list[Target]:
    """The targets that are not gone. The first of them has the others' shares too."""
    moved = sum(target.share for target in targets if target.backend in gone)
    left = [target for target in targets if target.backend not in gone]
    if left and moved:
        left[0] = left[0].model_copy(update={"share": left[0].share + moved})
    return left


class TaskRoute(Schema):
    """Where one task's queries may go, and in which shares."""

    task: str
    targets: tuple[Target, ...] = ()
    """Every permitted target, with local models before upstream ones. A query starts at the target that the shares
    draw, and fails over to the others in this order, but from one edge to the other edges first. It never goes
    anywhere else."""
    shed_share: float = 1
    held_share: float | None = None
    """While a swap leaves the task without a target: the share that waits at the gateway for the next one."""
    max_rate: float | None = None
    """Queries a second to admit. If set, only those above it are refused, in place of `shed_share`."""
    deadline: Deadline | None = None
    cascade: Cascade | None = None
    """Without effect unless the route has both a local model and an upstream target."""

    @property
    def backends(self) -> tuple[Backend, ...]:
        return tuple(target.backend for target in self.targets)

    @property
    def local(self) -> Backend | None:
        """The first of the targets that is a model on this device."""
        return next((backend for backend in self.backends if backend.kind == "model"), None)

    @property
    def upstream(self) -> Backend | None:
        """The first of the targets that is an edge or the cloud."""
        return next((backend for backend in self.backends if backend.kind != "model"), None)

    @property
    def local_share(self) -> float:
        return sum(target.share for target in self.targets if target.backend.kind == "model")

    @property
    def upstream_share(self) -> float:
        return sum(target.share for target in self.targets if target.backend.kind != "model")

    @property
    def escalated_share(self) -> float:
        """The part of the first upstream target's share that the local model tries first."""
        above = next((target for target in self.targets if target.backend.kind != "model"), None)
        return min(self.cascade.escalated_share, above.share) if self.cascade and self.local and above else 0


class Rule(Schema):
    """Where one task's queries may not go from this gateway, whatever its routes say, and what the cloud may get.

    Each text is a sentence that names the object and the field which forbid the step. A refusal quotes it.
    """

    no_queries: str | None = None
    """On an edge: why it takes none of the task's queries."""
    no_edge: str | None = None
    """On a client: why it sends none to any edge."""
    no_edges: dict[str, str] | None = None
    """On a client, by node: why it sends none to that edge."""
    no_cloud: str | None = None
    """Why it sends none to the cloud."""
    edge_rules: tuple[str, ...] | None = None
    """On a client: why its edges send none to the cloud. The client refuses what the plan has no room for on those
    edges without asking them, so it must know these to quote them."""
    cloud_price: float | None = None
    """What the cloud charges for a query. One that it may have answered is never sent there again."""
    max_cloud_rate: float | None = None
    """This gateway's part of the plan's cap on spending, in queries a second. No attempt exceeds it."""
    awaited_edges: tuple[str, ...] | None = None
    """On a client: the edges that may still forward the task to the cloud, and are about to confirm `no_cloud`. They
    keep their place in the route, but get no query. A query that has no other target is held."""
    unconfirmed: bool | None = None
    """For the operator: the gateway may still be on a version whose rule is looser."""
    draining_cloud: bool | None = None
    """For the operator: that version may send the task to the cloud, which `no_cloud` forbids."""

    def forbids(self, backend: Backend) -> str | None:
        """Why the backend may get none of the task's queries, or None if it may."""
        if self.no_queries or backend.kind == "model":
            return self.no_queries
        if backend.kind == "cloud":
            return self.no_cloud
        return self.no_edge or (self.no_edges or {}).get(backend.name)


class GatewayConfig(Schema):
    namespace: str
    plan: str
    node: str
    tier: Tier
    routes: tuple[TaskRoute, ...] = ()
    rules: dict[str, Rule] | None = None
    """By task. None while nothing restricts or prices any task's queries here."""
    attempt_timeout: float = 5
    """Seconds that a model or the cloud may take, besides batching."""
    batch_window: float = 0
    """Seconds; the edges' window, which a client must also allow for."""
    concurrency: dict[str, int] | None = None
    """By model's name: the most queries to have in flight to it."""
    access: Access | None = None
    """None while the plan admits everybody."""
    allowed_origins: tuple[str, ...] | None = None
    """The origins whose web pages may call the gateway."""
    spare: tuple[Backend, ...] = ()
    """Declared one confirmed version before any route uses them."""
    draining: tuple[Backend, ...] = ()
    """No longer routed to, but the gateway may still be on a version that does."""
    serial: int = 0
    """Counts changes. Without it, a gateway that lags at A would seem to have been through A, B and A again."""
    stated_version: str | None = Field(None, exclude=True)
    """In an agent: the version that the operator gave the state, which may have fields that the agent has ignored."""

    @cached_property
    def routed(self) -> frozenset[Backend]:
        return frozenset(backend for route in self.routes for backend in route.backends)

    @cached_property
    def backends(self) -> frozenset[Backend]:
        """Every cluster that Envoy needs."""
        return self.routed.union(self.spare, self.draining)

    @cached_property
    def clouds(self) -> dict[str | None, Backend]:
        """The cloud that a pod uses, by the name of the Secret that the pod has mounted. A routed one wins."""
        declared = (*self.draining, *self.spare, *(backend for route in self.routes for backend in route.backends))
        return {backend.secret: backend for backend in declared if backend.kind == "cloud"}

    @cached_property
    def version(self) -> str:
        return self.stated_version or f"{self.serial}-{names.digest(self.manifest())}"

    def rule(self, task: str) -> Rule | None:
        return (self.rules or {}).get(task)

    def with_routes(self, routes: tuple[TaskRoute, ...]) -> "GatewayConfig":
        """The same version and the same clusters, with routes that use only some of the backends."""
        if routes == self.routes:
            return self
        unused = self.routed.difference(backend for route in routes for backend in route.backends)
        changes = {"routes": routes, "spare": (*self.spare, *in_order(unused)), "stated_version": self.version}
        # A copy would keep the cached properties.
        return GatewayConfig(**{name: getattr(self, name) for name in GatewayConfig.model_fields} | changes)
