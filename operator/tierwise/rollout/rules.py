"""How rules reach the gateways: a tightened one at once, and any other change of them with the routes.

Tightening needs no goal. It takes the forbidden targets out of the config that a gateway has, so it works without a
plan, and on devices that are otherwise left as they run.

A client must not send a task to an edge that may still forward it to the cloud against a rule. So an edge's config
records, until the edge has confirmed it, that an earlier version may do that. The record is kept in the config, and is
not worked out from reports, so that a later change of routes or a new pod does not put the edge in doubt again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

from tierwise.api import Route, Tier
from tierwise.gateway.config import Backend, GatewayConfig, Rule, in_order
from tierwise.gateway.rules import permitted
from tierwise.planning.rules.gateways import GatewayRules, Rules
from tierwise.rollout.state import NO_RULE, Goal


@dataclass(frozen=True)
class Gateway:
    """What a back end finds of one device's gateway."""

    config: GatewayConfig | None
    """The last one written. None if it has been deleted under a running gateway."""
    confirmed: bool = False
    """Every one of its running pods has said that it runs `config`."""
    silent: bool = False
    """It is not expected to confirm soon, so its clients do not hold queries for it."""


class RuleRollout:
    def __init__(self, wanted: GatewayRules, gateways: Mapping[str, Gateway]) -> None:
        """`gateways` has every device that has a gateway, held and retiring ones too."""
        self._wanted, self._gateways = wanted, gateways
        self._configs = {node: gateway.config for node, gateway in gateways.items() if gateway.config}
        self._next: dict[tuple[str, Tier], Rules | None] = {}

    def urgent(self) -> dict[str, GatewayConfig]:
        """The configs to write before any other step: a rule is tighter, or a gateway has confirmed such a rule."""
        configs = {}
        for node, written in self._configs.items():
            rules, before = self.rules(node, written.tier), written.rules or {}
            if rules != written.rules and any(
                self._tightens(rule, before.get(task, NO_RULE), written)
                or _progress(rule) != _progress(before.get(task, NO_RULE))
                for task, rule in (dict.fromkeys(before, NO_RULE) | (rules or {})).items()
            ):
                configs[node] = _with_rules(written, rules)
        return configs

    def obeying(self, goal: Goal) -> Goal:
        """The goal with its rules, and without what they forbid. Its plan may be older than they are."""
        node, tier = goal.gateway.node, goal.gateway.tier
        if (rules := self.rules(node, tier)) is None:
            return goal
        stated = self._stated(node, tier) or {}

        def is_of_use(backend: Backend) -> bool:
            """One that no task may use is not even declared, so the agent does not check it or find it down."""
            return not all(stated.get(route.task, NO_RULE).forbids(backend) for route in goal.routes)

        routes = tuple(_within(route, rules.get(route.task, NO_RULE), goal) for route in goal.routes)
        staying = {route.task for route, planned in zip(routes, goal.routes, strict=True) if route is not planned}
        return replace(
            goal,
            gateway=goal.gateway.model_copy(update={"rules": rules}),
            routes=routes,
            cascades={task: cascade for task, cascade in goal.cascades.items() if task not in staying},
            upstream=goal.upstream if goal.upstream and is_of_use(goal.upstream) else None,
            standbys=tuple(filter(is_of_use, goal.standbys)),
            lost_edges=tuple(filter(is_of_use, goal.lost_edges)),
            other_edges=tuple(filter(is_of_use, goal.other_edges)),
            rationed_tasks=self._wanted.rationed(node),
        )

    def is_enforced_by(self, node: str) -> bool:
        """Whether the gateway has confirmed rules that are at least as tight as the present ones."""
        config = self._configs.get(node)
        tiers = (config.tier,) if config else get_args(Tier)
        return not any(rule.unconfirmed for tier in tiers for rule in (self.rules(node, tier) or {}).values())

    def rules(self, node: str, tier: Tier) -> Rules | None:
        """For the node's next config, whichever step writes it."""
        if (node, tier) not in self._next:
            rules, gateway = self._stated(node, tier), self._gateways.get(node)
            if rules and tier == "client":
                rules = {task: self._without_forwarding_edges(node, task, rule) for task, rule in rules.items()}
            if rules and gateway:
                rules = {task: self._with_progress(gateway, task, rule) for task, rule in rules.items()}
            self._next[node, tier] = rules
        return self._next[node, tier]

    def _stated(self, node: str, tier: Tier) -> Rules | None:
        return self._wanted.of(node, tier, self._declared_edges(node))

    def _declared_edges(self, node: str) -> Iterator[str]:
        if config := self._configs.get(node):
            yield from (backend.name for backend in config.backends if backend.kind == "edge")

    def _without_forwarding_edges(self, client: str, task: str, rule: Rule) -> Rule:
        """A client's rule, which also keeps the task from the edges that may yet send it to the cloud against it."""
        if not rule.no_cloud or rule.no_edge:
            return rule
        written = self._configs.get(client)
        awaited: list[str] = []
        barred: list[str] = []
        for edge in self._wanted.edges(client, self._declared_edges(client)):
            if edge in (rule.no_edges or ()):
                continue
            if edge not in self._configs:
                barred += [edge] if written and self._was_never_shown_to_obey(edge, task, rule, written) else []
                continue
            theirs = (self.rules(edge, "edge") or {}).get(task, NO_RULE)
            # An edge's own link of 0 is no rule of its clients, and has another sentence.
            if theirs.draining_cloud and theirs.no_cloud == rule.no_cloud:
                (barred if self._gateways[edge].silent else awaited).append(edge)
        if not (awaited or barred):
            return rule
        no_edges = {edge: f"{rule.no_cloud}, and {edge} has not confirmed that rule" for edge in barred}
        no_edges |= rule.no_edges or {}
        return rule.model_copy(update={"awaited_edges": tuple(awaited) or None, "no_edges": no_edges or None})

    def _was_never_shown_to_obey(self, edge: str, task: str, rule: Rule, client: GatewayConfig) -> bool:
        """For an edge whose config is gone. Only the client's own config can tell whether it had confirmed the rule."""
        before, theirs = (client.rules or {}).get(task, NO_RULE), (self._wanted.of(edge, "edge") or {}).get(task)
        is_used = any(route.task == task and edge in (b.name for b in route.backends) for route in client.routes)
        was_trusted = before.no_cloud and edge not in (before.awaited_edges or ())
        return bool(theirs and theirs.no_cloud == rule.no_cloud and is_used and not was_trusted)

    def _with_progress(self, gateway: Gateway, task: str, rule: Rule) -> Rule:
        """The rule with the record of what the gateway has not confirmed yet."""
        if (written := gateway.config) is None:
            return rule.model_copy(update={"unconfirmed": True, "draining_cloud": bool(rule.no_cloud) or None})
        before = (written.rules or {}).get(task, NO_RULE)
        if not (self._tightens(rule, before, written) or (before.unconfirmed and not gateway.confirmed)):
            return rule
        if before.no_cloud:
            is_draining = before.draining_cloud and not gateway.confirmed
        elif gateway.confirmed:
            is_draining = any(b.kind == "cloud" for r in written.routes if r.task == task for b in r.backends)
        else:  # It may be on an earlier version, which sends any task to the backends that are in use.
            is_draining = any(backend.kind == "cloud" for backend in (*written.routed, *written.draining))
        return rule.model_copy(update={"unconfirmed": True, "draining_cloud": (rule.no_cloud and is_draining) or None})

    def _tightens(self, rule: Rule, before: Rule, written: GatewayConfig) -> bool:
        """Whether the rule forbids anything that the written config, whose rule is `before`, permits."""
        if rule == before:
            return False
        if any(getattr(rule, name) and not getattr(before, name) for name in ("no_queries", "no_edge", "no_cloud")):
            return True
        if any(_avoids(rule, edge) and not _avoids(before, edge) for edge in written.backends if edge.kind == "edge"):
            return True
        if before.no_cloud:
            return False
        if rule.cloud_price and not before.cloud_price:
            return True
        if rule.max_cloud_rate is None or not written.clouds:
            return False
        # Each round may divide the cap anew. A smaller part is urgent only if the written parts add up to too much.
        return before.max_cloud_rate is None or (rule.max_cloud_rate < before.max_cloud_rate and self._is_overspent)

    @cached_property
    def _is_overspent(self) -> bool:
        return self._wanted.exceed_the_cap({node: config.rules or {} for node, config in self._configs.items()})


