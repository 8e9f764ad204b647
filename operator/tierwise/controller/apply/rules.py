"""Writes tightened rules to the gateways. It is the first thing that a pass writes, and it needs no plan."""

import asyncio
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from functools import partial

from tierwise.api import DevicePlanSpec
from tierwise.controller.apply.requests import WriteError
from tierwise.controller.apply.writer import WriteGroup, Writer, Writes
from tierwise.controller.observe.desired import DesiredState
from tierwise.controller.observe.devices import ObservedDevice
from tierwise.controller.observe.gateways.confirmations import Confirmations
from tierwise.controller.observe.observer import Observation
from tierwise.gateway import GatewayConfig
from tierwise.gateway.instructions import Instructions
from tierwise.kube import Api
from tierwise.manifests import gateways
from tierwise.planning import GatewayRules
from tierwise.rollout.rules import Gateway, RuleRollout


@dataclass(frozen=True)
class Enforcement:
    """How far the present rules had got when the pass began."""

    rollout: RuleRollout
    urgent: Mapping[str, GatewayConfig]
    unenforced: Set[str]
    """The nodes with a running gateway that has not confirmed them."""
    offline: Set[str]
    """The nodes with a gateway that are NotReady or have been deleted."""
    overdue: Set[str]


def enforcement(
    desired: DesiredState,
    devices: Mapping[str, ObservedDevice],
    specs: Mapping[str, DevicePlanSpec],
    confirmations: Confirmations,
    overdue: Set[str],
) -> Enforcement:
    nodes, wanted, found = desired.nodes, GatewayRules(desired.fleet, specs), {}
    offline = {node for node in devices if node not in nodes or nodes[node].unavailable == "NotReady"}
    for node, device in devices.items():
        config, pods = device.config, device.gateways.running
        # The pod of a device that has been removed drains for a moment without a config.
        if config or (pods and node in desired.fleet.members):
            confirmed = config is not None and confirmations.confirms(pods, config)
            found[node] = Gateway(config, confirmed, silent=node in offline or node in overdue)
    rollout = RuleRollout(wanted, found)
    unenforced = {node for node in found if not rollout.is_enforced_by(node)}
    return Enforcement(rollout, rollout.urgent(), unenforced, offline, overdue)


class RuleWriter:
    def __init__(self, api: Api, namespace: str, confirmations: Confirmations) -> None:
        self._writer, self._confirmations = Writer(api, namespace), confirmations

    async def write(self, observation: Observation, found: Enforcement) -> tuple[Observation, list[WriteError]]:
        """Returns the observation with the configs that it has written, for the rollout to go on from."""
        # Edges go first, since their clients hold queries until they have confirmed.
        order = sorted(found.urgent.values(), key=lambda config: config.tier != "edge")
        groups = [WriteGroup(partial(_config_map, observation, config)) for config in order]
        errors = await self._writer.write_groups(groups, observation.inventory) if groups else []
        written = found.urgent.keys() - {error.node for error in errors}
        devices = {
            **observation.devices,
            **{n: replace(observation.devices[n], config=found.urgent[n]) for n in written},
        }
        # A delivery annotates its pod again and again, which is of no use while the kubelet is away.
        running = {node: device.gateways.running for node, device in devices.items() if node not in found.offline}
        configs = {node: device.config for node, device in devices.items() if device.config}
        await asyncio.to_thread(lambda: [configs[node].version for node in written])  # hashing a large fleet's is slow
        self._confirmations.expect(running, configs, written, found.unenforced)
        return replace(observation, devices=devices), errors


def _config_map(observation: Observation, config: GatewayConfig) -> Writes:
    catalog, device = observation.catalog, observation.devices[config.node]
    agentless = device.gateways.agentless or not observation.has_agent(config.node)
    instructions = device.instructions or Instructions()
    return Writes([gateways.config_map(catalog.plan, config, instructions, catalog.limits, agentless)])
