"""The entries of a model's `preprocess` and `postprocess`. `tierwise_steps` defines the steps and their fields."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import ConfigDict, Field, create_model, model_validator

from tierwise.api.schema.base import RuleViolation, Schema
from tierwise_steps.catalog import POSTPROCESS, PREPROCESS
from tierwise_steps.step import Step

MAX_STEPS = 128


class StepEntry(Schema):
    """It has a field for each step that there is, of which exactly one is set."""

    model_config = ConfigDict(json_schema_extra={"minProperties": 1, "maxProperties": 1})

    @property
    def step(self) -> Step:
        (step,) = self._steps()
        return step

    def _steps(self) -> list[Step]:
        return [step for _, step in self if step is not None]

    @model_validator(mode="after")
    def _has_one_step(self) -> Self:
        if len(self._steps()) != 1:
            names = list(type(self).model_fields)
            raise RuleViolation(f"must have exactly one of {', '.join(names)}, as in {{{names[0]}: {{}}}}")
        return self


def _entry_type(title: str, steps: Mapping[str, type[Step]]) -> type[StepEntry]:
    fields: dict[str, Any] = {
        name: (step | None, Field(None, description=step.__doc__)) for name, step in steps.items()
    }
    return create_model(title, __base__=StepEntry, **fields)


if TYPE_CHECKING:
    PreprocessEntry = StepEntry
    PostprocessEntry = StepEntry
else:
    PreprocessEntry = _entry_type("PreprocessEntry", PREPROCESS)
    PostprocessEntry = _entry_type("PostprocessEntry", POSTPROCESS)
