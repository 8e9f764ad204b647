"""What a back end tells the rollout, and what it gets back."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto

from tierwise.api import Route
from tierwise.gateway.config import Backend, Cascade, Deadline, GatewayConfig, Rule

NO_RULE = Rule()


@dataclass(frozen=True, order=True)
class Instance:
    """One revision of one model. A changed `uri` is another instance, and is swapped in like any other model."""

    model: str
    revision: str
    memory: float = field(compare=False)
    tasks: frozenset[str] = field(compare=False)
    backend: Backend = field(compare=False)
    extended_resources: Mapping[str, int] = field(default_factory=dict, compare=False)
    """Its need of accelerators and the like, by Kubernetes' name for each."""

    @property
    def requests(self) -> dict[str, float]:
        """All that it takes of a device, from when it starts until it has stopped."""
        return {"memory": self.memory} | {name: count for name, count in self.extended_resources.items() if count}


class Phase(Enum):
    STARTING = auto()
    """Meant to run and holding its resources, but not ready: new, or restarting after a crash."""
    READY = auto()
    STOPPING = auto()
    """Told to stop, and still holding its resources."""
    STOPPED = auto()
    """Holds no resources, and can be started again although the library may have forgotten it."""


@dataclass(frozen=True)
class Goal:
    """What the plan wants of one device."""

    memory: float
    instances: tuple[Instance, ...]
    routes: tuple[Route, ...]
    gateway: GatewayConfig
    """The gateway's identity, time-outs and rules. The rollout fills in the rest."""
    upstream: Backend | None = None
    """What takes the upstream share: a client's edge, named after its node, or the cloud."""
    cloud_tasks: frozenset[str] = frozenset()
    """The tasks that may go to the cloud."""
    extended_resources: Mapping[str, int] = field(default_factory=dict)
    """The device's supply. A resource that is not named here has no limit."""
    mismatched: Set[tuple[Instance, str]] = frozenset()
    """Instances, each with a task whose contract it does not fit. It never gets that task's queries."""
    deadlines: Mapping[str, Deadline] = field(default_factory=dict)
    """By task, for those with a latency target."""
    cascades: Mapping[str, Cascade] = field(default_factory=dict)
    """By task, for those whose planned model tries first."""
    probe_share: float = 0
    """The least share of each task to send up, so that a degraded link goes on being measured."""
    standbys: tuple[Backend, ...] = ()
    """What a client turns to when its edge fails, in order: other edges of its site, and then the cloud."""
    lost_edges: tuple[Backend, ...] = ()
    """The edges that a client is planned without, because they are held or the link to them is down."""
    other_edges: tuple[Backend, ...] = ()
    """The rest of the site's edges. They get no queries, but the agent checks them for the next plan."""
    round_trips: Mapping[str, float] = field(default_factory=dict)
    """Seconds to each edge besides `upstream`, by its name."""
    cloud_rates: Mapping[str, float] = field(default_factory=dict)
    """By task: the queries a second that the cloud's link has room for, where the cloud stands by."""
    rationed_tasks: frozenset[str] = frozenset()
    """The tasks for which the cap on spending leaves too little for the cloud to stand in during a swap."""

    def rule(self, task: str) -> Rule:
        return (self.gateway.rules or {}).get(task, NO_RULE)

    @property
    def upstreams(self) -> tuple[Backend, ...]:
        return *filter(None, [self.upstream]), *self.standbys, *self.lost_edges, *self.other_edges

    @property
    def planned_edges(self) -> list[Backend]:
        return [backend for backend in (self.upstream, *self.standbys) if backend and backend.kind == "edge"]

    @property
    def lost_names(self) -> set[str]:
        return {edge.name for edge in self.lost_edges}

    @property
    def cloud(self) -> Backend | None:
        return next(
            (backend for backend in (self.upstream, *self.standbys) if backend and backend.kind == "cloud"), None
        )

    @property
    def capacity(self) -> dict[str, float]:
        return {"memory": self.memory, **self.extended_resources}

    @property
    def planned_mismatches(self) -> frozenset[Instance]:
        """Instances that were planned for a task before it was known that they do not fit it."""
        planned = {(route.model, route.task) for route in self.routes} if self.mismatched else set()
        return frozenset(instance for instance, task in self.mismatched if (instance.model, task) in planned)


