"""`tierwise profile -f`: from a draft and some data to a whole ModelLibrary."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tierwise.api import Model
from tierwise.api.library import BUILT_IN_RUNTIME
from tierwise.api.schema.spelling import suggest
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.profile.cascades.profiles import Measured
from tierwise.profile.cost.measure import Settings
from tierwise.profile.library import record
from tierwise.profile.library.bench import Bench
from tierwise.profile.library.candidates import check_fit, naming, prepare
from tierwise.profile.library.cloud import CloudRun
from tierwise.profile.library.curves import measure_curves
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.measures import choose_scorer
from tierwise.profile.library.residency import kept_from_cloud
from tierwise.profile.library.stale import drop_stale_curves, warn_of_missing_curves
from tierwise.profile.library.trial import Trial
from tierwise.profile.progress import Progress
from tierwise.profile.queries.data import read_data
from tierwise.profile.queries.query import Dataset
from tierwise.profile.scoring.own import load_scorer
from tierwise.profile.scoring.scorer import Scorer
from tierwise.profile.serving.cloud import Endpoint


@dataclass(frozen=True)
class Options:
    data: Mapping[str, Path] = field(default_factory=dict)  # by task
    scorers: Mapping[str, str] = field(default_factory=dict)  # by task
    device_class: str | None = None
    flops_per_second: float | None = None
    settings: Settings = field(default_factory=Settings)
    cloud: Endpoint | None = None
    add_variants: Callable[[Bench], Sequence[str]] | None = None
    """Adds models to the bench once the draft's own are measured, and gives lines for the summary."""


@dataclass(frozen=True)
class Completion:
    trials: Sequence[Trial]
    flops_per_second: float | None  # of this device; None if no model was measured
    curves: Mapping[str, Sequence[Measured]]  # by lower model
    variants: Sequence[str] = ()  # what `add_variants` has to say
    cloud: Sequence[str] = ()  # what the user has to know about the use of the cloud


def complete(draft: Draft, options: Options, progress: Progress) -> Completion:
    """Measures the models of the built-in runtime, and writes what it finds into `draft.document`."""
    library = draft.library
    models = [model for model in library.spec.models if model.runtime == BUILT_IN_RUNTIME]
    _check_options(draft, options)
    _check_completable(draft, models, options)
    scorers: dict[str, Scorer] = {task: load_scorer(name) for task, name in options.scorers.items()}
    data = {
        task.name: read_data(options.data[task.name], task, progress, has_scorer=task.name in scorers)
        for task in library.spec.tasks
        if task.name in options.data
    }
    kept = kept_from_cloud(draft, options.data, data, progress) if options.cloud else {}
    with tempfile.TemporaryDirectory() as downloads:
        candidates = {}
        for model in models:
            with naming(model.name):
                folder = Path(tempfile.mkdtemp(dir=downloads))
                candidates[model.name] = prepare(draft, model, data, folder, progress.of(model.name))
        check_fit(library, candidates, data)
        for task in library.spec.tasks:
            serving = [candidate for candidate in candidates.values() if task.name in candidate.model.accuracy]
            if not serving:
                _check_unserved(draft, task.name, data)
            elif task.name in data:
                scorers[task.name] = choose_scorer(task, serving, data[task.name], scorers.get(task.name))
        cloud = CloudRun(draft, data, scorers, progress.of("cloud"))
        if options.cloud:
            cloud.choose(options.cloud, list(candidates.values()), kept)
        # A wrong URL shows at once where queries are free, and no money is spent on a run that a model then stops.
        cloud.measure(priced=False)
        bench = Bench(draft, data, scorers, options.settings, progress, Path(downloads))
        bench.measure_draft(list(candidates.values()))
        variants = options.add_variants(bench) if options.add_variants else ()
        trials = bench.trials
        speed = record.write_costs(draft, trials, options.device_class, options.flops_per_second) if trials else None
        cloud.measure(priced=True)
    for task in library.spec.tasks:
        record.write_sizes(draft, task.name, [t for t in trials if task.name in t.candidate.model.accuracy])
    record.write_files(draft, trials)
    drop_stale_curves(draft, data)
    warn_of_missing_curves(draft, data)
    curves = measure_curves(draft, trials, cloud.answers, data, scorers, progress)
    return Completion(trials, speed, curves, variants, cloud.notes)


def _check_options(draft: Draft, options: Options) -> None:
    tasks = {task.name for task in draft.library.spec.tasks}
    for task in options.data.keys() - tasks:
        raise InputError(f"--data names the task {task!r}, which the library does not have; {suggest(task, tasks)}")
    for task in options.scorers.keys() - options.data.keys():
        raise InputError(f"--scorer names the task {task!r}, which has no data; add --data {task}=PATH")
    if options.cloud and not options.data:
        raise InputError("--cloud needs queries to send there; add --data TASK=PATH")
    if options.add_variants and not options.data:
        raise InputError("--variants needs queries, to measure each variant's accuracy; add --data TASK=PATH")
    record.recorded_speed(draft)


def _check_completable(draft: Draft, models: Sequence[Model], options: Options) -> None:
    """Only data gives an accuracy, and a library needs one for each task of each model."""
    for model in draft.library.spec.models:
        listed = draft.model(model.name).get("accuracy")
        measurable = options.data if model in models else {}
        lacking = [task for task in model.accuracy if draft.written_accuracy(model.name, task) is None]
        lacking = [task for task in lacking if task not in measurable]
        if lacking and (listed or not measurable):
            raise InputError(
                f"model {model.name} has no accuracy on task {lacking[0]}; measure it with --data {lacking[0]}=PATH, "
                f"or write it in the draft, as in accuracy: {{{lacking[0]}: 0.8}}"
            )


def _check_unserved(draft: Draft, task: str, data: Mapping[str, Dataset]) -> None:
    reason = f"no model of the built-in runtime serves task {task}"
    if "inputBytes" not in draft.task(task):
        raise InputError(f"{reason}, so its inputBytes cannot be measured; write it in, or list the task for a model")
    if task in data:
        warn(f"{reason}, so its data is not used; list the task in a model's accuracy")
