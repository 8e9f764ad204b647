"""What became of each variant, for the summary on standard error."""

from collections.abc import Iterator
from pathlib import Path

from tierwise.profile.cost.figures import mebibytes, milliseconds
from tierwise.profile.variants.ladder import Findings, Variant
from tierwise.report.columns import table


def report(findings: Findings, folder: Path | None) -> Iterator[str]:
    """`folder` is None if no variant that is kept has files there."""
    rows = [_row(variant, findings.dropped.get(variant.name)) for variant in findings.variants]
    yield from table(("VARIANT", ">TIME", ">MEMORY", "ACCURACY", "OUTCOME"), rows) if rows else ["No variant is new."]
    yield from findings.notes
    if folder:
        yield f"The new files are in {folder}. For a cluster, upload its folders whole, and change each variant's uri."


def _row(variant: Variant, why_dropped: str | None) -> list[str]:
    cost = variant.trial.cost
    scores = (
        f"{each.value:.1%} on {task}" + (f" (by agreement with {each.agreement_with})" if each.agreement_with else "")
        for task, each in variant.accuracies.items()
    )
    outcome = f"dropped: {why_dropped}" if why_dropped else "kept"
    memory = mebibytes(cost.memory) if cost.memory else "unknown"
    return [variant.name, milliseconds(cost.per_query), memory, ", ".join(scores), outcome]
