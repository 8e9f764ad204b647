"""Answers the rollout's probes from the agents' reports, and says what to ask each agent for."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from tierwise.api import InferencePlanSpec
from tierwise.api.counts import Counts
from tierwise.api.gateway_report import GatewayReportSpec
from tierwise.contract.record import Signatures
from tierwise.controller.clock import Clock
from tierwise.controller.observe.gateways.agentless import AgentlessProbes
from tierwise.controller.observe.gateways.client import GatewayClient
from tierwise.controller.observe.gateways.confirmations import Confirmations
from tierwise.controller.observe.gateways.deliveries import Deliveries, HasArrived
from tierwise.controller.observe.gateways.pods import GatewayPod
from tierwise.controller.observe.gateways.probes import MetadataProbe, Probe, ReachProbe, VersionProbe
from tierwise.controller.observe.gateways.reports import Reports
from tierwise.gateway import Backend
from tierwise.gateway.instructions import Instructions, digest
from tierwise.kube import Api, Object
from tierwise.manifests.revisions import Revision
from tierwise.rollout import reports

_UNRESPONSIVE_SECONDS = 180  # twice what a kubelet takes to deliver a ConfigMap by itself
_FIRST_REPORT = timedelta(seconds=30)
_COUNTS_LAST_INTERVALS, _COUNTS_DELAY_SECONDS = 2.5, 5


@dataclass(frozen=True)
class ProbeResults:
    confirmed: Set[str]
    """The nodes on which a gateway runs, and every one that runs has the expected config."""
    reached: Mapping[str, Set[Backend]]
    """By node. One gateway's result holds for all on its node, since they share the node's Services."""
    responsive: Set[str]
    """The nodes on which a gateway runs, but for those with a probe that has been failing for minutes."""
    unreported: Set[str]
    """The nodes with a gateway whose agent has not written a report."""
    remarks: Mapping[str, str]
    """By node: what is wrong with its agent or its report, with the cure."""


class GatewayProber:
    def __init__(
        self, api: Api, client: GatewayClient, namespace: str, plan: str, clock: Clock, on_success: Callable[[], None]
    ) -> None:
        self._clock, self._on_success = clock, on_success
        self._reports = Reports(api, namespace, plan, clock)
        self._agentless = AgentlessProbes(client, clock, on_success)
        self._deliveries = Deliveries(api, namespace, clock)
        self.confirmations = Confirmations(
            self._reports, AgentlessProbes(client, clock, on_success), Deliveries(api, namespace, clock), clock
        )
        """Of tightened rules, which go out apart from the rollout."""
        self._probes: Set[Probe] = frozenset()
        self._failing_since: dict[str, float] = {}
        self._interval = 0.0
        self.running: Mapping[str, Sequence[GatewayPod]] = {}
        """By node, as of the last pass."""

    async def refresh(self) -> None:
        await self._reports.refresh()

    def receive(self, report: Object) -> None:
        """Takes a GatewayReport from the watch."""
        self._reports.put(report)

    def observe(self, running: Mapping[str, Sequence[GatewayPod]], policy: InferencePlanSpec) -> None:
        self.running, self._interval = running, policy.interval

    def run(self, probes: Set[Probe]) -> None:
        """From now on, these are the probes that `results` and `metadata` answer."""
        before, self._probes = self._probes, probes
        self._agentless.run({probe for probe in probes if not probe.gateway.has_agent})
        # A pass reads the metadata before it sets the probes, so it takes another to use what a report has already.
        if any(isinstance(probe, MetadataProbe) and self._result(probe) is not None for probe in probes - before):
            self._on_success()

    async def results(self) -> ProbeResults:
        await self._agentless.first_attempts()
        now, pods = self._clock.monotonic(), {probe.gateway for probe in self._probes}
        nodes, pending = {pod.node for pod in pods}, {probe for probe in self._probes if self._result(probe) is None}
        self._failing_since = {p.gateway.node: self._failing_since.get(p.gateway.node, now) for p in pending}
        reached: dict[str, set[Backend]] = defaultdict(set)
        for probe in self._probes - pending:
            if isinstance(probe, ReachProbe):
                reached[probe.gateway.node].add(probe.backend)
        with_agents = sorted((pod for pod in pods if pod.has_agent), key=lambda pod: (pod.created, pod.name))
        return ProbeResults(
            confirmed=nodes - {probe.gateway.node for probe in pending if isinstance(probe, VersionProbe)},
            reached=reached,
            responsive={node for node in nodes if now - self._failing_since.get(node, now) < _UNRESPONSIVE_SECONDS},
            unreported={pod.node for pod in with_agents if self._reports.of(pod) is None},
            remarks={pod.node: remark for pod in with_agents if (remark := self._remark(pod))},
        )

    def report(self, pod: GatewayPod) -> GatewayReportSpec | None:
        return report.spec if (report := self._reports.of(pod)) else None

    def metadata(self) -> dict[Revision, Signatures]:
        found = ((probe, self._result(probe)) for probe in self._probes if isinstance(probe, MetadataProbe))
        return {probe.revision: signatures for probe, signatures in found if signatures is not None}

    @property
    def misrouted(self) -> tuple[str, str] | None:
        """A node whose gateway was answered by a model's pod on another node, and that other node."""
        for pod in (pod for pods in self.running.values() for pod in pods):
            if (report := self._reports.of(pod)) and report.spec.answering_node:
                return pod.node, report.spec.answering_node
        return self._agentless.misrouted

    def instructions(self, nodes: Set[str], policy: InferencePlanSpec, unscraped: Set[str]) -> dict[str, Instructions]:
        """For each of the nodes. The agents on the `unscraped` ones are to report their counts."""
        describe: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
        for probe in self._probes:
            if isinstance(probe, MetadataProbe) and probe.gateway.has_agent:
                describe[probe.gateway.node][probe.backend.key] = tuple(sorted(set(probe.names.values())))
        return {
            node: Instructions(
                window=policy.prometheus.window,
                count_interval=policy.interval if node in unscraped else None,
                describe=dict(sorted(describe[node].items())),
                missing=tuple(sorted(pod.name for pod in self.running.get(node, ()) if self._is_overdue(pod))),
            )
            for node in nodes
        }

    def deliver(self, instructions: Mapping[str, Instructions]) -> None:
        """Has the kubelets refresh the volumes of the pods that lack the config or the instructions just written."""
        awaited: dict[tuple[str, Hashable], HasArrived] = {}
        for probe in self._probes:
            if isinstance(probe, VersionProbe):
                given = instructions.get(probe.gateway.node) if probe.gateway.has_agent else None
                wanted = digest(given.dump()) if given else None
                if not self._has_arrived(probe, wanted):
                    awaited[probe.gateway.name, (probe, wanted)] = partial(self._look_again, probe, wanted)
        self._deliveries.run(awaited)

    def counts(self) -> dict[str, list[Counts]]:
        """By node, those of each running gateway pod. Counts that an agent has stopped renewing are left out."""
        oldest = self._clock.monotonic() - _COUNTS_LAST_INTERVALS * self._interval - _COUNTS_DELAY_SECONDS
        found: dict[str, list[Counts]] = defaultdict(list)
        for pod in (pod for pods in self.running.values() for pod in pods):
            if (report := self._reports.of(pod)) and report.spec.counts and report.counts_seen_at >= oldest:
                found[pod.node].append(report.spec.counts)
        return dict(found)

    def close(self) -> None:
        self.run(frozenset())
        self._deliveries.run({})
        self.confirmations.close()

    def _result(self, probe: Probe) -> Signatures | None:
        """None unless the probe has succeeded. Only a MetadataProbe's result has anything in it."""
        if not probe.gateway.has_agent:
            return self._agentless.result(probe)
        if (report := self._reports.of(probe.gateway)) is None:
            return None
        if isinstance(probe, MetadataProbe):
            return reports.signatures(report.spec, probe.backend, probe.names)
        if isinstance(probe, ReachProbe):
            return {} if probe.backend.key in report.spec.reached else None
        return {} if reports.runs(report.spec, probe.version, probe.credentials) else None

    def _has_arrived(self, probe: VersionProbe, instructions_digest: str | None) -> bool:
        report = self._reports.of(probe.gateway)
        follows = instructions_digest is None or (report and report.spec.instructions == instructions_digest)
        return bool(follows) and self._result(probe) is not None

    async def _look_again(self, probe: VersionProbe, instructions_digest: str | None) -> bool:
        """A pass over a large fleet takes long, and a pod that has reported meanwhile needs no further annotation."""
        if probe.gateway.has_agent:
            await self._reports.refresh_one(probe.gateway)
        return self._has_arrived(probe, instructions_digest)

    def _is_overdue(self, pod: GatewayPod) -> bool:
        return pod.has_agent and self._reports.of(pod) is None and self._clock.now() - pod.created > _FIRST_REPORT

    def _remark(self, pod: GatewayPod) -> str | None:
        if (report := self._reports.of(pod)) is None:
            cure = f"check that the pod reaches the API server, and see `kubectl logs {pod.name} -c agent`"
            return f"its agent has not reported; {cure}" if self._is_overdue(pod) else None
        if report.fault:
            return f"the GatewayReport {pod.name} is not valid ({report.fault}); delete the pod"
        if report.spec.refusal:
            return f"its agent keeps the former routes, because {report.spec.refusal}"
        if report.spec.ignored_fields:
            cure = "set the chart's deviceImage to the operator's release"
            return f"its agent is too old for {', '.join(report.spec.ignored_fields)}, and runs without; {cure}"
        return None
