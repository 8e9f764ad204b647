"""What a plan says of residency and of links of 0, and that no advice goes against them."""

import pytest

from tests.planning.paid import demand, paid
from tests.planning.resources import client, cloud, edge, fleet, model
from tests.planning.shops import STORE, by_node, sending, serving, shop
from tierwise.planning import Node, decide, edge_loss, idle_rules, reach, usage
from tierwise.report import PlanView

CLOUD = {"url": "https://inference.example.com"}
TIERS = [model("small", {"a": 0.6}, tiers=["client"]), model("large", {"a": 0.8}, tiers=["edge"])]


def street(residency=None, camera=None, server=None, models=TIERS, **policy):
    budgets = client("cam", edge="pier", **camera or {}), edge("pier", **server or {})
    return fleet(*budgets, models=models, tasks=("a",), task={"residency": residency}, **{"cloud": CLOUD} | policy)


def test_a_fleet_without_rules_says_nothing():
    assert reach(street()) is reach(street(cloud=None)) is None


@pytest.mark.parametrize(
    ("cameras", "furthest", "reason"),
    [
        (street("Device"), "Device", "task a has residency Device in ModelLibrary street"),
        (street("Site"), "Site", "task a has residency Site in ModelLibrary street"),
        (street("Anywhere"), "Cloud", "can reach the cloud"),
        (street("Anywhere", cloud=None), "Site", "the plan has no cloud (no rule forbids the cloud)"),
        (street(server={"cloudBytesPerSecond": 0}), "Site", "DeviceBudget pier has cloudBytesPerSecond 0"),
        (street(server={"clientBytesPerSecond": 0}), "Device", "DeviceBudget pier has clientBytesPerSecond 0"),
        (street(camera={"uplinkBytesPerSecond": 0}), "Device", "DeviceBudget cam has uplinkBytesPerSecond 0"),
        (street(cloud=cloud(0)), "Site", "InferencePlan street has cloud.bytesPerSecond 0"),
        # The plan never uses this client's own link, but failover does.
        (street("Anywhere", {"cloudBytesPerSecond": 9}, {"cloudBytesPerSecond": 0}), "Cloud", "can reach the cloud"),
    ],
)
def test_how_far_a_task_can_travel(cameras, furthest, reason):
    (found,) = reach(cameras)
    assert found.furthest == furthest
    assert found.notes[0].endswith(reason) or reason in found.notes[0].split("because")[1]


def test_devices_that_differ_are_named_and_held_ones_count():
    budgets = [client(f"cam-{name}", edge=name) for name in ("open", "shut")]
    budgets += [edge("open"), edge("shut", cloudBytesPerSecond=0)]
    nodes = [Node(b.metadata.name, unavailable="NotReady" if "open" in b.metadata.name else None) for b in budgets]
    (found,) = reach(fleet(*budgets, models=TIERS, tasks=("a",), nodes=nodes, cloud=CLOUD))
    assert found.furthest == "Cloud"
    assert found.notes == [
        "its queries from cam-open can reach the cloud",
        "its queries from cam-shut never leave their site, because DeviceBudget shut has cloudBytesPerSecond 0",
    ]


@pytest.mark.parametrize(("residency", "furthest"), [("Site", "Device"), ("Anywhere", "OtherSite")])
def test_an_edge_of_another_site(residency, furthest):
    nodes = [Node("cam", {STORE: "soho"}), Node("pier", {STORE: "dock"})]
    assert reach(street(residency, nodes=nodes, siteLabel=STORE, cloud=None))[0].furthest == furthest


@pytest.mark.parametrize(("residency", "cost"), [("Device", 0.39), ("Site", 0.19), ("Anywhere", None)])
def test_the_cost_is_the_accuracy_that_lifting_the_rule_gains(residency, cost):
    (found,) = decide(street(residency), {"cam": {"a": 10}}).summary.reach
    assert found.accuracy_cost == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize(
    ("cameras", "reason"),
    [
        (street("Device", {"flopsPerSecond": 10, "cloudBytesPerSecond": 99}), "task a has residency Device"),
        (street("Site", {"memory": 0, "cloudBytesPerSecond": 99}, {"flopsPerSecond": 10}), "has residency Site"),
        (street(None, {"memory": 0}, {"memory": 0, "cloudBytesPerSecond": 0}), "pier has cloudBytesPerSecond 0"),
        (shop(edges=(), task={"residency": "Site"}, cloud=CLOUD), "there is no usable edge"),
        (shop(away=("left", "right"), task={"residency": "Device"}, cloud=CLOUD), "has residency Device"),
    ],
)
def test_a_shed_reason_names_the_rule_and_proposes_no_way_round_it(cameras, reason):
    (sentence,) = decide(cameras, {"cam": {"a": 100}}).summary.shed_reasons
    assert reason in sentence
    for words in ("cloud link", "calls the cloud", "is full", "still sends"):
        assert words not in sentence


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        ({"cap": 5}, "cloud.maxSpendPerHour is used up"),
        ({"cap": 0}, "has cloud.maxSpendPerHour 0"),
        ({"cap": None, "cloud": {"maxPricePerCorrectAnswer": 0.0005}}, "cloud.maxPricePerCorrectAnswer 0.0005"),
    ],
)
def test_a_shed_reason_names_the_limit_on_money(limits, reason):
    summary = decide(paid(**limits, shops=1, server={"memory": 0}), demand(10)).summary
    assert reason in summary.shed_reasons[0]


