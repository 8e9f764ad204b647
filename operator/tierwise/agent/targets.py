"""Watches a gateway's models and edges, and keeps queries from each for as long as it is down.

The cloud is not checked, since its calls may cost money.
"""

import logging
from collections.abc import Set
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from tierwise.agent.status_port import Contact, StatusPort
from tierwise.gateway import Backend, GatewayConfig, TaskRoute
from tierwise.gateway.config import taking_over
from tierwise.gateway.rules import permitted

log = logging.getLogger(__name__)

_PERIOD_SECONDS = 5.0
_SHORTEST_RETRY_SECONDS = 0.2
_LONGEST_RETRY_SECONDS = {"model": 1.0, "edge": 5.0}
_MISSES = 3  # so many checks in a row must fail, or one lost packet would cause a report and a change of routes


@dataclass
class _Target:
    due: float = 0
    check: Future[Contact] | None = None
    misses: int = 0
    refusals: int = 0
    reached: bool = False
    down: bool = False
    node: str | None = None
    hurried: bool = False

    @property
    def checked(self) -> bool:
        return self.reached or self.misses > 0


class TargetWatch:
    """Checks run on `executor`, so that a target which hangs delays nothing else."""

    def __init__(self, port: StatusPort, executor: Executor) -> None:
        self._port, self._executor = port, executor
        self._targets: dict[Backend, _Target] = {}
        self._has_checked = False

    @property
    def reached(self) -> frozenset[Backend]:
        return frozenset(backend for backend, target in self._targets.items() if target.reached)

    @property
    def down(self) -> frozenset[Backend]:
        """The edges that do not answer, and the models that take no connections or have come back and are loading."""
        return frozenset(backend for backend, target in self._targets.items() if target.down)

    @property
    def busy(self) -> bool:
        """Whether a target has just missed a check, so that `update` should soon be called for the next one."""
        return any(target.check is None and 0 < target.misses < _MISSES for target in self._targets.values())

    @property
    def has_checked(self) -> bool:
        """Whether each of the targets that the agent started with has been checked once."""
        self._has_checked |= all(target.checked for target in self._targets.values())
        return self._has_checked

    def other_node(self, own: str) -> str | None:
        """A node other than `own` whose pod has answered for a local model."""
        return min((t.node for t in self._targets.values() if t.node and t.node != own), default=None)

    def hurry(self) -> None:
        """Has every target checked anew. A check that is under way may have begun too early, so another follows it."""
        for target in self._targets.values():
            target.hurried = True

    def update(self, config: GatewayConfig, now: float) -> None:
        """Takes in the checks that have ended, and starts those that are due."""
        watched = (backend for backend in config.backends if backend.kind != "cloud")
        self._targets = {backend: self._targets.get(backend) or _Target() for backend in watched}
        for backend, target in self._targets.items():
            if target.check and target.check.done():
                self._record(backend, target, target.check.result(), now)
            if target.check is None and (target.hurried or now >= target.due):
                target.hurried = False
                target.check = self._executor.submit(self._check, backend, target.down and backend in config.routed)

    def _check(self, backend: Backend, is_returning: bool) -> Contact:
        contact = self._port.check(backend)
        # Some runtimes answer before they have loaded their model. The built-in server does not.
        if is_returning and contact.answered and backend.served_as and self._port.is_loading(backend):
            return Contact(answered=False)
        return contact

    def _record(self, backend: Backend, target: _Target, contact: Contact, now: float) -> None:
        was_reached, target.check = target.reached, None
        if contact.answered:
            target.misses = target.refusals = 0
            target.reached, target.down, target.node, target.due = True, False, contact.node, now + _PERIOD_SECONDS
        else:
            target.misses += 1
            target.refusals = target.refusals + 1 if contact.refused else 0
            target.reached &= target.misses < _MISSES
            # A model that is only busy may miss checks. An edge's gateway answers them itself, however busy its models.
            target.down |= (target.refusals if backend.kind == "model" else target.misses) >= _MISSES
            target.due = now + min(_SHORTEST_RETRY_SECONDS * target.misses, _LONGEST_RETRY_SECONDS[backend.kind])
        if target.reached != was_reached:
            log.info("the %s %s %s", backend.kind, backend.name, "answers" if target.reached else "does not answer")


def without(config: GatewayConfig, down: Set[Backend]) -> GatewayConfig:
    """The config whose routes go round these backends. It keeps its version and its clusters."""
    config = permitted(config)  # A target that a rule forbids must not count as one that is left.
    if not (avoided := config.routed & down):
        return config
    return config.with_routes(tuple(_without_models(_without_edges(r, avoided), avoided) for r in config.routes))


def _without_edges(route: TaskRoute, down: Set[Backend]) -> TaskRoute:
    """The shares of the edges that are down go to the first upstream target that is left.

    If none is, an edge with a share stays. Envoy then ejects it, and its failed attempts are what measures the link.
    """
    local = [target for target in route.targets if target.backend.kind == "model"]
    above = [target for target in route.targets if target.backend.kind != "model"]
    left = taking_over(above, down) or [target for target in above if target.share]
    return route if left == above else route.model_copy(update={"targets": (*local, *left)})


def _without_models(route: TaskRoute, down: Set[Backend]) -> TaskRoute:
    """The shares of the models that are down go to the first target that is left, or are shed if none is."""
    models = {backend for backend in route.backends if backend.kind == "model" and backend in down}
    if not models:
        return route
    left = taking_over(route.targets, models)
    # A cascade's thresholds are for the planned model, and a stand-in may give no confidence.
    cascade = None if route.local in models else route.cascade
    shed = route.shed_share if left else 1
    return route.model_copy(update={"targets": tuple(left), "shed_share": shed, "cascade": cascade})
