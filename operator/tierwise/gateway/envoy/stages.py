"""What the listeners, routes and clusters agree on.

Envoy retries within one cluster, so failing over takes two stages. `arrivals` counts a request, draws its first
target and retries into an internal listener. There `attempts` sends each attempt to the target whose turn it is.
The stages are virtual hosts of one route table, so they change together and a retry follows the newest plan.
"""

from enum import Enum, StrEnum, auto
from urllib.parse import quote

from tierwise.api.confidence import Confidence

ROUTE_TABLE = "tierwise"
ADMIN_CLUSTER = "admin"
MAX_BODY_BYTES = 32 * 1024**2
MAX_ANSWER_BYTES = 256 * 1024**2
MAX_HEADERS = 200
MAX_HEADERS_KIB = 60
RETRY_AFTER = {"retry-after": "1"}
MEMORY_FULL = "over capacity: the gateway's memory is full; send less at once"
WHOLE_BODY_FILTER = "whole-body"
SERVER_NAME, SERVER_VERSION, SERVER_EXTENSION = "tierwise", "v1alpha1", "binary_tensor_data"

# Every listener on a port drops a caller's headers with this prefix, so only the gateway can set them.
OWN_PREFIX = "x-tierwise-"
STAGE_HEADER = "x-tierwise-stage"
TASK_HEADER = "x-tierwise-task"
DRAW_HEADER = "x-tierwise-draw"
"""What `arrivals` chose: one of `failover.draws`, or `SHED`, `HELD` or `METADATA`.

A target's draw ends in `EJECTED` or `FULL` once the query has passed over that target, because it is ejected, or is
at its rate or congested. A cascade sends its escalations to `attempts` as `ESCALATED`.
"""
LOCAL, UPSTREAM, SHED, HELD, METADATA, ESCALATED = "local", "upstream", "shed", "held", "metadata", "escalated"
EJECTED, FULL = "-ejected", "-full"
REDRAW_HEADER = "x-tierwise-redraw"
"""In an internal redirect: the query's next draw. Without it, the drawn target counts as ejected."""
NO_REPEAT_HEADER = "x-envoy-ratelimited"
"""In a failed attempt's answer, this has Envoy retry only if the task has another target."""
TURN_HEADER = "x-tierwise-turn"
"""The draw and the attempt's number, such as `local/2`."""
DEVICE_HEADER = "x-tierwise-device"
MODEL_HEADER = "x-tierwise-model"
ESCALATED_HEADER = "x-tierwise-escalated"
"""`true` if a cascade's upstream gave the answer, and `failed` if it was asked but the local answer had to do."""
CONFIDENCE_OF_HEADER = "x-tierwise-confidence-of"
"""Asks the built-in server for `CONFIDENCE_HEADER`. `confidence_of` gives its value."""
CONFIDENCE_HEADER = "x-tierwise-confidence"
TIME_LEFT_HEADER = "x-tierwise-time-left-ms"
"""How long the target may take. It is a span and not a time of day, because devices' clocks differ."""
TOOK_HEADER = "x-tierwise-took-ms"
"""In an edge's answer: how long it had the whole query. The rest of an attempt's time was spent on the link."""
ELAPSED_HEADER = "x-tierwise-elapsed-ms"
METER_HEADER = "x-tierwise-meter"
"""Lua cannot read a stream's times and flags, so a route puts them in this header of the answer."""
ARRIVED_HEADER = "x-tierwise-arrived"
"""For a task with a latency target: when the query reached this gateway, in milliseconds by this device's clock."""
FULL_HEADER = "x-tierwise-full"
"""`yes` for a query that the gateway had no memory for."""
ACCESS_LOG_HEADER = "x-tierwise-access-log"
GRPC_METHOD_HEADER = "x-tierwise-grpc-method"
CONTENT_TYPE_HEADER = "x-tierwise-content-type"
"""The type that a gRPC call has from `attempts` on."""
OWN_STATUS_HEADER, OWN_DETAILS_HEADER = "x-tierwise-own-status", "x-tierwise-own-details"
"""In an answer that `arrivals` itself gives to a gRPC call: the HTTP status, and Envoy's reason for it."""
CALLER_HEADER = "x-tierwise-caller"
"""A gRPC caller's address, for the access log of a pod of the release 426e953."""
CLOUD_SECRET_HEADER = "x-tierwise-cloud-secret"
"""The name of the cloud Secret that this pod has mounted, or `-`."""
SENT_HEADER = "x-tierwise-sent"
"""In the answer to a priced task's attempt: `edge:` or `cloud:`, and then a number if any of the query was sent."""
BILLED_HEADER = "x-tierwise-billed"
"""In a query: the cloud may have had it already. In an edge's failed answer: `yes` or `no`, for the same."""
RULES_HEADER = "x-tierwise-rules"
"""In an edge's failed answer: the rules that limit its targets, each percent-encoded, with `;` between them."""
HOLDS_CAP_HEADER = "x-tierwise-holds-cap"
"""In `attempts`: the listener can hold a cap, which that of an earlier release cannot."""

INTERNAL_REDIRECT = {"location": f"http://gateway/v2/models/%REQ({TASK_HEADER})%/infer"}
"""With the status 307 from `attempts`, this has `arrivals` route the query again, with all of its attempts."""


class Stage(StrEnum):
    """The name of a listener and of its virtual host. `attempts` also names the cluster that leads there."""

    ARRIVALS = "arrivals"
    ATTEMPTS = "attempts"
    STATUS = "status"


class Turn(Enum):
    """What stands behind an attempt if it fails."""

    FIRST = auto()
    """Another target. This is the attempt on the drawn target, which a query can pass over and come back to."""
    MIDDLE = auto()
    """Another target. This is a later attempt, which fails at once if its target is ejected or congested."""
    ESCALATION = auto()
    """The local model's answer."""
    LAST = auto()
    """Nothing, the same target, or one that is ejected."""


def confidence_of(confidence: Confidence) -> str:
    return f"{confidence.measure} {quote(confidence.output, safe='')}"


def version_cluster(version: str) -> str:
    return f"version-{version}"


def grpc_cluster(cluster: str) -> str:
    """The twin, which leads to its `grpc_url`, of either of a backend's clusters."""
    return f"grpc-{cluster}"


def ejecting_cluster(key: str) -> str:
    """A backend's second cluster, which ejects it when it stops answering."""
    return f"{key}-watched"
