"""The operator's loop, over processes: measure, decide, and roll the decision out."""

import asyncio
import contextlib
import dataclasses
import math
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType

from tierwise import planning, rollout
from tierwise.api.counts import CountsByNode
from tierwise.contract import Mismatch
from tierwise.contract.record import Record
from tierwise.contract.tracker import Contracts, ContractTracker
from tierwise.demand import Estimator, answers_from_counts, reading_from_counts
from tierwise.gateway import Backend
from tierwise.gateway.instructions import Instructions
from tierwise.local.cloud import Cloud
from tierwise.local.contracts import judge
from tierwise.local.device import LocalDevice
from tierwise.local.envoy import GatewayError
from tierwise.local.links import link_news, links_down
from tierwise.local.measurements import Measurements
from tierwise.local.models import Downloads, Launcher
from tierwise.local.process import free_port
from tierwise.planning.phrases import some
from tierwise.rollout.links import LinkWatch
from tierwise.rollout.rules import Gateway, RuleRollout

_STEP_SECONDS = 0.05
_SETTLED_STEP_SECONDS = 0.2
_LONGEST_COUNT_SECONDS = 1.0
_FIRST_PLAN_SECONDS = 60
_RESTART_SECONDS = 2

Say = Callable[[str], None]
Clock = Callable[[], float]


class Loop:
    def __init__(
        self,
        fleet: planning.Fleet,
        devices: dict[str, LocalDevice],
        cloud: Backend | None,
        say: Say,
        clock: Clock = time.monotonic,
    ) -> None:
        self.devices, self._declared, self._links = devices, fleet, LinkWatch()
        self.fleet = fleet
        """As it is planned now: with the models that do not fit their tasks, and without the links that are down."""
        self.decision: planning.Decision | None = None
        self.rates: planning.Rates = {}
        """The demand that the last decision was made for. It lacks clients that have not been measured yet."""
        self.serving = asyncio.Event()
        """Set once the first plan is being served, or has taken so long that the devices that are ready go ahead."""
        self._cloud, self._say, self._clock = cloud, say, clock
        self.edges = {edge: Backend(kind="edge", name=edge, url=devices[edge].gateway.url) for edge in fleet.edges}
        """How clients reach each edge."""
        self._policy = fleet.plan.spec
        self._tracker = ContractTracker(Record())
        self.contracts = self._judge()
        # Nobody sends queries before the first plan is served, so the agents keep next to nothing of that time.
        self._counting, self._counted_from = Instructions(window=_STEP_SECONDS), math.inf
        self._replan, self._step = asyncio.Event(), asyncio.Event()
        for device in devices.values():
            device.gateway.on_report = self._hurry

    @property
    def settled(self) -> bool:
        """Whether every device that answers serves its planned routes."""
        return not any(device.waiting and not self._is_silent(node) for node, device in self.devices.items())

    def _is_silent(self, node: str) -> bool:
        """On loopback, a link is down only if the edge's gateway has stopped."""
        return any(edge == node for _, edge in self._links.down)

    def has_cascade(self, client: str, task: str) -> bool:
        """Whether the client runs the task as a cascade, or sends some of it to an edge that does."""
        route, edge = self.devices[client].route(task), self.devices[client].planned.edge
        onward = self.devices[edge].route(task) if edge and route and route.upstream_share else None
        return any(each and each.cascade for each in (route, onward))

    def late_shares(self) -> dict[tuple[str, str], float]:
        """By client and task with a target: the share of recent queries that were late, refused or failed."""
        answers = answers_from_counts(self._counts())
        clients = (node for node in self.fleet.clients if node in answers)
        return {(node, task): late / total for node in clients for task, (late, total) in answers[node].items()}

    async def run(self) -> None:
        self._report(self.fleet.mismatches)
        async with asyncio.TaskGroup() as group:
            for part in (self._plan, self._roll_out):
                group.create_task(part())
            for node in self.devices:
                group.create_task(self._keep_gateway_running(node))
                group.create_task(self._watch_agent(node))

    async def _keep_gateway_running(self, node: str) -> None:
        """Restarts one that was killed, as a kubelet would. One that exits by itself would only do so again."""
        gateway = self.devices[node].gateway
        while await gateway.process.ended() < 0:
            self._say(f"{node}: its gateway {gateway.process.last_words()}; restarting it in {_RESTART_SECONDS} s")
            await asyncio.sleep(_RESTART_SECONDS)
            gateway.restart()
            self._say(f"{node}: its gateway now has the PID {gateway.process.pid}")
        raise GatewayError(f"the gateway of {node} ended: {gateway.process.last_words()}")

    async def _watch_agent(self, node: str) -> None:
        await asyncio.shield(self.devices[node].gateway.agent_ended)

    def _hurry(self) -> None:
        if not self.settled:
            self._step.set()

    def _start_counting(self) -> None:
        window, half_a_round = self._policy.prometheus.window, self._policy.interval / 2
        interval = min(half_a_round / 2, _LONGEST_COUNT_SECONDS)
        self._counting = Instructions(window=window, count_interval=interval)
        # The first counts still reach back to before the start, and so would understate the demand.
        self._counted_from = self._clock() + min(half_a_round, window) + _LONGEST_COUNT_SECONDS

    def _counts(self) -> CountsByNode:
        if self._clock() < self._counted_from:
            return {}
        return {node: [counts] for node, device in self.devices.items() if (counts := device.gateway.report.counts)}

    async def _plan(self) -> None:
        assert self.fleet.library is not None
        tasks = [task.name for task in self.fleet.library.spec.tasks]
        estimator, window = Estimator(), self._policy.prometheus.window
        measurements = Measurements()
        while True:
            self._replan.clear()
            counts, now = self._counts(), self._clock()
            self.rates = estimator.update(reading_from_counts(counts), self.fleet.clients, tasks, now, window).rates
            excluded = {
                (node, instance.model) for node, device in self.devices.items() for instance in device.failed(now)
            }
            fleet, previous = self.fleet, self.decision.devices if self.decision else {}
            measured = measurements.estimates(counts, fleet, previous, now)
            had_timed_out = self.decision and self.decision.summary.timed_out
            self.decision = await asyncio.to_thread(
                planning.decide, fleet, self.rates, previous, excluded, measured=measured
            )
            if self.decision.summary.timed_out and not had_timed_out:
                self._say("the solve ran out of time; a longer spec.timeLimit may give a better plan")
            for sentence in measurements.news(fleet, previous, self.decision.devices):
                self._say(sentence)
            for node, spec in self.decision.devices.items():
                self.devices[node].planned = spec
            for change in self.decision.changes:
                self._say(_describe(change))
            self._step.set()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._replan.wait(), self._policy.interval)

    async def _roll_out(self) -> None:
        cap = self._policy.stability.device_cap(len(self.devices))
        give_up_at = self._clock() + _FIRST_PLAN_SECONDS
        while True:
            self._step.clear()
            self._enforce_contracts()
            self._watch_links()
            if self.decision:
                goals, states = rollout.GoalBuilder(self.fleet, self._cloud, self.edges), {}
                rules = self._rules(self.decision)
                for node, spec in self.decision.devices.items():
                    device = self.devices[node]
                    instances = [device.fitted(instance, self.contracts) for instance in device.instances(spec)]
                    observed = device.observe(self.contracts, self._clock(), is_silent=self._is_silent(node))
                    states[node] = rollout.Device(rules.obeying(goals.goal(spec, instances)), observed)
                for node, step in rollout.advance(states, cap).items():
                    self.devices[node].apply(step, self.contracts, self._counting)
            for node, device in self.devices.items():
                for failure in device.new_failures(self._clock()):
                    self._say(
                        f"{node}: {failure.model} failed: {failure.cause}; planning without it for {failure.pause:g} s"
                    )
                    self._replan.set()
            if not self.serving.is_set() and (self.settled or (self.decision and self._clock() > give_up_at)):
                self.serving.set()
                self._start_counting()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_SETTLED_STEP_SECONDS if self.settled else _STEP_SECONDS):
                    await self._step.wait()

    def _rules(self, decision: planning.Decision) -> RuleRollout:
        """The resources do not change during a run, so every config has its rules before it has any route."""
        gateways = {node: Gateway(each.gateway.config, each.gateway.confirmed) for node, each in self.devices.items()}
        return RuleRollout(planning.GatewayRules(self.fleet, decision.devices), gateways)

    def _enforce_contracts(self) -> None:
        before, self.contracts = self.contracts, self._judge()
        if self.contracts != before and (mismatches := self.contracts.mismatches()) != self.fleet.mismatches:
            self._report(mismatch for mismatch in mismatches if mismatch not in self.fleet.mismatches)
            self._declared = dataclasses.replace(self._declared, mismatches=mismatches)
            self._plan_again()

    def _watch_links(self) -> None:
        before = self._links.down
        if (after := links_down(self._links, self.devices, self._clock())) != before:
            for sentence in link_news(before, after):
                self._say(sentence)
            self._plan_again()

    def _plan_again(self) -> None:
        self.fleet = planning.without_links(self._declared, self._links.down)
        self._replan.set()

    def _judge(self) -> Contracts:
        assert self.fleet.library is not None
        return judge(self._tracker, self.fleet.library, self.devices.values(), self._clock())

    def _report(self, mismatches: Iterable[Mismatch]) -> None:
        for mismatch in mismatches:
            self._say(str(mismatch))


