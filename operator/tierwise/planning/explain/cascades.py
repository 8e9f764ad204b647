"""Where a task with `confidence` is a cascade and what that gains, and why it is not one elsewhere."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from tierwise.api import Task
from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.upstream import closing_rule
from tierwise.planning.fleet.cascades import obstacle
from tierwise.planning.phrases import SENTENCES, brief, some, suggestion
from tierwise_solver import NO_MODEL, Algorithm, Evaluation, Plan, Problem

_MAX_NOTES = 64  # what the status holds

Key = TypeVar("Key")


def cascade_tasks(encoding: Encoding) -> list[Task]:
    """The tasks that ask for a cascade, and those whose kind's confidence has been measured."""
    measured = {task for _, task in encoding.fleet.first_stages}
    return [task for task in encoding.tasks if task.confidence or task.name in measured]


def cascade_notes(
    encoding: Encoding, problem: Problem, plan: Plan, score: Evaluation, algorithm: Algorithm
) -> list[str]:
    notes = []
    for task in cascade_tasks(encoding):
        if task.residency == "Device":
            notes.append(f"{task.name}: no cascade, because its residency Device keeps every query on its client")
        elif reason := _never(encoding, task, algorithm):
            notes.append(f"{task.name}: split at random, because {reason}")
        else:
            routes = _TaskRoutes(encoding, problem, plan, score, task)
            notes += [f"{task.name}: {sentence}" for sentence in (*routes.cascades(), *routes.others())]
    return notes[:_MAX_NOTES]


def _never(encoding: Encoding, task: Task, algorithm: Algorithm) -> str | None:
    """Why no device can have a cascade for the task."""
    if algorithm == Algorithm.BAJ3O:
        return "the algorithm BAJ3O plans no cascades; choose Refined"
    if any(stage.gains for (_, name), stage in encoding.fleet.first_stages.items() if name == task.name):
        return None
    measured_on = 0
    for model in encoding.models:
        for profile in (profile for profile in model.confidence or () if profile.task == task.name):
            if reason := obstacle(model, task):
                return f"{model.name} gives no confidence: {reason}"
            if (model.name, task.name) not in encoding.fleet.first_stages:
                return f"the curves of {model.name} are for another confidence; {_profile(task)}"
            for curve in profile.curves or ():
                others = [other.name for other in encoding.models if task.name in other.accuracy]
                unknown = f"{curve.to}{suggestion(curve.to, others)}"
                return f"the curve of {model.name} is to {unknown}, which is no model of the task; {_profile(task)}"
            measured_on = max(measured_on, profile.queries or 0)
    if measured_on:
        return (
            f"`tierwise profile` found no pair that its confidence helps, on {measured_on:,} queries; "
            "try more data, or another confidence.measure"
        )
    return f"no pair of its models has a curve; {_profile(task)}"


def _profile(task: Task) -> str:
    return f"run `tierwise profile -f LIBRARY --data {task.name}=PATH`"


