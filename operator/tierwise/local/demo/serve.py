"""`tierwise demo -f`: the user's own fleet, served until it is interrupted."""

import asyncio
import time
from collections.abc import Mapping
from typing import NoReturn

from tierwise.local.cloud import Cloud
from tierwise.local.contracts import medium
from tierwise.local.demo.rules import RuleMeters
from tierwise.local.demo.screen import FRAME_SECONDS, Screen
from tierwise.local.loop import Loop, running
from tierwise.planning import Fleet, usage
from tierwise.report.figures import points

_TOTALS_SECONDS = 5  # A pipe gets the table this often while nothing but the rules' totals changes.
_QUERIES = {
    "image": "pictures: curl -H 'Content-Type: image/jpeg' --data-binary @photo.jpg",
    "text": "texts: curl -H 'Content-Type: text/plain' --data-binary 'Some words.'",
    "audio": "sounds: curl -H 'Content-Type: audio/wav' --data-binary @speech.wav",
}


async def serve(fleet: Fleet, cloud: Cloud, ports: Mapping[str, int], screen: Screen) -> NoReturn:
    with screen.live():
        async with running(fleet, cloud, screen.event, ports) as loop:
            await screen.show_until_serving(loop)
            screen.line()
            screen.line("Serving until Ctrl-C. Send queries with POST to:", "bold")
            for node in fleet.clients:
                screen.line(f"  {node}  {loop.devices[node].gateway.url}/v2/models/TASK/infer")
            _show_whole_body_queries(loop, screen)
            _show_grpc_query(loop, screen)
            _show_how_to_cut_off(loop, screen)
            meters = RuleMeters(loop)
            async with asyncio.TaskGroup() as group:
                group.create_task(meters.run())
                await _keep_showing(loop, meters, screen)


async def _keep_showing(loop: Loop, meters: RuleMeters, screen: Screen) -> NoReturn:
    shown_routes, shown_lines, shown_at = None, list[str](), time.monotonic()
    while True:
        routes = [(r, each.upstreams(r.task)) for each in loop.devices.values() for r in each.serving.routes]
        lines, now = list(meters.lines()), time.monotonic()
        changed = (loop.settled and routes != shown_routes) or (
            lines != shown_lines and now >= shown_at + _TOTALS_SECONDS
        )
        screen.show(loop, _outlook(loop), *lines, keep=changed)
        if changed:
            shown_routes, shown_lines, shown_at = routes, lines, now
        await asyncio.sleep(FRAME_SECONDS)


def _show_whole_body_queries(loop: Loop, screen: Screen) -> None:
    assert loop.fleet.library is not None
    gateway = loop.devices[loop.fleet.clients[0]].gateway
    for task in loop.fleet.library.spec.tasks:
        if taken := medium(loop.contracts, loop.fleet, task.name):
            screen.line(f"{task.name} takes {_QUERIES[taken]} {gateway.url}/v2/models/{task.name}/infer")


def _show_grpc_query(loop: Loop, screen: Screen) -> None:
    address = loop.devices[loop.fleet.clients[0]].gateway.url.removeprefix("http://")
    screen.line(
        f'The same ports speak gRPC: tritonclient.grpc.InferenceServerClient("{address}").infer("TASK", inputs)'
    )


def _show_how_to_cut_off(loop: Loop, screen: Screen) -> None:
    if edges := [f"{edge} {loop.devices[edge].gateway.process.pid}" for edge in loop.fleet.edges]:
        screen.line(f"`kill -STOP PID` cuts an edge off, and `kill -CONT PID` brings it back: {', '.join(edges)}")


def _outlook(loop: Loop) -> str:
    expected = usage(loop.fleet, {node: device.serving for node, device in loop.devices.items()}, loop.rates)
    if not expected.weighted_rate:
        return "No demand measured lately"
    text = f"Predicted for these rates: {expected.expected_accuracy:.1%} accuracy, {expected.shed_fraction:.1%} refused"
    return text + (f"\nCascades gain {points(gain)} over a random split" if (gain := expected.cascade_gain) else "")
