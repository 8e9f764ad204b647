"""The tables of a plan as text, each as a list of lines. One that would be empty has none."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TypeVar

from tierwise.measurement.outliers import furthest
from tierwise.planning.phrases import money, some
from tierwise.report.columns import ROWS, one_line, table
from tierwise.report.device_view import DeviceView
from tierwise.report.figures import amount, compared, in_use, latency, load, percent, points, rate
from tierwise.report.sites import tally, together, worst
from tierwise.report.view import PlanView

_WORST_SITES = 10
_NOTES = 3  # in one row of the sites

Row = TypeVar("Row")


def conditions(view: PlanView) -> list[str]:
    rows = [[c.type, c.status, c.reason, one_line(c.message)] for c in view.conditions]
    return table(["CONDITION", "STATUS", "REASON", "MESSAGE"], rows) if rows else []


def tasks(view: PlanView) -> list[str]:
    rows = [
        [
            name,
            rate(task.rate),
            percent(task.accuracy, 1),
            *(percent(q / task.rate if task.rate else None) for q in (task.client, task.edge, task.cloud, task.shed)),
        ]
        for name, task in view.usage.tasks.items()
    ]
    return table(["TASK", ">RATE", ">ACCURACY", ">CLIENTS", ">EDGES", ">CLOUD", ">SHED"], rows)


def reach(view: PlanView) -> list[str]:
    rows = [[row.task, row.residency, row.furthest, points(row.cost)] for row in view.rules.reach]
    return table(["TASK", "RESIDENCY", "CAN REACH", ">ACCURACY COST"], rows) if rows else []


def floors(view: PlanView) -> list[str]:
    rows = [
        [row.task, percent(row.floor, 2), percent(row.lowest, 2), one_line(row.site or "-")]
        for row in view.rules.floors
    ]
    return table(["TASK", ">FLOOR", ">LOWEST ACCURACY", "AT SITE"], rows) if rows else []


def bill(view: PlanView) -> list[str]:
    rows = [
        [
            row.task,
            "-" if row.price is None else money(row.price),
            rate(row.queries_per_hour),
            *map(money, (row.per_hour, row.per_30_days)),
        ]
        for row in view.rules.bill
    ]
    return table(["CLOUD BILL", ">PRICE", ">QUERIES AN HOUR", ">AN HOUR", ">IN 30 DAYS"], rows) if rows else []


def cascades(view: PlanView) -> list[str]:
    rows = [
        [c.task, str(c.devices), percent(c.escalated), percent(c.accuracy, 1), percent(c.at_random, 1), points(c.gain)]
        for c in view.cascades
    ]
    return table(["CASCADE", ">DEVICES", ">ESCALATED", ">ACCURACY", ">AT RANDOM", ">GAIN"], rows) if rows else []


def latencies(view: PlanView) -> list[str]:
    live = view.late_fractions is not None
    rows = [
        [row.task, latency(row.target), latency(row.predicted), *[percent(row.late, 1)] * live]
        for row in view.latencies
    ]
    return table(["TASK", ">TARGET", ">PREDICTED P99", *[">LATE"] * live], rows) if rows else []


def sites(view: PlanView, wide: bool) -> list[str]:
    if not view.by_site:
        return []
    shown = view.sites if wide or len(view.sites) <= 2 * _WORST_SITES else worst(view.sites, _WORST_SITES)
    names = {site.name for site in shown}
    rest = [site for site in view.sites if site.name not in names]
    rows = (
        [
            one_line(site.name),
            f"{len(site.edges):,}",
            f"{len(site.clients):,}",
            rate(site.total.rate),
            percent(site.weighted.accuracy, 1),
            percent(site.to_cloud),
            percent(site.shed, 1),
            some(site.at_risk) or "-",
            one_line("; ".join((site.notes if index < len(shown) else site.faults)[:_NOTES])),
        ]
        for index, site in enumerate([*shown, together(rest)] if rest else shown)
    )
    return [
        *([f"{tally(view.sites)}."] if len(view.sites) > 1 else []),
        *table(["SITE", ">EDGES", ">CLIENTS", ">RATE", ">ACCURACY", ">CLOUD", ">SHED", "AT RISK", "NOTES"], rows),
        *(["--site NAME shows one site, and -o wide lists all."] if rest else []),
    ]


def devices(view: PlanView, tier: str, wide: bool) -> list[str]:
    def cells(row: DeviceView) -> list[str]:
        return [
            *[row.site] * labelled,
            row.spec.node,
            *[row.sends_to or "-"] * (tier == "client"),
            *[", ".join(row.standbys) or "-"] * standing_by,
            rate(row.rate),
            *(percent(row.share(queries)) for queries in (row.local, row.upstream, row.shed)),
            *(percent(load(row.budgets[kind])) for kind in ("memory", "compute")),
            *(in_use(row.budgets[name]) for name in accelerators),
            ", ".join(row.spec.models) or "-",
        ]

    rows, accelerators = view.tier(tier), view.fleet.resource_names
    labelled, standing_by = view.has_site_labels and view.site is None, tier == "client" and view.has_standbys
    chosen = _shown_sites(view, wide)
    shown = _largest([row for row in rows if chosen is None or row.site in chosen], lambda row: row.rate, wide)
    names, upstream = (["CLIENT", "EDGE"], ">UPSTREAM") if tier == "client" else (["EDGE"], ">CLOUD")
    headings = [
        *["SITE"] * labelled,
        *names,
        *["STAND-BY"] * standing_by,
        ">RATE",
        ">LOCAL",
        upstream,
        ">SHED",
        ">MEMORY",
        ">COMPUTE",
    ]
    headings += [*(f">{one_line(name)}" for name in accelerators), "MODELS"]
    others = left_out(len(rows) - len(shown), f"quieter {tier}s" if chosen is None else f"other {tier}s")
    return table(headings, map(cells, shown)) + others if shown else []


def _shown_sites(view: PlanView, wide: bool) -> set[str] | None:
    """As many of the worst sites as fill half a table with their devices. None if no site is left out."""
    if wide or not view.by_site or len(view.rows) <= ROWS or len(view.sites) == 1:
        return None
    sizes = accumulate(len(site.edges) + len(site.clients) for site in view.sites)
    first = next(index for index, site in enumerate(view.sites) if site.edges or site.clients)
    return {site.name for site in view.sites[: max(sum(size <= ROWS // 2 for size in sizes), first + 1)]}


def routes(view: PlanView, wide: bool) -> list[str]:
    pairs = [(row, route) for row in view.rows for route in row.spec.routes]
    if len(pairs) > ROWS and not wide:
        return [f"-o wide lists all {len(pairs):,} routes."]
    timed, cascading = bool(view.latencies), bool(view.cascades)
    rows = (
        [
            row.spec.node,
            route.task,
            rate(row.task_rate(route.task)),
            *map(percent, (route.local, route.upstream, route.shed)),
            *[percent(route.escalated or None)] * cascading,
            *[latency(route.predicted_latency)] * timed,
            route.model or "-",
        ]
        for row, route in pairs
    )
    optional = [*[">ESCALATED"] * cascading, *[">P99"] * timed]
    return table(["DEVICE", "TASK", ">RATE", ">LOCAL", ">UPSTREAM", ">SHED", *optional, "MODEL"], rows)


def links(view: PlanView, wide: bool) -> list[str]:
    limited = [b for b in view.usage.budgets if b.is_link and b.capacity is not None]
    chosen = _shown_sites(view, wide)
    there = [b for b in limited if chosen is None or b.node is None or view.fleet.sites.get(b.node) in chosen]
    shown = _largest(there, lambda link: (link.node is None) + (load(link) or 0), wide)
    rows = ([link.name, amount(link.used, link), amount(link.capacity, link), percent(load(link))] for link in shown)
    headings = ["LINK", ">USED", ">CAPACITY", ">USE"]
    others = left_out(len(limited) - len(shown), "links, none fuller" if chosen is None else "other links")
    return table(headings, rows) + others if shown else []


def measured(view: PlanView, wide: bool) -> list[str]:
    rows = view.comparisons
    shown = rows if wide or len(rows) <= ROWS else furthest(rows)[:ROWS]
    cells = ([row.node, row.figure, row.subject, *compared(row), "far off" * row.far_off] for row in shown)
    headings = ["DEVICE", "FIGURE", "OF", ">DECLARED", ">MEASURED", ">PLANNED", ""]
    return table(headings, cells) + left_out(len(rows) - len(shown), "more measurements") if rows else []


def left_out(number: int, what: str) -> list[str]:
    return [f"... and {number:,} {what}; -o wide lists all."] if number else []


def _largest(rows: Sequence[Row], size: Callable[[Row], float], wide: bool) -> Sequence[Row]:
    """All rows in their order, or half a table of the largest."""
    return rows if wide or len(rows) <= ROWS else sorted(rows, key=size, reverse=True)[: ROWS // 2]