def test_ten_percent_more_money_buys_what_the_plan_says():
    summary = decide(paid(20), demand(10, 30)).summary
    gain = decide(paid(22), demand(10, 30)).summary.objective - summary.objective
    assert summary.bottlenecks == [f"cloud.maxSpendPerHour: 10% more gives about +{gain * 100:.2g} points"]


def test_a_route_that_a_rule_now_forbids_falls_to_the_local_model():
    specs = decide(street(), {"cam": {"a": 10}}).devices
    used = {rule: usage(street(rule), specs, {"cam": {"a": 10}}).tasks["a"] for rule in (None, "Site", "Device")}
    assert (used[None].cloud, used["Site"].edge, used["Device"].client) == (10, 10, 10)


@pytest.mark.parametrize(("residency", "survives"), [(None, True), ("Site", False)])
def test_a_forbidden_cloud_saves_no_task_from_the_loss_of_an_edge(residency, survives):
    specs, rates = by_node(sending("cam", "left"), serving("left")), {"cam": {"a": 1}}
    rules = {"edges": ("left",), "task": {"residency": residency}, "cloud": CLOUD}
    assert edge_loss(shop(camera={"cloudBytesPerSecond": 9}, **rules), specs, rates).surviving == ["a"] * survives
    assert ("cloudBytesPerSecond" in edge_loss(shop(**rules), specs, rates).notes[0]) == survives


def test_a_stand_by_without_a_link_saves_no_task():
    nodes = [Node(name, {STORE: "soho"}) for name in ("cam", "left", "right")]
    budgets = client("cam", memory=0), edge("left"), edge("right", clientBytesPerSecond=0)
    specs = by_node(sending("cam", "left", "right"), serving("left"), serving("right"))
    loss = edge_loss(fleet(*budgets, nodes=nodes, siteLabel=STORE), specs, {"cam": {"a": 1}})
    assert loss.surviving == []
    assert "a second edge that the rules let it use" in loss.notes[0]


def test_a_latency_note_gives_no_time_for_a_forbidden_place():
    task = {"residency": "Device", "latencyTarget": "1ms"}
    cameras = fleet(client("cam", edge="pier"), edge("pier"), models=TIERS, tasks=("a",), task=task, cloud=CLOUD)
    note = decide(cameras, {"cam": {"a": 1}}).summary.latency_notes[0]
    assert "on the client. Raise latencyTarget" in note


@pytest.mark.parametrize(
    ("cameras", "slip"),
    [
        (paid(5), None),
        (paid(5, task={"cloudPrice": 0}), None),
        (paid(5, task={"cloudPrice": None}), "no task has a cloudPrice"),
        (paid(None, task={"cloudPrice": None}, cloud={"maxPricePerCorrectAnswer": 0}), "no task has a cloudPrice"),
        (paid(None, task={"cloudAccuracy": None}), "a cloudPrice but no cloudAccuracy"),
    ],
)
def test_a_rule_on_money_that_can_have_no_effect_is_pointed_out(cameras, slip):
    assert [slip in sentence for sentence in idle_rules(cameras)] == [True] * bool(slip)


@pytest.mark.parametrize(("residency", "standbys"), [(None, ["(cloud)"]), ("Site", [])])
def test_the_cloud_is_shown_as_a_stand_by_only_if_some_task_may_go_there(residency, standbys):
    cameras = street(residency, {"cloudBytesPerSecond": 9})
    decision = decide(cameras, {"cam": {"a": 1}})
    assert PlanView(cameras, decision.devices, {}, decision.summary).tier("client")[0].standbys == standbys