class _TaskRoutes:
    """One task's routes on the devices where its queries arrive."""

    def __init__(self, encoding: Encoding, problem: Problem, plan: Plan, score: Evaluation, task: Task) -> None:
        self._encoding, self._problem, self._task = encoding, problem, task
        column = encoding.task_index[task.name]
        self._model, self._local, self._upstream, self._escalated = (  # each [D]
            array[:, column] for array in (plan.model, plan.local, plan.upstream, plan.escalated)
        )
        self._rate, self._gain = score.arrivals[:, column], score.cascade_gains[:, column]
        self._edge = problem.clients + problem.site  # [D] each device's edge, as a row
        self._rows = {node: row for node, row in encoding.rows.items() if self._rate[row] > 0}

    def cascades(self) -> Iterator[str]:
        """A sentence for each pair of models."""
        groups = defaultdict(list)
        for node, row in self._rows.items():
            if self._escalated[row] > 0:
                groups[self._name(row), self._answerers(row)].append(node)
        for (model, answerers), nodes in _largest(groups):
            rows = [self._rows[node] for node in nodes]
            escalated, gain = (np.average(of[rows], weights=self._rate[rows]) for of in (self._escalated, self._gain))
            yield (
                f"a cascade on {some(nodes)}: {model} tries first, and the least confident {brief(escalated * 100)}% "
                f"go to {_words(answerers)}, which gains {gain * 100:.1f} points there over a random split"
            )

    def others(self) -> Iterator[str]:
        """A sentence for each reason. An edge that answers all or nothing is the rule, and is not mentioned."""
        groups = defaultdict(list)
        for node, row in self._rows.items():
            splits = self._local[row] > 0 and self._upstream[row] > 0
            if not self._escalated[row] and (splits or row < self._problem.clients):
                groups[self._why_not(node, row)].append(node)
        for reason, nodes in _largest(groups):
            yield f"no cascade on {some(nodes)}, because {reason}"

    def _why_not(self, node: str, row: int) -> str:
        fleet, task, model = self._encoding.fleet, self._task, self._name(row)
        if not self._upstream[row]:
            if task.residency and (rule := closing_rule(fleet, fleet.devices[node], task)):
                return rule
            has_upstream = fleet.devices[node].edge is not None or fleet.sends_to_cloud(fleet.devices[node])
            return "nothing is worth sending up, or fits upstream" if has_upstream else "there is no usable edge"
        if model is None:
            return "no model for it is loaded there"
        if reason := obstacle(self._encoding.models[self._model[row]], task):
            return f"{model} gives no confidence: {reason}"
        stage, answerers = fleet.first_stages.get((model, task.name)), self._answerers(row)
        if self._upstream[row] == 1:
            return f"there is room to send every query to {_words(answerers)}"
        curves = [stage.gains[to] for to in answerers if to in stage.gains] if stage else []
        if not curves:
            return f"{model} has no curve with {_words(answerers)}; {_profile(task)}"
        if max(map(max, curves)) <= 0:
            return f"the confidence of {model} does not tell which queries {_words(answerers)} answers better"
        share = self._upstream[row] / (self._upstream[row] + self._local[row])
        if not any(_gains_up_to(share, curve) for curve in curves):
            return f"the curve of {model} gains nothing at the {brief(share * 100)}% that go up"
        if self._gets_only_escalated(row):
            return f"its clients have escalated all that it gets, and the curve of {model} is not for such hard queries"
        if task.latency_target is not None:
            return f"running {model} first leaves too little of the latencyTarget, or of the compute there"
        return f"running {model} on the queries that go up would take compute that gains more on other queries"

    def _gets_only_escalated(self, row: int) -> bool:
        clients = np.flatnonzero(self._edge[: self._problem.clients] == row)
        return bool(len(clients)) and bool(np.isclose(self._rate[clients] @ self._escalated[clients], self._rate[row]))

    def _name(self, row: int) -> str | None:
        return None if self._model[row] == NO_MODEL else self._encoding.models[self._model[row]].name

    def _answerers(self, row: int) -> tuple[str | None, ...]:
        """The models that answer what a device sends up, with None for the cloud."""
        edge = self._edge[row]
        on_edge = [self._name(edge)] if row != edge and self._local[edge] > 0 else []
        return (*on_edge, *([None] if self._upstream[edge] > 0 else []))


def _gains_up_to(share: float, gains: Sequence[float]) -> bool:
    """Whether a curve gains anything at this share or a smaller one."""
    shares = np.linspace(0, 1, len(gains))
    return bool(np.interp(np.minimum(shares, share), shares, gains).max() > 0)


def _words(answerers: tuple[str | None, ...]) -> str:
    return " or ".join(name or "the cloud" for name in answerers) or "the edge"


def _largest(groups: dict[Key, list[str]]) -> list[tuple[Key, list[str]]]:
    return sorted(groups.items(), key=lambda group: -len(group[1]))[:SENTENCES]
