"""The conditions `RulesEnforced` and `FloorsMet`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from tierwise.api import PlanSummary
from tierwise.controller.apply.rules import Enforcement
from tierwise.controller.conditions import Condition, as_many_as_fit
from tierwise.controller.observe.devices import ObservedDevice
from tierwise.controller.observe.observer import ReportOf
from tierwise.planning import Fleet

_NAMED = 10
# By reason, in the order in which they are told. Those that need a person come first.
_CAUSES = {
    "Suspended": "spec.suspend is set, so the rules are not written to {}; unset it",
    "AgentTooOld": (
        "cloud.maxSpendPerHour is not held on {}, where a gateway has an old agent or none; set the chart's "
        "deviceImage to the operator's release"
    ),
    "NodeNotReady": "the rules cannot reach {} (NotReady), where the former ones stay in force until the node returns",
    "NotConfirmed": "the rules are still not confirmed on {}; see the log of the gateway's container agent",
    "RollingOut": "waiting for the gateway to confirm the rules on {}",
}


@dataclass(frozen=True)
class RulesStatus:
    condition: Condition | None
    """None for a plan that has no rule."""
    unenforced: int | None = None
    """How many devices the condition names."""


NO_RULES = RulesStatus(None)
RULES_RECOMMENDED = RulesStatus(
    Condition(False, "RecommendOnly", "the rules are not enforced, since nothing is written to gateways in this mode")
)
RULES_UNKNOWN = Condition(None, "NotChecked", "the rules cannot be read; see the condition ResourcesValid")


def rules_status(
    fleet: Fleet, devices: Mapping[str, ObservedDevice], found: Enforcement, report_of: ReportOf
) -> RulesStatus:
    """For a plan that has rules. A gateway that does not run sends no query, so it is not waited for."""
    nodes: dict[str, list[str]] = defaultdict(list)
    for node, device in sorted(devices.items()):
        if device.gateways.running and (reason := _why_not(fleet, node, device, found, report_of)):
            nodes[reason].append(node)
    if not nodes:
        # An edit of the library does not change the plan's generation, so a reader needs the library's too.
        assert fleet.library is not None
        library = f"generation {fleet.library.metadata.generation} of ModelLibrary {fleet.library.metadata.name}"
        return RulesStatus(Condition(True, "Enforced", f"every running gateway enforces the rules, as of {library}"), 0)
    reasons = [reason for reason in _CAUSES if reason in nodes]
    message = "; ".join(_CAUSES[reason].format(_names(nodes[reason])) for reason in reasons)
    return RulesStatus(Condition(False, reasons[0], message), sum(map(len, nodes.values())))


def floors_met(summary: PlanSummary) -> Condition | None:
    if summary.unmet_floors is None:
        return None
    if summary.unmet_floors:
        return Condition(False, "FloorNotMet", as_many_as_fit(summary.unmet_floors))
    return Condition(True, "Met", "the plan reaches every minAccuracy at every site")


def _why_not(fleet: Fleet, node: str, device: ObservedDevice, found: Enforcement, report_of: ReportOf) -> str | None:
    if node not in found.unenforced:
        return None if _can_hold_its_cap(device, report_of) else "AgentTooOld"
    if fleet.plan.spec.suspend:
        return "Suspended"
    return "NodeNotReady" if node in found.offline else "NotConfirmed" if node in found.overdue else "RollingOut"


def _can_hold_its_cap(device: ObservedDevice, report_of: ReportOf) -> bool:
    """Every other rule also shows in the routes, which a gateway of any age follows."""
    config = device.config
    if not (config and config.clouds and any(r.max_cloud_rate is not None for r in (config.rules or {}).values())):
        return True
    reports = filter(None, map(report_of, device.gateways.running))
    has_agents = all(pod.has_agent for pod in device.gateways.running)
    return has_agents and not any("rules" in report.ignored_fields for report in reports)


def _names(nodes: list[str]) -> str:
    more = f" and {len(nodes) - _NAMED:,} more" if len(nodes) > _NAMED else ""
    return ", ".join(nodes[:_NAMED]) + more
