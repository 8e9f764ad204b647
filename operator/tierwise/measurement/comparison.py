"""The measured figures beside the declared ones, and what to write where they are far apart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from tierwise.api import DevicePlanSpec, Measured, MeasuredLink, MeasuredModel, MeasuredTask, Model, Task
from tierwise.api.measurement import THE_CLOUD, corrected_capacity, corrected_round_trip, corrected_size, corrected_time
from tierwise.api.schema.units import format_duration
from tierwise.measurement.estimates.evidence import rounded
from tierwise.measurement.estimates.models import NEARLY_FULL
from tierwise.measurement.estimates.sites import declared_path
from tierwise.planning import Device, Fleet, Permissions
from tierwise.planning.fleet.corrections import running_upstream
from tierwise.planning.phrases import some

_FAR = 1.5  # the factor by which a figure is far off
_LEAST_BYTES, _LEAST_SECONDS, _LEAST_ROUND_TRIP = 1000, 0.002, 0.02  # smaller differences are never far off
_MEMORY_HEADROOM = 1.25  # as `tierwise profile` leaves


class Figure(StrEnum):
    INPUT_BYTES = "inputBytes"
    OUTPUT_BYTES = "outputBytes"
    PER_QUERY = "perQuery"
    PEAK_MEMORY = "peakMemory"
    BYTES_PER_SECOND = "bytesPerSecond"
    ROUND_TRIP = "roundTrip"
    CONFIDENCE_SHIFT = "confidenceShift"

    def text(self, value: float) -> str:
        """A value of this figure, as a resource's field takes it."""
        if self in (Figure.PER_QUERY, Figure.ROUND_TRIP):
            return format_duration(rounded(value))
        if self is Figure.PEAK_MEMORY:
            return f"{math.ceil(value / 2**20)}Mi"
        return f"{value:+.2f}" if self is Figure.CONFIDENCE_SHIFT else _quantity(value)


class Comparison(NamedTuple):
    figure: Figure
    node: str
    subject: str
    """A task, a model, `uplink` or `clientLink`."""
    declared: float | None
    """None if it is not declared."""
    measured: float
    planned: float | None
    """What the plan goes by."""
    advice: str = ""
    """If the figure is far off: a sentence that says so, with the value to write."""
    field: str = ""
    """For a link: the field of a budget that the advice is about. It is empty if the link is down."""

    @property
    def far_off(self) -> bool:
        return bool(self.advice)

    @property
    def is_down(self) -> bool:
        """Whether it is about a link to the cloud that carries nothing."""
        return self.figure is Figure.BYTES_PER_SECOND and not self.measured

    def text(self, value: float) -> str:
        return self.figure.text(value)


def comparisons(fleet: Fleet, specs: Mapping[str, DevicePlanSpec]) -> list[Comparison]:
    """One for each figure that the DevicePlans have measured, in the order of the nodes."""
    if fleet.library is None:
        return []
    tasks = {task.name: task for task in fleet.library.spec.tasks}
    models = {model.name: model for model in fleet.library.spec.models}
    rows: list[Comparison] = []
    for node, device in fleet.devices.items():
        if node in specs and (measured := specs[node].measured):
            for task in measured.tasks or ():
                rows += _of_task(fleet, node, tasks[task.task], task) if task.task in tasks else ()
            for model in measured.models or ():
                rows += _of_model(fleet, device, models[model.model], model) if model.model in models else ()
            rows += _of_links(fleet, device, running_upstream(fleet, specs[node]), measured)
    if fleet.plan.spec.measurement.mode != "Apply":
        return [row._replace(planned=row.declared) for row in rows]
    return rows


def advice(rows: Iterable[Comparison]) -> list[str]:
    """A sentence for each figure that is far off, the furthest first. The worst device stands for those like it."""
    groups = defaultdict(list)
    for row in sorted((row for row in rows if row.far_off), key=_error, reverse=True):
        groups[row.figure, row.subject, row.field, None if row.is_down else row.declared].append(row)
    return [
        worst.advice + (f" (likewise on {some([row.node for row in others])})" if others else "")
        for worst, *others in groups.values()
    ]


