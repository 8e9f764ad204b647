"""Choosing the variants that are Pareto optimal in cost, memory and accuracy, with an allowance for noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tierwise.api import Model
from tierwise.profile.cost.result import NOTABLE

_NOTABLE_ACCURACY = 0.005


@dataclass(frozen=True)
class Figures:
    model: Model
    seconds: float  # for one query
    memory: float | None  # None where the system does not tell
    accuracy: Mapping[str, float]  # by task
    floors: Mapping[str, float] = field(default_factory=dict)  # by task: its `minAccuracy`

    @property
    def floors_met(self) -> set[str]:
        return {task for task, floor in self.floors.items() if self.accuracy.get(task, -1) >= floor}


def beats(rival: Figures, variant: Figures) -> bool:
    """Whether the rival can always stand in for the variant, and the variant is notably better in nothing."""
    return (
        _runs_wherever(rival.model, variant.model)
        and variant.seconds >= (1 - NOTABLE) * rival.seconds
        and (variant.memory or 0) >= (1 - NOTABLE) * (rival.memory or 0)
        and rival.floors_met >= variant.floors_met  # A floor has no allowance for noise.
        and all(value <= rival.accuracy.get(task, -1) + _NOTABLE_ACCURACY for task, value in variant.accuracy.items())
    )


def beaten(variants: Sequence[Figures], listed: Sequence[Figures]) -> dict[str, str]:
    """By variant to drop: a model that stays and beats it. The `listed` models, which the draft has, all stay."""
    best_first = sorted(variants, key=lambda each: (-sum(each.accuracy.values()), each.seconds))
    staying = {each.model.name: each for each in (*listed, *best_first)}

    def winner(variant: Figures) -> str | None:
        return next((name for name, rival in staying.items() if rival is not variant and beats(rival, variant)), None)

    for variant in reversed(best_first):  # Twins beat each other, and the one that is judged last stays.
        if winner(variant):
            del staying[variant.model.name]
    for variant in best_first:  # Allowances add up, so a variant's winner may have lost to one that does not beat it.
        if not winner(variant):
            staying[variant.model.name] = variant
    return {each.model.name: name for each in variants if each.model.name not in staying and (name := winner(each))}


def _runs_wherever(rival: Model, variant: Model) -> bool:
    return (
        set(rival.tiers) >= set(variant.tiers)
        and rival.node_selector.items() <= variant.node_selector.items()
        and rival.execution_provider in (None, variant.execution_provider)
        and rival.pod in (None, variant.pod)
    )
