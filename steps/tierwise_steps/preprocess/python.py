"""A user's own function before the model."""

from dataclasses import dataclass, replace

from tierwise_steps.context import Context
from tierwise_steps.media import FILE, MEDIA, TEXT, inspect_texts
from tierwise_steps.step import Stage
from tierwise_steps.tensors import BYTES, Specs, TensorSpec
from tierwise_steps.user_code import DeclaredTensors, UserStep


@dataclass(frozen=True, kw_only=True)
class Preprocess(UserStep):
    """Runs a function of your own, which returns all the tensors that the model or the next step takes."""

    inputs: DeclaredTensors | None = None
    """The tensors that the function takes. One of type `BYTES` holds the files or texts that callers send. Without
    it, the same tensors as it returns."""

    def bind(self, tensors: Specs, context: Context) -> Stage:
        gives = list(tensors.values())
        takes = [_with_medium(each.spec()) for each in self.inputs] if self.inputs else gives
        stage = self.stage(takes, gives, context.export.folder, "preprocess")
        return replace(stage, inspect=inspect_texts) if {each.medium for each in takes} == {TEXT} else stage


def _with_medium(spec: TensorSpec) -> TensorSpec:
    return replace(spec, medium=spec.name if spec.name in MEDIA else FILE) if spec.datatype == BYTES else spec
