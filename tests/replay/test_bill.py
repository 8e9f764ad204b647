import json
import re

import pytest

from tests.planning.paid import PRICE, demand, paid
from tests.report.test_page import Page
from tierwise.demand import Reading
from tierwise.replay import replay
from tierwise.replay.output import as_json, as_table
from tierwise.report import replay_page


def played(fleet, *rates):
    return replay(fleet, {1800.0 * index: Reading(demand(rate)) for index, rate in enumerate(rates)})


def test_a_months_bill_can_be_read_off_a_trace():
    result = played(paid(None, shops=1), 10, 10, 30, 20)
    bill = json.loads(as_json(result))["runs"][0]["bill"]
    queries = 60 * 1800
    assert bill.pop("spendPerHour") == pytest.approx([36, 108, 72])
    charge = {"queries": queries, "cost": queries * PRICE, "costPerHour": 72, "costPer30Days": 72 * 720}
    assert bill.pop("tasks") == {"a": pytest.approx(charge)}
    assert bill == pytest.approx(charge | {"hours": 1.5, "maxSpendPerHour": None})
    for shown in (as_table(result), Page(replay_page(result)).text):
        assert re.search(r"108,000\s*108.00\s*72.00\s*51,840.00\s*108.00", shown)


def test_a_burst_between_rounds_is_held_to_the_cap():
    for run in played(paid(15, shops=1), 10, 100, 100).runs:
        assert run.bill.spend_per_hour == pytest.approx([54, 54], rel=0.03)
        assert run.bill.peak_per_hour <= 54 + 1e-9
        assert (run.total.shed, run.total.overruns) == (0, 0)


def test_overflow_does_not_reach_a_forbidden_cloud():
    fleet = paid(None, shops=1, task={"residency": "Site"}, server={"flopsPerSecond": 20})
    assert {run.bill.total.queries for run in played(fleet, 10, 100, 100).runs} == {0}


def test_without_a_price_there_is_no_bill():
    result = played(paid(None, shops=1, task={"cloudPrice": None}), 10, 10)
    assert json.loads(as_json(result))["runs"][0].keys() == {"name", "total", "intervals"}
    assert "BILL" not in as_table(result)
