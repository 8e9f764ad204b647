"""Whether gateways have confirmed a tightened rule.

The rollout's probes cannot tell: they leave out held and retiring devices, and pause while a plan is being solved.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import datetime, timedelta
from functools import partial

from tierwise.controller.clock import Clock
from tierwise.controller.observe.gateways.agentless import AgentlessProbes
from tierwise.controller.observe.gateways.deliveries import Deliveries
from tierwise.controller.observe.gateways.pods import GatewayPod
from tierwise.controller.observe.gateways.probes import VersionProbe
from tierwise.controller.observe.gateways.reports import Reports
from tierwise.gateway import GatewayConfig

PATIENCE = timedelta(seconds=30)
"""A gateway that has not confirmed a rule after this long is no longer expected to do so soon."""


class Confirmations:
    def __init__(self, reports: Reports, agentless: AgentlessProbes, deliveries: Deliveries, clock: Clock) -> None:
        self._reports, self._agentless, self._deliveries, self._clock = reports, agentless, deliveries, clock
        self._probes: Set[VersionProbe] = frozenset()
        self._due: dict[str, datetime] = {}

    def confirms(self, pods: Sequence[GatewayPod], config: GatewayConfig) -> bool:
        """Whether there is a pod, and each runs this config. The plan's Secret has no bearing on a rule."""
        return bool(pods) and all(self._has_arrived(_probe(pod, config)) for pod in pods)

    def expect(
        self,
        running: Mapping[str, Sequence[GatewayPod]],
        configs: Mapping[str, GatewayConfig],
        written: Iterable[str],
        unenforced: Set[str],
    ) -> None:
        """Has the kubelets deliver the configs that were just `written` for a rule, until their pods run them."""
        nodes = {*written, *unenforced, *(probe.gateway.node for probe in self._probes if not self._has_arrived(probe))}
        self._probes = {_probe(pod, configs[node]) for node in nodes & configs.keys() for pod in running.get(node, ())}
        self._agentless.run({probe for probe in self._probes if not probe.gateway.has_agent})
        awaited = (probe for probe in self._probes if not self._has_arrived(probe))
        self._deliveries.run({(probe.gateway.name, probe): partial(self._look_again, probe) for probe in awaited})
        self._due = {node: self._due.get(node) or self._clock.now() + PATIENCE for node in unenforced}

    @property
    def overdue(self) -> set[str]:
        now = self._clock.now()
        return {node for node, due in self._due.items() if due <= now}

    @property
    def deadlines(self) -> list[datetime]:
        """When `overdue` will next grow."""
        now = self._clock.now()
        return sorted(due for due in self._due.values() if due > now)[:1]

    def close(self) -> None:
        self.expect({}, {}, (), frozenset())

    def _has_arrived(self, probe: VersionProbe) -> bool:
        if not probe.gateway.has_agent:
            return probe in self._probes and self._agentless.result(probe) is not None
        report = self._reports.of(probe.gateway)
        return report is not None and report.spec.version == probe.version

    async def _look_again(self, probe: VersionProbe) -> bool:
        if probe.gateway.has_agent and not self._has_arrived(probe):
            await self._reports.refresh_one(probe.gateway)
        return self._has_arrived(probe)


def _probe(pod: GatewayPod, config: GatewayConfig) -> VersionProbe:
    return VersionProbe(pod, config.version, config_map_versions=())