def corrections(fleet: Fleet, before: Mapping[str, DevicePlanSpec], after: Mapping[str, DevicePlanSpec]) -> list[str]:
    """A sentence for each figure whose correction has changed together with the models or shares of its site."""
    changed = [node for node in fleet.devices if node in before and node in after and before[node] != after[node]]
    sites = {fleet.sites.get(node) for node in changed if _choices(before[node]) != _choices(after[node])}
    was_planned = {node: before[node] for node in changed if fleet.sites.get(node) in sites}
    # A client that has moved is compared on the link that it has left, and not across two links.
    is_planned = {node: after[node].model_copy(update={"edge": spec.edge}) for node, spec in was_planned.items()}
    old, new = ({row[:3]: row for row in comparisons(fleet, specs)} for specs in (was_planned, is_planned))
    sentences = []
    for key, row in (old | new).items():
        was, now = (rows[key].planned if key in rows else row.declared for rows in (old, new))
        if was != now:
            was_text, now_text = ("none" if value is None else row.text(value) for value in (was, now))
            sentences.append(f"{row.node}: {row.figure} of {row.subject} is now planned as {now_text}, not {was_text}")
    return sentences


def _choices(spec: DevicePlanSpec) -> object:
    return spec.edge, spec.models, [(route.model, route.local, route.upstream) for route in spec.routes]


def _error(row: Comparison) -> float:
    if row.is_down:
        return math.inf
    return abs(math.log(row.measured / row.declared)) if row.declared and row.measured > 0 else abs(row.measured) > 0


def _of_task(fleet: Fleet, node: str, task: Task, measured: MeasuredTask) -> Iterator[Comparison]:
    for figure, what, declared, size in (
        (Figure.INPUT_BYTES, "queries", task.input_bytes, measured.input_bytes),
        (Figure.OUTPUT_BYTES, "answers", task.output_bytes, measured.output_bytes),
    ):
        if size is None:
            continue
        # Answers that are not declared matter only once they take more of a link than the queries do.
        expected = min(size, measured.input_bytes or size) if declared is None else declared
        sentence = ""
        if max(size, expected) > min(size, expected) * _FAR + _LEAST_BYTES:
            value = figure.text(size)
            sentence = (
                f"the {what} of {task.name} on {node} have {value} bytes: "
                f"write `{figure}: {value}` in the task in ModelLibrary {fleet.plan.spec.library}"
            )
        yield Comparison(figure, node, task.name, declared, size, corrected_size(declared or 0, size) or None, sentence)
    if shift := measured.confidence_shift:
        sentence = (
            f"the model on {node} is {'less sure' if shift > 0 else 'surer'} of {task.name} than when it was profiled "
            f"(a shift of {abs(shift):.2f}), so the predicted accuracy does not hold: run `tierwise profile -f --data` "
            "on today's queries"
        )
        yield Comparison(Figure.CONFIDENCE_SHIFT, node, task.name, None, shift, None, sentence)


def _of_model(fleet: Fleet, device: Device, model: Model, measured: MeasuredModel) -> Iterator[Comparison]:
    node, window = device.node, fleet.plan.spec.batch_window
    entry = f"the model in ModelLibrary {fleet.plan.spec.library}"
    if (seconds := measured.per_query) is not None:
        declared, text, sentence = device.query_seconds(model, window), Figure.PER_QUERY.text, ""
        if seconds > declared * _FAR + _LEAST_SECONDS:
            sentence = (
                f"{model.name} takes {text(seconds)} for a query on {node}, not {text(declared)}: "
                f"write `{_time_field(device, model, seconds, window)}` in {entry}"
            )
        planned = corrected_time(declared, seconds)
        yield Comparison(Figure.PER_QUERY, node, model.name, declared, seconds, planned, sentence)
    if (peak := measured.peak_memory) is not None:
        text, sentence = Figure.PEAK_MEMORY.text, ""
        if peak > NEARLY_FULL * model.memory:
            sentence = (
                f"{model.name} needs up to {text(peak)} on {node}, and may be killed beyond {text(model.memory)}: "
                f"write `memory: {text(peak * _MEMORY_HEADROOM)}` in {entry}"
            )
        yield Comparison(Figure.PEAK_MEMORY, node, model.name, model.memory, peak, model.memory, sentence)


def _time_field(device: Device, model: Model, seconds: float, window: float | None) -> str:
    """What would make `query_seconds` give these seconds."""
    if (device_class := device.budget.device_class) is None:
        return f"flopsPerQuery: {_quantity(seconds * device.budget.flops_per_second)}"
    setup = device.timing(model, window).batch_setup
    per_query = seconds if device.tier == "edge" and window else max(seconds - setup, 0)
    fields = f"deviceClass: {device_class}, perQuery: {Figure.PER_QUERY.text(per_query)}"
    return f"latencies: [{{{fields}{f', batchSetup: {format_duration(setup)}' if setup else ''}}}]"