@dataclass(frozen=True)
class Observed:
    """What a back end finds on one device."""

    instances: Mapping[Instance, Phase] = field(default_factory=dict)
    downloads: Mapping[Instance, bool] = field(default_factory=dict)
    """The downloads that were asked for, and whether each has finished."""
    failed: Set[Instance] = frozenset()
    """Those that did not become ready. The back end decides when to try them again."""
    config: GatewayConfig | None = None
    """The last one written."""
    confirmed: bool = False
    """The gateway has said that it runs `config`."""
    reached: Set[Backend] = frozenset()
    """The ready models and edges that have answered the gateway since it last routed to them. An agent also says
    which of the edges that are routed to answer now."""
    silent: bool = False
    """The gateway is down, or has not answered a probe for minutes. Other devices do not wait for this one."""
    cloud_secrets: Set[str | None] = frozenset()
    """The name of the cloud Secret that each running gateway pod has mounted, or None for a pod without one."""
    has_agent: bool = True
    """The gateway's agent keeps queries from a model while it is down, and uses it again when it is back."""

    @property
    def in_use(self) -> frozenset[Backend]:
        """Every backend that the gateway may be sending queries to."""
        if self.config is None:
            # The config may have been deleted under a running gateway.
            return frozenset(i.backend for i, phase in self.instances.items() if phase is Phase.READY)
        return self.config.routed if self.confirmed else self.config.routed.union(self.config.draining)

    def may_route_to(self, backend: Backend) -> bool:
        """Whether the gateway has loaded the backend's cluster and has reached the backend.

        Envoy fails requests for a cluster that arrives together with its route, and a node drops those for a Service
        that its kube-proxy has not heard of.
        """
        if self.config is None or backend in self.config.routed:
            return True
        declared = backend in (self.config.backends if self.confirmed else self.config.draining)
        return declared and (backend in self.reached or backend.kind == "cloud")


@dataclass(frozen=True)
class Device:
    goal: Goal | None
    """None for a device that has left the plan."""
    observed: Observed


class WaitReason(StrEnum):
    """Why a device is not serving its planned routes yet. The values are the reasons of its Ready condition."""

    PLANNING = "Planning"
    QUEUED = "Queued"
    DOWNLOADING = "Downloading"
    STARTING_MODELS = "StartingModels"
    STOPPING_MODELS = "StoppingModels"
    MODEL_FAILED = "ModelFailed"
    AWAITING_GATEWAY = "AwaitingGateway"
    AWAITING_NETWORK = "AwaitingNetwork"
    AWAITING_SITE = "AwaitingSite"
    RETIRING = "Retiring"


@dataclass(frozen=True)
class Wait:
    reason: WaitReason
    message: str


@dataclass(frozen=True)
class Step:
    """What should exist now. An observed instance or download that is not named here is to be removed."""

    run: frozenset[Instance]
    stop: frozenset[Instance]
    """Stop these, but keep what it takes to start them again."""
    download: frozenset[Instance]
    config: GatewayConfig
    waiting: Wait | None
    """Why the planned routes are not being served yet. None once they are, and nothing else is left."""
    refusing: tuple[str, ...] = ()
    """Tasks that get 429 beyond their planned share, because nothing can answer them for now."""
    holding: tuple[str, ...] = ()
    """Tasks whose queries wait at the gateway, because a swap has left nothing that can answer them."""

    @property
    def disruption(self) -> str | None:
        """What callers notice of the change, in words for a status. None if they notice nothing."""
        parts = [f"refusing {', '.join(self.refusing)} with 429 for now"] if self.refusing else []
        parts += [f"holding queries for {', '.join(self.holding)} until a model is ready"] if self.holding else []
        return "; ".join(parts) or None
