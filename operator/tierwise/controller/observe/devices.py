"""What one device's objects say is running on it."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from tierwise.api import DevicePlanSpec, DevicePlanStatus
from tierwise.contract.content import CONTENT_ANNOTATION
from tierwise.controller.observe import pods
from tierwise.controller.observe.gateways.pods import DeviceGateways
from tierwise.controller.observe.inventory import Inventory, LiveObject
from tierwise.gateway import GatewayConfig, state
from tierwise.gateway.instructions import INSTRUCTIONS_FILE, Instructions
from tierwise.kube import Object, kinds
from tierwise.manifests import gateways
from tierwise.manifests.revisions import Revision
from tierwise.rollout import Phase


@dataclass
class ObservedDevice:
    spec: DevicePlanSpec | None = None
    status: DevicePlanStatus = field(default_factory=DevicePlanStatus)
    config: GatewayConfig | None = None
    phases: dict[Revision, Phase] = field(default_factory=dict)
    deployments: dict[Revision, tuple[LiveObject, int]] = field(default_factory=dict)
    """Each with its replicas."""
    contents: dict[Revision, str | None] = field(default_factory=dict)
    """The content hash on each of those Deployments."""
    downloads: dict[Revision, tuple[LiveObject, bool]] = field(default_factory=dict)
    """Each with whether it has finished."""
    causes: dict[Revision, str] = field(default_factory=dict)
    """Why each failing revision fails."""
    gateways: DeviceGateways = field(default_factory=DeviceGateways)
    instructions: Instructions | None = None
    """What its agent has been told to report."""
    gateway_failure: str | None = None
    gateway_ready: bool = False
    cloud_secrets: set[str | None] = field(default_factory=set)
    """The cloud's Secret that each running gateway pod has mounted."""

    @property
    def counting(self) -> bool:
        """Whether its agent has been told to report the device's counts."""
        return bool(self.instructions and self.instructions.count_interval)

    @property
    def ready(self) -> set[Revision]:
        return {revision for revision, phase in self.phases.items() if phase is Phase.READY}


def observe_device(
    inventory: Inventory, node: str, now: datetime, start_timeout: float, available_since: datetime | None
) -> ObservedDevice:
    device = ObservedDevice()
    for live in inventory.on(node, kinds.CONFIG_MAP):
        _add_config_map(device, live.unpack().get("data", {}))
    for live in inventory.on(node, kinds.DEVICE_PLAN):
        item = live.unpack()
        device.spec = DevicePlanSpec.model_validate(item["spec"])
        device.status = DevicePlanStatus.model_validate(item.get("status") or {})

    for live in inventory.on(node, kinds.DEPLOYMENT):
        item = live.unpack()
        rejection = _replica_failure(item, live.component)
        if live.component == "gateway":
            device.gateway_failure = rejection
            device.gateways.add_deployment(item)
        elif (revision := Revision.of(item)) and not live.deleting:
            replicas = item["spec"]["replicas"]
            device.deployments[revision] = live, replicas
            device.contents[revision] = item["metadata"]["annotations"].get(CONTENT_ANNOTATION)
            stopping = Phase.STOPPING if item.get("status", {}).get("replicas") else Phase.STOPPED
            device.phases[revision] = Phase.STARTING if replicas else stopping
            if rejection and replicas:
                device.causes[revision] = rejection

    ended: dict[Revision, list[Object]] = defaultdict(list)
    for live in inventory.on(node, kinds.POD):
        pod = live.unpack()
        cause = None if live.deleting else pods.failure(pod, now, start_timeout, available_since)
        if live.component == "gateway":
            _add_gateway_pod(device, live, pod, cause)
            device.gateways.add_pod(node, pod)
        elif revision := Revision.of(pod):
            _add_model_pod(device, revision, live, pod, cause)
            if pods.has_ended(pod) and device.phases.get(revision) is Phase.STARTING:
                ended[revision].append(pod)
    device.causes |= {revision: cause for revision in ended if (cause := pods.rejections(ended[revision], now))}
    device.causes = {r: cause for r, cause in device.causes.items() if device.phases.get(r) is not Phase.READY}
    return device


def _add_config_map(device: ObservedDevice, files: Mapping[str, str]) -> None:
    """A file that someone has spoilt counts as missing, and is written again."""
    with suppress(state.UnusableState):
        device.config = state.load(files.get(state.STATE_FILE, ""))
    with suppress(ValueError):
        device.instructions = Instructions.model_validate_json(files.get(INSTRUCTIONS_FILE, ""))


def _add_gateway_pod(device: ObservedDevice, live: LiveObject, pod: Object, cause: str | None) -> None:
    if not pods.has_ended(pod):
        device.gateway_failure = device.gateway_failure or cause
    device.gateway_ready |= pods.is_ready(pod) and not live.deleting
    if pods.runs_envoy(pod):
        device.cloud_secrets.add(pod["metadata"]["annotations"].get(gateways.CLOUD_SECRET_ANNOTATION))


def _add_model_pod(
    device: ObservedDevice, revision: Revision, live: LiveObject, pod: Object, cause: str | None
) -> None:
    phase = device.phases.get(revision)
    if live.component == "download":
        if live.deleting:
            return
        device.downloads[revision] = live, pod["status"].get("phase") == "Succeeded"
    elif pods.has_ended(pod):
        return  # evicted, say; it holds no memory, and its Deployment has made another
    elif phase not in (Phase.STARTING, Phase.READY):
        device.phases[revision] = Phase.STOPPING
        return
    elif pods.is_ready(pod) and not live.deleting:
        device.phases[revision] = Phase.READY
    if cause:
        device.causes[revision] = cause


def _replica_failure(deployment: Object, component: str | None) -> str | None:
    """Why the API server does not admit the Deployment's pod, as under a quota, a LimitRange or a policy."""
    for condition in deployment.get("status", {}).get("conditions", []):
        if condition["type"] == "ReplicaFailure" and condition["status"] == "True":
            overrides = "spec.gatewayPods" if component == "gateway" else "spec.modelPods or the model's `pod`"
            # The cure comes first, because a policy's message can be long enough to be cut short.
            cure = f"change the namespace's rule, or meet it with {overrides}"
            return f"its pod was refused ({cure}): {condition.get('message', 'no reason given')}"
    return None
