"""Which tasks' data `--cloud` must not send. The rules are those that plans and gateways obey."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from tierwise.api import DeviceBudget, InferencePlan, Task
from tierwise.inputs.manifests import ErrorList, Parsed
from tierwise.planning import Fleet, Permissions, selected_budgets
from tierwise.planning.fleet.devices import Member
from tierwise.planning.rules.permissions import residency_forbids_cloud
from tierwise.profile.library.draft import Draft
from tierwise.profile.progress import Progress
from tierwise.profile.queries.query import Dataset


def kept_from_cloud(
    draft: Draft, paths: Mapping[str, Path], data: Mapping[str, Dataset], progress: Progress
) -> dict[str, str]:
    """By task: the rule that keeps all of its data on this machine."""
    tasks = [task for task in draft.library.spec.tasks if task.name in data]
    name, plans = draft.library.metadata.name, _plans(draft)
    private = {task.name: rule for task in tasks if (rule := residency_forbids_cloud(task, name))}
    kept, overlap = dict(private), _Overlap(private, paths, data, progress)
    for task in (task for task in tasks if task.name not in private):
        # The cloud's accuracy is about to be measured, so an earlier one cannot show that its price never pays.
        rules = [_no_way_up(each, task.model_copy(update={"cloud_accuracy": None})) for each in plans]
        if all(rules):
            kept[task.name] = f"{rules[0]}; to measure the cloud all the same, give -f only the ModelLibrary"
        elif shared := overlap.of(task.name):
            kept[task.name] = f"{shared}; give task {task.name} data of its own"
    return kept


def _plans(draft: Draft) -> list[Permissions]:
    """Of each plan in the draft's files that uses the library. Without one, of a plan that has all of their budgets.

    Each budget stands for its nodes, since the files need not hold the Nodes that it selects.
    """
    errors, library = ErrorList(), draft.library.metadata.name
    plans, budgets = _parsed(draft, InferencePlan, errors), _parsed(draft, DeviceBudget, errors)
    errors.raise_any()
    chosen = [(plan, selected_budgets(plan, budgets)) for plan in plans if plan.spec.library == library]
    stand_in = InferencePlan.model_validate({"metadata": {"name": library}, "spec": {"library": library}})
    return [
        Permissions(Fleet(plan, draft.library, {}, members=_members(own)))
        for plan, own in chosen or [(stand_in, budgets)]
    ]


def _members(budgets: Sequence[DeviceBudget]) -> dict[str, Member]:
    return {str(number): Member(each.spec, each.metadata.name, None, ()) for number, each in enumerate(budgets)}


def _parsed(draft: Draft, kind: type[Parsed], errors: ErrorList) -> list[Parsed]:
    """Those of the library's namespace. An object that names none joins the one that the others name."""
    named = {str(name) for each in draft.others if (name := each.field("metadata", "namespace"))}
    own = draft.document["metadata"].get("namespace") or (named.pop() if len(named) == 1 else "default")
    manifests = [each for each in draft.others if each.kind == kind.__name__]
    found = (errors.parse(each, kind, own) for each in manifests if (each.field("metadata", "namespace") or own) == own)
    return [each for each in found if each]


def _no_way_up(permissions: Permissions, task: Task) -> str | None:
    """Why none of a plan's devices could ever send the task to the cloud."""
    members = permissions.fleet.members
    clients = [name for name, member in members.items() if member.budget.tier == "client"]
    edges = [name for name in members if name not in clients]
    at_clients = [permissions.no_edge(name, task) for name in clients]
    at_links = [permissions.no_cloud(name, task) or permissions.no_queries(name, task) for name in edges]
    at_links += [
        permissions.no_cloud(name, task) for name in clients if members[name].budget.cloud_bytes_per_second is not None
    ]
    closed = next((rules[0] for rules in (at_clients, at_links) if rules and all(rules)), None)
    return permissions.no_cloud_anywhere(task) or (closed and f"{closed}, and no other budget has a way to the cloud")


class _Overlap:
    """Finds a private task's data in another task's, since residency protects the data under any task's name."""

    def __init__(
        self, private: Mapping[str, str], paths: Mapping[str, Path], data: Mapping[str, Dataset], progress: Progress
    ) -> None:
        self._private, self._paths, self._data, self._progress = private, paths, data, progress

    def of(self, task: str) -> str | None:
        if not self._private:
            return None
        path = self._paths[task].resolve()
        for other, rule in self._private.items():
            if path.is_relative_to(self._paths[other].resolve()):
                return f"{self._paths[task]} is also data of task {other}, and {rule}"
        for digest, query in self._digests(task):
            if other := self._owners.get(digest, ""):
                return f"{query} is also in the data of task {other}, and {self._private[other]}"
        return None

    @cached_property
    def _owners(self) -> dict[bytes, str]:
        return {digest: task for task in self._private for digest, _ in self._digests(task)}

    def _digests(self, task: str) -> Iterator[tuple[bytes, str]]:
        data = self._data[task]
        for index, name in enumerate(data.names):
            self._progress(f"looking for private data: {task}, query {index + 1:,} of {len(data.names):,}")
            yield from ((digest, name) for digest in data.digests(index))