class _DeclaredLink(NamedTuple):
    subject: str
    words: str
    capacity_field: str
    capacity: float | None
    trip_field: str
    round_trip: float | None
    trip_budget: str


def _of_links(fleet: Fleet, device: Device, upstream: str | None, measured: Measured) -> Iterator[Comparison]:
    has_targets, budget = bool(fleet.latency_targets), device.budget
    if (link := measured.link_to(upstream)) and (declared := _declared_uplink(fleet, device, upstream)):
        yield from _of_link(device, declared, link, has_targets)
    if measured.client_link and device.tier == "edge" and budget.client_bytes_per_second != 0:
        to_clients = "clientRoundTrip", budget.client_round_trip, device.budget_name
        capacity = budget.client_bytes_per_second
        shared = _DeclaredLink("clientLink", "link to its clients", "client", capacity, *to_clients)
        yield from _of_link(device, shared, measured.client_link, has_targets)


def _declared_uplink(fleet: Fleet, device: Device, upstream: str | None) -> _DeclaredLink | None:
    """None if the plan cannot use the link now. It may then not know the budget that declares it."""
    if upstream is None or _is_forbidden(fleet, device.node, upstream):
        return None
    if upstream in device.edges:
        edge = fleet.devices[upstream]
        to_edge = "clientRoundTrip", edge.budget.client_round_trip, edge.budget_name
        return _DeclaredLink("uplink", f"link to {upstream}", "uplink", declared_path(device, edge), *to_edge)
    if upstream == THE_CLOUD and (cloud := fleet.plan.spec.cloud) and fleet.may_call_cloud(device):
        trip = cloud.round_trip if device.budget.cloud_round_trip is None else device.budget.cloud_round_trip
        capacity, to_cloud = fleet.cloud_link(device).bytes_per_second, ("cloudRoundTrip", trip, device.budget_name)
        return _DeclaredLink("uplink", "link to the cloud", "cloud", capacity, *to_cloud)
    return None


def _is_forbidden(fleet: Fleet, node: str, upstream: str) -> bool:
    """Whether the rules keep every task off the link. Nothing then measures it, so its last estimate says nothing."""
    permissions, tasks = Permissions(fleet), fleet.library.spec.tasks if fleet.library else []
    if upstream == THE_CLOUD:
        return all(permissions.no_cloud(node, task) for task in tasks)
    return all(permissions.not_this_edge(node, task, upstream) for task in tasks)


def _of_link(device: Device, declared: _DeclaredLink, link: MeasuredLink, has_targets: bool) -> Iterator[Comparison]:
    node, name, subject = device.node, f"{device.node}'s {declared.words}", declared.subject
    if link.down:
        sentence = f"{name} is down, as no attempt gets an answer: check the node's network and the plan's cloud.url"
        yield Comparison(Figure.BYTES_PER_SECOND, node, subject, declared.capacity, 0.0, 0.0, sentence)
        return
    if (limit := link.bytes_per_second) is not None:
        value, field, sentence = _quantity(limit), f"{declared.capacity_field}BytesPerSecond", ""
        if declared.capacity is None or limit * _FAR < declared.capacity:
            sentence = (
                f"{name} carries {value} bytes a second: if that lasts, write "
                f"`{field}: {value}` in DeviceBudget {device.budget_name}"
            )
        planned = corrected_capacity(declared.capacity, link)
        yield Comparison(Figure.BYTES_PER_SECOND, node, subject, declared.capacity, limit, planned, sentence, field)
    if (trip := link.round_trip) is not None:
        value, field, sentence = Figure.ROUND_TRIP.text(trip), declared.trip_field, ""
        if trip > (declared.round_trip or 0) * _FAR + _LEAST_ROUND_TRIP:
            sentence = (
                f"{name} has a round trip of {value}: write `{field}: {value}` in DeviceBudget {declared.trip_budget}"
            )
        planned = corrected_round_trip(declared.round_trip or 0, link if has_targets else None) or declared.round_trip
        yield Comparison(Figure.ROUND_TRIP, node, subject, declared.round_trip, trip, planned, sentence, field)


def _quantity(amount: float) -> str:
    amount = rounded(amount)
    power = min(int(math.log10(max(amount, 1))) // 3, 6)
    return f"{amount / 1000**power:.3g}{('', *'kMGTPE')[power]}"
