"""A replay as a table or as JSON."""

import json
from dataclasses import asdict

from tierwise.planning.phrases import brief, money
from tierwise.replay.result import Charge, Replay, Run

_HEADINGS = ("STRATEGY", "OBJECTIVE", "ACCURACY", "SHED", "OVERFLOW", "BUDGET OVERRUNS", "MODEL LOADS", "REWRITES")
_LEGEND = """\
Each plan is scored on the next interval's demand. fixed keeps the first plan; afresh plans anew each round.
An overrun is a budget asked for more than all of it in an interval; overflow is the queries lost that way.
A rewrite is a device whose models or weights changed in a round."""
_LATE_LEGEND = "Late is the share of queries with a latency target that the queueing model expects to miss it."


def as_table(replay: Replay) -> str:
    timed = any(run.total.late is not None for run in replay.runs)
    rows: list[tuple[str, ...]] = [(*_HEADINGS, "LATE") if timed else _HEADINGS]
    for run in replay.runs:
        total = run.total
        shares = (f"{share:.2%}" for share in (total.accuracy, total.shed, total.overflow))
        counts = (f"{count:,}" for count in (total.overruns, total.loads, total.rewrites))
        late = [] if total.late is None else [f"{total.late:.2%}"]
        rows.append((run.name, f"{total.objective:.4f}", *shares, *counts, *late))
    devices = "1 device" if replay.devices == 1 else f"{replay.devices:,} devices"
    title = (
        f"InferencePlan {replay.plan}: {devices}, {len(replay.times):,} intervals "
        f"from {replay.times[0]:%Y-%m-%d %H:%M} to {replay.times[-1]:%Y-%m-%d %H:%M} UTC"
    )
    return "\n".join(
        [title, "", *_aligned(rows), "", *_bill(replay), *_comparison(replay), _LEGEND, *[_LATE_LEGEND] * timed]
    )


def as_json(replay: Replay) -> str:
    times = [time.isoformat().replace("+00:00", "Z") for time in replay.times]
    runs = [_run_as_json(run, replay.max_spend_per_hour) for run in replay.runs]
    document = {"plan": replay.plan, "devices": replay.devices, "times": times, "demand": replay.demand, "runs": runs}
    return json.dumps(document, indent=2)


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows]


def _bill(replay: Replay) -> list[str]:
    """Each strategy's bill, and Tierwise's by task."""

    def cells(charge: Charge) -> tuple[str, ...]:
        return f"{charge.queries:,.0f}", *map(money, (charge.cost, charge.per_hour, charge.per_30_days))

    bills = {run.name: run.bill for run in replay.runs if run.bill}
    if not bills:
        return []
    rows: list[tuple[str, ...]] = [("CLOUD BILL", "QUERIES", "COST", "AN HOUR", "IN 30 DAYS", "PEAK AN HOUR")]
    for name, bill in bills.items():
        rows.append((name, *cells(bill.total), money(bill.peak_per_hour)))
        rows += [(f"  {task}", *cells(charge), "") for task, charge in bill.tasks.items() if name == "tierwise"]
    cap, hours = replay.max_spend_per_hour, next(iter(bills.values())).total.hours
    limit = "There is no cap" if cap is None else f"The cap is {money(cap)} an hour"
    return [*_aligned(rows), f"The bill is for the scored intervals, which last {brief(hours)} h. {limit}.", ""]


def _run_as_json(run: Run, cap: float | None) -> dict[str, object]:
    def fields(charge: Charge) -> dict[str, float]:
        rates = {"costPerHour": charge.per_hour, "costPer30Days": charge.per_30_days}
        return {"queries": charge.queries, "cost": charge.cost} | rates

    found = asdict(run)
    del found["bill"]
    if bill := run.bill:
        found["bill"] = {
            "hours": bill.total.hours,
            **fields(bill.total),
            "maxSpendPerHour": cap,
            "tasks": {task: fields(charge) for task, charge in bill.tasks.items()},
            "spendPerHour": bill.spend_per_hour,
        }
    return found


def _comparison(replay: Replay) -> list[str]:
    totals = {run.name: run.total for run in replay.runs}
    ours, afresh = totals["tierwise"], totals["afresh"]
    if afresh.objective <= 0:  # a share of it would mean nothing
        return []
    return [
        f"Tierwise reaches {ours.objective / afresh.objective:.1%} of the objective of planning afresh, "
        f"with {ours.loads:,} model loads against {afresh.loads:,}.",
        "",
    ]
