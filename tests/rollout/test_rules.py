"""Rules that are tightened and loosened in the simulated fleet. They come from real resources."""

import random
from dataclasses import replace

import pytest

from tests.planning import resources
from tests.rollout.test_properties import random_goal, random_library
from tests.rollout.world import CLOUD, Machine, World, edge_backend, goal, history, instance, route
from tierwise.api import DevicePlanSpec, ModelLibrary
from tierwise.gateway.rules import permitted
from tierwise.planning import GatewayRules, Node, resolve
from tierwise.rollout import Phase

TASKS = ("a", "b", "c")
EDGES, CAMERAS = ("edge-1", "edge-2"), ("cam-1", "cam-2", "cam-3")
SMALL, OTHER = instance("small", 4, "a"), instance("other", 4, "a")


class Resources:
    """What a user has written, and the limits that follow, worked out here without the product's `Permissions`."""

    def __init__(self, residency=(), zero=(), sites=(), edges=(), cap=None):
        self.residency, self.zero, self.cap = dict(residency), set(zero), cap  # `zero` has (node, a budget's field)
        self.sites, self.edges = dict.fromkeys((*EDGES, *CAMERAS), "soho") | dict(sites), dict(edges)

    def rules(self, specs=()):
        def links(node):
            return {field: 0 for own, field in self.zero if own == node}

        budgets = [resources.edge(node, **links(node)) for node in EDGES]
        budgets += [
            resources.client(node, edge=self.edges.get(node), **{"cloudBytesPerSecond": 9} | links(node))
            for node in CAMERAS
        ]
        price = None if self.cap is None else 1 / 3600
        task = {"inputBytes": 1, "cloudAccuracy": 1, "cloudPrice": price}
        tasks = [task | {"name": name, "residency": self.residency.get(name)} for name in TASKS]
        models = [resources.model("any", dict.fromkeys(TASKS, 0.5))]
        library = ModelLibrary(metadata={"name": "street"}, spec={"tasks": tasks, "models": models})
        plan = resources.plan(siteLabel="site", cloud={"url": CLOUD.url, "maxSpendPerHour": self.cap})
        nodes = {node: Node(node, {"site": site}) for node, site in self.sites.items()}
        return GatewayRules(resolve(plan, library, budgets, nodes), dict(specs))

    def forbid(self, node, task, backend):
        """Whether this one step is against a rule."""
        residency, zero = self.residency.get(task), self.zero
        if node in EDGES and (residency == "Device" or (node, "clientBytesPerSecond") in zero):
            return True
        if backend.kind == "model":
            return False
        if (node, "uplinkBytesPerSecond") in zero or residency == "Device":
            return True
        if backend.kind == "cloud":
            return residency == "Site" or (node, "cloudBytesPerSecond") in zero
        in_another_site = self.sites[node] != self.sites[backend.name]
        return (backend.name, "clientBytesPerSecond") in zero or (residency == "Site" and in_another_site)


def steps_of(config):
    return {(r.task, backend) for r in config.routes for backend in r.backends} if config else set()


def may_run(machine):
    """The configs that the gateway runs now or may yet take up, as it applies them."""
    return [permitted(config) for config in (machine.live, *machine.on_the_way) if config]


def violations(world, stated, node, configs):
    """Follows each query that enters at the node under these configs, through whatever its edges may be running."""
    for task, backend in set().union(*map(steps_of, configs)):
        if stated.forbid(node, task, backend):
            yield node, task, backend.name
        if backend.kind == "edge" and stated.residency.get(task) == "Site" and backend.name in world.machines:
            onward = (step for config in may_run(world.machines[backend.name]) for step in steps_of(config))
            if (task, CLOUD) in onward:
                yield node, task, backend.name, "cloud"


def random_resources(rng):
    links = [(node, field) for node in EDGES for field in ("cloudBytesPerSecond", "clientBytesPerSecond")]
    links += [(node, field) for node in CAMERAS for field in ("cloudBytesPerSecond", "uplinkBytesPerSecond")]
    return Resources(
        residency={task: rng.choice([None, None, "Site", "Site", "Device"]) for task in TASKS},
        zero=[link for link in links if rng.random() < 0.08],
        sites={node: "pier" for node in (*EDGES, *CAMERAS) if rng.random() < 0.1},
    )


def random_plan(rng, library, stated, held):
    """It takes no notice of the rules, like a plan that is older than they are."""
    goals = {edge: random_goal(rng, edge, library, CLOUD, TASKS) for edge in EDGES if edge not in held}
    for node in CAMERAS:
        own = [edge for edge in EDGES if stated.sites[edge] == stated.sites[node]]
        above = [edge_backend(edge) for edge in rng.sample(own, len(own)) if edge not in held] + [CLOUD]
        goals[node] = replace(
            random_goal(rng, node, library, above[0], TASKS),
            standbys=tuple(above[1:]),
            lost_edges=tuple(edge_backend(edge) for edge in own if edge in held),
            cloud_tasks=frozenset(TASKS),
            probe_share=rng.choice([0, 0.02]),
        )
    return {node: wanted for node, wanted in goals.items() if node not in held}


