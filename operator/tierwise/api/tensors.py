"""A model's tensors, as its file declares them or as callers see them."""

from typing import Annotated

from pydantic import Field

from tierwise.api.limits import MAX_TENSORS
from tierwise.api.schema.base import Schema, Unique
from tierwise.api.schema.text import Line
from tierwise_steps.media import AUDIO, IMAGE, TEXT

MEDIA_FLAGS = (IMAGE, TEXT, AUDIO)


class TensorSpec(Schema):
    name: Line
    """The tensor's name."""
    datatype: Line
    """The type of its elements, as the Open Inference Protocol names it."""
    shape: Annotated[list[Annotated[int, Field(strict=True, ge=-1)]], Field(max_length=16)]
    """The length of each axis; -1 where it is free."""
    optional: bool | None = Field(None, strict=True)
    """Whether an input may be left out."""
    image: bool | None = Field(None, strict=True)
    """Whether an input takes encoded pictures."""
    text: bool | None = Field(None, strict=True)
    """Whether an input takes texts, which the server tokenizes."""
    audio: bool | None = Field(None, strict=True)
    """Whether an input takes encoded sounds."""

    @property
    def medium(self) -> str | None:
        """The name of whichever of those three holds."""
        return next((name for name in MEDIA_FLAGS if getattr(self, name)), None)


class Signature(Schema):
    inputs: Annotated[list[TensorSpec], Field(max_length=MAX_TENSORS), Unique("name")]
    """The tensors that go in."""
    outputs: Annotated[list[TensorSpec], Field(max_length=MAX_TENSORS), Unique("name")]
    """The tensors that come out."""
