"""Tightened rules, and the conditions that tell of rules and floors."""

import asyncio
from dataclasses import replace

import pytest
from prometheus_client import REGISTRY

from tests.controller.fake import cluster as fake
from tests.planning.resources import client, cloud, edge
from tests.planning.shops import STORE
from tierwise.controller.plan.solving import SolveError
from tierwise.kube import kinds
from tierwise.planning import decide

PLAN_STATUS = ("PATCH", "InferencePlan", "street")


@pytest.fixture
def solver(monkeypatch):
    """Set `fault` to make solves hang or crash, and `summary` to replace fields of theirs."""

    async def solve(*arguments):
        await asyncio.sleep(10**6 if solve.fault == "hangs" else 0.5)
        if solve.fault:
            raise SolveError("SolverCrashed", "the solver was killed")
        decision = decide(*arguments)
        return replace(decision, summary=decision.summary.model_copy(update=solve.summary))

    solve.fault, solve.summary = None, {}
    monkeypatch.setattr(fake, "_solve", solve)
    return solve


@pytest.fixture
def street(cluster, solver, caplog):
    """A camera without a model, whose edge sends half of task a to the cloud."""
    caplog.set_level("CRITICAL", "tierwise.controller.plan.planner")
    cluster.open_shop(client("cam", memory=1), edge("hub", cloudBytesPerSecond=5), cloud=cloud(100))
    assert names(cluster, "hub") == ["for-a", "cloud"] and cluster.condition("RulesEnforced")[0] is None
    return cluster


def names(cluster, node, task="a"):
    return [name for name, _ in cluster.targets(node, task)]


def edit_task(cluster, **fields):
    first, *others = cluster.api.get(kinds.MODEL_LIBRARY, "street")["spec"]["tasks"]
    cluster.api.patch(kinds.MODEL_LIBRARY, "street", {"spec": {"tasks": [first | fields, *others]}})


def until_enforced(cluster, within=10):
    cluster.run(0.4)
    cluster.run_until(lambda: cluster.condition("RulesEnforced")[0] == "True", within)


def gauge(name, **labels):
    return REGISTRY.get_sample_value(f"tierwise_plan_{name}", {"plan_namespace": "default", "plan": "street"} | labels)


def cordon(cluster, node):
    cluster.api.patch(kinds.NODE, node, {"spec": {"unschedulable": True}})


@pytest.mark.parametrize("fault", ["hangs", "crashes", "restart", "infeasible"])
def test_a_tightened_rule_is_the_first_write_and_needs_no_plan(street, solver, fault):
    solver.fault = "crashes" if fault == "crashes" else "hangs"
    if fault == "restart":
        street.stop_operator()
    if fault == "infeasible":
        street.apply(edge("hub", memory=1, cloudBytesPerSecond=5))
    street.api.writes.clear()
    edit_task(street, residency="Site")
    if fault == "restart":
        street.start_operator()
    street.run_until(lambda: street.api.writes, step=0.01)
    assert street.api.writes[0][1] == "ConfigMap" and names(street, "hub") == ["for-a"]
    assert street.nodes.config("cam").rules["a"].awaited_edges == ("hub",)
    until_enforced(street)
    street.run(5)
    assert street.nodes.config("cam").rules["a"].awaited_edges is None and names(street, "cam") == ["hub"]
    assert street.events("RollingOut")[-1] == "waiting for the gateway to confirm the rules on cam, hub"
    assert "generation 2 of ModelLibrary street" in street.events("RulesEnforced")[0]


@pytest.mark.parametrize("how", ["cordoned", "in two budgets", "retiring"])
@pytest.mark.slow
def test_an_edge_that_is_otherwise_left_as_it_runs_gets_the_rule(street, solver, how):
    solver.fault = "hangs"
    if how == "cordoned":
        cordon(street, "hub")
    elif how == "in two budgets":
        street.apply(edge("second", nodes=["hub"]))
    else:
        street.api.delete(kinds.DEVICE_BUDGET, "hub")
    street.run(3)
    assert "cloud" in names(street, "hub")
    edit_task(street, residency="Site")
    until_enforced(street)
    assert names(street, "hub") == ["for-a"] and street.nodes.loaded("hub")[0].rules["a"].no_cloud


