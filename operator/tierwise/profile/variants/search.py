"""`tierwise profile -f --variants`: the one place where variants meet the completing of a library."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tierwise.profile.cost.figures import mebibytes
from tierwise.profile.library import record
from tierwise.profile.library.bench import Bench
from tierwise.profile.variants.building import MODEL_FILE
from tierwise.profile.variants.folder import store
from tierwise.profile.variants.ladder import Findings, Ladder, Variant, listed_figures
from tierwise.profile.variants.report import report
from tierwise.profile.variants.selection import beaten


def add_variants(folder: Path, bench: Bench) -> Sequence[str]:
    """Adds the variants worth having to the bench and its draft, and gives the lines of their summary."""
    findings = Findings()
    for trial in bench.trials:
        if trial.candidate.name not in bench.draft.variants:
            Ladder(bench, trial, findings).measure()
    places = _choose_and_store(bench, findings, folder)
    for variant in findings.variants:
        if variant.name not in findings.dropped:
            _add(bench, variant, variant.build.files and places[variant.build.files])
    return list(report(findings, folder if places else None))


def _choose_and_store(bench: Bench, findings: Findings, folder: Path) -> dict[Path, Path]:
    """Gives the place of each temporary folder that a chosen variant needs. If storing one fails, it chooses anew."""
    listed, places = [listed_figures(bench, trial) for trial in bench.trials], dict[Path, Path]()
    while True:
        usable = [each for each in findings.variants if each.name not in findings.dropped]
        winners = beaten([each.figures for each in usable], listed)
        needed = (each.build.files for each in usable if each.name not in winners)
        if not (files := next((each for each in needed if each and each not in places), None)):
            findings.dropped |= {name: f"{winner} is as good or better in all" for name, winner in winners.items()}
            return places
        try:
            places[files] = store(files, folder, files.name)
        except OSError as error:
            reason = f"its files cannot be stored in {folder}: {error}"
            findings.dropped |= {each.name: reason for each in usable if each.build.files == files}


def _add(bench: Bench, variant: Variant, place: Path | None) -> None:
    entry, candidate = variant.build.entry, variant.trial.candidate
    if place:
        entry = entry | {"uri": str(place / MODEL_FILE)}
    original = next(trial.candidate.model for trial in bench.trials if trial.candidate.name == variant.original)
    if not variant.trial.cost.memory:  # Only Linux tells it, and elsewhere the original's was written by hand.
        entry = entry | {"memory": mebibytes(original.memory)}
    candidate = replace(candidate, model=candidate.model.model_copy(update={"uri": entry["uri"]}))
    bench.draft.add_variant(entry, candidate.model, variant.original)
    bench.trials.append(replace(variant.trial, candidate=candidate))
    record.write_accuracies(bench.draft, variant.accuracies.values())
