"""Which models of a library do not fit their tasks."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass

from tierwise.api.library import BUILT_IN_RUNTIME, Model, ModelLibrary, Task
from tierwise.api.schema.spelling import suggest
from tierwise.api.tensors import Signature
from tierwise.contract.comparison import Contract, Difference, rename
from tierwise.contract.signatures import fitted_signature
from tierwise_steps.errors import ModelError

ModelTask = tuple[str, str]
"""A model's name, and the name of one of its tasks."""


@dataclass(frozen=True)
class Mismatch:
    model: str
    task: str
    tensor: str
    problem: str
    cure: str

    def __str__(self) -> str:
        return f"model {self.model} does not fit task {self.task}: {self.problem}; {self.cure}"


def mismatches(
    library: ModelLibrary,
    observed: Mapping[ModelTask, Signature] | None = None,
    serving: Set[ModelTask] = frozenset(),
    established: Mapping[str, tuple[str, Signature]] | None = None,
) -> list[Mismatch]:
    """Why each model that must get no queries of a task does not fit it.

    `observed` is what servers of the models' current revisions have said of themselves, and goes over the library's
    `signature`. `serving` are the current revisions that get queries now. They are judged first, and the others in
    the library's order, each against those that fit before it. A model whose signature is unknown passes.

    `established` has, by task, a model and the signature that callers have been getting from it. That comes before
    all else, so a contract outlives the revision that set it.
    """
    observed, established = observed or {}, established or {}
    found = []
    for task in library.spec.tasks:
        contract = Contract.of(*established[task.name], task.outputs) if task.name in established else None
        models = [model for model in library.spec.models if task.name in model.accuracy]
        for model in sorted(models, key=lambda model: (model.name, task.name) not in serving):
            seen = observed.get((model.name, task.name))
            signature, differences = (seen, []) if seen else _declared(model, task)
            if signature is None:
                found += [_mismatch(model, task, difference) for difference in differences]
                continue
            differences = list(_missing_outputs(task, signature))
            candidate = Contract.of(model.name, signature, task.outputs)
            if contract and not differences:
                differences = list(contract.differences(candidate))
            found += [_mismatch(model, task, difference) for difference in differences]
            if not differences:
                contract = contract.narrowed(candidate) if contract else candidate
    return found


def _declared(model: Model, task: Task) -> tuple[Signature | None, list[Difference]]:
    """What callers would see, or else why the model's server would not start. Neither, if that is unknown."""
    try:
        return fitted_signature(model, task), []
    except ModelError as error:
        problem, _, cure = str(error).partition(". ")
        cure = cure[0].lower() + cure[1:] if cure else "correct its steps, or profile it again"
        return None, list(_unknown_tensors(model)) or [Difference("", problem, cure)]


def _unknown_tensors(model: Model) -> Iterator[Difference]:
    """Adapters for tensors that the file does not have. The server would refuse to start."""
    assert model.signature
    sides = [("input", model.inputs, model.signature.inputs), ("output", model.outputs, model.signature.outputs)]
    for side, adapters, tensors in sides:
        names = {tensor.name for tensor in tensors}
        for adapter in adapters or ():
            if (own := adapter.tensor or adapter.name) not in names:
                cure = f"set `tensor` in its `{side}s`, or profile it again if its file has changed"
                yield Difference(own, f"its signature has no {side} {own!r} ({suggest(own, names)})", cure)


def _missing_outputs(task: Task, signature: Signature) -> Iterator[Difference]:
    names = [tensor.name for tensor in signature.outputs]
    wanted = task.outputs or []
    for name in wanted:
        if names and name not in names:
            spare = [own for own in names if own not in wanted]
            problem = f"it has no output {name!r}, which the task's `outputs` lists"
            yield Difference(name, problem, rename("output", name, spare), by_adapter=bool(spare))


def _mismatch(model: Model, task: Task, difference: Difference) -> Mismatch:
    cure = difference.cure
    if difference.by_adapter and model.runtime != BUILT_IN_RUNTIME:
        cure = f"make runtime {model.runtime} serve it that way, or give the model a task of its own"
    return Mismatch(model.name, task.name, difference.tensor, difference.problem, cure)
