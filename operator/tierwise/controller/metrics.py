"""The operator's own metrics. None has a label that grows with the fleet."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from prometheus_client import Counter, Gauge, Histogram

from tierwise.api import InferencePlanSpec, ModelLibrary
from tierwise.kube import Object
from tierwise.kube.kinds import Kind
from tierwise.measurement import Comparison, Figure
from tierwise.measurement.outliers import furthest

_PLAN = ("plan_namespace", "plan")
_CONDITIONS = (
    "Ready", "Reconciling", "Stalled", "Planned", "ResourcesValid", "DemandMeasured", "NodesAvailable", "ModelsHealthy",
)  # fmt: skip
_OPTIONAL_CONDITIONS = (
    "LatencyTargetsMet", "FiguresMeasured", "FiguresAccurate", "MemorySufficient", "ConfidenceAsProfiled",
    "EdgesAssigned", "ProtocolsServed", "ClassNamesAgree", "Secured", "LinksUp", "RulesEnforced", "FloorsMet",
)  # fmt: skip

LEADER = Gauge("tierwise_leader", "1 in the replica that holds the Lease")
_WRITES = Counter("tierwise_api_writes", "Writes to the API server", ("kind", "verb"))
_CONDITION = Gauge("tierwise_plan_condition", "1 while the condition is True", (*_PLAN, "type"))
_APPLYING = Gauge("tierwise_plan_applying", "1 in Apply mode and not suspended", _PLAN)
_INTERVAL = Gauge("tierwise_plan_interval_seconds", "spec.interval", _PLAN)
_PLANNED = Gauge("tierwise_plan_last_planned_timestamp_seconds", "status.lastPlannedTime", _PLAN)
_BEGAN = Gauge("tierwise_plan_last_round_start_timestamp_seconds", "When the last finished round began", _PLAN)
_LATE = Gauge("tierwise_plan_late_fraction", "status.lateFractions", (*_PLAN, "task"))
_EXPIRY = Gauge("tierwise_plan_certificate_expiry_timestamp_seconds", "When a gateway certificate expires", _PLAN)
_LIFETIME = Gauge("tierwise_plan_certificate_lifetime_seconds", "How long that certificate is valid in all", _PLAN)
_PRICE = Gauge("tierwise_plan_cloud_price", "The task's cloudPrice", (*_PLAN, "task"))
_CAP = Gauge("tierwise_plan_max_spend_per_hour", "spec.cloud.maxSpendPerHour", _PLAN)
_UNMET_FLOORS = Gauge("tierwise_plan_unmet_floors", "The entries of status.unmetFloors", _PLAN)
_UNENFORCED = Gauge("tierwise_plan_unenforced_gateways", "Gateways that do not enforce the present rules", _PLAN)
_LOADS = Counter("tierwise_model_loads", "Models that the planner has told a device to load", _PLAN)
_ERRORS = Counter("tierwise_reconcile_errors", "Passes that were cut short or had a write refused", _PLAN)
_SECONDS = Histogram(
    "tierwise_reconcile_seconds", "Time of one pass, without the solve", _PLAN, buckets=(0.1, 0.25, 1, 2.5, 5, 15, 60)
)
_FROM_STATUS = {
    field: Gauge(f"tierwise_plan_{name}", f"status.{field}", _PLAN)
    for field, name in {
        "expectedAccuracy": "expected_accuracy",
        "cascadeGain": "cascade_gain",
        "shedFraction": "shed_fraction",
        "objective": "objective",
        "objectiveBound": "objective_bound",
        "devices": "devices",
        "readyDevices": "devices_ready",
        "solveSeconds": "solve_seconds",
        "spendPerHour": "spend_per_hour",
    }.items()
}
_COMPARED = {
    figure: Gauge(f"tierwise_plan_{name}", f"{figure}, where it is furthest off", (*_PLAN, subject, "source"))
    for figure, name, subject in (
        (Figure.INPUT_BYTES, "input_bytes", "task"),
        (Figure.OUTPUT_BYTES, "output_bytes", "task"),
        (Figure.PER_QUERY, "query_seconds", "model"),
        (Figure.PEAK_MEMORY, "memory_bytes", "model"),
        (Figure.BYTES_PER_SECOND, "link_bytes_per_second", "link"),
        (Figure.ROUND_TRIP, "link_round_trip_seconds", "link"),
        (Figure.CONFIDENCE_SHIFT, "confidence_shift", "task"),
    )
}

_Series = tuple[Gauge, tuple[str, ...]]
"""A gauge, and the values of its labels besides the plan's."""


