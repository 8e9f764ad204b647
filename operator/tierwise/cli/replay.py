"""`tierwise replay`: judge Tierwise on a history of demand before letting it act."""

import argparse
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import get_args

from rich.console import Console
from rich.progress import Progress

from tierwise.api import Algorithm
from tierwise.api.schema.units import parse_duration
from tierwise.demand import DemandError
from tierwise.errors import InputError
from tierwise.inputs import add_resource_arguments, fleet_from_arguments, parse_time, read_trace, warn
from tierwise.planning import Fleet, agreement_notes, idle_rules, unknown_supplies
from tierwise.planning.phrases import some
from tierwise.replay import Trace, replay
from tierwise.replay.output import as_json, as_table
from tierwise.report import PlanView, replay_page, write_page
from tierwise.report.columns import one_line

_MAX_STEPS = 11_000  # Prometheus's own limit for a range


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_resource_arguments(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--trace", "--rates", metavar="CSV", help="time,node,task,rate; or time and node/task columns")
    source.add_argument("--prometheus", metavar="URL", help="read the plan's demand query over a range instead")
    history = parser.add_argument_group("with --prometheus")
    history.add_argument("--since", type=_duration, default="24h", metavar="DURATION", help="how long (default: 24h)")
    history.add_argument("--until", type=_time, metavar="TIME", help="the end, like 2025-03-01T14:00Z (default: now)")
    history.add_argument("--step", type=_duration, metavar="DURATION", help="a round (default: the plan's interval)")
    history.add_argument("--credentials", type=Path, metavar="DIR", help="a file for each key of the plan's Secret")
    parser.add_argument("--algorithm", choices=get_args(Algorithm), help="instead of the plan's")
    parser.add_argument("-o", "--output", choices=["table", "json"], default="table")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a self-contained report with a timeline")


def run(args: argparse.Namespace) -> int:
    fleet = fleet_from_arguments(args, [args.trace])
    if fleet.library is None or not fleet.clients:
        raise InputError("; ".join(issue.message for issue in fleet.issues) or "the plan has no clients")
    issues = [one_line(issue.message) for issue in (*fleet.issues, *fleet.warnings)]
    issues += map(str, fleet.mismatches)
    for note in (*issues, *idle_rules(fleet), *unknown_supplies(fleet), *agreement_notes(fleet)):
        warn(note)
    if args.html and not args.html.parent.is_dir():  # said now, and not after minutes of planning
        raise InputError(f"--html: there is no folder {args.html.parent}")
    tasks = [task.name for task in fleet.library.spec.tasks]
    trace = read_trace(args.trace, fleet.clients, tasks) if args.trace else _history(fleet, args)
    _compare_names(fleet.clients, tasks, trace)

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        bar = progress.add_task("Replaying", total=len(trace) - 1)
        result = replay(fleet, trace, args.algorithm, advance=lambda: progress.advance(bar))
    print(as_json(result) if args.output == "json" else as_table(result))
    if args.html and result.last:
        decision, rates = result.last
        write_page(args.html, replay_page(result, PlanView(fleet, decision.devices, rates, decision.summary)))
    return 0


def _history(fleet: Fleet, args: argparse.Namespace) -> Trace:
    from tierwise.demand.prometheus import read_history
    from tierwise.gateway import demand_query

    plan = fleet.plan
    step = args.step or plan.spec.interval
    if args.since / step > _MAX_STEPS:
        raise InputError(f"the range has over {_MAX_STEPS:,} steps; shorten --since or lengthen --step")
    try:
        files = args.credentials.iterdir() if args.credentials else []
        secret = {file.name: file.read_bytes() for file in files if file.is_file()}
    except OSError as error:
        raise InputError(f"--credentials: cannot read {error.filename}: {error.strerror}") from None
    until = time.time() if args.until is None else args.until
    start, end = (datetime.fromtimestamp(max(0, moment), UTC) for moment in (until - args.since, until))
    # A window shorter than the step would skip the traffic between samples.
    source = plan.spec.prometheus
    query = demand_query(plan.metadata.namespace, plan.metadata.name, max(source.window, step), source.match_labels)
    try:
        trace = read_history(source, args.prometheus, query, secret, start, end, step)
    except DemandError as error:
        raise InputError(str(error)) from None
    if not trace:
        raise InputError(
            "Prometheus has no samples in that range. The default query reads this plan's gateways; "
            "for a history from before Tierwise, set spec.prometheus.query"
        )
    for warning in dict.fromkeys(warning for reading in trace.values() for warning in reading.warnings):
        warn(warning)
    return trace


def _compare_names(clients: list[str], tasks: list[str], trace: Trace) -> None:
    nodes = {node for reading in trace.values() for node in reading.rates}
    asked = {task for reading in trace.values() for rates in reading.rates.values() for task in rates}
    for kind, found, known in [("client", nodes, clients), ("task", asked, tasks)]:
        strays = [ascii(name) for name in sorted(found.difference(known))]
        if found.isdisjoint(known):
            has = some(strays) or "no usable rates"
            raise InputError(f"the trace names no {kind} of this plan: it has {has}, and the plan has {some(known)}")
        if strays:
            warn(f"left out of the trace, as this plan has no such {kind}: {some(strays)}")
    if silent := [node for node in clients if node not in nodes]:
        warn(f"the trace has no rates for {some(silent)}; expectedRates stand in, or else zero")
    if unusable := sum(len(faults) for reading in trace.values() for faults in reading.rejected.values()):
        warn(f"{unusable:,} samples are NaN, infinite, negative, absurd or duplicated; the rate before stands in")


def _duration(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if seconds < 1:
        raise argparse.ArgumentTypeError("must be at least 1s")
    return seconds


def _time(text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
