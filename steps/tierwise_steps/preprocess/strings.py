"""From a text to a tensor of strings, for a model that holds its own tokenizer, as scikit-learn's pipelines do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tierwise_steps.context import Context
from tierwise_steps.media import TEXT, input_spec, inspect_texts
from tierwise_steps.schema import Line
from tierwise_steps.step import Facts, Stage, Step, Values
from tierwise_steps.tensors import BYTES, Specs


@dataclass(frozen=True, kw_only=True)
class Strings(Step):
    """Gives a text as it is to a model that takes strings."""

    tensor: Line | None = None
    """The input that gets the text. Without it, the one of type `BYTES`."""

    medium = TEXT

    @classmethod
    def suits(cls, tensors: Specs) -> bool:
        return any(each.datatype == BYTES for each in tensors.values())

    def completed(self, tensors: Specs, context: Context) -> Self:
        tensor = context.choose(tensors, self.tensor, "the text", lambda each: each.datatype == BYTES, "text")
        return self.with_defaults(tensor=tensor.name)

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]

        def run(values: Values, facts: Facts) -> Values:
            texts = np.array([str(text, "utf-8-sig") for text in values[TEXT].contents], object)
            return {tensor.name: texts.reshape(-1, *[1] * (len(tensor.axes) - 1))}

        return Stage([input_spec(TEXT, TEXT)], [tensor], run, inspect=inspect_texts)
