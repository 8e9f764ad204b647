"""Events that say what changed and why. A round that changes nothing has none."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from tierwise import names
from tierwise.api import DevicePlanSpec
from tierwise.controller.conditions import clipped, listed, timestamp
from tierwise.kube import Api, ApiError, Object
from tierwise.planning import Decision
from tierwise.planning.phrases import some

log = logging.getLogger(__name__)

_DEVICES_NAMED = 10
_WARNINGS = (
    "Planned", "ResourcesValid", "DemandMeasured", "NodesAvailable", "ModelsHealthy", "LatencyTargetsMet",
    "FiguresAccurate", "MemorySufficient", "ConfidenceAsProfiled", "ClassNamesAgree", "Secured", "LinksUp",
    "EdgesAssigned", "RulesEnforced", "FloorsMet",
)  # fmt: skip
_WARNED_OF_EACH_MESSAGE = ("ModelsHealthy", "ResourcesValid", "MemorySufficient", "LinksUp")


@dataclass(frozen=True)
class Event:
    reason: str
    message: str
    type: str = "Normal"


def of_decision(decision: Decision, before: Mapping[str, DevicePlanSpec]) -> Iterator[Event]:
    for change in decision.changes[:_DEVICES_NAMED]:
        moves = [f"{verb} {some(m)}" for verb, m in (("loads", change.loaded), ("drops", change.dropped)) if m]
        moves += [f"moves to {change.moves_to}"] if change.moves_to else []
        reason = "ClientMoved" if change.moves_to else "ModelsChanged"
        yield Event(reason, f"{change.node} {' and '.join(moves)}: {change.reason}")
    if (others := len(decision.changes) - _DEVICES_NAMED) > 0:
        yield Event("ModelsChanged", f"{others:,} more devices change models or edges; see their DevicePlans")
    moved = {change.node for change in decision.changes}
    rerouted = [n for n, spec in decision.devices.items() if n in before and spec.routes != before[n].routes]
    if rerouted := [node for node in rerouted if node not in moved]:
        accuracy, shed = decision.summary.expected_accuracy, decision.summary.shed_fraction
        outlook = (
            "no planned client has demand" if accuracy is None else f"expected accuracy {accuracy:.3f}, shed {shed:.1%}"
        )
        yield Event("RoutesChanged", f"new routes on {some(rerouted)} to suit demand and budgets; {outlook}")


def of_corrections(sentences: Sequence[str]) -> Iterator[Event]:
    if sentences:
        yield Event("PlanCorrected", f"the plan has changed because of what is measured: {listed(sentences)}")


def of_conditions(before: Object, after: Object) -> Iterator[Event]:
    old = {condition["type"]: condition for condition in before.get("conditions", [])}
    for condition in after["conditions"]:
        kind, was = condition["type"], old.get(condition["type"], {})
        flipped = (was.get("status"), was.get("reason")) != (condition["status"], condition["reason"])
        changed = flipped or (kind in _WARNED_OF_EACH_MESSAGE and was["message"] != condition["message"])
        expected = condition["reason"] in ("RollingOut", "RecommendOnly")
        if kind in _WARNINGS and condition["status"] == "False" and changed:
            yield Event(condition["reason"], condition["message"], "Normal" if expected else "Warning")
        elif kind == "Planned" and condition["reason"] == "TimeLimitReached" and changed:
            yield Event(condition["reason"], condition["message"], "Warning")
        elif kind in ("Ready", *_WARNINGS) and condition["status"] == "True" and was.get("status") == "False":
            yield Event(kind, condition["message"] or f"{kind} is True again")


def of_misrouting(node: str, other: str) -> Event:
    cause = "this cluster's network ignores `internalTrafficPolicy: Local`, so queries can reach other devices"
    return Event("TrafficNotLocal", f"the gateway on {node} was answered by a pod on {other}: {cause}", "Warning")


async def publish(api: Api, plan: Object, event: Event, now: datetime) -> None:
    """An event that cannot be written is logged all the same, and holds nothing up."""
    metadata = plan["metadata"]
    level = logging.WARNING if event.type == "Warning" else logging.INFO
    log.log(level, "%s/%s: %s: %s", metadata["namespace"], metadata["name"], event.reason, event.message)
    subject = {key: plan[key] for key in ("apiVersion", "kind")} | {
        k: metadata[k] for k in ("namespace", "name", "uid")
    }
    try:
        await api.create(
            {
                "apiVersion": "v1",
                "kind": "Event",
                "metadata": {
                    "namespace": metadata["namespace"],
                    "generateName": f"{names.object_name(metadata['name'])}-",
                },
                "involvedObject": subject,
                "type": event.type,
                "reason": event.reason,
                "message": clipped(event.message, 1000),
                "source": {"component": "tierwise"},
                "firstTimestamp": timestamp(now),
                "lastTimestamp": timestamp(now),
                "count": 1,
            }
        )
    except ApiError as error:
        if not error.unavailable:
            log.warning("cannot record an event: %s", error)
