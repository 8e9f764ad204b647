"""A step: settings that the library gives, and what they do to a query once they are fitted to a model.

To add a step, add a module to `preprocess` or `postprocess` with a subclass of `Step`. The module's name becomes the
step's name in the library, and `make generate` puts its fields in the CRD and the reference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

from tierwise_steps.context import Context
from tierwise_steps.media import Encoded
from tierwise_steps.schema import Lines, Settings
from tierwise_steps.tensors import Specs, TensorSpec

Values = dict[str, Any]
"""By name: tensors, the `Files` that a caller sent, or `Deferred` tensors."""

Facts = dict[str, Any]
"""What the steps know of one query, and hand on to the later ones. These keys are in use:"""

GEOMETRY = "geometry"  # a `Geometry`: where the caller's picture lies in the model's input
TOKENS = "tokens"  # how many of a text's tokens are not padding
PADDING = "padding"  # by input: the value with which its second axis may be made longer, to join a batch
ROWS = "rows"  # how many rows the model gets, if its inputs have a batch axis
CONFIDENCE = "confidence"  # a probability for each class, or one number that is higher for a surer answer
ADVICE = "advice"  # what to tell the caller if the model cannot run on this query


@dataclass(frozen=True)
class Stage:
    """A step that has been fitted to a model. `takes` and `gives` are its effect on the task's signature."""

    takes: Sequence[TensorSpec]
    gives: Sequence[TensorSpec]
    run: Callable[[Values, Facts], Values]
    """It runs in the model's thread, and raises a RequestError for a query that it cannot take."""
    load: Callable[[], object] = lambda: None
    """Loads its libraries and files. A server calls it before it caps its memory, and the operator never does."""
    inspect: Callable[[Sequence[Encoded]], int] = lambda files: sum(map(len, files))
    """Checks a caller's files as they arrive, without decoding them, and estimates the bytes of their tensors."""

    @cached_property
    def taken(self) -> frozenset[str]:
        """The names of what it `takes`."""
        return frozenset(each.name for each in self.takes)


@dataclass(frozen=True, kw_only=True)
class Step(Settings, ABC):
    tasks: Lines | None = None
    """The tasks that the step is for. Without it, all that it suits."""

    medium: ClassVar[str | None] = None
    """For a step before the model: what it reads from callers."""
    kind: ClassVar[str | None] = None
    """For a step after the model: the kind of task whose answer it gives."""

    @classmethod
    def suits(cls, tensors: Specs) -> bool:
        """Whether a task's kind may choose this step by itself, to make these inputs."""
        return False

    def files(self) -> Sequence[str]:
        """The files of the model's folder that its settings name."""
        return ()

    def completed(self, tensors: Specs, context: Context) -> Self:
        """The step with the settings that were left out, from the model's files or by default.

        Before the model, `tensors` are those that are still needed. After it, they are those that are there.
        """
        return self

    @abstractmethod
    def bind(self, tensors: Specs, context: Context) -> Stage:
        """For a step that is `completed`. Raises a ModelError, with the cure, if it does not fit the tensors."""
