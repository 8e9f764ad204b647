"""Puts together what runs on a plan's devices and what users have asked for."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from tierwise.api import DevicePlanSpec, Tier
from tierwise.api.gateway_report import GatewayReportSpec
from tierwise.contract.record import Signatures
from tierwise.contract.tracker import Contracts, ContractTracker
from tierwise.controller.observe.contracts import record
from tierwise.controller.observe.contracts.evidence import gather
from tierwise.controller.observe.desired import DesiredState
from tierwise.controller.observe.devices import ObservedDevice, observe_device
from tierwise.controller.observe.failures import Failures
from tierwise.controller.observe.gateways.pods import GatewayPod
from tierwise.controller.observe.inventory import Inventory, LiveObject
from tierwise.controller.observe.outages import Outages
from tierwise.kube import Api, Object, kinds
from tierwise.manifests import gateways
from tierwise.manifests.models import Catalog
from tierwise.manifests.pods import Images
from tierwise.manifests.revisions import Revision
from tierwise.planning import AllocatableGrace, without_links
from tierwise.rollout.links import ClientGateway, LinkWatch

ReportOf = Callable[[GatewayPod], GatewayReportSpec | None]


@dataclass(frozen=True)
class Observation:
    time: datetime
    desired: DesiredState
    """Its fleet is the one to plan, which also depends on what has been observed."""
    catalog: Catalog
    inventory: Inventory
    devices: Mapping[str, ObservedDevice]
    """For each node that has any of the plan's objects."""
    failures: Failures
    contracts: Contracts
    deadlines: list[datetime]
    """When this observation goes out of date without any change to an object."""
    clients: Mapping[str, ClientGateway]
    """For each client that has a config."""

    @property
    def stored_specs(self) -> dict[str, DevicePlanSpec]:
        return {node: device.spec for node, device in self.devices.items() if device.spec}

    def device(self, node: str) -> ObservedDevice:
        return self.devices.get(node) or ObservedDevice()

    def gateway_deployment(self, node: str, tier: Tier) -> Object:
        """As it is to be."""
        catalog, has_agent, has_link = self.catalog, self.has_agent(node), self.may_call_cloud(node)
        return gateways.deployment(catalog.plan, node, tier, catalog.images, catalog.limits, has_agent, has_link)

    def may_call_cloud(self, node: str) -> bool:
        return self.desired.fleet.may_call_cloud(self.desired.fleet.devices[node])

    def has_agent(self, node: str) -> bool:
        """Whether its gateway is to have one. It is, until the device image has turned out to lack the agent."""
        return self.catalog.images.device not in self.device(node).gateways.images_without_agent

    def unjudged(self, node: str) -> set[Revision]:
        """Its ready models of which it is not yet known whether they fit their tasks."""
        return {revision for revision in self.device(node).ready if not self.contracts.is_judged(revision)}


class Observer:
    def __init__(self, api: Api, images: Images) -> None:
        self._api, self._images = api, images
        self._inventory, self._outages = Inventory(), Outages()
        self._allocatable, self._links = AllocatableGrace(), LinkWatch()
        self._contracts: ContractTracker | None = None
        self._steady: dict[str, tuple[list[LiveObject], ObservedDevice]] = {}

    async def refresh(self, desired: DesiredState) -> None:
        plan = desired.fleet.plan
        await self._inventory.refresh(self._api, plan.metadata.namespace, plan.metadata.name, plan.spec.mode == "Apply")
        self._contracts = self._contracts or ContractTracker(await record.load(self._api, plan))

    async def observe(
        self, desired: DesiredState, metadata: Mapping[Revision, Signatures], report_of: ReportOf, now: datetime
    ) -> Observation:
        """From the objects of the last `refresh`, and the `metadata` just read. The fleet must have a library."""
        plan, library, inventory = desired.fleet.plan, desired.fleet.library, self._inventory
        assert library is not None and self._contracts is not None
        self._outages.update(desired.nodes, now)
        devices = await self.devices(desired, now)
        clients = await asyncio.to_thread(self._observe_links, desired, devices, report_of, now)
        with_pods = {pod.node for pod in inventory.all(kinds.POD) if pod.node}
        grace_periods = self._outages.grace_periods(desired.fleet, with_pods, self._links.down, now)
        desired = desired.holding(dict.fromkeys(grace_periods, "it may be cut off together with its edge"))
        if not desired.complete:
            unclaimed = inventory.nodes - desired.fleet.devices.keys()
            desired = desired.holding(dict.fromkeys(unclaimed, "a budget cannot be read"))

        desired = replace(desired, fleet=without_links(desired.fleet, self._links.down))
        catalog = Catalog(plan, library, self._images, desired.limit_ranges)
        stored = {node: device.spec for node, device in devices.items() if device.spec}
        desired = replace(desired, fleet=self._allocatable.apply(desired.fleet, desired.nodes, stored, now))
        failures = Failures(desired.fleet, catalog, devices, now)
        revisions = self._contracts.with_metadata(metadata.items())
        evidence = await asyncio.to_thread(gather, revisions, desired.fleet, catalog, inventory, devices, failures)
        contracts = await asyncio.to_thread(self._contracts.update, evidence, now)
        desired = replace(desired, fleet=replace(desired.fleet, mismatches=contracts.mismatches()))
        deadlines = [
            *contracts.undecided.values(),
            *grace_periods.values(),
            *failures.retry_times(),
            *self._allocatable.deadlines,
            *(datetime.fromtimestamp(due, UTC) for due in self._links.deadlines),
        ]
        return Observation(now, desired, catalog, inventory, devices, failures, contracts, deadlines, clients)

    async def devices(self, desired: DesiredState, now: datetime) -> dict[str, ObservedDevice]:
        """From the objects of the last `refresh`. Unlike `observe`, it draws no conclusion that a later pass keeps."""
        return await asyncio.to_thread(self._observe_devices, now, desired.fleet.plan.spec.start_timeout)

    def _observe_links(
        self, desired: DesiredState, devices: Mapping[str, ObservedDevice], report_of: ReportOf, now: datetime
    ) -> dict[str, ClientGateway]:
        clients = {
            node: ClientGateway(device.config, list(filter(None, map(report_of, device.gateways.running))), device.spec)
            for node, device in devices.items()
            if device.config and device.config.tier == "client"
        }
        started = {node for node, device in devices.items() if device.gateway_ready or device.gateway_failure}
        self._links.update(clients, set(desired.fleet.edges) - started, now.timestamp())
        return clients

    def _observe_devices(self, now: datetime, start_timeout: float) -> dict[str, ObservedDevice]:
        """Time changes nothing on a device whose pods are all ready, so it is read again only if an object changes."""
        inventory, devices, before, self._steady = self._inventory, {}, self._steady, {}
        for node in inventory.nodes:
            objects = inventory.on(node)
            seen, device = before.pop(node, (None, None))
            if device is None or seen != objects:
                device = observe_device(inventory, node, now, start_timeout, self._outages.changed_at.get(node))
            if device.gateway_ready and len(inventory.on(node, kinds.POD)) == len(device.ready) + 1:
                self._steady[node] = objects, device
            devices[node] = device
        return devices
