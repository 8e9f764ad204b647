"""Writing measurements into the draft.

A model's time on a device is `flopsPerQuery / flopsPerSecond`, so a library's `flopsPerQuery` values hold for one
device at one speed. Two annotations record which, so that a later run keeps that speed and leaves budgets valid, and
a run on another class of device leaves these figures alone.
"""

from collections.abc import Iterable, Sequence

from tierwise.api.meta import GROUP
from tierwise.api.schema.units import parse_quantity
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.profile.cost.figures import NOMINAL_SPEED, duration, mebibytes, quantity
from tierwise.profile.library.accuracy import Accuracy, costliest
from tierwise.profile.library.draft import Draft, Fields
from tierwise.profile.library.trial import Trial

SPEED = f"{GROUP}/flops-per-second"
DEVICE_CLASS = f"{GROUP}/device-class"


def recorded_speed(draft: Draft) -> float | None:
    annotations = draft.document["metadata"].get("annotations", {})
    try:
        return parse_quantity(annotations[SPEED]) if SPEED in annotations else None
    except (TypeError, ValueError) as error:
        raise InputError(f"the annotation {SPEED}: {error}") from None


def write_costs(draft: Draft, trials: Sequence[Trial], device_class: str | None, given_speed: float | None) -> float:
    """Gives the `flopsPerSecond` of this device that goes with the library's `flopsPerQuery` values."""
    entries = [draft.model(trial.candidate.name) for trial in trials]
    adding = _adds_a_class(draft, entries, device_class)
    # The quotient differs from model to model on another device, and the least of them overloads it with none.
    speeds = [
        trial.candidate.model.flops_per_query / trial.cost.per_query
        for trial, entry in zip(trials, entries, strict=True)
        if adding and entry.get("flopsPerQuery")
    ]
    speed = _rounded(min(speeds)) if speeds else given_speed or recorded_speed(draft) or _effective_speed(trials)
    for trial, entry in zip(trials, entries, strict=True):
        cost, model = trial.cost, trial.candidate.model
        if cost.memory:
            shared = "memory" in entry and (adding or _other_classes(entry, device_class))
            entry["memory"] = mebibytes(max(cost.memory, model.memory if shared else 0))
        elif "memory" not in entry:
            raise InputError(f"model {model.name}: memory can be measured only on Linux; write it in the draft")
        if not (adding and "flopsPerQuery" in entry):
            entry["flopsPerQuery"] = quantity(max(cost.per_query * speed, 1))
            entry["batchSetup"] = duration(cost.batched.setup)
        if device_class:
            times = {"perQuery": duration(cost.batched.per_query), "batchSetup": duration(cost.batched.setup)}
            entry["latencies"] = [*_other_classes(entry, device_class), {"deviceClass": device_class, **times}]
            entry["latencies"].sort(key=lambda latency: latency["deviceClass"])
    if not adding:
        annotations = draft.document["metadata"].setdefault("annotations", {})
        annotations.pop(DEVICE_CLASS, None)
        annotations |= {SPEED: quantity(speed, 6)} | ({DEVICE_CLASS: device_class} if device_class else {})
    return speed


def _adds_a_class(draft: Draft, entries: Sequence[Fields], device_class: str | None) -> bool:
    """Whether the library's `flopsPerQuery` values were measured on another kind of device than this."""
    if device_class is None:
        return False
    if recorded_speed(draft):
        return bool(draft.document["metadata"]["annotations"].get(DEVICE_CLASS) != device_class)
    return any(_other_classes(entry, device_class) for entry in entries)


def _other_classes(entry: Fields, device_class: str | None) -> list[Fields]:
    return [latency for latency in entry.get("latencies", []) if latency["deviceClass"] != device_class]


def _effective_speed(trials: Sequence[Trial]) -> float:
    """The speed at which the costliest model's `flopsPerQuery` is its real number of operations."""
    trial = costliest(trials)
    operations = trial.count_operations()
    return _rounded(operations / trial.cost.per_query) if operations else NOMINAL_SPEED


def _rounded(speed: float) -> float:
    return parse_quantity(quantity(max(speed, 1)))


def write_files(draft: Draft, trials: Iterable[Trial]) -> None:
    for trial in trials:
        signature = trial.candidate.model.signature
        assert signature
        draft.model(trial.candidate.name).update(sha256=trial.candidate.download.sha256, signature=signature.manifest())


def write_accuracies(draft: Draft, accuracies: Iterable[Accuracy]) -> None:
    for accuracy in accuracies:
        entry = draft.model(accuracy.model)
        entry.setdefault("accuracy", {})[accuracy.task] = accuracy.value
        marks = {task: model for task, model in entry.pop("agreementWith", {}).items() if task != accuracy.task}
        if marks := marks | ({accuracy.task: accuracy.agreement_with} if accuracy.agreement_with else {}):
            entry["agreementWith"] = marks


def write_sizes(draft: Draft, task: str, trials: Sequence[Trial]) -> None:
    """The largest among the trials of the task's models. A guess does not replace what the user wrote."""
    entry = draft.task(task)
    reliable = [trial for trial in trials if task in trial.answers or trial.fixed_size]
    queries = [trial.input_bytes(task) for trial in reliable or trials]
    answers = [trial.output_bytes[task] for trial in reliable or trials]
    for field, sizes in (("inputBytes", queries), ("outputBytes", answers)):
        if not any(sizes) or (field in entry and not reliable):
            continue
        size = max(sizes)
        if parse_quantity(entry.get(field) or 0) > 2 * size and not trials[0].queries[task].medium:
            warn(
                f"task {task}: {field} was {entry[field]}, and is now that of binary tensors, {quantity(size)}; "
                "put it back if callers use JSON"
            )
        entry[field] = quantity(size)
