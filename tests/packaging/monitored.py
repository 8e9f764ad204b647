"""A real Prometheus with the chart's rules, scraping a sound plan and a broken one.

Gateways and the model server are the real processes. The operator's series come from its own metrics module.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiohttp
import yaml

from tests.packaging.tools import CHART, tool
from tierwise import samples
from tierwise.api import InferencePlanSpec
from tierwise.api.confidence import Confidence
from tierwise.controller import health, metrics
from tierwise.gateway import Backend, Cascade, GatewayConfig, Rule, Target, TaskRoute
from tierwise.gateway.config import Deadline
from tierwise.gateway.layout import CLUSTERS_FILE
from tierwise.kube import kinds
from tierwise.local.cloud import Cloud
from tierwise.local.envoy import Gateway
from tierwise.local.process import HOST, Process, free_port
from tierwise.measurement import Comparison, Figure

RULES = yaml.safe_load((CHART / "files/alerts.yaml").read_text())
SOUND_CONDITIONS = ("Ready", "Planned", "ResourcesValid", "DemandMeasured", "NodesAvailable", "ModelsHealthy")
OPTIONAL_CONDITIONS = ("FiguresAccurate", "MemorySufficient", "ConfidenceAsProfiled", "Secured", "LinksUp")


@asynccontextmanager
async def monitored(folder: Path) -> AsyncIterator[str]:
    """Gives Prometheus's URL. The plans are default/sound, default/broken and the suspended default/paused."""
    async with AsyncExitStack() as stack:
        cloud = await stack.enter_async_context(Cloud(sample=True).running(folder))
        model = Backend(kind="model", name="large", url=cloud.url)
        dead = Backend(kind="model", name="dead", url=f"http://{HOST}:{free_port()}")

        async def gateway(
            plan: str, node: str, tier: str, *backends: Backend, cloud_rate: float = 1000, **route: object
        ) -> Gateway:
            targets = [Target(backend=backend, share=0.5) for backend in backends]
            route |= {"targets": targets, "shed_share": 1 - len(targets) / 2}
            routes = (TaskRoute(task="digit", deadline=Deadline(target=30), **route),)
            rules = {"digit": Rule(cloud_price=1, max_cloud_rate=cloud_rate)}
            config = GatewayConfig(namespace="default", plan=plan, node=node, tier=tier, routes=routes, rules=rules)
            return await stack.enter_async_context(Gateway(config))

        edge = await gateway("sound", "sound-edge", "edge", model, cloud)
        to_edge = Backend(kind="edge", name="sound-edge", url=edge.url)
        cascade = Cascade(escalated_share=0.5, confidence=Confidence(output="digit"))
        sound = await gateway("sound", "sound-camera", "client", model, to_edge, cascade=cascade)
        to_nowhere = Backend(kind="edge", name="gone", url=dead.url)
        cut_off = await gateway("sound", "sound-cut-off", "client", model, to_nowhere, cascade=cascade)
        broken = await gateway("broken", "broken-camera", "client", dead)
        turned_once = await gateway("sound", "sound-turned", "client", to_nowhere, cloud)
        turning = await gateway("broken", "broken-turning", "client", to_nowhere, cloud)
        capped = await gateway("broken", "broken-capped", "client", cloud, cloud, cloud_rate=0.001)
        gateways = edge, sound, cut_off, broken, turned_once, turning, capped

        operator_port = free_port()
        await stack.enter_async_context(health.serving(operator_port, stuck=list, host=HOST))
        plans = _report_plans(stack)

        targets = [
            *(("gateway", running.config.node, running.status_url) for running in gateways),
            ("gateway", "broken-lost", dead.url),
            ("model", "sound-edge", model.url),
            ("operator", "control", f"http://{HOST}:{operator_port}"),
        ]
        port = free_port()
        flags = [f"--config.file={_configure(folder, targets)}", f"--web.listen-address={HOST}:{port}"]
        stack.callback(Process([tool("prometheus"), *flags], folder / "prometheus.log", folder).kill)

        async def keep_busy() -> None:
            body = samples.queries().request(0)
            async with aiohttp.ClientSession() as session:
                (await session.post(f"{turned_once.url}/v2/models/digit/infer", data=body)).release()
                while True:
                    for client in (sound, cut_off, broken, turning, capped):
                        async with session.post(f"{client.url}/v2/models/digit/infer", data=body) as answer:
                            await answer.read()
                    (folder / "garbage").write_text("{")
                    (folder / "garbage").replace(Path(broken.layout.config_dir, CLUSTERS_FILE))
                    plans["broken"].errors.inc()
                    plans["sound"].seconds.observe(0.2)
                    metrics.count_write(kinds.named("InferencePlan"), "patch")
                    await asyncio.sleep(0.1)

        stack.callback(asyncio.create_task(keep_busy()).cancel)
        yield f"http://{HOST}:{port}"


def _report_plans(stack: AsyncExitStack) -> dict[str, metrics.PlanMetrics]:
    now = datetime.now(UTC)
    figures = dict.fromkeys(("expectedAccuracy", "cascadeGain", "objective", "objectiveBound", "solveSeconds"), 0.9)
    figures |= {"shedFraction": 0, "devices": 2, "readyDevices": 2, "spendPerHour": 1}
    plans = {}
    for name, true, planned in (
        ("sound", SOUND_CONDITIONS + OPTIONAL_CONDITIONS, now),
        ("broken", ("Stalled",), now - timedelta(days=1)),
        ("paused", (), now - timedelta(days=1)),
    ):
        plans[name] = plan = stack.enter_context(closing(metrics.PlanMetrics("default", name)))
        spec = {"library": "digits", "interval": "10m", "suspend": name == "paused"}
        spec["cloud"] = {"url": "https://cloud.example", "maxSpendPerHour": 1e6 if name == "sound" else 1}
        plan.show_unenforced(int(name != "sound"))
        figures["unmetFloors"] = [] if name == "sound" else ["the floor of digit is out of reach"]
        plan.show_spec(InferencePlanSpec.model_validate(spec))
        conditions = [{"type": kind, "status": "True"} for kind in true]
        conditions += [{"type": kind, "status": "False"} for kind in OPTIONAL_CONDITIONS if kind not in true]
        plan.show_comparisons(Comparison(figure, "camera", "subject", 1, 2, 2) for figure in Figure)
        plan.show_status(figures | {"conditions": conditions, "lastPlannedTime": planned.isoformat()})
    # A certificate of a day with a third left is about to be renewed. One of 90 days with ten left has not been.
    plans["sound"].show_certificate((now - timedelta(hours=16), now + timedelta(hours=8)))
    plans["broken"].show_certificate((now - timedelta(days=80), now + timedelta(days=10)))
    return plans


def _configure(folder: Path, targets: list[tuple[str, str, str]]) -> Path:
    groups = [
        # Without `for`, an alert fires as soon as its query holds.
        {"name": group["name"], "rules": [rule | {"for": "0s"} for rule in group["rules"]]}
        for group in RULES["groups"]
    ]
    (folder / "rules.json").write_text(json.dumps({"groups": groups}))
    static = [
        {
            "targets": [url.removeprefix("http://")],
            "labels": {
                "job": f"tierwise-{component}",
                "namespace": "system" if component == "operator" else "default",
                "node": node,
                "__metrics_path__": "/stats/prometheus" if component == "gateway" else "/metrics",
            },
        }
        for component, node, url in targets
    ]
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": ["rules.json"],
        "scrape_configs": [{"job_name": "tierwise", "static_configs": static}],
    }
    (folder / "prometheus.json").write_text(json.dumps(settings))
    return folder / "prometheus.json"
