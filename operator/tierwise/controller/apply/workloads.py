"""The plan in force and the observed objects, put in the rollout's terms. No I/O."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

from tierwise import rollout
from tierwise.api import DevicePlanSpec
from tierwise.controller.apply import security, steps
from tierwise.controller.apply.services import Services
from tierwise.controller.apply.upgrades import Deferred
from tierwise.controller.apply.writer import WriteGroup, Writes
from tierwise.controller.observe.failures import key
from tierwise.controller.observe.gateways.prober import ProbeResults
from tierwise.controller.observe.observer import Observation
from tierwise.gateway import Backend
from tierwise.gateway.instructions import Instructions
from tierwise.manifests.revisions import Revision
from tierwise.rollout import Goal, GoalBuilder, Instance, Observed, Step
from tierwise.rollout.access import AccessRollout
from tierwise.rollout.rules import RuleRollout


class Workloads:
    def __init__(self, observation: Observation, specs: Mapping[str, DevicePlanSpec], rules: RuleRollout) -> None:
        self.observation, self.specs, self._rules = observation, specs, rules
        self._fleet, self._catalog = observation.desired.fleet, observation.catalog
        self.planned = {node: specs[node] for node in self._fleet.devices if node in specs}
        """The specs of the devices that can be changed now."""

    @cached_property
    def feasible(self) -> bool:
        """Whether the plan in force can still be built. Not if the resources changed and no solve has followed."""
        models, tasks = self._catalog.models, {task.name for task in self._catalog.library.spec.tasks}
        return all(
            spec.tier == (device := self._fleet.devices[node]).tier
            and all(name in models and device.can_run(models[name]) for name in spec.models)
            and sum(models[name].memory for name in spec.models) <= device.budget.memory
            and {route.task for route in spec.routes} == tasks
            and all(route.task in models[route.model].accuracy for route in spec.routes if route.model)
            for node, spec in self.planned.items()
        )

    def services(self, endpoint: str) -> Services:
        revisions = {revision for spec in self.planned.values() for revision in self._revisions(spec)}
        for device in self.observation.devices.values():
            revisions.update(device.phases, device.downloads)
        return Services(self._fleet.plan, endpoint, revisions, self._fleet.edges)

    def ready_models(self, services: Services) -> dict[str, dict[Backend, Revision]]:
        instances = services.instances(self.observation.inventory, self.observation.contracts)
        return {
            node: {instances[revision].backend: revision for revision in device.ready & instances.keys()}
            for node, device in self.observation.devices.items()
        }

    def next_steps(
        self,
        services: Services,
        probed: ProbeResults,
        deferred: Mapping[str, Deferred],
        access: AccessRollout | None,
        instructions: Mapping[str, Instructions],
    ) -> tuple[dict[str, Step], list[WriteGroup]]:
        """The planned devices' steps, and the writes that carry them out.

        A device that needs a Service which the API server has refused gets no step, and is left as it runs.
        """
        observation, fleet, inventory = self.observation, self._fleet, self.observation.inventory
        instances, nodes = services.instances(inventory, observation.contracts), observation.desired.nodes
        held = {
            node: config for node in fleet.held if (config := observation.device(node).config) and config.tier == "edge"
        }
        goals = self._goals(instances, services.edges(inventory, held), deferred)
        if access:
            goals = {node: _with_access(goal, access, node in probed.confirmed) for node, goal in goals.items()}
        leaving = observation.devices.keys() - fleet.devices.keys() - fleet.held.keys()
        available = self.planned.keys() | {node for node in leaving & nodes.keys() if not nodes[node].unavailable}
        devices = {node: rollout.Device(goals.get(node), self._observed(node, instances, probed)) for node in available}
        taken = rollout.advance(devices, fleet.plan.spec.stability.device_cap(len(fleet.devices)), held)

        revisions, groups = {instance: revision for revision, instance in instances.items()}, []
        for node, goal in goals.items():
            step, objects = taken[node], frozenset((live.uid, live.resource_version) for live in inventory.on(node))
            keep_gateway = node in deferred and deferred[node].gateway
            build = partial(steps.writes_for, goal, step, instructions[node], keep_gateway, revisions, observation)
            inputs = (
                observation.desired.spec_hash,
                goal.instances,
                # A config has dictionaries, and so cannot be hashed.
                (step.run, step.stop, step.download, step.waiting, step.config.version),
                instructions[node].dump(),
                keep_gateway,
                objects,
            )
            groups.append(WriteGroup(build, inputs))
        groups += [WriteGroup(partial(steps.writes_to_remove, node, inventory)) for node in leaving - taken.keys()]
        if access:
            groups.append(
                WriteGroup(partial(security.model_pod_refreshes, observation, access.configs, probed.confirmed))
            )
        configs = [device.config for device in observation.devices.values() if device.config]
        unused = services.unused(inventory, configs + [step.config for step in taken.values()])
        groups.append(WriteGroup(lambda: Writes(delete=[live for live in unused if live.node not in fleet.held])))
        return {node: taken[node] for node in goals}, groups

    def _revisions(self, spec: DevicePlanSpec) -> list[Revision]:
        return [self._catalog.revision(name, spec.tier) for name in spec.models]

    def _goals(
        self, instances: Mapping[Revision, Instance], edges: Mapping[str, Backend], deferred: Mapping[str, Deferred]
    ) -> dict[str, Goal]:
        builder, goals = GoalBuilder(self._fleet, self.observation.desired.cloud, edges), {}
        for node, spec in self.planned.items():
            kept = deferred[node].revisions if node in deferred else {}
            revisions = [kept.get(revision, revision) for revision in self._revisions(spec)]
            if all(revision in instances for revision in (*revisions, *self.observation.device(node).phases)):
                goals[node] = self._rules.obeying(builder.goal(spec, (instances[revision] for revision in revisions)))
        return goals

    def _observed(self, node: str, instances: Mapping[Revision, Instance], probed: ProbeResults) -> Observed:
        device, failed = self.observation.device(node), self.observation.failures.active(node)
        # The rollout takes up only what has been reached, so this keeps every query from a model that may not fit.
        unjudged = {instances[r].backend for r in self.observation.unjudged(node) if r in instances}
        client = self.observation.clients.get(node)
        return Observed(
            instances={instances[r]: phase for r, phase in device.phases.items() if r in instances},
            downloads={instances[r]: done for r, (_, done) in device.downloads.items() if r in instances},
            failed={i for revision, i in instances.items() if key(revision) in failed} if failed else frozenset(),
            config=device.config,
            confirmed=node in probed.confirmed,
            reached=(probed.reached.get(node, frozenset()) - unjudged) | (client.reached if client else frozenset()),
            silent=node not in probed.responsive,
            cloud_secrets=device.cloud_secrets,
            has_agent=not device.gateways.agentless,
        )


def _with_access(goal: Goal, access: AccessRollout, confirmed: bool) -> Goal:
    step = access.next_access(goal.gateway, goal.upstreams, confirmed)
    return replace(goal, gateway=goal.gateway.model_copy(update={"access": step}))
