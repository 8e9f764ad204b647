"""A user's own function after the model."""

from dataclasses import dataclass

from tierwise_steps.context import Context
from tierwise_steps.kinds import KINDS
from tierwise_steps.step import Stage
from tierwise_steps.tensors import Specs
from tierwise_steps.user_code import DeclaredTensors, UserStep


@dataclass(frozen=True, kw_only=True)
class Postprocess(UserStep):
    """Runs a function of your own, which takes all the tensors that the model or the last step gives."""

    outputs: DeclaredTensors | None = None
    """The tensors that the function returns. Without it, the answer of the task's `kind`, or in a task without one the
    same tensors as it takes."""

    def bind(self, tensors: Specs, context: Context) -> Stage:
        takes = list(tensors.values())
        usual = KINDS[context.kind].outputs if context.kind else takes
        gives = [each.spec() for each in self.outputs] if self.outputs else usual
        return self.stage(takes, gives, context.export.folder, "postprocess")
