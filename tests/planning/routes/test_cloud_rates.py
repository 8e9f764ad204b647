import random

import pytest

from tests.planning.paid import demand, paid
from tierwise.planning import cloud_rates, decide, usage
from tierwise.planning.routes.cloud_rates import with_cloud_rates

ALL_UP = {"local": 0, "upstream": 1}


def stored(specs) -> dict[str, float]:
    return {node: rate for node, spec in specs.items() if (rate := spec.routes[0].max_cloud_rate) is not None}


def planned(fleet, specs, rates) -> dict[str, float]:
    return {flow.node: flow.upstream for flow in usage(fleet, specs, rates).flows if specs[flow.node].edge is None}


def test_spare_money_is_divided_so_that_bursts_and_failover_can_use_it():
    fleet = paid(100, camera={"cloudBytesPerSecond": 1000})
    rates = stored(decide(fleet, demand(10, 30)).devices)
    assert 99.99 < sum(rates.values()) <= 100
    assert rates["box-1"] - 30 > rates["box-0"] - 10 > 0
    assert rates["cam-1"] > rates["cam-0"] > 0


def test_a_tenfold_burst_spends_the_cap_and_the_rest_is_answered_locally():
    specs = decide(paid(20), demand(10, 30)).devices
    task = usage(paid(20), specs, demand(100, 300), rate_limits=True).tasks["a"]
    assert (task.cloud, task.edge, task.shed) == pytest.approx((20, 380, 0), abs=0.01)


@pytest.mark.parametrize("cap", [30, 200], ids=["binding", "roomy"])
def test_noise_rewrites_no_rate(cap):
    fleet, rng, usual = paid(cap, shops=3), random.Random(0), (10, 30, 50)
    specs = decide(fleet, demand(*usual)).devices
    for rates in (demand(*(1.02 * rate for rate in usual)), demand(*usual)):  # a binding cap settles in its deadband
        specs = decide(fleet, rates, specs).devices
    for _ in range(6):
        assert decide(fleet, demand(*(rate * rng.uniform(0.98, 1.02) for rate in usual)), specs).devices == specs


def test_the_parts_follow_demand_that_moves_between_sites():
    specs = decide(paid(1000), demand(500, 500)).devices
    for rates in (demand(590, 400), demand(100, 880)):  # the first is too small a shift to be recorded
        specs = decide(paid(1000), rates, specs).devices
        assert stored(specs)["box-0"] >= rates["cam-0"]["a"]
        assert stored(specs)["box-1"] >= rates["cam-1"]["a"]


def test_a_rare_task_that_wakes_up_is_not_left_without_a_part():
    specs = decide(paid(10), demand(100, 0)).devices
    assert stored(specs)["box-1"] < 0.001
    rates = demand(98, 0.05)
    specs["cam-1"] = specs["cam-1"].model_copy(update={"rates": rates["cam-1"]})  # so that no shift is seen
    specs["box-1"] = specs["box-1"].model_copy(update={"routes": [specs["box-1"].routes[0].model_copy(update=ALL_UP)]})
    assert stored(with_cloud_rates(paid(10), specs, specs, rates))["box-1"] >= 0.05


def test_a_shift_at_one_site_rewrites_few_others():
    usual = [20] * 12
    before = decide(paid(600, shops=12), demand(*usual)).devices
    after = decide(paid(600, shops=12), demand(60, *usual[1:]), before).devices
    assert stored(after)["box-0"] > 60
    assert sum(before[f"box-{n}"] == after[f"box-{n}"] for n in range(12)) >= 6


def test_a_raised_cap_is_handed_out_and_a_removed_one_leaves_no_rate():
    specs = decide(paid(100), demand(10, 30)).devices
    specs = decide(paid(300), demand(10, 30), specs).devices
    assert sum(stored(specs).values()) == pytest.approx(300, rel=1e-4)
    assert stored(decide(paid(None), demand(10, 30), specs).devices) == {}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_the_stored_rates_never_cost_more_than_the_cap(seed):
    rng, cap, specs = random.Random(seed), 60.0, {}
    rates = [rng.uniform(0, 40) for _ in range(4)]
    for _ in range(8):
        away = [f"box-{rng.randrange(4)}"] if specs and rng.random() < 0.4 else []
        cap = cap if away else rng.choice([cap, rng.uniform(5, 200)])
        rates[rng.randrange(4)] = rng.uniform(0, 80)
        fleet = paid(cap, shops=4, away=away, camera={"cloudBytesPerSecond": 1000})
        specs |= decide(fleet, demand(*rates), specs).devices
        assert 0.98 * cap <= sum(stored(specs).values()) <= cap * (1 + 1e-9)
        assert {node: tasks["a"] for node, tasks in cloud_rates(fleet, specs).items()} == stored(specs)
        for node, rate in planned(fleet, {n: s for n, s in specs.items() if n not in away}, demand(*rates)).items():
            assert rate <= stored(specs)[node] * 1.1 + 1e-6
