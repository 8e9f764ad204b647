"""`tierwise plan` on the example of docs/rules.md."""

import re
from pathlib import Path

import pytest

SHOP = (Path(__file__).parents[2] / "examples/rules/shop.yaml").read_text()


def test_the_tables_and_the_report_show_all_three_rules(plan):
    result = plan("--html", "plan.html", text=SHOP)
    assert (result.code, result.err) == (0, "")
    for shown in (result.out, re.sub("<[^>]*>", " ", Path("plan.html").read_text())):
        words = " ".join(shown.split())
        assert "digit Site its site 3.62 points" in words
        assert "digit: its queries never leave their site, because task digit has residency Site" in words
        assert "parity 95.00% 95.00% shop" in words
        assert "all tasks - 18,000 1.80 1,296.00" in words
        assert "an hour, 100% of the cap of 1.80" in words
        assert "cloud.maxSpendPerHour: 10% more gives about +0.29 points" in words
    assert "Cap on spending 1.80 an hour of 1.80 an hour" in words


def test_the_objects_have_the_same(plan):
    result = plan("-o", "json", text=SHOP)
    status = result.status
    assert [each["furthest"] for each in status["reach"]] == ["Site", "Cloud", "Cloud"]
    assert status["unmetFloors"] == []
    assert status["spendPerHour"] == pytest.approx(1.8, rel=1e-4)
    assert sum(status["cloudQueriesPerHour"].values()) == pytest.approx(18_000, rel=1e-4)
    assert ["maxCloudRate" in route for route in result.devices["shop"]["routes"]] == [False, True, True]


def test_a_floor_that_is_not_met_is_shown_for_its_site(plan, monkeypatch):
    monkeypatch.setattr("tierwise.planning.explain.floors.sentences._MAX_SECONDS", 3600)
    poor = SHOP.replace("maxSpendPerHour: 1.8", "maxSpendPerHour: 0.1")
    assert re.search(
        r"Floors that are not met:\n  parity at site shop: .*maxSpend", plan("--site", "shop", text=poor).out
    )


def test_a_floor_that_is_not_met_is_a_condition(plan):
    status = plan("-o", "json", text=SHOP.replace("minAccuracy: 0.95", "minAccuracy: 0.999")).status
    (condition,) = (each for each in status["conditions"] if each["type"] == "FloorsMet")
    assert (condition["status"], [condition["message"]]) == ("False", status["unmetFloors"])


def test_a_fleet_without_rules_shows_none(plan):
    assert not re.search("RESIDENCY|FLOOR|BILL|spend|travel", plan().out)
    assert not {"reach", "unmetFloors", "spendPerHour", "timedOut"} & plan("-o", "json").status.keys()


def test_slips_are_pointed_out(plan):
    result = plan(text=SHOP.replace("0.983, cloudPrice: 0.0001", "0.983"))
    assert result.code == 0
    assert re.fullmatch(r"warning: cloud.maxSpendPerHour and .* cannot limit magnitude, .*\n", result.err)
    result = plan(text=SHOP.replace("residency: Site", "residency: site"))
    assert result.code == 2
    assert "ModelLibrary rules: spec.tasks[0].residency: must be 'Device', 'Site' or 'Anywhere'" in result.err
