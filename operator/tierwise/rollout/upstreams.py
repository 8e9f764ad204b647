"""The edges and the cloud that a task's queries may go to now, in the order in which a gateway tries them."""

from collections.abc import Iterator
from dataclasses import dataclass

from tierwise.api import Route
from tierwise.api.limits import MAX_STANDBY_EDGES
from tierwise.gateway.config import Backend, Target, TaskRoute
from tierwise.rollout.neighbours import Neighbours
from tierwise.rollout.state import Goal, Observed


@dataclass(frozen=True)
class Upstreams:
    goal: Goal
    observed: Observed
    neighbours: Neighbours

    def usable(self, planned: Route, now: TaskRoute, has_local: bool) -> list[Backend]:
        """The first takes the upstream share. It is the planned one if that can answer, and the others stand by."""
        goal = self.goal
        first = self._in_place_of(goal.upstream, now) if goal.upstream else None
        needed = planned.upstream > 0 or (planned.local > 0 and not has_local)
        # A former upstream carries on until whatever replaces it is ready.
        if first is None and needed and now.upstream and self._answers(now.upstream, now):
            first = None if now.upstream.name in goal.lost_names else now.upstream
        standbys = (self._in_place_of(backend, now) for backend in goal.standbys)
        return list(dict.fromkeys(filter(None, (first, *standbys))))

    def target(self, backend: Backend, planned: Route, share: float) -> Target:
        goal = self.goal
        if goal.upstream and (backend.kind, backend.name) == (goal.upstream.kind, goal.upstream.name):
            return Target(backend=backend, share=share, max_rate=planned.max_upstream_rate)
        max_rate = goal.cloud_rates.get(planned.task) if backend.kind == "cloud" else planned.max_upstream_rate
        round_trip = goal.round_trips.get(backend.name) if planned.task in goal.deadlines else None
        return Target(backend=backend, share=share, max_rate=max_rate, standby=True, round_trip=round_trip)

    def with_lost_edges(self, route: TaskRoute, planned: Route, now: TaskRoute) -> TaskRoute:
        """The route with the client's lost edges last. The first that answers takes whatever would be refused or held.

        The planner counts on no edge that it cannot change, but one that has lost only the control plane serves on.
        """
        answering_first = sorted(self._lost(now), key=lambda backend: backend not in self.observed.reached)
        if not (lost := answering_first[:MAX_STANDBY_EDGES]):
            return route
        taker = next((backend for backend in lost if backend in self.observed.reached), None)
        if taker is None and not route.targets:
            return route
        unanswered = route.shed_share + (route.held_share or 0)
        last = (self.target(backend, planned, unanswered if backend == taker else 0) for backend in lost)
        taken = {"shed_share": 0.0, "held_share": None, "max_rate": None} if taker else {}
        return route.model_copy(update={"targets": (*route.targets, *last), **taken})

    def declared(self) -> set[Backend]:
        """Every edge that the agent is to check, the cloud, and any former cloud that an earlier pod is still using."""
        goal, observed = self.goal, self.observed
        if goal.cloud is None or observed.config is None:
            return set(goal.upstreams)
        former = (cloud for secret, cloud in observed.config.clouds.items() if secret in observed.cloud_secrets)
        return {*goal.upstreams, *(cloud for cloud in former if not cloud.shares_credentials_with(goal.cloud))}

    def _lost(self, now: TaskRoute) -> Iterator[Backend]:
        """An edge whose link is down keeps its place, so that the agent can use it again without the operator.

        A held edge that is silent does not. It may be away for months, and would hold up every change of certificate.
        """
        for edge in self.goal.lost_edges:
            backend = self._in_place_of(edge, now)
            if backend and (backend in self.observed.reached or not self.neighbours.edge_is_held(backend)):
                yield backend

    def _in_place_of(self, wanted: Backend, now: TaskRoute) -> Backend | None:
        """The backend if it can answer, and otherwise the same edge as the route has it now, with or without TLS."""
        same_edge = (b for b in now.backends if b.kind == wanted.kind == "edge" and b.name == wanted.name)
        return next((backend for backend in (wanted, *same_edge) if self._answers(backend, now)), None)

    def _answers(self, backend: Backend, now: TaskRoute) -> bool:
        if self.goal.rule(now.task).forbids(backend) or not self.observed.may_route_to(backend):
            return False
        if backend.kind == "cloud":
            return self.goal.cloud is not None and now.task in self.goal.cloud_tasks
        return self.neighbours.edge_serves(backend, now)
