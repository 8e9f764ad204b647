import pytest

from tests.planning.paid import PER_QUERY_A_SECOND, PRICE, demand, paid
from tierwise.planning import cloud_rates, decide


def limits(fleet, specs) -> dict[str, float]:
    return {node: tasks["a"] for node, tasks in cloud_rates(fleet, specs).items()}


def stored(specs) -> dict[str, float]:
    return {node: rate for node, spec in specs.items() if (rate := spec.routes[0].max_cloud_rate) is not None}


def test_without_a_cap_or_a_price_nothing_is_limited():
    for fleet in (paid(None), paid(100, task={"cloudPrice": None})):
        specs = decide(fleet, demand(10, 30)).devices
        assert cloud_rates(fleet, specs) == stored(specs) == {}


def test_gateways_get_the_stored_rates():
    specs = decide(paid(100), demand(10, 30)).devices
    assert limits(paid(100), specs) == limits(paid(500), specs) == stored(specs)
    assert stored(specs).keys() == {"box-0", "box-1"}


@pytest.mark.parametrize("tighter", [paid(25), paid(100, task={"cloudPrice": 4 * PRICE})], ids=["cap", "price"])
def test_a_lowered_cap_or_a_raised_price_needs_no_solve(tighter):
    specs = decide(paid(100), demand(10, 30)).devices
    assert limits(tighter, specs) == pytest.approx({node: rate / 4 for node, rate in stored(specs).items()}, rel=1e-4)


def test_a_new_cap_is_divided_by_the_planned_rates():
    specs = decide(paid(None), demand(10, 30)).devices
    assert limits(paid(20), specs) == pytest.approx({"box-0": 5, "box-1": 15}, rel=1e-4)
    roomy = limits(paid(100), specs)
    assert roomy["box-0"] > 10
    assert roomy["box-1"] > 30
    assert 99.9 < sum(roomy.values()) <= 100


def test_a_new_caller_takes_nothing_from_the_others_before_it_is_planned():
    specs = decide(paid(100), demand(10, 30)).devices
    found = limits(paid(100, shops=3, camera={"cloudBytesPerSecond": 1000}), specs)
    assert found.keys() == {f"{tier}-{n}" for tier in ("cam", "box") for n in range(3)}
    assert stored(specs).items() <= found.items()
    assert sum(found.values()) <= 100


def test_a_held_device_has_a_part_and_a_forbidden_one_has_none():
    specs = decide(paid(None), demand(10, 30)).devices
    found = limits(paid(100, away=["box-0"]), specs)
    assert found == pytest.approx({"box-0": 10, "box-1": 90}, rel=1e-4)
    assert cloud_rates(paid(100, task={"residency": "Site"}), specs) == {}
    assert cloud_rates(paid(100, server={"cloudBytesPerSecond": 0}), specs) == {}


def test_the_summary_has_the_bill_only_if_there_is_a_price():
    summary = decide(paid(None), demand(10, 30)).summary
    assert summary.spend_per_hour == pytest.approx(40 * PER_QUERY_A_SECOND)
    assert summary.cloud_queries_per_hour == {"a": 40 * 3600}
    free = decide(paid(None, task={"cloudPrice": None}), demand(10, 30)).summary
    assert (free.spend_per_hour, free.cloud_queries_per_hour) == (None, None)
