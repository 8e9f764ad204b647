"""The rules from the resources to the DevicePlans, for a first plan and under a running one."""

import random

import pytest

from tests.planning.paid import PER_QUERY_A_SECOND, demand, paid
from tests.planning.resources import client, cloud, edge, fleet, model
from tests.planning.shops import STORE, shop
from tests.planning.towns import TASKS, scaled, town, with_tasks
from tierwise.planning import Node, decide

MODELS = (model("small", {"a": 0.6}, tiers=["client"]), model("large", {"a": 0.8}, tiers=["edge"]))
RATES = {"cam": {"a": 10}}


def street(nodes=None, **task):
    budgets = client("cam", edge="harbour"), edge("harbour")
    return fleet(*budgets, models=MODELS, tasks=("a",), task=task, cloud=cloud(100), nodes=nodes, siteLabel=STORE)


@pytest.mark.parametrize("algorithm", ["Refined", "BAJ3O", "Exact"])
@pytest.mark.parametrize(("residency", "accuracy"), [("Device", 0.6), ("Site", 0.8), ("Anywhere", 0.99)])
def test_residency_holds_in_a_first_plan_and_from_the_next_round_on(algorithm, residency, accuracy):
    for previous in ({}, decide(street(), RATES).devices):
        decision = decide(street(residency=residency), RATES, previous, algorithm=algorithm)
        assert decision.summary.expected_accuracy == pytest.approx(accuracy)
        assert (
            decide(street(residency=residency), RATES, decision.devices, algorithm=algorithm).devices
            == decision.devices
        )


def test_a_named_edge_of_another_site_gets_no_task_that_stays_on_site():
    nodes = [Node("cam", {STORE: "soho"}), Node("harbour", {STORE: "docks"})]
    assert decide(street(nodes), RATES).devices["cam"].routes[0].upstream == 1
    assert decide(street(nodes, residency="Site"), RATES).devices["cam"].routes[0].upstream == 0


def test_a_box_with_its_own_cloud_link_keeps_a_task_that_stays_on_site():
    box = fleet(client("cam", cloudBytesPerSecond=100), models=MODELS, task={"residency": "Site"}, cloud=cloud(100))
    assert [route.upstream for route in decide(box, RATES).devices["cam"].routes] == [0, 0]


def test_a_held_client_that_still_sends_a_task_up_does_not_stop_the_plan():
    running = decide(street(), RATES).devices
    nodes = [Node("cam", unavailable="NotReady"), Node("harbour")]
    assert decide(street(nodes, residency="Device"), RATES, running).devices["harbour"].routes[0].shed == 1


def test_what_a_held_edge_may_spend_is_not_spent_again():
    running = decide(paid(10), demand(5, 5)).devices
    after = decide(paid(10, away=["box-0", "cam-0"]), demand(5, 50), running).devices
    assert 4.5 < after["box-1"].routes[0].upstream * after["cam-1"].routes[0].upstream * 50 <= 5.0001


def test_a_burst_never_takes_the_plan_over_the_cap_and_noise_then_rewrites_nothing():
    running = decide(paid(10), demand(20, 20)).devices
    eased = decide(paid(10), demand(20.6, 20.6), running)
    assert 9 < eased.summary.spend_per_hour / PER_QUERY_A_SECOND <= 10
    for rates in (demand(21, 21), demand(20, 20.5)):
        assert decide(paid(10), rates, eased.devices).devices == eased.devices


def test_boxes_without_an_edge_each_have_their_own_floor():
    models = (model("for-a", {"a": 0.9}), model("both", {"a": 0.7, "b": 0.7}))
    boxes = with_tasks(fleet(client("boxes", nodes=["busy", "quiet"]), models=models), b={"min_accuracy": 0.5})
    devices = decide(boxes, {"busy": {"a": 1, "b": 100}, "quiet": {"a": 100, "b": 1}}).devices
    assert devices["quiet"].models == ["both"]


def test_clients_move_to_the_edge_at_which_their_site_meets_its_floor():
    models = (model("for-a", {"a": 0.9}), model("for-b", {"b": 0.9}))
    rates = {"one": {"a": 100}, "two": {"a": 100}, "three": {"b": 1}}
    cameras = shop(cameras=list(rates), models=models, server={"flopsPerSecond": 125})
    running = decide(cameras, rates).devices
    assert "for-b" not in running["left"].models + running["right"].models
    for previous in ({}, running):
        assert decide(with_tasks(cameras, b={"min_accuracy": 0.8}), rates, previous).summary.unmet_floors == []


@pytest.mark.parametrize(("seed", "floor"), [(0, 0.86), (1, 1)])
def test_a_fleet_with_floors_is_steady(seed, floor):
    cameras, rates = town(seed, sites=2)
    cameras, rng = with_tasks(cameras, **{TASKS[0]: {"min_accuracy": floor}}), random.Random(seed)
    first = decide(cameras, rates)
    assert bool(first.summary.unmet_floors) == (floor == 1)
    assert decide(cameras, rates, first.devices).devices == first.devices
    noisy = decide(cameras, scaled(rates, lambda: rng.uniform(0.96, 1.04)), first.devices)
    assert (noisy.changes, bool(noisy.summary.unmet_floors)) == ((), floor == 1)
