"""Push demand through a set of routes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from tierwise.api import DevicePlanSpec, Model, ModelLibrary, Route, Task
from tierwise.planning.encoding import Encoding, encode_plan
from tierwise.planning.explain.upstream import closing_rule, own_link
from tierwise.planning.explain.usage import LINKS, SPEND, BudgetUse, Flow, TaskUse, Usage
from tierwise.planning.fleet.accelerators import taken_by
from tierwise.planning.fleet.corrections import corrected, stored_estimates
from tierwise.planning.fleet.devices import Device, Fleet, Rates, Size
from tierwise.planning.fleet.held import held_traffic
from tierwise.planning.fleet.sites import following
from tierwise.planning.rules.spend import SECONDS_PER_HOUR, cloud_rates
from tierwise_solver import evaluate


def usage(fleet: Fleet, devices: Mapping[str, DevicePlanSpec], rates: Rates, *, rate_limits: bool = False) -> Usage:
    """Push the demand through the routes in `devices`, whatever demand they were planned for.

    Each client uses the edge of its spec, and the estimates stored in `devices` correct the fleet's figures. Give the
    specs of held devices too, and their traffic counts. A share that a rule forbids goes to the local model, and one
    that nothing can answer counts as shed. With `rate_limits`, routes depart from their shares as gateways do, by
    `maxRate`, `maxUpstreamRate` and `maxCloudRate`.
    """
    if fleet.library is None:
        return Usage()
    planned = corrected(following(fleet, devices), stored_estimates(devices))
    network = _Network(planned, fleet.library, devices, rates, rate_limits)
    # Clients first: what they send up is what arrives at the edges.
    for device in sorted(network.fleet.devices.values(), key=lambda device: device.tier == "edge"):
        network.add(device, devices.get(device.node) or DevicePlanSpec(node=device.node, tier=device.tier))
    return network.total()


class _Network:
    """The flows of the devices that have been added so far."""

    def __init__(
        self, fleet: Fleet, library: ModelLibrary, specs: Mapping[str, DevicePlanSpec], rates: Rates, rate_limits: bool
    ) -> None:
        self.fleet, self._policy, self._rate_limits = fleet, fleet.plan.spec, rate_limits
        self._tasks, self._models = library.spec.tasks, {model.name: model for model in library.spec.models}
        self._accelerators, self._gains = fleet.resource_names, _cascade_gains(fleet, specs, rates)
        self._cloud_rates = cloud_rates(fleet, specs) if rate_limits else {}
        self._usage = Usage(tasks={task.name: TaskUse() for task in self._tasks})
        # By node and task: each source's queries a second, with their size.
        self._arrivals: dict[tuple[str, str], list[tuple[float, Size]]] = defaultdict(list)
        held = held_traffic(fleet, specs, rates)
        self._to_cloud = [(1.0, Size(held.cloud_bytes, held.cloud_bytes))]
        for node, offered in (
            {node: fleet.offered(node, rates, specs) for node in fleet.clients} | held.at_edges
        ).items():
            sender = fleet if node in held.at_edges else fleet.devices[node]
            for task in self._tasks:
                self._arrivals[node, task.name].append((offered.get(task.name, 0.0), sender.size(task)))
                self._usage.tasks[task.name].rate += offered.get(task.name, 0.0)

    def add(self, device: Device, spec: DevicePlanSpec) -> None:
        node, budget = device.node, device.budget
        loaded = {name: self._models[name] for name in spec.models if name in self._models}
        routes = {route.task: route for route in spec.routes}
        compute, received, sent = 0.0, [], []
        for task in self._tasks:
            route = routes.get(task.name) or Route(task=task.name, local=0, upstream=0, shed=1)
            model, sources = loaded.get(route.model or ""), self._arrivals[node, task.name]
            rate = sum(part for part, _ in sources)
            flow = self._flow(device, task, route, model, rate)
            self._count(device, task, flow)
            if model and (tried := flow.local + flow.escalated):
                compute += _compute(model, tried, device, self._policy.batch_window)
            passed_on = [(part * flow.upstream / rate, size) for part, size in sources] if flow.upstream else []
            if device.edge is not None:
                self._arrivals[device.edge, task.name] += passed_on
            received += sources
            sent += passed_on
        self._record(node, "memory", sum(model.memory for model in loaded.values()), budget.memory)
        self._record(node, "compute", compute, budget.flops_per_second)
        taken = taken_by(self.fleet, loaded)
        for name in self._accelerators:
            self._record(node, name, taken[name], device.extended_resources.get(name))
        if device.tier == "edge":
            self._record(node, "client link", _load(received), device.client_link.bytes_per_second)
        self._record_way_up(device, sent)

    def _record_way_up(self, device: Device, sent: list[tuple[float, Size]]) -> None:
        fleet, budget = self.fleet, device.budget
        to_cloud = sent if fleet.sends_to_cloud(device) else []
        capacities = {"uplink": budget.uplink_bytes_per_second, "cloud link": budget.cloud_bytes_per_second}
        # A measurement is of the link that limits the planned upstream.
        limiting = "cloud link" if device.tier == "edge" else own_link(fleet, device)
        capacities[limiting] = fleet.uplink(device).bytes_per_second
        if capacities["uplink"] is not None:
            self._record(device.node, "uplink", _load(sent), capacities["uplink"])
        if fleet.may_call_cloud(device):
            self._record(device.node, "cloud link", _load(to_cloud), capacities["cloud link"])
        self._to_cloud += to_cloud

    def total(self) -> Usage:
        result = self._usage
        result.spend_per_hour = SECONDS_PER_HOUR * sum(
            result.tasks[task.name].cloud * (task.cloud_price or 0.0) for task in self._tasks
        )
        if self._policy.cloud and self._policy.cloud.max_spend_per_hour is not None:
            self._record(None, SPEND, result.spend_per_hour, self._policy.cloud.max_spend_per_hour)
        if self._policy.cloud:
            self._record(None, "shared cloud link", _load(self._to_cloud), self._policy.cloud.bytes_per_second)
        totals = [(task.weight, result.tasks[task.name]) for task in self._tasks]
        result.weighted_rate = sum(weight * total.rate for weight, total in totals)
        if result.weighted_rate:
            result.expected_accuracy = sum(weight * total.correct for weight, total in totals) / result.weighted_rate
            result.shed_fraction = sum(weight * total.shed for weight, total in totals) / result.weighted_rate
            result.cascade_gain = sum(weight * total.gain for weight, total in totals) / result.weighted_rate
            result.objective = result.expected_accuracy - self._policy.shed_penalty * result.shed_fraction
        return result

    def _flow(self, device: Device, task: Task, route: Route, model: Model | None, rate: float) -> Flow:
        local, upstream, shed = _split(route, rate, self._rate_limits)
        if upstream and (most := self._most_upstream(device, task)) < upstream:
            local, upstream = local + upstream - most, most
        has_cloud = self.fleet.sends_to_cloud(device) and task.cloud_accuracy is not None
        if device.edge is None and not has_cloud:
            upstream, shed = 0.0, shed + upstream
        if model is None or not self.fleet.answers(model.name, task.name):
            return Flow(device.node, task.name, route.model, 0.0, upstream, shed + local, 0.0)
        accuracy = _accuracy(model, task.name, device) if local else 0.0
        # If a limit lets fewer go up than planned, the gain falls with them. A concave curve loses no more than that.
        as_planned = upstream / route.upstream if route.cascade else 0.0
        escalated = as_planned * route.escalated
        gain = min(as_planned, rate) * self._gains.get((device.node, task.name), 0.0)
        return Flow(device.node, task.name, route.model, local, upstream, shed, accuracy, escalated, gain)

    def _most_upstream(self, device: Device, task: Task) -> float:
        """The queries a second that the rules let the device send up."""
        if closing_rule(self.fleet, device, task):
            return 0.0
        return math.inf if device.edge else self._cloud_rates.get(device.node, {}).get(task.name, math.inf)

    def _count(self, device: Device, task: Task, flow: Flow) -> None:
        self._usage.flows.append(flow)
        total = self._usage.tasks[task.name]
        total.correct += flow.local * flow.accuracy + flow.gain
        if device.tier == "edge":
            total.edge += flow.local
        else:
            total.client += flow.local
        if device.edge is None:
            total.cloud += flow.upstream
            total.correct += flow.upstream * (task.cloud_accuracy or 0.0)
        total.shed += flow.shed
        total.escalated += flow.escalated
        total.gain += flow.gain

    def _record(self, node: str | None, kind: str, used: float, capacity: float | None) -> None:
        scale = self._policy.target_utilization if kind in ("compute", *LINKS) else 1
        self._usage.budgets.append(
            BudgetUse(node, kind, used, capacity, None if capacity is None else capacity * scale)
        )


def _cascade_gains(fleet: Fleet, specs: Mapping[str, DevicePlanSpec], rates: Rates) -> dict[tuple[str, str], float]:
    """By (node, task), for each query that arrives. The gain that a route records may be outdated by its edge's."""
    pairs = [(node, r.task) for node in fleet.devices if node in specs for r in specs[node].routes if r.cascade]
    if not pairs:
        return {}
    encoding = Encoding(fleet, rates, specs)
    gains = evaluate(encoding.problem(frozenset()), encode_plan(encoding, specs)).cascade_gains
    rows, columns = encoding.rows, encoding.task_index
    return {(node, task): float(gains[rows[node], columns[task]]) for node, task in pairs if task in columns}


