"""A simulated fleet in which everything takes a random time, and which checks the rollout's promises as it goes."""

import random
from collections import Counter
from dataclasses import dataclass, field

from tierwise.api import Route
from tierwise.gateway import Backend, GatewayConfig
from tierwise.gateway.rules import permitted
from tierwise.rollout import Device, Goal, Instance, Observed, Phase, advance
from tierwise.rollout.rules import Gateway, RuleRollout

CLOUD = Backend(kind="cloud", name="cloud", url="https://cloud.example.com")


def instance(model, memory, tasks, revision="1", **extended_resources):
    backend = Backend(kind="model", name=model, url=f"http://{model}.{revision}:8000")
    return Instance(model, revision, memory, frozenset(tasks), backend, extended_resources)


def edge_backend(edge):
    return Backend(kind="edge", name=edge, url=f"http://{edge}:8000")


def route(task, model=None, local=0.0, upstream=0.0):
    return Route(task=task, model=model, local=local, upstream=upstream, shed=max(1 - local - upstream, 0))


def goal(node, memory, instances, routes, upstream=None, **extended_resources):
    tier = "edge" if node.startswith("edge") else "client"
    gateway = GatewayConfig(namespace="default", plan="test", node=node, tier=tier)
    cloud_tasks = frozenset(r.task for r in routes if upstream == CLOUD)
    return Goal(memory, tuple(instances), tuple(routes), gateway, upstream, cloud_tasks, extended_resources)


@dataclass
class Machine:
    phases: dict = field(default_factory=dict)
    downloads: dict = field(default_factory=dict)
    failed: set = field(default_factory=set)
    written: GatewayConfig | None = None
    live: GatewayConfig | None = None
    on_the_way: list = field(default_factory=list)
    starts: list = field(default_factory=list)
    reachable: set = field(default_factory=set)  # the backends whose Service works here
    reached: set = field(default_factory=set)  # those that the operator has seen answer
    silent: bool = False
    cloud_secrets: set = field(default_factory=set)

    def observed(self):
        confirmed = self.written is not None and self.live is not None and self.live.version == self.written.version
        failed, reached = frozenset(self.failed), frozenset(self.reached)
        return Observed(
            dict(self.phases),
            dict(self.downloads),
            failed,
            self.written,
            confirmed,
            reached,
            self.silent,
            self.cloud_secrets,
        )

    @property
    def used(self):
        used = Counter()
        for i in self.phases.keys() - self.in_phase(Phase.STOPPED):
            used.update({"memory": i.memory, **i.extended_resources})
        return used

    def route(self, task):
        return next(r for r in self.live.routes if r.task == task)

    def in_phase(self, phase):
        return {i for i, own in self.phases.items() if own is phase}


