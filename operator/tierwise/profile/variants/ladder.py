"""Making and measuring one model's variants: INT8, smaller inputs, and both together."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from tierwise.api.limits import MAX_MODELS
from tierwise.errors import InputError
from tierwise.planning.phrases import some
from tierwise.profile.library.accuracy import Accuracy
from tierwise.profile.library.bench import Bench
from tierwise.profile.library.trial import Trial
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.serving.server import Refused
from tierwise.profile.variants import building
from tierwise.profile.variants.building import Build
from tierwise.profile.variants.entries import variant_name
from tierwise.profile.variants.selection import Figures, beats
from tierwise.profile.variants.sizes import Size, smaller_sizes

# A model that answers at random is beaten by none if it is the cheapest, and yet it is of no use.
_LEAST_SHARE_OF_ACCURACY = 0.25


@dataclass(frozen=True)
class Variant:
    original: str
    build: Build
    trial: Trial
    accuracies: Mapping[str, Accuracy]  # by task
    figures: Figures

    @property
    def name(self) -> str:
        return self.trial.candidate.name


@dataclass
class Findings:
    variants: list[Variant] = field(default_factory=list)  # all that were measured
    dropped: dict[str, str] = field(default_factory=dict)  # by name: why
    notes: list[str] = field(default_factory=list)  # of what was not measured, and why


def listed_figures(bench: Bench, trial: Trial) -> Figures:
    """Of a model that the draft lists, on the tasks that it was measured on."""
    written = bench.draft.model(trial.candidate.name)["accuracy"]
    return _figures(bench, trial, {task: written[task] for task in trial.answers})


def _figures(bench: Bench, trial: Trial, accuracy: Mapping[str, float]) -> Figures:
    floors = {task.name: task.min_accuracy for task in bench.draft.library.spec.tasks if task.min_accuracy}
    return Figures(trial.candidate.model, trial.cost.per_query, trial.cost.memory, accuracy, floors)


class Ladder:
    """Adds to `findings`. A variant that the draft has from an earlier run is not made again."""

    def __init__(self, bench: Bench, original: Trial, findings: Findings) -> None:
        self._bench, self._original, self._findings = bench, original, findings
        self._name, self._figures = original.candidate.name, listed_figures(bench, original)

    def measure(self) -> None:
        if lacking := [task for task in self._original.candidate.model.accuracy if task not in self._original.answers]:
            outcome = f"Its variants do not serve {some(lacking)}" if self._original.answers else "It has no variants"
            self._note(f"{outcome}, since a variant's accuracy has to be measured; add --data {lacking[0]}=PATH")
        if not self._original.answers:
            return
        own = building.as_listed(self._bench, self._original)
        bases = {"": own}  # the models to shrink, by what their variants' names have before the size
        with self._passing_over("No INT8 variant"):
            build, figures = self._int8()
            # The precision that loses at the full size would lose at each smaller one, so its runs are spared.
            if self._is_of_use(figures) and not beats(self._figures, figures):
                bases = ({} if beats(figures, self._figures) else bases) | {"int8-": build}
        with self._passing_over("No variant with a smaller input"):
            if sizes := smaller_sizes(own.entry, own.signature):
                for prefix, base in bases.items():
                    self._shrink(base, prefix, sizes)

    def _int8(self) -> tuple[Build, Figures]:
        name = self._variant_name("int8")
        if listed := self._listed(name):
            return building.as_listed(self._bench, listed), listed_figures(self._bench, listed)
        self._check_room()
        build = building.quantised(self._bench, self._original, name)
        return build, self._measure(build)

    def _shrink(self, base: Build, prefix: str, sizes: list[Size]) -> None:
        free = building.with_free_size(self._bench, base, sizes[0])
        for size in sizes:
            name = self._variant_name(prefix + size.suffix)
            if self._listed(name):
                continue
            self._check_room()
            with self._passing_over(f"No variant {name}"):
                if not self._is_of_use(self._measure(building.resized(free, size, base.signature, name))):
                    return

    def _measure(self, build: Build) -> Figures:
        trial = self._bench.run(build.candidate, build.candidate.name)
        accuracies = {task: self._bench.variant_accuracy(trial, self._name, task) for task in trial.answers}
        figures = _figures(self._bench, trial, {task: each.value for task, each in accuracies.items()})
        self._findings.variants.append(variant := Variant(self._name, build, trial, accuracies, figures))
        if not self._is_of_use(variant.figures):
            self._findings.dropped[variant.name] = f"it has under a quarter of the accuracy of {self._name}"
        return variant.figures

    def _is_of_use(self, variant: Figures) -> bool:
        own = self._figures.accuracy
        near = (value >= _LEAST_SHARE_OF_ACCURACY * own.get(task, 0) for task, value in variant.accuracy.items())
        return bool(variant.floors_met) or any(near)

    def _variant_name(self, suffix: str) -> str:
        draft = self._bench.draft
        taken = {model.name: draft.variants.get(model.name) for model in draft.library.spec.models}
        return variant_name(self._name, suffix, taken | {each.name: None for each in self._findings.variants})

    def _listed(self, name: str) -> Trial | None:
        return next((trial for trial in self._bench.trials if trial.candidate.name == name), None)

    def _check_room(self) -> None:
        new = len(self._findings.variants) - len(self._findings.dropped)
        if len(self._bench.draft.library.spec.models) + new >= MAX_MODELS:
            raise InputError(f"a library holds at most {MAX_MODELS:,} models")

    @contextmanager
    def _passing_over(self, what: str) -> Iterator[None]:
        try:
            yield
        except (InputError, Refused, Unsuitable, OSError) as error:
            self._note(f"{what}: {' '.join(str(error).split()).removesuffix('.')}")

    def _note(self, sentence: str) -> None:
        self._findings.notes.append(f"{self._name}: {sentence}.")