def _load(traffic: Iterable[tuple[float, Size]]) -> float:
    """The bytes a second in a link's busier direction."""
    up = down = 0.0
    for rate, size in traffic:
        up, down = up + rate * size.query, down + rate * size.answer
    return max(up, down)


def _split(route: Route, rate: float, rate_limits: bool) -> tuple[float, float, float]:
    """The queries a second that are answered here, sent up and refused."""
    local, upstream, shed = rate * route.local, rate * route.upstream, rate * route.shed
    if rate_limits and route.max_rate is not None and (answered := route.local + route.upstream):
        admitted = min(rate, route.max_rate)
        local, upstream, shed = admitted * route.local / answered, admitted * route.upstream / answered, rate - admitted
    if rate_limits and route.max_upstream_rate is not None and upstream > route.max_upstream_rate:
        local, upstream = local + upstream - route.max_upstream_rate, route.max_upstream_rate
    return local, upstream, shed


def _accuracy(model: Model, task: str, device: Device) -> float:
    overrides = next(
        (override.accuracy for override in model.edge_overrides if override.edge == device.overrides_of), {}
    )
    return overrides.get(task, model.accuracy[task])


def _compute(model: Model, rate: float, device: Device, batch_window: float | None) -> float:
    """The operations a second that this rate of one task takes. A measured time counts at the device's speed."""
    busy = rate * device.query_seconds(model, batch_window)
    if device.tier == "edge" and batch_window:
        busy += device.timing(model, batch_window).batch_setup / batch_window
    return busy * device.budget.flops_per_second