def stir(seed):
    rng = random.Random(f"rules {seed}")
    world, library, stated = World(rng, {}, max_changing=rng.randint(1, 3)), random_library(rng), Resources()
    world.machines = {node: Machine() for node in (*EDGES, *CAMERAS)}
    world.goals = random_plan(rng, library, stated, ())
    world.settle()
    serials = {}

    def check():
        rollout = world.rule_rollout()
        for node, machine in world.machines.items():
            # Whatever has been written since the rules changed obeys them, from the moment when the gateway runs it.
            newer = [config for config in may_run(machine) if config.serial > serials[node]]
            assert not list(violations(world, stated, node, newer))
            if rollout.is_enforced_by(node):
                assert not list(violations(world, stated, node, may_run(machine)))

    world.on_change = check
    for _ in range(4):
        stated = random_resources(rng)
        world.rules, serials = stated.rules(), {node: m.written.serial for node, m in world.machines.items()}
        world.held, world.deaf = ({node for node in world.machines if rng.random() < 0.2} for _ in range(2))
        for node, machine in world.machines.items():
            machine.silent = node in world.deaf and rng.random() < 0.5
        if rng.random() < 0.5:
            world.solving = True
            world.tick(pace=0)
            for node, machine in world.machines.items():
                assert not [step for step in steps_of(machine.written) if stated.forbid(node, *step)], "written late"
        world.goals = random_plan(rng, library, stated, world.held)
        for _ in range(rng.randint(1, 14)):
            world.solving = rng.random() < 0.25
            world.tick(pace=rng.random(), completion=rng.choice([0.3, 0.7, 1]))
            for machine in world.machines.values():
                for i in sorted(machine.in_phase(Phase.READY)):
                    machine.phases[i] = Phase.STARTING if rng.random() < 0.02 else Phase.READY

    world.held, world.deaf, world.solving = set(), set(), False
    for machine in world.machines.values():
        machine.silent = False
    world.goals = random_plan(rng, library, stated, ())
    world.settle(pace=0.7)
    rollout = world.rule_rollout()
    for node, machine in world.machines.items():
        assert rollout.is_enforced_by(node) and not rollout.urgent()
        assert not list(violations(world, stated, node, [machine.written]))
        assert not any(rule.awaited_edges for rule in (machine.live.rules or {}).values())
        assert machine.in_phase(Phase.READY) >= set(world.goals[node].instances)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 50))])
def test_no_query_passes_its_limit_once_the_gateway_has_the_rule(seed):
    stir(seed)


def street(camera_model=None, share=0.5):
    """A camera sends task a to an edge, which sends this share of it to the cloud."""
    own = [camera_model] if camera_model else []
    camera = goal(
        "cam-1", 4, own, [route("a", (own and camera_model.model) or None, upstream=1)], edge_backend("edge-1")
    )
    hub = goal("edge-1", 4, [SMALL], [route("a", "small", 1 - share, share)], CLOUD)
    world = World(random.Random(0), {"cam-1": camera, "edge-1": hub})
    world.rules = Resources().rules()
    world.settle()
    return world


def fate(world, node="cam-1"):
    (live,) = (r for r in permitted(world.machines[node].live).routes if r.task == "a")
    return "held" if live.held_share else [b.name for b in live.backends] or "429"


def test_a_client_holds_queries_until_its_edge_has_confirmed_and_needs_no_plan_to_go_on():
    world = street()
    world.rules, world.deaf, world.solving = Resources({"a": "Site"}).rules(), {"edge-1"}, True
    assert history(world, lambda: fate(world)) == [["edge-1"], "held"]
    world.deaf = set()
    assert history(world, lambda: fate(world)) == ["held", ["edge-1"]]
    assert fate(world, "edge-1") == ["small"]


def test_an_edge_is_awaited_while_it_may_run_an_earlier_version_that_had_the_cloud():
    world = street()
    world.deaf, world.goals["edge-1"] = {"edge-1"}, goal("edge-1", 4, [SMALL], [route("a", "small", 1)])
    world.settle()
    assert CLOUD not in world.machines["edge-1"].written.routed
    world.rules = Resources({"a": "Site"}).rules()
    assert history(world, lambda: fate(world)) == [["edge-1"], "held"]


def test_a_client_refuses_rather_than_use_an_edge_that_is_cut_off_with_its_old_routes():
    world = street()
    world.held = world.deaf = {"edge-1"}
    world.machines["edge-1"].silent = True
    world.goals = {"cam-1": replace(goal("cam-1", 4, [], [route("a")]), lost_edges=(edge_backend("edge-1"),))}
    world.settle()
    world.rules = Resources({"a": "Site"}).rules()
    assert history(world, lambda: fate(world)) == [["edge-1"], "429"]
    assert "edge-1 has not confirmed" in world.machines["cam-1"].live.rules["a"].no_edges["edge-1"]
    world.deaf = set()
    assert history(world, lambda: fate(world)) == ["429", ["edge-1"]]