class World:
    def __init__(self, rng, goals, max_changing=100):
        self.rng, self.goals, self.max_changing = rng, dict(goals), max_changing
        self.machines = {node: Machine() for node in goals}
        self.broken = set()  # instances that never become ready
        self.unfetchable = set()
        self.deaf = set()  # nodes whose gateway gets no new config
        self.behind = set()  # nodes whose kube-proxy hears nothing new
        self.links_down = set()  # each is (client, edge)
        self.held = set()  # nodes that run on, but that the operator cannot change
        self.rules = None  # the `GatewayRules`
        self.solving = False  # the operator waits for a plan, and writes nothing but rules
        self.on_change = lambda: None  # called whenever a config has been written or taken up
        self.steps = {}

    def tick(self, pace=1.0, completion=1.0):
        """One step of the operator, of whose writes `completion` arrive, and `pace` of what is pending in the world."""
        goals = self._write_rules(completion) if self.rules else self.goals
        for node in sorted(self.held) if self.rules else ():
            self._deliver(node, lambda: self.rng.random() < pace)
        devices = {n: Device(goals.get(n), m.observed()) for n, m in self.machines.items() if n not in self.held}
        if self.solving:
            for node in devices:
                self._progress(node, lambda: self.rng.random() < pace)
            return
        self.steps = advance(devices, self.max_changing, {node: self.machines[node].written for node in self.held})
        for node in devices:
            if node not in self.steps:
                self._remove(node)
                continue
            self._write(node, lambda: self.rng.random() < completion)
            self._progress(node, lambda: self.rng.random() < pace)

    def settle(self, each=lambda: None, pace=1.0, limit=400):
        """Run until nothing has changed for a while."""
        quiet = 0
        for _ in range(limit):
            before = {node: (m.observed(), len(m.on_the_way)) for node, m in self.machines.items()}
            self.tick(pace if quiet == 0 else 1.0)
            each()
            same = before == {node: (m.observed(), len(m.on_the_way)) for node, m in self.machines.items()}
            quiet = quiet + 1 if same else 0
            if quiet == 3:
                return
        raise AssertionError(f"no end to the changes: { {node: step.waiting for node, step in self.steps.items()} }")

    def answers(self, node, task):
        """Whether each query of the task that arrives now is answered or held, here or further up."""
        machine = self.machines[node]
        live = next(r for r in permitted(machine.live).routes if r.task == task)
        ready = {i.backend for i in machine.in_phase(Phase.READY)}

        def takes_it(backend):
            if backend.kind == "edge":
                return (node, backend.name) not in self.links_down and self.answers(backend.name, task)
            return backend.kind == "cloud" or backend in ready

        return live.shed_share == 0 and (bool(live.held_share) or any(map(takes_it, live.backends)))

    def rule_rollout(self):
        written = {node: m for node, m in self.machines.items() if m.written}
        return RuleRollout(
            self.rules, {n: Gateway(m.written, m.observed().confirmed, m.silent) for n, m in written.items()}
        )

    def _write_rules(self, completion):
        rollout = self.rule_rollout()
        for node, config in rollout.urgent().items():
            if self.rng.random() < completion:
                self._write_config(self.machines[node], config)
        return {node: rollout.obeying(goal) for node, goal in self.goals.items()}

    def _remove(self, node):
        del self.machines[node]
        for other, machine in self.machines.items():
            if other in self.goals and machine.live:
                assert edge_backend(node) not in machine.live.routed, f"{node} was removed while {other} sends to it"

    def _write_config(self, machine, new):
        ready = {i.backend for i in machine.in_phase(Phase.READY)}
        kept = {(r.task, b) for r in machine.written.routes for b in r.backends} if machine.written else set()
        models = {(r.task, b) for r in new.routes for b in r.backends if b.kind == "model"}
        assert {backend for _, backend in models - kept} <= ready, "a route to an unready model"
        for config in filter(None, [machine.live, *machine.on_the_way]):
            assert new.routed <= config.backends, "a backend arrives with its route"
            assert config.routed <= new.backends, "a backend leaves with its route"
        if machine.written:
            added = {backend for backend in new.routed - machine.written.routed if backend.kind != "cloud"}
            assert added <= machine.reachable, "a route to a Service that does not work there yet"
        machine.written = new
        machine.on_the_way.append(new)
        self.on_change()

    def _write(self, node, arrives):
        machine, step, held = self.machines[node], self.steps[node], self.machines[node].used
        if step.config != machine.written and arrives():
            self._write_config(machine, step.config)
        for i in sorted(step.run | machine.phases.keys()):
            phase = machine.phases.get(i)
            if not arrives():
                continue
            if i in step.run and phase not in (Phase.STARTING, Phase.READY):
                assert phase is not Phase.STOPPING, "started beside its own last pod"
                machine.phases[i] = Phase.STARTING
                machine.starts.append(i)
            elif i not in step.run and phase in (Phase.STARTING, Phase.READY):
                assert i in step.stop
                for config in filter(None, [machine.live, *machine.on_the_way]):
                    assert i.backend not in config.routed, "stopped while the gateway may route to it"
                machine.phases[i] = Phase.STOPPING
            elif i not in step.run | step.stop:
                assert phase is Phase.STOPPED, "forgotten while it holds memory"
                del machine.phases[i]
        assert not step.download or step.download <= set(self.goals[node].instances), "the library may not have it"
        if arrives():
            machine.downloads = {i: machine.downloads.get(i, False) for i in sorted(step.download)}
        for name in machine.used - held:
            supply = {"memory": self.goals[node].memory, **self.goals[node].extended_resources}
            assert machine.used[name] <= supply.get(name, float("inf")), f"more {name} than the device has"

    def _progress(self, node, happens):
        machine = self.machines[node]
        for i, phase in list(machine.phases.items()):
            if phase is Phase.STARTING and happens():
                if i in self.broken | self.unfetchable:
                    machine.failed.add(i)
                else:
                    machine.phases[i] = Phase.READY
            elif phase is Phase.STOPPING and happens():
                machine.phases[i] = Phase.STOPPED
        for i in machine.downloads:
            if happens():
                if i in self.unfetchable:
                    machine.failed.add(i)
                else:
                    machine.downloads[i] = True
        self._deliver(node, happens)
        self._connect(node, happens)

    def _deliver(self, node, happens):
        machine = self.machines[node]
        if machine.on_the_way and node not in self.deaf and happens():
            skipped = self.rng.randrange(len(machine.on_the_way))  # a kubelet may miss versions, but not reorder them
            machine.live, *machine.on_the_way = machine.on_the_way[skipped:]
            self.on_change()

    def _connect(self, node, happens):
        machine = self.machines[node]
        # The worst case: a model that has been unready is back in a new pod, at a new address.
        edges = [edge_backend(edge) for edge in self.machines if (node, edge) not in self.links_down]
        serving = [i.backend for i in sorted(machine.in_phase(Phase.READY))] + edges
        machine.reachable &= set(serving)
        machine.reachable |= {backend for backend in serving if node not in self.behind and happens()}
        declared = machine.live.backends & machine.written.backends if machine.live else set()
        asked = {backend for backend in declared if backend.kind == "edge" or backend not in machine.written.routed}
        machine.reached |= {backend for backend in serving if backend in asked and happens()}
        machine.reached &= machine.reachable & asked


def running(goals, **options):
    world = World(random.Random(0), goals, **options)
    world.settle()
    return world


def history(world, look):
    """What `look` saw while the world settled, without repeats."""
    seen = [look()]
    world.settle(each=lambda: look() == seen[-1] or seen.append(look()), pace=0.5)
    return seen


def answerer(machine, task="a"):
    live = machine.route(task)
    if live.held_share:
        return "held"
    return "429" if live.shed_share == 1 else (live.local if live.local_share else live.upstream).name
