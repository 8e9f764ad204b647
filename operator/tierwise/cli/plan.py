"""`tierwise plan`: one round of the operator's planning, from files."""

import argparse
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import get_args

import orjson

from tierwise.api import Algorithm, DevicePlanSpec, PlanSummary
from tierwise.errors import InputError
from tierwise.inputs import (
    add_resource_arguments,
    check_site,
    fleet_from_arguments,
    read_device_plans,
    read_rates,
    warn,
)
from tierwise.planning import (
    Decision,
    Fleet,
    Rates,
    active_failures,
    decide,
    enforce_contracts,
    excluded_models,
    idle_rules,
    recorded_failures,
    served_tasks,
    unknown_supplies,
)
from tierwise.planning.phrases import some
from tierwise.report import PlanView, difference_text, plan_page, plan_text, write_page
from tierwise.report.columns import one_line
from tierwise.report.manifests import plan_list, to_yaml

_ALGORITHMS = {name.casefold(): name for name in get_args(Algorithm)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_resource_arguments(parser)
    parser.add_argument(
        "--rates",
        metavar="CSV",
        help="queries a second, in the columns node,task,rate (default: the budgets' expectedRates)",
    )
    parser.add_argument(
        "--previous",
        metavar="FILE",
        help="the running plan, from this command's -o json or `kubectl get deviceplans -o yaml`: "
        "decide as the operator would, and print the difference",
    )
    parser.add_argument(
        "--algorithm",
        type=lambda name: _ALGORITHMS.get(name.casefold(), name),
        choices=get_args(Algorithm),
        help="in any case (default: the InferencePlan's)",
    )
    parser.add_argument(
        "-o",
        "--output",
        choices=["table", "wide", "json", "yaml"],
        default="table",
        help="wide is the table with every device and route (default: table)",
    )
    parser.add_argument("--site", metavar="NAME", help="show only this site; the whole fleet is still planned")
    parser.add_argument("--html", metavar="FILE", help="also write a self-contained report")


def run(args: argparse.Namespace) -> int:
    fleet, now = fleet_from_arguments(args, [args.rates, args.previous]), datetime.now(UTC)
    if args.site is not None:
        if args.output in ("json", "yaml"):
            raise InputError(f"--site is for tables and the report, and -o {args.output} is always the whole plan")
        check_site(args.site, [fleet])
    previous = read_device_plans(args.previous, fleet.plan) if args.previous else {}
    running = {node: device.spec for node, device in previous.items()}
    fleet = enforce_contracts(fleet, served_tasks(running))
    failures = active_failures(fleet, recorded_failures(previous.values()), now)
    problems = [*(issue.message for issue in fleet.issues), *map(str, fleet.mismatches)]
    for problem in problems:
        print(f"error: {one_line(problem)}", file=sys.stderr)
    for warning in fleet.warnings:
        warn(one_line(warning.message))
    for sentence in idle_rules(fleet):
        warn(sentence)

    rates: Rates = {}
    decision = Decision({}, PlanSummary(), ())
    if fleet.library is not None and fleet.devices:
        rates = read_rates(args.rates, fleet) if args.rates else {}
        _warn_of_unknown_demand(fleet, rates, running)
        for sentence in unknown_supplies(fleet):
            warn(sentence)
        excluded, examined = excluded_models(fleet, failures, now), None if args.site is None else {args.site}
        decision = decide(fleet, rates, running, excluded, args.algorithm, examined=examined)

    # As in a cluster, a device that cannot be planned keeps what it runs.
    kept = running.keys() if fleet.library is None else running.keys() & fleet.held.keys()
    devices = decision.devices | {node: running[node] for node in sorted(kept)}
    view = PlanView(
        fleet, devices, rates, decision.summary, running if args.previous else None, decision.changes, failures=failures
    )
    if args.site is not None:
        view = view.at_site(args.site)
    if args.html:
        write_page(args.html, plan_page(view))
    if args.output in ("json", "yaml"):  # the tables say so themselves, but the objects have no field for it
        for note in view.agreements:
            warn(note)
    print(_output(view, args.output))
    return 1 if problems else 0


def _warn_of_unknown_demand(fleet: Fleet, rates: Rates, running: Mapping[str, DevicePlanSpec]) -> None:
    if unknown := [node for node in fleet.clients if node not in rates and not fleet.offered(node, rates, running)]:
        warn(f"no demand is known for {some(unknown)}; give --rates a row for each, or set spec.expectedRates")


def _output(view: PlanView, form: str) -> str:
    if form == "json":
        return orjson.dumps(plan_list(view), option=orjson.OPT_INDENT_2).decode()
    if form == "yaml":
        return to_yaml(plan_list(view))
    text = plan_text if view.previous is None else difference_text
    return text(view, wide=form == "wide")
