"""Measuring models one after another on the same data, and scoring their answers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tierwise.profile.cost.measure import Settings
from tierwise.profile.library import record
from tierwise.profile.library.accuracy import Accuracy, accuracies, costliest, labels_for, originals_among, score
from tierwise.profile.library.candidates import Candidate, naming
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.trial import Trial, run_trial
from tierwise.profile.progress import Progress
from tierwise.profile.queries.query import Dataset
from tierwise.profile.scoring.scorer import Scorer


@dataclass(frozen=True)
class Bench:
    draft: Draft
    data: Mapping[str, Dataset]  # by task
    scorers: Mapping[str, Scorer]  # by task
    settings: Settings
    progress: Progress
    scratch: Path  # a folder that lasts until all models are measured
    trials: list[Trial] = field(default_factory=list)  # of the draft's models

    def run(self, candidate: Candidate, subject: str) -> Trial:
        progress = self.progress.of(subject)
        return run_trial(self.draft.library, candidate, self.data, self.scorers, self.settings, progress)

    def measure_draft(self, candidates: Sequence[Candidate]) -> None:
        """Writes their accuracies. Labelled tasks are scored after each model, so that a wrong label stops the run."""
        for number, candidate in enumerate(candidates, 1):
            with naming(candidate.name):
                self.trials.append(trial := self.run(candidate, f"{candidate.name} ({number} of {len(candidates)})"))
            for task in trial.answers:
                if self.data[task].labels:
                    self._write_accuracies(task, [trial])
        for task, data in self.data.items():
            if not data.labels and (originals := self._originals(task)):
                self._write_accuracies(task, originals.values())
                for trial in self.trials:
                    if task in trial.answers and (name := trial.candidate.name) not in originals:
                        with naming(name):
                            accuracy = self.variant_accuracy(trial, self.draft.variants[name], task)
                        record.write_accuracies(self.draft, [accuracy])

    def variant_accuracy(self, trial: Trial, original: str, task: str) -> Accuracy:
        """Without labels, it is agreement with the model that the original agrees with, times that model's accuracy.

        For an original that declares its accuracy, as an embedding model does, that model is the original itself.
        """
        name, data, originals = trial.candidate.name, self.data[task], self._originals(task)
        if original not in originals:  # The user has removed it from the library, or from the task.
            original = costliest(list(originals.values())).candidate.name
        reference = self.draft.model(original).get("agreementWith", {}).get(task)
        reference = reference if reference in originals else original
        labels = labels_for(task, [originals[reference]], data)
        value = score(self.scorers[task], trial.answers[task], labels, f"model {name}", task)
        if data.labels:
            return Accuracy(name, task, round(value, 4), None)
        return Accuracy(name, task, round(value * (self.draft.written_accuracy(reference, task) or 0), 4), reference)

    def _originals(self, task: str) -> dict[str, Trial]:
        return {trial.candidate.name: trial for trial in originals_among(self.draft, task, self.trials)}

    def _write_accuracies(self, task: str, trials: Iterable[Trial]) -> None:
        found = accuracies(self.draft, task, list(trials), self.data[task], self.scorers[task])
        record.write_accuracies(self.draft, found)
