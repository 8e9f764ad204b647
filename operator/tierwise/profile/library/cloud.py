"""The cloud's answers to a task's data, which give `cloudAccuracy` and the curves for sending up to it.

No other part of `profile` sends anything to the cloud.
"""

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial

from tierwise.api import Task
from tierwise.api.serving import class_names
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.library.accuracy import score
from tierwise.profile.library.candidates import Candidate
from tierwise.profile.library.draft import Draft
from tierwise.profile.library.trial import Answers, Respondent, answer_all
from tierwise.profile.queries.query import Dataset, Query, Unsuitable
from tierwise.profile.scoring.scorer import Scorer
from tierwise.profile.serving.cloud import CloudClient, Endpoint
from tierwise.profile.serving.wire import Answer


@dataclass(frozen=True)
class _Chosen:
    task: Task
    endpoint: Endpoint
    serving: Sequence[Candidate]  # the task's own models, which tell how to send its data


@dataclass
class CloudRun:
    """Sends the data of the tasks that `choose` has chosen, and no query twice."""

    draft: Draft
    data: Mapping[str, Dataset]  # by task
    scorers: Mapping[str, Scorer]  # by task
    progress: Callable[[str], None]
    answers: dict[str, Answers] = field(default_factory=dict)  # by task
    notes: list[str] = field(default_factory=list)  # for the summary
    _chosen: list[_Chosen] = field(default_factory=list)
    _sent: Counter[str] = field(default_factory=Counter)  # queries by task

    def choose(self, endpoint: Endpoint, candidates: Sequence[Candidate], kept: Mapping[str, str]) -> None:
        """Says what will not be sent and why, and what the rest will cost. `kept` has a rule for each task to keep."""
        for task in (task for task in self.draft.library.spec.tasks if task.name in self.data):
            name, count = task.name, len(self.data[task.name].names)
            serving = [candidate for candidate in candidates if name in candidate.model.accuracy]
            if name in kept:
                warn(f"no data of task {name} is sent to the cloud, since {kept[name]}")
            elif not (serving and self.data[name].labels):
                lack = "labels" if serving else "a model of the built-in runtime, which tells how to send its data"
                if serving and task.kind == "Embedding":
                    lack = "labels and a --scorer"
                warn(f"the cloud is not measured on task {name}, which lacks {lack}")
            else:
                self._chosen.append(_Chosen(task, endpoint, serving))
                if task.cloud_price:
                    print(
                        f"task {name}: once the models are measured, the cloud gets {_queries(count)} at a cloudPrice "
                        f"of {_money(_cost(task, 1))}, which will cost {_money(_cost(task, count))}",
                        file=sys.stderr,
                    )
        if kept:
            self.notes.append(f"Kept from the cloud, and so not measured there: {some(list(kept))}.")

    def measure(self, *, priced: bool) -> None:
        """Writes `cloudAccuracy` for the chosen tasks that have a price, or for those that have none."""
        for chosen in (each for each in self._chosen if bool(each.task.cloud_price) == priced):
            try:
                self._write(chosen.task, self._accuracy(chosen))
            except (InputError, Unsuitable) as error:
                bill = f"\n       {self._bill()} Another run sends them again." if priced and self._bill() else ""
                raise InputError(f"the cloud at {chosen.endpoint.url}: {error}{bill}") from None
        if priced and self._bill():
            self.notes.append(self._bill())

    def _accuracy(self, chosen: _Chosen) -> float:
        task, name = chosen.task, chosen.task.name
        queries, scorer = self.data[name], self.scorers[name]
        # The cloud's class numbers are not known, so they are taken to be those of the task's own models.
        names = next(filter(None, (class_names(candidate.model, task) for candidate in chosen.serving)), None)
        with chosen.endpoint.client(name) as client:
            inputs = chosen.serving[0].adapted(task).inputs
            cloud = Respondent("the cloud", partial(self._ask, client, name), inputs, names, only_scored=True)
            self.answers[name] = answer_all(cloud, name, queries, scorer, self.progress)
        return score(scorer, self.answers[name], dict(enumerate(queries.labels or ())), "the cloud", name)

    def _ask(self, client: CloudClient, task: str, query: Query) -> Answer:
        self._sent[task] += 1  # A query whose answer is lost may be charged for all the same.
        return client.answer(query)

    def _write(self, task: Task, accuracy: float) -> None:
        self.draft.task(task.name)["cloudAccuracy"] = round(accuracy, 4)
        if task.cloud_accuracy is None:
            free = "" if task.cloud_price is not None else " Without a `cloudPrice`, a plan takes the cloud to be free."
            self.notes.append(
                f"Task {task.name} now has a cloudAccuracy, {accuracy:.1%}, which lets a plan send its queries to the "
                f"cloud. To prevent that, give the task `residency: Site` or `residency: Device`.{free}"
            )

    def _bill(self) -> str:
        sent = [(each.task, self._sent[each.task.name]) for each in self._chosen if each.task.cloud_price]
        count, cost = sum(count for _, count in sent), sum((_cost(*each) for each in sent), Decimal())
        return f"The run sent {_queries(count)} to the cloud, for at most {_money(cost)}." if count else ""


def _cost(task: Task, queries: int) -> Decimal:
    return Decimal(str(task.cloud_price)) * queries


def _money(amount: Decimal) -> str:
    return f"{amount.normalize():,f}"


def _queries(count: int) -> str:
    return f"{count:,} priced {'query' if count == 1 else 'queries'}"
