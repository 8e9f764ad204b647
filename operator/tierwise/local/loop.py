"""The operator's loop, over processes: measure, decide, and roll the decision out."""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType

from tierwise import planning, rollout
from tierwise.contract import Mismatch
from tierwise.demand import Estimator
from tierwise.gateway import Backend, count_answers, count_arrivals, count_late
from tierwise.local.cloud import Cloud
from tierwise.local.contracts import Contracts
from tierwise.local.device import LocalDevice
from tierwise.local.envoy import GatewayError
from tierwise.local.measurements import Measurements
from tierwise.local.meter import Meter
from tierwise.local.models import Downloads, Launcher
from tierwise.local.process import free_port
from tierwise.planning.phrases import some

_STEP_SECONDS = 0.05
_SETTLED_STEP_SECONDS = 0.2
_SCRAPE_SECONDS = 0.5
_FIRST_PLAN_SECONDS = 60
_LATE_WINDOW_SECONDS = 10
_RESTART_SECONDS = 2

Say = Callable[[str], None]
Clock = Callable[[], float]


class Loop:
    def __init__(
        self,
        fleet: planning.Fleet,
        devices: dict[str, LocalDevice],
        cloud: Backend | None,
        contracts: Contracts,
        say: Say,
        clock: Clock = time.monotonic,
    ) -> None:
        self.fleet, self.devices, self.contracts = fleet, devices, contracts
        self.decision: planning.Decision | None = None
        self.rates: planning.Rates = {}
        """The demand that the last decision was made for. It lacks clients that have not been measured yet."""
        self.serving = asyncio.Event()
        """Set once the first plan is being served, or has taken so long that the devices that are ready go ahead."""
        self._cloud, self._say, self._clock = cloud, say, clock
        self.edges = {edge: Backend(kind="edge", name=edge, url=devices[edge].gateway.url) for edge in fleet.edges}
        """How clients reach each edge."""
        self._policy = fleet.plan.spec
        self._meter = Meter(self._policy.prometheus.window, shortest=self._policy.interval / 2)
        self._late, self._answers = Meter(_LATE_WINDOW_SECONDS, shortest=1), Meter(_LATE_WINDOW_SECONDS, shortest=1)
        self._replan = asyncio.Event()

    @property
    def settled(self) -> bool:
        """Whether every device serves its planned routes."""
        return not any(device.waiting for device in self.devices.values())

    def has_cascade(self, client: str, task: str) -> bool:
        """Whether the client runs the task as a cascade, or sends some of it to an edge that does."""
        route, edge = self.devices[client].route(task), self.fleet.devices[client].edge
        onward = self.devices[edge].route(task) if edge and route and route.upstream_share else None
        return any(each and each.cascade for each in (route, onward))

    def late_shares(self) -> dict[tuple[str, str], float]:
        """By client and task with a target: the share of recent queries that were late, refused or failed."""
        late = {(node, task): rate for node, task, rate in self._late.rates()}
        return {(node, task): late.get((node, task), 0) / rate for node, task, rate in self._answers.rates() if rate}

    async def run(self) -> None:
        self._report(self.fleet.mismatches)
        self._enforce_contracts()
        async with asyncio.TaskGroup() as group:
            for part in (self._measure, self._plan, self._roll_out):
                group.create_task(part())
            for node in self.devices:
                group.create_task(self._keep_gateway_running(node))

    async def _keep_gateway_running(self, node: str) -> None:
        """Restarts one that was killed, as a kubelet would. One that exits by itself would only do so again."""
        gateway = self.devices[node].gateway
        while await gateway.process.ended() < 0:
            self._say(f"{node}: its gateway {gateway.process.last_words()}; restarting it in {_RESTART_SECONDS} s")
            await asyncio.sleep(_RESTART_SECONDS)
            gateway.restart()
            for meter in (self._meter, self._late, self._answers):
                meter.forget(node)
        raise GatewayError(f"the gateway of {node} ended: {gateway.process.last_words()}")

    async def _measure(self) -> None:
        await self.serving.wait()
        while True:
            for node in self.fleet.clients:
                scrape, now = await self.devices[node].gateway.scrape(), self._clock()
                for meter, count in (
                    (self._meter, count_arrivals),
                    (self._late, count_late),
                    (self._answers, count_answers),
                ):
                    meter.record(node, None if scrape is None else count(scrape), now)
            await asyncio.sleep(_SCRAPE_SECONDS)

    async def _plan(self) -> None:
        assert self.fleet.library is not None
        tasks = [task.name for task in self.fleet.library.spec.tasks]
        estimator, window = Estimator(), self._policy.prometheus.window
        measurements = Measurements(self.fleet, self.devices, self._clock)
        while True:
            self._replan.clear()
            self.rates = estimator.update(self._meter.reading(), self.fleet.clients, tasks, self._clock(), window).rates
            excluded = {
                (node, instance.model)
                for node, device in self.devices.items()
                for instance in device.failed(self._clock())
            }
            previous = self.decision.devices if self.decision else {}
            measured = await measurements.estimates(self.fleet, previous)
            self.decision = await asyncio.to_thread(
                planning.decide, self.fleet, self.rates, previous, excluded, measured=measured
            )
            for sentence in measurements.news(self.fleet, previous, self.decision.devices):
                self._say(sentence)
            for node, spec in self.decision.devices.items():
                self.devices[node].planned = spec
            for change in self.decision.changes:
                self._say(_describe(change))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._replan.wait(), self._policy.interval)

    async def _roll_out(self) -> None:
        cap = self._policy.stability.device_cap(len(self.devices))
        give_up_at = self._clock() + _FIRST_PLAN_SECONDS
        while True:
            observed = {node: await device.observe(self._clock()) for node, device in self.devices.items()}
            self._enforce_contracts()
            if self.decision:
                goals = rollout.GoalBuilder(self.fleet, self._cloud, self.edges)
                states = {
                    node: rollout.Device(goals.goal(spec, self.devices[node].instances(spec)), observed[node])
                    for node, spec in self.decision.devices.items()
                }
                for node, step in rollout.advance(states, cap).items():
                    self.devices[node].apply(step)
            for node, device in self.devices.items():
                for failure in device.new_failures(self._clock()):
                    self._say(
                        f"{node}: {failure.model} failed: {failure.cause}; planning without it for {failure.pause:g} s"
                    )
                    self._replan.set()
            if self.settled or (self.decision and self._clock() > give_up_at):
                self.serving.set()
            await asyncio.sleep(_SETTLED_STEP_SECONDS if self.settled else _STEP_SECONDS)

    def _enforce_contracts(self) -> None:
        before, self.fleet = self.fleet, self.contracts.enforce(self.fleet, self.devices.values())
        if self.fleet.mismatches != before.mismatches:
            self._report(mismatch for mismatch in self.fleet.mismatches if mismatch not in before.mismatches)
            self._replan.set()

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
            devices[node] = LocalDevice(
                device, fleet, launcher, directory, cloud.secret, ports.get(node) or free_port()
            )
            stack.push_async_callback(devices[node].close)
        backend = await stack.enter_async_context(cloud.running(directory))
        for local in devices.values():
            await local.gateway.confirmed()
        contracts = Contracts(fleet.library)
        await contracts.read_first_listed(launcher.start, say)
        loop = Loop(fleet, devices, backend, contracts, say)
        async with asyncio.TaskGroup() as group:
            task = group.create_task(loop.run())
            yield loop
            task.cancel()


def _describe(change: planning.Change) -> str:
    loaded, dropped = some(change.loaded), some(change.dropped)
    what = (
        f"swaps {dropped} for {loaded}" if loaded and dropped else f"loads {loaded}" if loaded else f"drops {dropped}"
    )
    return f"{change.node} {what}: {change.reason}"
