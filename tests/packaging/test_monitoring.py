"""Every query of the alert rules and the dashboard, on real Prometheus."""

import asyncio
import json
import math
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from string import Template
from typing import Any

import aiohttp
import pytest
import pytest_asyncio

from tests.packaging.monitored import RULES, monitored
from tests.packaging.tools import CHART, ROOT
from tierwise.controller.metrics import LEADER

pytestmark = [pytest.mark.cluster, pytest.mark.asyncio(loop_scope="module")]

ALERTS = {rule["alert"] for group in RULES["groups"] for rule in group["rules"]}
DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())
VARIABLES = {"namespace": "default", "plan": "sound", "__rate_interval": "1m", "__range": "3h"}
QUERIES = [
    pytest.param(target, id=f"{panel['title']} {target['refId']}")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
]

Api = Callable[..., Awaitable[Any]]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def api(tmp_path_factory: pytest.TempPathFactory) -> AsyncIterator[Api]:
    async with monitored(tmp_path_factory.mktemp("monitoring")) as url, aiohttp.ClientSession() as session:

        async def get(path: str, **parameters: str) -> Any:
            async with session.get(f"{url}/api/v1/{path}", params=parameters) as response:
                assert response.status == 200, await response.text()
                return (await response.json())["data"]

        yield get


async def eventually(check: Callable[[], Awaitable[None]]) -> None:
    deadline = time.monotonic() + 90
    while True:
        try:
            return await check()
        except (AssertionError, aiohttp.ClientConnectionError):
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.5)


async def test_every_alert_fires_for_what_is_broken_and_for_nothing_else(api: Api):
    async def check(expected: set[str]) -> None:
        alerts = (await api("alerts"))["alerts"]
        assert {alert["labels"]["alertname"] for alert in alerts} == expected
        for alert in alerts:
            text = " ".join(alert["annotations"].values())
            assert not re.search(r"sound|paused|<no value>|error expanding|  | /|/ ", text), alert
            assert "broken" in text or alert["labels"]["alertname"] == "TierwiseOperatorDown"

    LEADER.set(0)
    await eventually(lambda: check(ALERTS))
    LEADER.set(1)
    await eventually(lambda: check(ALERTS - {"TierwiseOperatorDown"}))


@pytest.mark.parametrize("target", QUERIES)
async def test_a_panels_query_gives_numbers_with_the_labels_of_its_legend(api: Api, target: dict[str, str]):
    async def check() -> None:
        result = (await api("query", query=Template(target["expr"]).substitute(VARIABLES)))["result"]
        assert result
        for series in result:
            assert math.isfinite(float(series["value"][1]))
            assert set(series["metric"]) == set(re.findall(r"{{(\w+)}}", target["legendFormat"]))

    await eventually(check)


async def test_the_dashboards_variables_offer_every_plan(api: Api):
    async def check() -> None:
        offered = {}
        for variable in DASHBOARD["templating"]["list"][1:-1]:
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            match = {"match[]": Template(selector).substitute(VARIABLES)}
            offered[variable["name"]] = await api(f"label/{label}/values", **match)
        assert offered == {"namespace": ["default"], "plan": ["broken", "paused", "sound"]}

    await eventually(check)


async def test_the_docs_explain_every_alert():
    assert set(re.findall(r"`(Tierwise[A-Z]\w+)`", (ROOT / "docs/monitoring.md").read_text())) == ALERTS
