"""What every kind shares: metadata, label selectors and conditions."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from tierwise.api.schema.base import Schema, Unique, rule
from tierwise.api.schema.text import LabelKey, LabelValue, Line, Message, ObjectName, Timestamp

__all__ = [
    "API_VERSION",
    "GROUP",
    "VERSION",
    "Condition",
    "LabelSelector",
    "Metadata",
    "Requirement",
    "Resource",
    "Schema",
    "Status",
    "Tier",
]

GROUP = "tierwise.dev"
VERSION = "v1alpha1"
API_VERSION: Literal["tierwise.dev/v1alpha1"] = "tierwise.dev/v1alpha1"

Tier = Literal["client", "edge"]
Residency = Literal["Device", "Site", "Anywhere"]


class Metadata(Schema):
    """The part of an object's metadata that Tierwise reads."""

    model_config = ConfigDict(extra="ignore")

    name: ObjectName
    namespace: ObjectName = "default"
    labels: dict[str, str] = Field({})
    uid: str | None = None
    generation: int | None = None
    creation_timestamp: str | None = None


class Resource(Schema):
    api_version: Literal["tierwise.dev/v1alpha1"] = API_VERSION
    kind: str
    metadata: Metadata


class Requirement(Schema):
    key: LabelKey
    """The label to look at."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    """How the label relates to `values`."""
    values: list[LabelValue] = Field([], max_length=1000)
    """The values for `In` and `NotIn`."""

    @rule(
        "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
        "In and NotIn need values; Exists and DoesNotExist take none",
    )
    def _values_suit_the_operator(self) -> bool:
        return (self.operator in ("In", "NotIn")) == bool(self.values)

    def matches(self, labels: Mapping[str, str]) -> bool:
        found = labels.get(self.key) in self.values if self.operator in ("In", "NotIn") else self.key in labels
        return found == (self.operator in ("In", "Exists"))


class LabelSelector(Schema):
    match_labels: dict[str, LabelValue] = Field({}, max_length=64)
    """Labels that must all be present, with these values."""
    match_expressions: list[Requirement] = Field([], max_length=64)
    """Requirements that must all hold."""

    def matches(self, labels: Mapping[str, str]) -> bool:
        return self.match_labels.items() <= labels.items() and all(r.matches(labels) for r in self.match_expressions)


class Condition(Schema):
    type: Line
    """What the condition is about."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: Line
    """Why, as one CamelCase word for programs."""
    message: Message = ""
    """Why, for people."""
    last_transition_time: Timestamp
    """When `status` last changed."""
    observed_generation: int | None = None
    """The generation of the spec that this condition describes."""


class Status(Schema):
    observed_generation: int = -1
    """The generation of the spec that this status describes; -1 until the operator has seen the object."""
    conditions: Annotated[list[Condition], Field(max_length=32), Unique("type")] = Field([])
    """The latest observations, following the kstatus conventions."""
