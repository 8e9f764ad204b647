"""A gateway's state as its ConfigMap stores it, and as releases of different ages read it.

The document is a `GatewayConfig` in which each backend is written once, under its key. It has two more fields:

- `version` is what the gateway reports once it runs this state.
- `critical` names the fields that a reader must understand, as `crit` does in a JSON Web Signature. An agent ignores
  any other field that is newer than itself, and refuses a state that has a critical one.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from tierwise.gateway.config import Backend, GatewayConfig

STATE_FILE = "tierwise.json"
DAMAGED = f"{STATE_FILE} is damaged; the operator writes it again unless it is suspended"

_CRITICAL = ("access",)
"""The fields that a gateway must not run without.

`rules` is not among them. The operator also leaves forbidden targets out of the routes, so an agent that ignores
`rules` still obeys residency, whereas one that refused the state would keep its old routes.
"""

Document = dict[str, Any]


class UnusableState(Exception):
    """The state is damaged, or is too new for this release. The message says which, and gives the cure."""


@dataclass(frozen=True)
class State:
    """A document as an agent understands it."""

    config: GatewayConfig
    backends: Mapping[str, Backend]
    """By the keys that the operator knows them by."""
    ignored: tuple[str, ...]
    """The fields that are newer than this release, as paths such as `routes.audit`."""


def dump(config: GatewayConfig) -> str:
    def keys(backends: tuple[Backend, ...]) -> list[str]:
        return [backend.key for backend in backends]

    document = _fields(config)
    for route, written in zip(config.routes, document.get("routes", ()), strict=True):
        for target, entry in zip(route.targets, written.get("targets", ()), strict=True):
            entry["backend"] = target.backend.key
    document |= {
        "backends": dict(sorted((backend.key, _fields(backend)) for backend in config.backends)),
        "spare": keys(config.spare),
        "draining": keys(config.draining),
        "critical": [name for name in _CRITICAL if name in document],
        "version": config.version,
    }
    return json.dumps({name: value for name, value in document.items() if value not in ([], {})}, separators=(",", ":"))


def load(text: str) -> GatewayConfig:
    """For the operator, which compares what it has stored with what it wants. Raises UnusableState."""
    return read(text).config.model_copy(update={"stated_version": None})


def read(text: str) -> State:
    """Raises UnusableState."""
    try:
        return _read(json.loads(text))
    except ValidationError as error:
        first = error.errors()[0]
        raise _too_new(f"a value of {_path(first['loc'])} that this agent cannot use ({first['msg']})") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UnusableState(DAMAGED) from None


def _read(document: Document) -> State:
    critical, version = document.pop("critical", ()), document.pop("version", None)
    if version is None:
        _migrate_routes(document)
        config = GatewayConfig.model_validate(document)
        return State(config, {backend.key: backend for backend in config.backends}, ())

    written = document.pop("backends", {})
    backends = {key: Backend.model_validate(fields, extra="ignore") for key, fields in written.items()}
    for target in (target for route in document.get("routes", ()) for target in route.get("targets", ())):
        target["backend"] = written[target["backend"]]
    document |= {name: [written[key] for key in document.get(name, ())] for name in ("spare", "draining")}
    document["statedVersion"] = version
    try:
        return State(GatewayConfig.model_validate(document), backends, ())
    except ValidationError as error:
        ignored = tuple(sorted(set(_unknown_fields(error))))
    if needed := [path for path in ignored if any(f"{path}.".startswith(f"{name}.") for name in critical)]:
        raise _too_new(f"the field {needed[0]}, which this agent does not know and must not ignore")
    return State(GatewayConfig.model_validate(document, extra="ignore"), backends, ignored)


def _migrate_routes(document: Document) -> None:
    """Releases without an agent stored a route's two targets as `local` and `upstream`, and stated no version."""
    for route in document.get("routes", ()):
        route["targets"] = []
        for side, max_rate in (("local", None), ("upstream", route.pop("maxUpstreamRate", None))):
            backend, share = route.pop(side, None), route.pop(f"{side}Share", 0)
            if backend:
                route["targets"].append({"backend": backend, "share": share, "maxRate": max_rate})


def _unknown_fields(error: ValidationError) -> Iterator[str]:
    return (_path(each["loc"]) for each in error.errors() if each["type"] == "extra_forbidden")


def _path(location: tuple[int | str, ...]) -> str:
    return ".".join(step for step in location if isinstance(step, str))


def _too_new(what: str) -> UnusableState:
    return UnusableState(f"its state has {what}; set the chart's deviceImage to the operator's release")


def _fields(value: GatewayConfig | Backend) -> Document:
    return value.model_dump(mode="json", by_alias=True, exclude_defaults=True)
