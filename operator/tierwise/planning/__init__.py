"""From resources and demand to a plan for each device. Pure: the operator, `plan`, `replay` and `demo` share it.

`resolve` (in `fleet`) matches budgets to nodes. `decide` corrects the fleet's figures by what was measured. It then has
`encoding` turn the fleet into the solver's arrays, `edge_choice` give each client its edge, `stability` keep the answer
close to the running plan, `routes` finish its routes, and `explain` put it into figures and sentences.
"""

from tierwise.planning.decision import Decision, decide
from tierwise.planning.explain.agreement import agreement_notes
from tierwise.planning.explain.changes import Change
from tierwise.planning.explain.edge_loss import EdgeLoss, edge_loss
from tierwise.planning.explain.flows import usage
from tierwise.planning.explain.latency import late_queries
from tierwise.planning.explain.reach import reach
from tierwise.planning.explain.slips import idle_rules
from tierwise.planning.explain.usage import BudgetUse, Flow, TaskUse, Usage
from tierwise.planning.fleet.accelerators import AllocatableGrace, unknown_supplies
from tierwise.planning.fleet.contracts import enforce_contracts, served_tasks
from tierwise.planning.fleet.corrections import Estimates, corrected, stored_estimates
from tierwise.planning.fleet.devices import Device, Fleet, Node, Rates, ValidationIssue
from tierwise.planning.fleet.failures import active_failures, excluded_models, model_spec_hash, recorded_failures
from tierwise.planning.fleet.resolution import resolve
from tierwise.planning.fleet.selection import selected_budgets, selected_nodes
from tierwise.planning.fleet.sites import edge_in_use, following, without_links
from tierwise.planning.rules.gateways import GatewayRules, has_rules
from tierwise.planning.rules.permissions import Permissions
from tierwise.planning.rules.spend import cloud_rates

__all__ = [
    "AllocatableGrace",
    "BudgetUse",
    "Change",
    "Decision",
    "Device",
    "EdgeLoss",
    "Estimates",
    "Fleet",
    "Flow",
    "GatewayRules",
    "Node",
    "Permissions",
    "Rates",
    "TaskUse",
    "Usage",
    "ValidationIssue",
    "active_failures",
    "agreement_notes",
    "cloud_rates",
    "corrected",
    "decide",
    "edge_in_use",
    "edge_loss",
    "enforce_contracts",
    "excluded_models",
    "following",
    "has_rules",
    "idle_rules",
    "late_queries",
    "model_spec_hash",
    "reach",
    "recorded_failures",
    "resolve",
    "selected_budgets",
    "selected_nodes",
    "served_tasks",
    "stored_estimates",
    "unknown_supplies",
    "usage",
    "without_links",
]
