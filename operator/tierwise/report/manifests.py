"""A plan as the objects that the operator would write."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from tierwise.api import Condition, InferencePlanStatus
from tierwise.api.device_plan import device_plan
from tierwise.measurement import advice
from tierwise.measurement.conditions import by_condition
from tierwise.report.view import PlanView

_MESSAGE_LENGTH = 4096
_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z][-\w./]*", re.IGNORECASE | re.ASCII)


def plan_list(view: PlanView) -> dict[str, Any]:
    """A `List` of the InferencePlan with its status, and every DevicePlan."""
    plan = view.fleet.plan
    status = InferencePlanStatus(**dict(view.summary), devices=len(view.devices), conditions=_conditions(view))
    first = plan.model_copy(update={"status": status}).manifest()
    del first["status"]["observedGeneration"]  # No cluster has observed anything.
    devices = [_device_plan(view, node) for node in view.devices]
    return {"apiVersion": "v1", "kind": "List", "items": [first, *devices]}


def _device_plan(view: PlanView, node: str) -> dict[str, Any]:
    """With the failures that the plan avoids, so that they still count when the output is given to `--previous`."""
    manifest = device_plan(view.fleet.plan.metadata, view.devices[node]).manifest()
    if failures := view.failures.get(node):
        manifest["status"] = {"failures": [failure.manifest() for failure in failures]}
    return manifest


def _conditions(view: PlanView) -> list[Condition]:
    """`ResourcesValid`, and those of the operator's other conditions that the files show to be False."""
    issues = view.fleet.issues
    valid = _condition("ResourcesValid", issues[0].reason if issues else "Valid", [i.message for i in issues])
    warnings = view.fleet.warnings
    others = [
        ("EdgesAssigned", warnings[0].reason if warnings else "", [warning.message for warning in warnings]),
        ("ModelsHealthy", "ContractMismatch", view.mismatches),
        *((kind.type, kind.reason_if_false, advice(rows)) for kind, rows in by_condition(view.comparisons).items()),
        ("FloorsMet", "FloorNotMet", view.summary.unmet_floors or []),
        ("ProtocolsServed", "SingleProtocolTarget", view.protocol_gaps),
        ("ClassNamesAgree", "LabelsDiffer", view.class_name_differences),
    ]
    return [valid, *(_condition(kind, reason, problems) for kind, reason, problems in others if problems)]


def _condition(kind: str, reason: str, problems: list[str]) -> Condition:
    return Condition(
        type=kind,
        status="False" if problems else "True",
        reason=reason,
        message=". ".join(problems)[:_MESSAGE_LENGTH],
        last_transition_time=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    )


def to_yaml(data: dict[str, Any]) -> str:
    """YAML that every parser reads alike. PyYAML leaves a task `n` or a node `1e3` bare, which kubectl misreads."""
    return "\n".join(_lines(data, ""))


def _lines(value: dict[str, Any] | list[Any], indent: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            if item and isinstance(item, dict | list):
                yield f"{indent}{_scalar(key)}:"
                yield from _lines(item, indent + "  " * isinstance(item, dict))
            else:
                yield f"{indent}{_scalar(key)}: {_scalar(item)}"
        return
    for item in value:
        if item and isinstance(item, dict | list):
            lines = _lines(item, indent + "  ")
            yield f"{indent}- {next(lines).lstrip()}"
            yield from lines
        else:
            yield f"{indent}- {_scalar(item)}"


def _scalar(value: object) -> str:
    if isinstance(value, float):
        text = repr(value)
        return text if "." in text else text.replace("e", ".0e")  # YAML 1.1 reads 1e-06 as text.
    if isinstance(value, str):
        return value if _PLAIN.fullmatch(value) else json.dumps(value, ensure_ascii=not value.isprintable())
    return json.dumps(value)
