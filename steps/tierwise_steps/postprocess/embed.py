"""From a model's hidden states to one vector."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from tierwise_steps.context import Context, Export
from tierwise_steps.kinds import KINDS
from tierwise_steps.schema import Flag, Line
from tierwise_steps.step import CONFIDENCE, TOKENS, Facts, Stage, Step, Values
from tierwise_steps.tensors import Specs, Tensor, TensorSpec

_POOLING_FILE = "1_Pooling/config.json"
# Sentence Transformers' names for the ways to pool: the flags of its older files, and the values of its newer ones.
_POOLINGS = {
    "Mean": ("pooling_mode_mean_tokens", "mean"),
    "First": ("pooling_mode_cls_token", "cls"),
    "Last": ("pooling_mode_lasttoken", "lasttoken"),
    "Max": ("pooling_mode_max_tokens", "max"),
}
_NAMES = ("sentence_embedding", "embeds", "embedding", "last_hidden_state", "feature", "pool")


@dataclass(frozen=True, kw_only=True)
class Embed(Step):
    """Gives the answer of an `Embedding` task."""

    tensor: Line | None = None
    """The output that holds the vector, or a vector for each token. Without it, the one that can."""
    pooling: Literal["Mean", "First", "Last", "Max"] | None = None
    """How the tokens' vectors become one. Padding never counts. Without it, what the model's files say, or else `Mean`
    for a text and `First`, the class token, for a picture."""
    normalize: Flag | None = None
    """Scales the vector to a length of 1. Without it, what the model's files say, or else true."""

    kind = "Embedding"

    def completed(self, tensors: Specs, context: Context) -> Self:
        def suits(tensor: TensorSpec) -> bool:  # A classifier's scores are taken for an embedding only by name.
            return _holds_vectors(tensor) and (
                self.tensor is not None or not (tensor.activated or tensor.name == "logits")
            )

        tensor = context.choose(tensors, self.tensor, "an embedding", suits, *_NAMES)
        step, export = self.with_defaults(tensor=tensor.name), context.export
        if self.pooling is None and len(tensor.axes) not in (1, 2):
            step = step.with_defaults(pooling=_pooling(export, tensor))
        if self.normalize is None:
            step = step.with_defaults(normalize=_normalizes(export))
        return step

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]

        def run(values: Values, facts: Facts) -> Values:
            vector = self._pooled(values[tensor.name].astype(np.float32), facts.get(TOKENS))
            # Networks give shorter vectors to inputs that they cannot make out, so the length serves as a confidence.
            facts[CONFIDENCE] = length = float(np.linalg.norm(vector))
            return {"embedding": vector / np.float32(length) if self.normalize and length else vector}

        return Stage([tensor], KINDS["Embedding"].outputs, run)

    def _pooled(self, output: Tensor, tokens: int | None) -> Tensor:
        if output.ndim < 3:
            return output.ravel()
        # A convolution's map has a vector at each point, and its channels first.
        vectors = output[0, :tokens] if output.ndim == 3 else output[0].reshape(output.shape[1], -1).T
        if self.pooling in ("First", "Last"):
            return np.array(vectors[0 if self.pooling == "First" else -1])
        return np.asarray(vectors.max(axis=0) if self.pooling == "Max" else vectors.mean(axis=0))


def _holds_vectors(tensor: TensorSpec) -> bool:
    return len(tensor.axes) <= 4 and tensor.datatype.dtype.kind == "f"


def _pooling(export: Export, tensor: TensorSpec) -> str:
    config = export.config(_POOLING_FILE)
    for pooling, (flag, mode) in _POOLINGS.items():
        if config.get(flag) or config.get("pooling_mode") == mode:
            export.note_read(_POOLING_FILE, f"pooling: {pooling}")
            return pooling
    takes_pictures = any(len(each.axes) == 4 for each in export.inputs.values())
    pooling = "First" if takes_pictures and len(tensor.axes) == 3 else "Mean"
    export.note_assumed(f"pooling: {pooling}, since nothing tells how the model was trained; check this")
    return pooling


def _normalizes(export: Export) -> bool:
    if not isinstance(modules := export.document("modules.json"), list):
        export.note_assumed("normalize: true, so that the embedding has a length of 1")
        return True
    found = any("Normalize" in str(module) for module in modules)
    export.note_read("modules.json", f"normalize: {str(found).lower()}")
    return found
