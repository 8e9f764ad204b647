"""What the rules have done in the demo: the cloud's queries and their cost, refusals, and floors that are not met."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import NoReturn

from tierwise.agent.status_port import StatusPort
from tierwise.gateway.metrics import CLOUD_COST_MILLIONTHS, CLOUD_QUERIES, RULE_REFUSALS, count_by_task
from tierwise.local.loop import Loop
from tierwise.planning import has_rules
from tierwise.planning.phrases import money, some

_SCRAPE_SECONDS = 1


class RuleMeters:
    """Totals since the demo began, from the counters of the gateways themselves."""

    def __init__(self, loop: Loop) -> None:
        assert loop.fleet.library is not None
        self._loop, self._has_rules = loop, has_rules(loop.fleet)
        self._is_priced = bool(loop.fleet.plan.spec.cloud) and any(t.cloud_price for t in loop.fleet.library.spec.tasks)
        self._totals = {metric: Counter[str]() for metric in (CLOUD_QUERIES, CLOUD_COST_MILLIONTHS, RULE_REFUSALS)}

    async def run(self) -> None:
        """Each gateway is read by itself, so that one which hangs delays no other."""
        if self._has_rules or self._is_priced:
            await asyncio.gather(*map(self._follow, self._loop.devices))

    def lines(self) -> Iterator[str]:
        if self._is_priced:
            yield self._bill()
        if refused := +self._totals[RULE_REFUSALS]:
            yield f"Refused under a rule: {some([f'{count:,} {task}' for task, count in refused.most_common()])}"
        summary = self._loop.decision.summary if self._loop.decision else None
        yield from (f"Floor not met: {sentence}" for sentence in (summary and summary.unmet_floors) or ())

    def _bill(self) -> str:
        decision, cloud = self._loop.decision, self._loop.fleet.plan.spec.cloud
        queries, cost = self._totals[CLOUD_QUERIES].total(), self._totals[CLOUD_COST_MILLIONTHS].total() / 1e6
        planned = (decision and decision.summary.spend_per_hour) or 0.0
        cap = f" (cap {money(cloud.max_spend_per_hour)})" if cloud and cloud.max_spend_per_hour is not None else ""
        return f"Cloud: {queries:,} priced queries cost {money(cost)}; planned {money(planned)} an hour{cap}"

    async def _follow(self, node: str) -> NoReturn:
        device = self._loop.devices[node]
        # A query that an edge refuses may still be answered elsewhere, so only a client's refusals count.
        metrics = [metric for metric in self._totals if metric != RULE_REFUSALS or device.device.tier == "client"]
        last: dict[tuple[str, str], int] = {}
        process = device.gateway.process
        with closing(StatusPort(device.gateway.status_url, connections=1)) as port:
            while True:
                if device.gateway.process is not process:  # A new Envoy counts from 0.
                    process, last = device.gateway.process, {}
                scrape = await asyncio.to_thread(port.gateway_metrics) or ""
                for metric in metrics if device.gateway.process is process else ():
                    for task, count in count_by_task(scrape, metric).items():
                        self._totals[metric][task] += count - last.get((metric, task), 0)
                        last[metric, task] = count
                await asyncio.sleep(_SCRAPE_SECONDS)