@pytest.mark.parametrize("stated", [Resources({"b": "Site"}), Resources(zero=[("edge-1", "cloudBytesPerSecond")])])
def test_a_client_keeps_an_edge_that_lags_if_that_breaks_no_rule_of_its_own(stated):
    world = street()
    world.rules, world.deaf = stated.rules(), {"edge-1"}
    assert history(world, lambda: fate(world)) == [["edge-1"]]
    assert not any(rule.awaited_edges for rule in (world.machines["cam-1"].live.rules or {}).values())


def test_an_edge_that_has_confirmed_a_rule_stays_in_use_while_later_routes_are_unconfirmed():
    world = street()
    world.rules = Resources({"a": "Site"}).rules()
    world.settle()
    world.deaf, world.goals["edge-1"] = {"edge-1"}, replace(world.goals["edge-1"], memory=8, instances=(SMALL, OTHER))
    assert history(world, lambda: (fate(world), world.rule_rollout().is_enforced_by("edge-1"))) == [(["edge-1"], True)]
    assert not world.machines["edge-1"].observed().confirmed


@pytest.mark.parametrize(
    ("stated", "node"),
    [
        (Resources({"a": "Device"}), "cam-1"),
        (Resources(zero=[("cam-1", "uplinkBytesPerSecond")]), "cam-1"),
        (Resources({"a": "Site"}), "edge-1"),
        (Resources(zero=[("edge-1", "cloudBytesPerSecond")]), "edge-1"),
    ],
)
def test_a_swap_of_a_task_that_cannot_go_up_holds_its_queries_and_loosening_loses_none(stated, node):
    world = street(SMALL if node == "cam-1" else None)
    world.rules, before = stated.rules(), world.goals[node]
    world.settle()
    assert world.steps[node].waiting is None, "though the plan is older than the rule"
    assert before.upstream not in world.machines[node].live.backends, "the agent would check it"
    world.goals[node] = replace(before, instances=(OTHER,), routes=(route("a", "other", 0.5, 0.5),))
    seen = history(world, lambda: (fate(world, node), world.answers("cam-1", "a")))
    assert seen == [(["small"], True), ("held", True), (["other"], True)]

    world.rules, world.goals[node] = (
        Resources().rules(),
        replace(before, instances=(), routes=(route("a", upstream=1),)),
    )
    assert history(world, lambda: world.answers("cam-1", "a")) == [True]
    assert fate(world, node) == [before.upstream.name]


def capped(cap, **parts):
    """The camera asks 10 queries a second of its edge. A query a second costs 1 an hour."""
    specs = {}
    for node in (*EDGES, *CAMERAS):
        routes = [
            route(task, upstream=1).model_copy(update={"max_cloud_rate": parts.get(node[-1:] + task, 0.0)})
            if node in EDGES
            else route(task, upstream=1).model_copy(update={"max_cloud_rate": 0.0})
            for task in TASKS
        ]
        own = {"edge": "edge-1", "rates": {"a": 10}} if node == "cam-1" else {}
        specs[node] = DevicePlanSpec(node=node, tier="edge" if node in EDGES else "client", routes=routes, **own)
    return Resources(cap=cap).rules(specs)


@pytest.mark.parametrize(("part", "meanwhile"), [(5.0, "held"), (50.0, ["cloud"])])
def test_the_cloud_stands_in_during_a_swap_only_if_the_cap_has_room_for_that(part, meanwhile):
    world = street()
    world.rules = capped(50, **{"1a": part})
    world.settle()
    world.goals["edge-1"] = replace(world.goals["edge-1"], instances=(OTHER,), routes=(route("a", "other", 0.5, 0.5),))
    assert history(world, lambda: fate(world, "edge-1")) == [["small", "cloud"], meanwhile, ["other", "cloud"]]


def test_a_lower_cap_is_urgent_and_a_new_division_of_the_same_cap_is_not():
    world = street()
    world.rules = capped(10, **{"1a": 8.0, "1b": 2.0})
    world.settle()
    world.rules = capped(10, **{"1a": 5.0, "1b": 5.0})
    assert not world.rule_rollout().urgent()
    assert history(world, lambda: world.rule_rollout().is_enforced_by("edge-1")) == [True]
    world.rules = capped(4, **{"1a": 5.0, "1b": 5.0})
    assert world.rule_rollout().urgent()["edge-1"].rules["a"].max_cloud_rate == pytest.approx(2, rel=1e-4)
    assert history(world, lambda: world.rule_rollout().is_enforced_by("edge-1")) == [False, True]