def count_write(kind: Kind, verb: str) -> None:
    _WRITES.labels(kind.name, verb).inc()


class PlanMetrics:
    def __init__(self, namespace: str, name: str) -> None:
        self._labels = namespace, name
        self._status, self._compared = _Gauges(self._labels), _Gauges(self._labels)
        self._cap, self._prices, self._rules = (_Gauges(self._labels) for _ in range(3))
        self.loads = _LOADS.labels(namespace, name)
        self.errors = _ERRORS.labels(namespace, name)
        self.seconds = _SECONDS.labels(namespace, name)

    def show_spec(self, spec: InferencePlanSpec) -> None:
        _APPLYING.labels(*self._labels).set(spec.mode == "Apply" and not spec.suspend)
        _INTERVAL.labels(*self._labels).set(spec.interval)
        cap = spec.cloud.max_spend_per_hour if spec.cloud else None
        self._cap.show({} if cap is None else {(_CAP, ()): cap})

    def show_prices(self, library: ModelLibrary) -> None:
        tasks = library.spec.tasks
        self._prices.show({(_PRICE, (task.name,)): task.cloud_price for task in tasks if task.cloud_price is not None})

    def show_unenforced(self, gateways: int | None) -> None:
        """None for a plan that has no rule, or whose gateways have not been checked."""
        self._rules.show({} if gateways is None else {(_UNENFORCED, ()): gateways})

    def show_round(self, began: datetime) -> None:
        _BEGAN.labels(*self._labels).set(began.timestamp())

    def show_status(self, status: Object) -> None:
        conditions = {condition["type"]: condition["status"] for condition in status.get("conditions", [])}
        shown: dict[_Series, float] = {(_CONDITION, (kind,)): conditions.get(kind) == "True" for kind in _CONDITIONS}
        # What is unknown has no series, since 0 would say something else: no accuracy, or a missed target.
        for kind in _OPTIONAL_CONDITIONS:
            if (found := conditions.get(kind, "Unknown")) != "Unknown":
                shown[_CONDITION, (kind,)] = found == "True"
        shown |= {(gauge, ()): status[field] for field, gauge in _FROM_STATUS.items() if field in status}
        shown |= {(_LATE, (task,)): share for task, share in status.get("lateFractions", {}).items()}
        if "unmetFloors" in status:
            shown[_UNMET_FLOORS, ()] = len(status["unmetFloors"])
        if "lastPlannedTime" in status:
            shown[_PLANNED, ()] = datetime.fromisoformat(status["lastPlannedTime"]).timestamp()
        self._status.show(shown)

    def show_comparisons(self, rows: Iterable[Comparison]) -> None:
        self._compared.show(
            {
                (_COMPARED[row.figure], (row.subject, source)): value
                for row in furthest(rows)
                for source, value in (("declared", row.declared), ("measured", row.measured), ("planned", row.planned))
                if value is not None
            }
        )

    def show_certificate(self, validity: tuple[datetime, datetime] | None) -> None:
        if validity:
            start, end = validity
            _EXPIRY.labels(*self._labels).set(end.timestamp())
            _LIFETIME.labels(*self._labels).set((end - start).total_seconds())
        else:
            self._remove(_EXPIRY, _LIFETIME)

    def close(self) -> None:
        """A deleted plan, or one that another replica now runs, must not keep alerting from here."""
        for gauges in (self._status, self._compared, self._cap, self._prices, self._rules):
            gauges.show({})
        self._remove(_APPLYING, _INTERVAL, _BEGAN, _LOADS, _ERRORS, _SECONDS, _EXPIRY, _LIFETIME)

    def _remove(self, *metrics: Gauge | Counter | Histogram) -> None:
        for metric in metrics:
            with suppress(KeyError):
                metric.remove(*self._labels)


class _Gauges:
    """Series of one plan that are replaced together, so that one which has no value any more goes away."""

    def __init__(self, labels: tuple[str, str]) -> None:
        self._labels = labels
        self._shown: set[_Series] = set()

    def show(self, series: dict[_Series, float]) -> None:
        for gauge, labels in self._shown - series.keys():
            gauge.remove(*self._labels, *labels)
        for (gauge, labels), value in series.items():
            gauge.labels(*self._labels, *labels).set(value)
        self._shown = set(series)
