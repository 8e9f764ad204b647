"""Running one model: on all of its tasks' data for its answers, then on a sample for its cost."""

import random
import statistics
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tierwise.api import ModelLibrary
from tierwise.api.serving import class_names
from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.profile.cost.flops import count_flops
from tierwise.profile.cost.measure import Settings, measure
from tierwise.profile.cost.result import Cost
from tierwise.profile.library.candidates import Candidate
from tierwise.profile.queries.query import Dataset, Query, Unsuitable, fits
from tierwise.profile.queries.synthetic import Shapes, make_up
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer
from tierwise.profile.serving.server import Refused, Server
from tierwise.profile.serving.wire import Answer, usual_request

_SAMPLE = 16  # queries of a data set that the capacity is measured with
_SIZED_ANSWERS = 5  # of that sample
_GIVE_UP_AFTER = 20  # refusals, if no query has been answered


@dataclass(frozen=True)
class Respondent:
    """A model or the cloud, as one task's queries reach it."""

    subject: str  # what messages call it
    ask: Callable[[Query], Answer]
    inputs: Sequence[TensorSpec]
    class_names: Sequence[str] | None
    only_scored: bool = False  # Its answers have no other use, so one that cannot be scored ends the pass.


@dataclass
class Answers:
    """One model's pass over one task's data. The maps go by a query's index, and lack those that it refused."""

    request_bytes: dict[int, int] = field(default_factory=dict)
    predictions: dict[int, Any] = field(default_factory=dict)
    confidences: dict[int, float] = field(default_factory=dict)
    unscorable: str | None = None  # why the scorer cannot read this model's outputs


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    cost: Cost
    answers: Mapping[str, Answers]  # by task, for those with data
    queries: Mapping[str, Query]  # by task: a usual one
    fixed_size: bool  # whether `queries` were made up with nothing to guess, so that real ones are as large
    output_bytes: Mapping[str, float]  # by task: the mean size of an answer to a request in its usual form

    def input_bytes(self, task: str) -> float:
        if task in self.answers:
            return statistics.fmean(self.answers[task].request_bytes.values())
        return len(usual_request(self.queries[task]).body)

    def count_operations(self) -> float | None:
        """In one query, with the shapes that the adapters give to the model."""
        model = self.candidate.model
        assert model.signature
        own_names = {adapter.name: adapter.tensor or adapter.name for adapter in model.inputs or ()}
        query = next(iter(self.queries.values()))
        sent = {own_names.get(name, name): tensor for name, tensor in query.tensors.items()}
        shapes: Shapes = {
            each.name: sent[each.name].shape
            for each in model.signature.inputs
            if each.name in sent and fits(sent[each.name].shape, each)
        }
        whole_run, _ = make_up(model.signature.inputs, shapes)
        operations = count_flops(self.candidate.download.file, whole_run.tensors)
        return operations and operations / min(self.cost.latencies)


def run_trial(
    library: ModelLibrary,
    candidate: Candidate,
    data: Mapping[str, Dataset],
    scorers: Mapping[str, Scorer],
    settings: Settings,
    progress: Callable[[str], None],
) -> Trial:
    servable = candidate.servable(library)
    tasks = {task.name: task for task in library.spec.tasks if task.name in candidate.model.accuracy}
    inputs = {name: candidate.adapted(task).inputs for name, task in tasks.items()}
    answers, workload, guesses = {}, dict[str, list[Query]](), dict[str, str]()
    progress("loading")
    with servable.serve() as server:
        for name in (name for name in tasks if name in data):
            with server.client(name) as client:
                ask = partial(client.answer, confidence=tasks[name].effective_confidence)
                names = class_names(candidate.model, tasks[name])
                model = Respondent(f"model {candidate.name}", ask, inputs[name], names)
                answers[name] = answer_all(model, name, data[name], scorers[name], progress)
            workload[name] = [data[name].query(index, inputs[name]) for index in _sample(answers[name], data[name])]
        for name in (name for name in tasks if name not in data):
            # One task's queries serve for another that has none, if the two take the same inputs.
            if alike := next((other for other in workload if inputs[other] == inputs[name]), None):
                workload[name] = workload[alike]
                continue
            query, guessed = make_up(inputs[name], {})
            guesses |= guessed
            with server.client(name) as client:
                workload[name] = [client.one_row(query)]
        sizes = {task: _output_bytes(server, task, queries[:_SIZED_ANSWERS]) for task, queries in workload.items()}
    on_edges = "edge" in candidate.model.tiers
    settings = replace(settings, max_batch=settings.max_batch if on_edges else 1, cpu_limit=candidate.cpu_limit)
    usual = {task: queries[0] for task, queries in workload.items()}
    lacking = next((task for task in tasks if task not in data), None)
    cure = f"Give real queries with --data {lacking}=PATH."
    try:
        cost = measure(servable, workload, settings, progress)
    except Refused as error:
        raise InputError(
            f"with {next(iter(usual.values()))}, {error}" + (f"\n       {cure}" if lacking else "")
        ) from None
    notes = (f"{guess} is a guess, and every figure depends on it. {cure}" for guess in guesses.values())
    cost = replace(cost, notes=(*notes, *cost.notes))
    return Trial(candidate, cost, answers, usual, fixed_size=not (answers or guesses), output_bytes=sizes)


def answer_all(
    respondent: Respondent, task: str, data: Dataset, scorer: Scorer, progress: Callable[[str], None]
) -> Answers:
    answers, refusals, matcher = Answers(), [], ClassMatcher(data, respondent.class_names)
    for index, name in enumerate(data.names):
        progress(f"answering {task}, query {index + 1:,} of {len(data.names):,}")
        query = data.query(index, respondent.inputs)
        try:
            answer = respondent.ask(query)
        except Refused as error:
            refusals.append(f"{name}: {error}")
            if len(refusals) == _GIVE_UP_AFTER and not answers.request_bytes:
                break
            continue
        answers.request_bytes[index] = len(usual_request(query).body)
        if answer.confidence is not None:
            answers.confidences[index] = answer.confidence
        try:
            label = data.labels[index] if data.labels else None
            answers.predictions[index] = scorer.prediction(answer.outputs, label, matcher)
        except Unsuitable as error:
            if respondent.only_scored:
                raise
            answers.unscorable = str(error)
    if not answers.request_bytes:
        raise InputError(f"it refuses the data of task {task}, such as {refusals[0]}")
    if refusals:
        warn(f"{respondent.subject} refused {len(refusals):,} of the queries, which count as wrong; {refusals[0]}")
    answers.unscorable = answers.unscorable or matcher.mismatch
    return answers


def _output_bytes(server: Server, task: str, queries: Sequence[Query]) -> float:
    """0 if the model refuses a query, which measuring its cost then reports."""
    with server.client(task) as client, suppress(Refused):
        return statistics.fmean(len(client.send(usual_request(query))) for query in queries)
    return 0


def _sample(answers: Answers, data: Dataset) -> list[int]:
    """Queries of every size that the data has, beginning with one of the middle size."""
    by_size = sorted(answers.request_bytes, key=answers.request_bytes.__getitem__)
    spread = [by_size[round(step * (len(by_size) - 1) / _SAMPLE)] for step in range(_SAMPLE + 1)]
    largest = [index for index in by_size if index == data.largest]
    middle = spread[_SAMPLE // 2]
    random.Random(0).shuffle(spread)  # A slow model gets through only the first few.
    return list(dict.fromkeys([middle, *spread, *largest]))
