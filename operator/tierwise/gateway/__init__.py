"""Each device's Envoy: a `GatewayConfig` goes in, and the files that Envoy watches come out."""

from tierwise.gateway.config import Backend, Cascade, Deadline, GatewayConfig, Rule, Target, TaskRoute
from tierwise.gateway.files import bootstrap, envoy_arguments, render
from tierwise.gateway.layout import CLOUD_SECRET_VARIABLE, POD, Layout
from tierwise.gateway.metrics import count_answers, count_arrivals, count_late, demand_query, late_query

__all__ = [
    "CLOUD_SECRET_VARIABLE",
    "POD",
    "Backend",
    "Cascade",
    "Deadline",
    "GatewayConfig",
    "Layout",
    "Rule",
    "Target",
    "TaskRoute",
    "bootstrap",
    "count_answers",
    "count_arrivals",
    "count_late",
    "demand_query",
    "envoy_arguments",
    "late_query",
    "render",
]