def _avoids(rule: Rule, edge: Backend) -> bool:
    return bool(rule.forbids(edge)) or edge.name in (rule.awaited_edges or ())


def _progress(rule: Rule) -> object:
    return rule.unconfirmed, rule.draining_cloud, rule.awaited_edges


def _with_rules(written: GatewayConfig, rules: Rules | None) -> GatewayConfig:
    """The next version of a config, in which only the rules have changed, and the routes that they forbid."""
    fields = {name: getattr(written, name) for name in GatewayConfig.model_fields}
    # An awaited edge and a cloud without money keep their places, since only a goal could put them back.
    lasting = {
        t: r.model_copy(update={"awaited_edges": None, "max_cloud_rate": None}) for t, r in (rules or {}).items()
    }
    obeying = permitted(GatewayConfig(**fields | {"rules": lasting}))
    draining = tuple(in_order({*written.draining, *(written.routed - obeying.routed)}))
    changes = {"rules": rules, "routes": obeying.routes, "draining": draining, "serial": written.serial + 1}
    return GatewayConfig(**fields | changes)


def _within(planned: Route, rule: Rule, goal: Goal) -> Route:
    """The planned route, unless the rule leaves its upstream share no target. The local model then takes that share."""
    is_cut = planned.upstream and goal.upstream and all(map(rule.forbids, (goal.upstream, *goal.standbys)))
    if not (is_cut or rule.no_queries):
        return planned
    if rule.no_queries or planned.model is None:
        return Route(task=planned.task, local=0, upstream=0, shed=1)
    return planned.model_copy(update={"local": planned.local + planned.upstream, "upstream": 0.0, "cascade": None})
