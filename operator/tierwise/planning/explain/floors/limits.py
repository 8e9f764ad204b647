"""The fields of the resources that can keep a site from a floor: how to read, raise and write each one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_UP, Context

from pydantic.alias_generators import to_camel

from tierwise.api import Tier
from tierwise.planning.fleet.devices import Device, Fleet
from tierwise.planning.phrases import some

_TWO_DIGITS = Context(prec=2, rounding=ROUND_UP)
_MEBIBYTE = 2**20


@dataclass(frozen=True)
class Limit:
    """A field of the DeviceBudgets of one tier, or of the plan's `cloud` if `tier` is None."""

    tier: Tier | None
    field: str
    resource: str | None = None
    """For `extended_resources`: which one."""

    def present(self, fleet: Fleet) -> float | None:
        """The smallest value on the fleet's devices. None if it limits none of them."""
        if self.tier is None:
            value: float | None = getattr(fleet.plan.spec.cloud, self.field, None)
            return value
        return min((value for _, value in self._on_devices(fleet)), default=None)

    def raised(self, fleet: Fleet, value: float) -> Fleet:
        """The fleet in which it is at least `value`."""
        if self.tier is None:
            return with_cloud(fleet, **{self.field: value})
        lower = (device for device, present in self._on_devices(fleet) if present < value)
        return replace(fleet, devices=fleet.devices | {device.node: self._with(device, value) for device in lower})

    def rounded_up(self, value: float) -> float:
        """To a figure that a person would write: a count, or two significant digits."""
        if self.resource:
            return math.ceil(value)
        unit = _MEBIBYTE if self.field == "memory" and value >= _MEBIBYTE else 1
        return float(_TWO_DIGITS.create_decimal(f"{value / unit:.9g}")) * unit

    def name(self, fleet: Fleet, below: float = math.inf) -> tuple[str, str]:
        """The field as users write it, and the objects in which it is `below` this."""
        if self.tier is None:
            return f"cloud.{to_camel(self.field)}", f"InferencePlan {fleet.plan.metadata.name}"
        budgets = dict.fromkeys(device.budget_name for device, value in self._on_devices(fleet) if value < below)
        where = f"DeviceBudget {some(budgets)}"
        if self.resource:
            return self.resource, f"the Nodes and the extendedResources of {where}"
        return to_camel(self.field), where

    def text(self, value: float) -> str:
        """As the field takes it."""
        if self.resource or self.field.startswith("max_"):
            return f"{value:.10f}".rstrip("0").rstrip(".")
        if self.field == "memory" and value >= _MEBIBYTE and not (value * 10 / _MEBIBYTE) % 1:
            return f"{value / _MEBIBYTE:.10g}Mi"
        power = max(power for power in range(7) if power == 0 or value >= 1000**power)
        return f"{value / 1000**power:.6g}{['', *'kMGTPE'][power]}"

    def _on_devices(self, fleet: Fleet) -> list[tuple[Device, float]]:
        """A link that is declared as 0 is a rule, and is never raised."""
        found = []
        for device in (device for device in fleet.devices.values() if device.tier == self.tier):
            value = (
                device.extended_resources.get(self.resource) if self.resource else getattr(device.budget, self.field)
            )
            if value == 0 and self.field.endswith("bytes_per_second"):
                continue
            if self == CLIENTS_CLOUD_LINK:  # a client has none by default, and uses it only without an edge
                value = None if device.edge or device.budget.uplink_bytes_per_second == 0 else value or 0.0
            if value is not None:
                found.append((device, float(value)))
        return found

    def _with(self, device: Device, value: float) -> Device:
        if self.resource:
            return replace(device, extended_resources={**device.extended_resources, self.resource: int(value)})
        return replace(device, budget=device.budget.model_copy(update={self.field: value}))


CAP = Limit(None, "max_spend_per_hour")
PRICE_LIMIT = Limit(None, "max_price_per_correct_answer")
SHARED_LINK = Limit(None, "bytes_per_second")
CLIENTS_CLOUD_LINK = Limit("client", "cloud_bytes_per_second")
EDGES_CLOUD_LINK = Limit("edge", "cloud_bytes_per_second")
CLIENT_LINK = Limit("edge", "client_bytes_per_second")
UPLINK = Limit("client", "uplink_bytes_per_second")
TO_CLOUD = CAP, PRICE_LIMIT, SHARED_LINK, EDGES_CLOUD_LINK, CLIENTS_CLOUD_LINK


def of_devices(tier: Tier, resources: Sequence[str]) -> list[Limit]:
    accelerators = (Limit(tier, "extended_resources", name) for name in resources)
    return [Limit(tier, "memory"), *accelerators, Limit(tier, "flops_per_second")]


def with_cloud(fleet: Fleet, **fields: float) -> Fleet:
    if (cloud := fleet.plan.spec.cloud) is None:
        return fleet
    spec = fleet.plan.spec.model_copy(update={"cloud": cloud.model_copy(update=fields)})
    return replace(fleet, plan=fleet.plan.model_copy(update={"spec": spec}))