@pytest.mark.slow
def test_a_client_stops_using_an_edge_that_is_cut_off_with_a_route_to_the_cloud(street):
    street.set_node("hub", ready=False)
    street.run(30)
    assert street.targets("cam", "a") == [("hub", 1)]
    edit_task(street, residency="Site")
    street.run(40)
    assert (street.targets("cam", "a"), names(street, "hub")) == ([], ["for-a"])
    status, reason, message = street.condition("RulesEnforced")
    assert (status, reason, gauge("unenforced_gateways")) == ("False", "NodeNotReady", 1) and "hub" in message
    street.api.writes.clear()
    street.run(180)
    assert set(street.api.writes) == {PLAN_STATUS}

    street.set_node("hub")
    until_enforced(street)
    street.run_until(lambda: street.targets("cam", "a") == [("hub", 1)])
    assert gauge("unenforced_gateways") == 0


@pytest.mark.slow
def test_queries_are_not_held_for_long_for_an_edge_whose_agent_is_not_heard(street):
    street.nodes.unheard = {"hub"}
    edit_task(street, residency="Site")
    street.run(20)
    assert street.nodes.config("cam").rules["a"].awaited_edges == ("hub",)
    street.run(15)
    assert (street.targets("cam", "a"), street.condition("RulesEnforced")[1]) == ([], "NotConfirmed")
    street.nodes.unheard = set()
    street.run_until(lambda: street.targets("cam", "a") == [("hub", 1)])


@pytest.mark.slow
def test_an_enforced_rule_outlasts_new_pods_and_a_restart_and_then_nothing_is_written(street):
    edit_task(street, residency="Site")
    until_enforced(street)
    street.settle()
    before = street.nodes.config("cam")
    street.edit_plan(gatewayPods={"labels": {"team": "vision"}})
    street.start_operator()
    for _ in range(60):
        street.run(2)
        assert (street.condition("RulesEnforced")[0], street.nodes.config("cam")) == ("True", before)
    assert street.started.count(("hub", "gateway")) == 2
    street.settle(within=300)
    street.api.writes.clear()
    street.run(6 * 60)
    assert street.api.writes == [PLAN_STATUS] * 6

    edit_task(street, residency=None)
    street.run_until(lambda: "cloud" in names(street, "hub"))
    assert (
        street.condition("RulesEnforced")[0] is gauge("unenforced_gateways") is street.nodes.config("hub").rules is None
    )


def test_an_edge_that_is_relabelled_into_another_site_gets_no_more_of_a_task_of_the_site(street, solver):
    edit_task(street, residency="Site")
    street.settle()
    solver.fault = "hangs"
    street.apply(client("cam", memory=2))  # An edit holds up the ordinary rollout.
    street.set_node("hub", labels={STORE: "pier"})
    until_enforced(street)
    assert names(street, "cam") == []


@pytest.mark.parametrize(
    "budget", [client("cam", memory=1, uplinkBytesPerSecond=0), edge("hub", clientBytesPerSecond=0)]
)
@pytest.mark.slow
def test_a_link_of_0_is_not_checked_and_is_not_down(street, budget):
    street.apply(budget)
    street.nodes.links_down = {("cam", "hub")}
    street.run(120)
    assert not street.nodes.config("cam").backends
    assert [street.condition(kind)[0] for kind in ("Ready", "RulesEnforced", "LinksUp")] == ["True"] * 3


@pytest.mark.slow
def test_a_link_to_the_cloud_is_set_to_0_and_back_without_a_new_pod(street):
    started = list(street.started)
    street.apply(edge("hub", cloudBytesPerSecond=0))
    until_enforced(street)
    street.settle()
    assert not street.nodes.config("hub").clouds
    street.apply(edge("hub", cloudBytesPerSecond=5))
    street.run_until(lambda: names(street, "hub") == ["for-a", "cloud"])
    assert street.started == started


def test_a_suspended_or_recommended_plan_writes_no_rule_and_says_so(street):
    street.edit_plan(suspend=True)
    street.run(2)
    edit_task(street, residency="Site")
    street.run(10)
    assert street.condition("RulesEnforced")[:2] == ("False", "Suspended") and "cloud" in names(street, "hub")
    street.edit_plan(suspend=False, mode="Recommend")
    street.run(10)
    assert street.condition("RulesEnforced")[:2] == ("False", "RecommendOnly") and "cloud" in names(street, "hub")
    street.edit_plan(mode="Apply")
    street.settle()
    street.edit_plan(suspend=True)
    street.run(10)
    assert street.condition("RulesEnforced")[0] == "True"
    street.api.delete(kinds.MODEL_LIBRARY, "street")
    street.run(2)
    assert street.condition("RulesEnforced")[:2] == ("Unknown", "NotChecked")


