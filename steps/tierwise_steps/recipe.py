"""What a library says of how a model is served, and which of its steps apply to a task."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from tierwise_steps.adapters import ModelInput, ModelOutput
from tierwise_steps.classes import read_labels
from tierwise_steps.context import Export
from tierwise_steps.formats.recognition import read_format
from tierwise_steps.kinds import KINDS
from tierwise_steps.preprocess.picture import Picture
from tierwise_steps.step import Step


@dataclass(frozen=True)
class Recipe:
    """The model's fields of the same names."""

    inputs: Sequence[ModelInput] = ()
    outputs: Sequence[ModelOutput] = ()
    preprocess: Sequence[Step] = ()
    postprocess: Sequence[Step] = ()
    format: str | None = None
    labels: Sequence[str] | None = None

    def files(self) -> list[str]:
        """The files of the model's folder that its steps name."""
        return sorted({file for step in (*self.preprocess, *self.postprocess) for file in step.files()})

    def completed(self, export: Export, kinds: Collection[str | None]) -> "Recipe":
        """With the `format` and the `labels` that the model's files tell, where tasks of these kinds need them."""
        needed = {kind for kind in (*kinds, *(step.kind for step in self.postprocess)) if kind}
        recipe = self
        if self.format is None and "Detection" in needed:
            recipe = replace(recipe, format=read_format(export))
        if self.labels is None and any(KINDS[kind].has_classes for kind in needed):
            recipe = replace(recipe, labels=read_labels(export))
        return recipe

    def for_task(self, task: str, kind: str | None) -> "Recipe":
        """With only the task's steps. A step that gives one kind's answer is for no task of another kind."""

        def applies(step: Step) -> bool:
            return task in step.tasks if step.tasks else not (step.kind and kind and step.kind != kind)

        preprocess, postprocess = (list(filter(applies, steps)) for steps in (self.preprocess, self.postprocess))
        return replace(self, preprocess=preprocess, postprocess=postprocess)

    def with_picture_step(self) -> "Recipe":
        """For a task with a kind, an `image` in `inputs` is one more way to write the settings of `picture`."""
        entry = next((entry for entry in self.inputs if entry.image), None)
        if entry is None or entry.image is None:
            return self
        steps = [step for step in self.preprocess if not isinstance(step, Picture)]
        written = next((step for step in self.preprocess if isinstance(step, Picture)), Picture())
        picture = replace(written, **entry.image.given(), tensor=entry.tensor or entry.name)
        return replace(self, inputs=[each for each in self.inputs if each is not entry], preprocess=[picture, *steps])

    def class_names(self, task: str, kind: str | None) -> Sequence[str] | None:
        own = (getattr(step, "labels", None) for step in self.for_task(task, kind).postprocess)
        return next(filter(None, own), self.labels)
