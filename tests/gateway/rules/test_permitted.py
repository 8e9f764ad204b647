"""The routes that are left once a gateway has applied its rules."""

import json
import random

from tests.gateway.targets import cascade, config, ordered
from tests.rollout.test_rules import EDGES, Resources
from tierwise.agent.targets import without
from tierwise.gateway import Backend, Rule, TaskRoute, render, state
from tierwise.gateway.layout import CLUSTERS_FILE, ROUTES_FILE
from tierwise.gateway.rules import permitted

MODEL = Backend(kind="model", name="small", url="http://127.0.0.1:1")
NEAR, FAR = (Backend(kind="edge", name=name, url="http://127.0.0.1:2") for name in ("near", "far"))
CLOUD = Backend(kind="cloud", name="cloud", url="http://127.0.0.1:3", grpc_url="http://127.0.0.1:4")


def random_rule(rng):
    fields = {"no_queries": "a", "no_edge": "b", "no_edges": {"far": "c"}, "no_cloud": "d", "max_cloud_rate": 0}
    return Rule(**{name: value for name, value in fields.items() if rng.random() < 0.25})


def test_no_route_of_any_attempt_names_a_forbidden_backend():
    rng = random.Random(1)
    for _ in range(60):
        backends = [backend for backend in (MODEL, NEAR, FAR, CLOUD) if rng.random() < 0.7]
        route = ordered(*((backend, 1 / len(backends)) for backend in backends), cascade=cascade(MODEL, CLOUD).cascade)
        rule, down = random_rule(rng), {backend for backend in (MODEL, NEAR, FAR) if rng.random() < 0.3}
        settings = config(route, rules={"detect": rule})
        files = render(without(settings, down) if down else settings)
        attempts = json.dumps(json.loads(files[ROUTES_FILE])["resources"][0]["virtual_hosts"][1])
        for backend in backends:
            is_barred = rule.forbids(backend) or (backend is CLOUD and rule.max_cloud_rate == 0)
            if is_barred or backend not in down:
                assert (backend.key in attempts) != bool(is_barred)
        # Envoy fails the requests of a cluster that goes together with its route, and the operator awaits the version.
        assert files[CLUSTERS_FILE] == render(config(route, stated_version=settings.version))[CLUSTERS_FILE]


def test_a_forbidden_share_goes_to_the_first_target_and_other_tasks_keep_theirs():
    routes = [ordered((MODEL, 0.25), (NEAR, 0.25), (CLOUD, 0.5), task=task) for task in ("detect", "count")]
    obeying = permitted(config(*routes, rules={"detect": Rule(no_cloud="no")}))
    assert obeying.routes == (ordered((MODEL, 0.75), (NEAR, 0.25)), routes[1])


def test_an_edge_neither_holds_nor_forgets_a_task_that_it_may_not_take():
    held = TaskRoute(task="detect", held_share=1, shed_share=0)
    rules = dict.fromkeys(("detect", "count"), Rule(no_queries="no"))
    assert permitted(config(held, tier="edge", rules=rules)).routes == (
        TaskRoute(task="detect"),
        TaskRoute(task="count"),
    )


def test_an_awaited_edge_gets_no_query_and_those_without_another_target_are_held():
    rules = {"detect": Rule(no_cloud="no", awaited_edges=("near",))}
    assert permitted(config(ordered((MODEL, 0), (NEAR, 1)), rules=rules)).routes == (ordered((MODEL, 1)),)
    (route,) = permitted(config(ordered((NEAR, 1), (CLOUD, 0)), rules=rules)).routes
    assert route == TaskRoute(task="detect", shed_share=0, held_share=1)


def test_the_agent_keeps_an_edge_that_is_down_if_the_stand_by_is_forbidden():
    settings = config(ordered((NEAR, 1), (CLOUD, 0)), rules={"detect": Rule(no_cloud="no")})
    assert without(settings, {NEAR}).routes == (ordered((NEAR, 1)),)


def test_a_client_can_quote_a_rule_that_only_its_edge_has():
    rules = Resources(zero=[(edge, "cloudBytesPerSecond") for edge in EDGES], edges={"cam-1": "edge-1"}).rules()
    stored = state.dump(config(TaskRoute(task="a"), rules=rules.of("cam-1", "client")))
    assert "has cloudBytesPerSecond 0" in render(state.load(stored))[ROUTES_FILE]
