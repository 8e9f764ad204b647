"""One task's way from what callers send to the model, and from the model to what they get.

    callers -> `preprocess` -> `inputs` -> the model -> `outputs` -> `postprocess` -> callers

Steps are fitted outwards from the model, since each has to know the tensors on its inner side. A task's kind then adds
the outermost step on either side, unless the library has written it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from tierwise_steps import adapters
from tierwise_steps.catalog import POSTPROCESS, PREPROCESS, name_of
from tierwise_steps.context import Context, Export
from tierwise_steps.errors import ModelError
from tierwise_steps.kinds import KINDS
from tierwise_steps.media import MEDIA
from tierwise_steps.recipe import Recipe
from tierwise_steps.step import Facts, Stage, Step, Values
from tierwise_steps.tensors import BYTES, Specs, TensorSpec

Layer = Sequence[Stage]
"""Stages that run side by side, on the same values."""


@dataclass(frozen=True)
class Pipeline:
    kind: str | None
    """The task's, or else that of a step which gives a kind's answer. Such a pipeline takes one file at a time."""
    inputs: Specs
    outputs: Specs
    """What an answer holds, unless the task lists its outputs."""
    offered: Specs
    """What a task may list: also the outputs that a step has read."""
    before: Sequence[Layer]
    after: Sequence[Layer]
    recipe: Recipe
    """The task's steps, with all the settings that were left out."""

    def narrowed(self, outputs: Sequence[str] | None) -> "Pipeline":
        """With only these outputs, and only the stages that they need."""
        chosen = {name: self.offered[name] for name in outputs} if outputs else self.outputs
        needed, after = set(chosen), list[Layer]()
        for layer in reversed(self.after):
            after.insert(0, [stage for stage in layer if needed.intersection(_names(stage.gives))])
            needed -= {name for stage in after[0] for name in _names(stage.gives)}
            needed |= {name for stage in after[0] for name in stage.taken}
        return replace(self, outputs=chosen, after=after)

    @property
    def model_outputs(self) -> Specs:
        return {each.name: each for stage in self.after[0] for each in stage.takes}

    def stages(self) -> Iterator[Stage]:
        return (stage for layer in (*self.before, *self.after) for stage in layer)

    def reader_of(self, name: str) -> Stage:
        """The stage that is first to get one of the `inputs`."""
        return next(stage for stage in self.stages() if name in stage.taken)

    def preprocess(self, values: Values, facts: Facts) -> Values:
        for layer in self.before:
            given, values = _run(layer, values, facts), dict(values)
            for stage in layer:
                for name in stage.taken:
                    values.pop(name, None)
            values |= given
        return values

    def postprocess(self, outputs: Values, facts: Facts) -> Values:
        values = _run(self.after[0], outputs, facts)
        for layer in self.after[1:]:
            values |= _run(layer, values, facts)
        return {name: values[name] for name in self.outputs if name in values}


def fit(export: Export, recipe: Recipe, task: str, kind: str | None) -> Pipeline:
    """Raises a ModelError, with the cure, if the model cannot serve the task this way."""
    recipe = recipe.for_task(task, kind)
    written_kind = kind
    kind = kind or next((step.kind for step in recipe.postprocess if step.kind), None)
    recipe = recipe.with_picture_step() if kind else recipe
    context = Context(export, task, written_kind, recipe.format, recipe.labels)

    before = _Side(context, adapters.input_stages(export.inputs, recipe.inputs), is_before=True)
    for step in reversed(recipe.preprocess):
        before.add(step)
    if kind and not any(each.medium for each in before.outer.values()):
        before.add(_reader(kind, before.outer))
    after = _Side(context, adapters.output_stages(export.outputs, recipe.outputs, export.inputs), is_before=False)
    for step in recipe.postprocess:
        after.add(step)
    inputs: Specs = before.outer
    outputs = after.outer
    if written_kind:
        if not _gives_answer(after, written_kind):
            after.add(next(step() for step in POSTPROCESS.values() if step.kind == written_kind))
        outputs = {each.name: each for each in KINDS[written_kind].outputs}
    if kind:
        inputs = _sole_medium(kind, inputs)
        names_itself = any(each.datatype == BYTES for each in export.outputs.values())
        if KINDS[kind].has_classes and not (recipe.class_names(task, kind) or names_itself):
            export.note_assumed("the classes go by their numbers, since nothing names them; set `labels`")
    recipe = replace(recipe, preprocess=before.steps[::-1], postprocess=after.steps)
    return Pipeline(kind, inputs, outputs, after.seen | outputs, before.layers[::-1], after.layers, recipe)


class _Side:
    """The stages on one side of the model, from the model outwards."""

    def __init__(self, context: Context, adapted: Layer, *, is_before: bool) -> None:
        self.layers, self.steps = [adapted], list[Step]()
        self._context, self._is_before = context, is_before
        self.outer = {each.name: each for stage in adapted for each in (stage.takes if is_before else stage.gives)}
        self.seen = dict(self.outer)

    def add(self, step: Step) -> None:
        with _naming(step):
            step = step.completed(self.outer, self._context)
            stage = step.bind(self.outer, self._context)
        inner, outer = (stage.gives, stage.takes) if self._is_before else (stage.takes, stage.gives)
        added = {each.name: each for each in outer}
        self.outer = {name: each for name, each in self.outer.items() if name not in _names(inner)} | added
        self.seen |= added
        self.layers.append([stage])
        self.steps.append(step)


@contextmanager
def _naming(step: Step) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise type(error)(f"in the step `{name_of(step)}`, {error}") from None


def _reader(kind: str, tensors: Specs) -> Step:
    readers = [step for medium in KINDS[kind].media for step in PREPROCESS.values() if step.medium == medium]
    suitable = [step for step in readers if step.suits(tensors)]
    if not suitable and len(readers) > 1:
        raise ModelError(
            f"its inputs {', '.join(map(str, tensors.values()))} hold no {_nouns(kind)}, which callers of a {kind} "
            "task send. Make them in the model's `preprocess`, or remove the task's `kind`"
        )
    return (suitable or readers)[0]()  # A kind's only reader says best why it does not fit.


def _gives_answer(after: _Side, kind: str) -> bool:
    """Whether the written steps do. A model's own outputs never count, even under those names: their layout differs."""
    given = {each.name: each.datatype for layer in after.layers[1:] for stage in layer for each in stage.gives}
    return all(given.get(each.name) == each.datatype for each in KINDS[kind].outputs)


def _sole_medium(kind: str, inputs: Specs) -> Specs:
    sent = next((each for each in inputs.values() if each.medium in KINDS[kind].media), None)
    if others := [str(each) for each in inputs.values() if each is not sent and not each.optional]:
        raise ModelError(
            f"callers of a {kind} task send only a {_nouns(kind)}, as the input {' or '.join(KINDS[kind].media)}, so "
            f"nothing gives it {', '.join(others)}. Make that in a `python` step of the model's `preprocess`"
        )
    assert sent
    return {sent.name: sent}


def _nouns(kind: str) -> str:
    return " or ".join(MEDIA[medium].noun for medium in KINDS[kind].media)


def _names(specs: Iterable[TensorSpec]) -> list[str]:
    return [each.name for each in specs]


def _run(layer: Layer, values: Values, facts: Facts) -> Values:
    given: Values = {}
    for stage in layer:
        if not stage.taken.isdisjoint(values):  # An optional tensor may be absent.
            given |= stage.run(values, facts)
    return given