@contextlib.asynccontextmanager
async def running(
    fleet: planning.Fleet, cloud: Cloud, say: Say, ports: Mapping[str, int] = MappingProxyType({})
) -> AsyncIterator[Loop]:
    """Runs the fleet for as long as the block does, and cancels the block if the loop fails.

    A gateway whose node is not in `ports` listens on any free one.
    """
    assert fleet.library is not None
    async with contextlib.AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tierwise-demo-")))
        (directory / "models").mkdir()
        downloads = Downloads(directory / "models", fleet.library)
        stack.push_async_callback(downloads.close)
        launcher, devices = Launcher(fleet.plan, fleet.library, downloads, directory), {}
        for node, device in fleet.devices.items():
            secret = cloud.secret if fleet.may_call_cloud(device) else None
            devices[node] = LocalDevice(device, fleet, launcher, directory, secret, ports.get(node) or free_port())
            stack.push_async_callback(devices[node].close)
        async with asyncio.TaskGroup() as group:
            for local in devices.values():
                group.create_task(local.gateway.start())
            backend = await stack.enter_async_context(cloud.running(directory))
        loop = Loop(fleet, devices, backend, say)
        async with asyncio.TaskGroup() as group:
            task = group.create_task(loop.run())
            yield loop
            task.cancel()


def _describe(change: planning.Change) -> str:
    loaded, dropped = some(change.loaded), some(change.dropped)
    what = (
        f"swaps {dropped} for {loaded}" if loaded and dropped else f"loads {loaded}" if loaded else f"drops {dropped}"
    )
    if change.moves_to:
        what = f"moves to {change.moves_to}" + (f" and {what}" if loaded or dropped else "")
    return f"{change.node} {what}: {change.reason}"
