"""Rules on money that can have no effect as they are written."""

from collections.abc import Iterator

from tierwise.planning.fleet.devices import Fleet
from tierwise.planning.phrases import some


def idle_rules(fleet: Fleet) -> Iterator[str]:
    """A sentence for each, with the cure."""
    if fleet.library is None:
        return
    cloud, tasks = fleet.plan.spec.cloud, fleet.library.spec.tasks
    plan, library = f"InferencePlan {fleet.plan.metadata.name}", f"ModelLibrary {fleet.library.metadata.name}"
    if unmeasured := [task.name for task in tasks if task.cloud_price and task.cloud_accuracy is None]:
        yield (
            f"{library} gives {some(unmeasured)} a cloudPrice but no cloudAccuracy, so nothing goes to the cloud; "
            "add cloudAccuracy, or remove cloudPrice"
        )
    limits = {
        "maxSpendPerHour": cloud and cloud.max_spend_per_hour,
        "maxPricePerCorrectAnswer": cloud and cloud.max_price_per_correct_answer,
    }
    if not (fields := " and ".join(f"cloud.{name}" for name, value in limits.items() if value is not None)):
        return
    may_go = [task for task in tasks if task.cloud_accuracy is not None and task.residency in (None, "Anywhere")]
    if all(task.cloud_price is None for task in tasks):
        yield f"{fields} of {plan} can limit nothing, because no task has a cloudPrice; give each one in {library}"
    elif free := [task.name for task in may_go if task.cloud_price is None]:
        yield (
            f"{fields} of {plan} cannot limit {some(free)}, for want of a cloudPrice in {library}; "
            "write cloudPrice: 0 if the cloud answers for free"
        )
