"""A query's deadline, as time left: how much each attempt gets, and whether the answer came in time.

Routes say what to do, in headers and metadata, and two scripts in the listeners do the arithmetic.
"""

from tierwise.gateway.config import Deadline, Target
from tierwise.gateway.envoy import stages, stats
from tierwise.gateway.envoy.filters import answers
from tierwise.gateway.envoy.scripts import script
from tierwise.gateway.envoy.stages import Turn
from tierwise.gateway.envoy.xds import Json, merged, off_by_default, running, set_headers, switching
from tierwise.gateway.layout import Layout

TOO_LATE = "over capacity: no target can answer within the task's latencyTarget"
HANDOVER = 0.1
"""An escalation ends this share of a deadline early, so that the local answer is still in time."""

_BUDGET_FILTER, _COUNT_FILTER = "deadline", "count-late"
# A target is offered a little less than it has, so that its own refusal comes before the gateway's time-out.
_SHARE_OFFERED = 0.95
# With nothing else to try, an answer that is slightly late is better than none.
_GRACE = 0.25

SETTINGS = {"share_offered": _SHARE_OFFERED, "grace": _GRACE, "handover": HANDOVER, "too_late": TOO_LATE}


def budget_filter(layout: Layout) -> Json:
    """For `attempts`. It also does the work of the filter for answers, which is off wherever this one is on."""
    return off_by_default(script(_BUDGET_FILTER, "deadline_filter", layout, keep_route=True))


def count_filter(layout: Layout) -> Json:
    """For `arrivals`."""
    return off_by_default(script(_COUNT_FILTER, "lateness_filter", layout))


def longest_wait(deadline: Deadline | None) -> float:
    """Seconds that an attempt may be given at most. The route's own time-outs must not end it sooner."""
    return deadline.target * (1 + _GRACE) if deadline else 0


def arrival_headers(deadline: Deadline | None) -> dict[str, str]:
    return {stages.ARRIVED_HEADER: "%START_TIME(%s%3f)%"} if deadline else {}


def count_late_answers(task: str, deadline: Deadline | None) -> Json:
    """The fields of a route in `arrivals` that have its answers counted as late or not."""
    if deadline is None:
        return {}
    metadata = {"task": stats.route_prefix(task), "target_ms": deadline.target * 1000}
    elapsed = set_headers({stages.ELAPSED_HEADER: "%DURATION%"})
    return running(_COUNT_FILTER, metadata) | {"response_headers_to_add": elapsed}


def with_deadline(deadline: Deadline, target: Target, turn: Turn) -> Json:
    """The fields of a route in `attempts` that give the attempt its part of the time left."""
    backend, round_trip = target.backend, deadline.round_trip if target.round_trip is None else target.round_trip
    for_next_target = deadline.upstream_reserve if backend.kind == "model" else deadline.local_reserve
    reserve = {Turn.ESCALATION: deadline.target * HANDOVER, Turn.LAST: 0}.get(turn, for_next_target)
    metadata: Json = {
        "target_ms": deadline.target * 1000,
        "reserve_ms": reserve * 1000,
        "round_trip_ms": round_trip * 1000 if backend.kind == "edge" else 0,
    }
    if backend.kind == "model" and turn is not Turn.LAST:
        metadata["model"] = backend.key  # The script holds more time back from a model that seems to hang.
    return merged(running(_BUDGET_FILTER, metadata), switching(answers.NAME, on=False))


def without_deadline(seconds: float) -> Json:
    """For a task without a target. The server then refuses what it could not finish before the attempt times out."""
    return {"request_headers_to_add": set_headers({stages.TIME_LEFT_HEADER: f"{seconds * _SHARE_OFFERED * 1000:.0f}"})}
