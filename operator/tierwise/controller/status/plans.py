"""The status of an InferencePlan."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from tierwise.api import ModelFailure, PlanSummary
from tierwise.api.protocols import protocol_gaps
from tierwise.contract import class_name_differences
from tierwise.controller.conditions import Condition, listed, merged, timestamp
from tierwise.controller.plan.planner import PlanResult
from tierwise.controller.status.devices import RECOMMENDED, DeviceReady, describe
from tierwise.controller.status.links import links_up
from tierwise.controller.status.measurement import measurement_conditions
from tierwise.controller.status.result import ReconcileResult
from tierwise.controller.status.rules import RULES_UNKNOWN, floors_met
from tierwise.kube import Object
from tierwise.planning import Fleet, ValidationIssue
from tierwise.rollout import WaitReason

_SUMMARY_FIELDS = {field.alias or name for name, field in PlanSummary.model_fields.items()}


def plan_status(before: Object, generation: int, result: ReconcileResult, now: datetime) -> Object:
    status = before | {"observedGeneration": generation}
    if result.planned and (decision := result.planned.decision):
        status = {key: value for key, value in status.items() if key not in _SUMMARY_FIELDS}
        status |= decision.summary.manifest() | {"lastPlannedTime": timestamp(result.planned.time)}
    if result.planned:
        status.pop("lateFractions", None)
        if (lateness := result.planned.lateness) and lateness.fractions:
            status["lateFractions"] = lateness.fractions
    if result.fleet and result.devices is not None:
        serving = sum(ready.status is True for ready in result.devices.values())
        total = len(result.fleet.devices) + len(result.fleet.held)
        status |= {"devices": total, "readyDevices": serving, "devicesReady": f"{serving}/{total}"}
    if result.endpoint:
        status["endpoint"] = result.endpoint
    conditions, stored = _conditions(result), before.get("conditions", [])
    if result.rules is None and result.is_unreadable and any(each["type"] == "RulesEnforced" for each in stored):
        conditions["RulesEnforced"] = RULES_UNKNOWN
    return status | {"conditions": merged(stored, conditions, generation, now)}


def _conditions(result: ReconcileResult) -> dict[str, Condition | None]:
    ready, stalled = _readiness(result)
    not_ready_because = Condition(True, ready.reason, ready.message)
    conditions: dict[str, Condition | None] = {
        "Ready": ready,
        "Reconciling": not_ready_because if ready.status is False and not stalled else None,
        "Stalled": not_ready_because if stalled else None,
    }
    if result.invalid:
        conditions["ResourcesValid"] = ready
    if result.fleet:
        conditions["ResourcesValid"] = _valid(result.fleet.issues)
        conditions["EdgesAssigned"] = _edges_assigned(result.fleet)
        conditions["NodesAvailable"] = _nodes_available(result.fleet)
        conditions["ProtocolsServed"] = _protocols_served(result.fleet)
        conditions["ClassNamesAgree"] = _class_names_agree(result.fleet)
    if result.planned:
        conditions["DemandMeasured"] = result.planned.demand
        conditions["Planned"] = _planned(result.planned)
        conditions["LatencyTargetsMet"] = result.planned.lateness.targets_met if result.planned.lateness else None
        conditions |= measurement_conditions(result.planned)
        if result.planned.decision:
            conditions["FloorsMet"] = floors_met(result.planned.decision.summary)
    if result.fleet and result.devices is not None:
        if result.planned:
            conditions["LinksUp"] = links_up(result.fleet, result.planned.comparisons)
        conditions["ModelsHealthy"] = _models_healthy(result.fleet, result.unhealthy or {})
    if result.security:
        conditions["Secured"] = result.security.condition
    if result.rules:
        conditions["RulesEnforced"] = result.rules.condition
    return conditions


def _readiness(result: ReconcileResult) -> tuple[Condition, bool]:
    """The condition Ready, and whether the plan is stalled: it will take a person to make it ready."""
    fleet, error = result.fleet, result.planned.error if result.planned else None
    if result.invalid:
        return Condition(False, "InvalidResource", result.invalid), True
    if result.suspended:
        return Condition(None, "Suspended", "spec.suspend is set: what runs stays as it is, and is not checked"), False
    if result.errors or fleet is None:
        return Condition(False, "ReconcileFailed", listed(result.errors)), False
    if result.security and result.security.stalled and (secured := result.security.condition):
        return secured, True
    # Other issues, such as a missing cloud Secret, are worked round.
    if blocking := [issue for issue in fleet.issues if issue.nodes or fleet.library is None]:
        return _valid(blocking), True
    if result.devices is None and error and not result.replanning:
        return Condition(False, error.reason, error.message), error.reason == "CannotPlan"
    if result.devices is None or result.replanning:
        return Condition(False, "Planning", "solving for the latest change"), False
    if not fleet.devices:
        return Condition(False, "NoDevices", "no budget selects a node that is available"), not fleet.held
    if fleet.plan.spec.mode != "Apply":
        # It has done all that it was asked to. Flux and other users of kstatus wait for as long as Ready is not True.
        return Condition(True, RECOMMENDED.reason, RECOMMENDED.message), False
    return _serving({node: ready for node, ready in result.devices.items() if node in fleet.devices}), False


def _serving(devices: Mapping[str, DeviceReady]) -> Condition:
    if not (behind := {node: ready for node, ready in devices.items() if not ready.status}):
        return Condition(True, "Serving", "every available device serves its planned routes")
    # The list is cut short, so devices whose callers notice come first, and those that only wait their turn last.
    order = sorted(
        behind, key=lambda node: (not behind[node].disrupted, behind[node].reason == WaitReason.QUEUED, node)
    )
    failed = any(ready.reason == WaitReason.MODEL_FAILED for ready in behind.values())
    message = listed(f"{node}: {behind[node].message}" for node in order)
    return Condition(False, "ModelFailed" if failed else "RollingOut", message)


def _valid(issues: Sequence[ValidationIssue]) -> Condition:
    if issues:
        return Condition(False, issues[0].reason, listed(issue.message for issue in issues))
    return Condition(True, "Valid")


def _edges_assigned(fleet: Fleet) -> Condition:
    if fleet.warnings:
        return Condition(False, fleet.warnings[0].reason, listed(warning.message for warning in fleet.warnings))
    return Condition(True, "Assigned")


def _planned(planned: PlanResult) -> Condition:
    if planned.error:
        return Condition(False, planned.error.reason, f"{planned.error.message}; the running plan stays")
    if planned.decision and planned.decision.summary.timed_out:
        limit = f"spec.timeLimit ({planned.request.fleet.plan.spec.time_limit:g}s)"
        return Condition(
            True, "TimeLimitReached", f"the solve ran out of time; a longer {limit} may give a better plan"
        )
    return Condition(True, "Solved")


def _models_healthy(fleet: Fleet, unhealthy: Mapping[str, Sequence[ModelFailure]]) -> Condition:
    failed = [f"{node}: {describe(failure)}" for node, record in unhealthy.items() for failure in record]
    if not (failed or fleet.mismatches):
        return Condition(True, "Healthy")
    # Each kind is cut short by itself, so that neither hides the other.
    message = "; ".join(filter(None, (listed(map(str, fleet.mismatches)), listed(failed))))
    return Condition(False, "ModelFailed" if failed else "ContractMismatch", message)


def _protocols_served(fleet: Fleet) -> Condition | None:
    if fleet.library is None:
        return None
    gaps = protocol_gaps(fleet.plan, fleet.library)
    return Condition(False, "SingleProtocolTarget", listed(gaps)) if gaps else Condition(True, "Served")


def _class_names_agree(fleet: Fleet) -> Condition | None:
    if fleet.library is None or not any(task.kind for task in fleet.library.spec.tasks):
        return None
    differences = class_name_differences(fleet.library)
    return Condition(False, "LabelsDiffer", listed(differences)) if differences else Condition(True, "LabelsAgree")


def _nodes_available(fleet: Fleet) -> Condition:
    away = [f"{node} is left as it runs: {why}" for node, why in fleet.held.items()]
    away += [f"{node} is in a budget, but there is no such Node" for node in fleet.absent]
    return Condition(False, "NodesUnavailable", listed(away)) if away else Condition(True, "Available")