def test_a_cap_and_a_price_reach_the_gateways_without_a_solve(street, solver):
    def rate():
        return street.nodes.loaded("hub")[0].rules["a"].max_cloud_rate

    edit_task(street, cloudPrice=0.001)
    street.settle()
    assert street.condition("RulesEnforced")[0] is None
    assert [street.nodes.config(node).rules["a"].cloud_price for node in ("cam", "hub")] == [0.001] * 2
    solver.fault = "hangs"
    for cap, price, expected in ((7.2, 0.001, 2), (3.6, 0.001, 1), (3.6, 0.004, 0.25)):
        edit_task(street, cloudPrice=price)
        street.edit_plan(cloud={"maxSpendPerHour": cap})
        until_enforced(street)
        assert rate() == pytest.approx(expected, rel=1e-4)
    assert (gauge("max_spend_per_hour"), gauge("cloud_price", task="a")) == (3.6, 0.004)
    assert gauge("spend_per_hour") == street.status["spendPerHour"] > 0

    street.nodes.report_fields = {"hub": {"ignoredFields": ["rules"]}}
    street.run(3)
    status, reason, message = street.condition("RulesEnforced")
    assert (status, reason) == ("False", "AgentTooOld") and "hub" in message and "deviceImage" in message


@pytest.mark.slow
def test_dividing_the_cap_anew_leaves_the_condition_true(cluster):
    boxes = [client(name, cloudBytesPerSecond=1000) for name in ("left", "right")]
    cluster.open_shop(
        *boxes, cloud=cloud(1000) | {"maxSpendPerHour": 180}, interval="10s", prometheus={"window": "10s"}
    )
    edit_task(cluster, cloudPrice=0.001)
    cluster.settle()
    parts, events = set(), len(cluster.events("RulesEnforced"))
    for left, right in ((40, 2), (2, 40)):
        cluster.rates = {"left": {"a": left, "b": 0}, "right": {"a": right, "b": 0}}
        cluster.run(40)
        parts.add(cluster.nodes.config("left").rules["a"].max_cloud_rate)
    assert len(parts) == 2 and len(cluster.events("RulesEnforced")) == events
    assert cluster.condition("RulesEnforced")[0] == "True"


@pytest.mark.slow
def test_a_pod_without_an_agent_obeys_residency_but_holds_no_cap(cluster):
    cluster.nodes.images_without_agent = {"device:1"}
    cluster.open_shop(client("cam", memory=1), edge("hub", cloudBytesPerSecond=5), cloud=cloud(100))
    cordon(cluster, "hub")
    edit_task(cluster, residency="Site")
    until_enforced(cluster)
    cluster.api.patch(kinds.NODE, "hub", {"spec": {"unschedulable": False}})
    edit_task(cluster, residency=None, cloudPrice=0.001)
    cluster.edit_plan(cloud={"maxSpendPerHour": 5})
    cluster.run(60)
    assert cluster.condition("RulesEnforced")[:2] == ("False", "AgentTooOld")


def test_unmet_floors_and_a_solve_that_ran_out_of_time_are_told_once(street, solver):
    assert street.condition("FloorsMet")[0] is gauge("unmet_floors") is None
    solver.summary = {"unmet_floors": ["soho reaches 0.5 of task a's 0.9"], "timed_out": True}
    street.run(130)
    assert street.condition("FloorsMet") == ("False", "FloorNotMet", "soho reaches 0.5 of task a's 0.9")
    assert street.condition("Planned")[:2] == ("True", "TimeLimitReached") and street.status["timedOut"]
    assert [len(street.events("FloorNotMet")), len(street.events("TimeLimitReached")), gauge("unmet_floors")] == [1] * 3
    solver.summary = {"unmet_floors": []}
    street.run(65)
    assert (street.condition("FloorsMet")[0], len(street.events("FloorsMet")), gauge("unmet_floors")) == ("True", 1, 0)
    assert street.condition("Planned")[1] == "Solved"
