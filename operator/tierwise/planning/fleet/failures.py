"""Which models the planner must avoid on which nodes, from the failures that DevicePlans record."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, partial

from tierwise.api import DevicePlan, ModelFailure
from tierwise.api.serving import task_settings
from tierwise.errors import InputError
from tierwise.names import digest
from tierwise.planning.fleet.devices import Fleet

# The fields of a model that only the planner reads. To change one of them cures no failure.
_NOT_IN_THE_POD = {
    "accuracy",
    "agreement_with",
    "batch_setup",
    "confidence",
    "edge_overrides",
    "flops_per_query",
    "latencies",
    "node_selector",
    "signature",
    "tiers",
}
_POD_POLICY = {"batch_window", "cache", "model_pods", "tolerations"}

Failures = Mapping[str, Sequence[ModelFailure]]
"""By node."""


def recorded_failures(devices: Iterable[DevicePlan]) -> Failures:
    return {device.spec.node: device.status.failures for device in devices if device.status}


def excluded_models(fleet: Fleet, failures: Failures, now: datetime) -> frozenset[tuple[str, str]]:
    """Each (node, model) that failed and is not to be tried again yet."""
    active = active_failures(fleet, failures, now)
    return frozenset((node, failure.model) for node in active for failure in active[node])


def active_failures(fleet: Fleet, failures: Failures, now: datetime) -> Failures:
    """The failures that exclude a model now. A model whose resources have been edited since is tried again."""
    if fleet.plan.spec.mode != "Apply":  # a recommendation starts nothing, so nothing of it has failed
        return {}
    spec_hash = cache(partial(model_spec_hash, fleet))
    active = defaultdict(list)
    for node in failures.keys() & fleet.devices.keys():
        for failure in failures[node]:
            current = spec_hash(failure.model)
            unchanged = current is not None and failure.spec_hash in (None, current)
            if failure.excluded and unchanged and _retry_time(node, failure) > now:
                active[node].append(failure)
    return dict(active)


def _retry_time(node: str, failure: ModelFailure) -> datetime:
    try:
        time = datetime.fromisoformat(failure.retry_time)
    except ValueError:
        raise InputError(
            f"the DevicePlan of {node}: status.failures: the retryTime of {failure.model} is not a time; "
            "write it like 2025-03-01T14:00:00Z"
        ) from None
    return time.replace(tzinfo=time.tzinfo or UTC)


def model_spec_hash(fleet: Fleet, name: str) -> str | None:
    """A fingerprint of what the resources say about a model's pods. None if the library has no such model.

    Unlike the pod's revision it leaves out the operator's images, so that it can be worked out from files alone.
    """
    if fleet.library is None:
        return None
    library = fleet.library.spec
    if (model := next((model for model in library.models if model.name == name), None)) is None:
        return None
    return digest(
        [
            model.model_dump(mode="json", exclude=_NOT_IN_THE_POD, exclude_defaults=True),
            task_settings(fleet.library, model),
            [r.model_dump(mode="json", exclude_defaults=True) for r in library.runtimes if r.name == model.runtime],
            [volume.source for volume in library.volumes if model.uri.startswith(volume.mount_path)],
            fleet.plan.spec.model_dump(mode="json", include=_POD_POLICY, exclude_defaults=True),
        ]
    )
