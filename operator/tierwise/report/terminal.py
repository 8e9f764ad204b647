"""A plan as text."""

from collections.abc import Iterable

from tierwise.planning import Usage
from tierwise.report import tables
from tierwise.report.columns import ROWS, one_line
from tierwise.report.difference import difference
from tierwise.report.figures import accuracy, percent, points, upper_bound
from tierwise.report.view import PlanView


def plan_text(view: PlanView, *, wide: bool = False) -> str:
    """Unless `wide`, each table has at most 40 rows."""
    if not view.rows:
        return _join([f"InferencePlan {view.name}: no device is planned"], tables.conditions(view), *_notes(view))
    return _join(
        _summary(view),
        tables.conditions(view),
        tables.tasks(view),
        tables.reach(view),
        tables.floors(view),
        tables.bill(view),
        tables.cascades(view),
        tables.latencies(view),
        tables.sites(view, wide),
        tables.devices(view, "edge", wide),
        tables.devices(view, "client", wide),
        tables.routes(view, wide),
        tables.links(view, wide),
        tables.measured(view, wide),
        _unready(view, wide),
        *_notes(view),
    )


def difference_text(view: PlanView, *, wide: bool = False) -> str:
    found = difference(view)
    shown = found.devices if wide else found.devices[:ROWS]
    lines = [
        line
        for device in shown
        for line in (f"{device.sign} {device.title}: {device.reason}", *(f"    {line}" for line in device.lines))
    ]
    return _join(
        _summary(view, found.running),
        [found.overruns] if found.overruns else [],
        tables.reach(view),
        tables.floors(view),
        tables.bill(view),
        tables.sites(view, wide),
        lines + tables.left_out(len(found.devices) - len(shown), "devices"),
        *_notes(view),
        [found.tally],
    )


def _join(*sections: list[str]) -> str:
    return "\n\n".join("\n".join(section) for section in sections if section)


def _summary(view: PlanView, running: Usage | None = None) -> list[str]:
    summary, lines = view.summary, [f"InferencePlan {view.name}: {view.size}"]
    if summary.objective is None:
        return lines
    bound = "" if summary.objective_bound is None else f" (no plan can exceed {upper_bound(summary.objective_bound)})"
    expected, shed = accuracy(summary.expected_accuracy), percent(summary.shed_fraction, 2)
    objective = f"{summary.objective:.4f}{bound}"
    if summary.expected_accuracy is None:
        expected += " (no planned client has demand)"
    elif running is not None:
        expected = f"{accuracy(running.expected_accuracy)} -> {expected}"
        shed = f"{percent(running.shed_fraction, 2)} -> {shed}"
        objective = f"{running.objective:.4f} -> {objective}"
    cost, gain = summary.latency_cost, summary.cascade_gain
    if view.agreements:
        expected += " (in part only agreement, see below)"
    return [
        *lines,
        f"  Expected accuracy  {expected}",
        f"  Shed               {shed}",
        f"  Objective          {objective}",
        *([f"  Cascades           gain {points(gain)} of accuracy over a random split"] if gain else []),
        *([] if cost is None else [f"  Latency targets    cost about {points(cost)} of accuracy"]),
        *([f"  Cloud spend        {view.rules.spend}"] if view.rules.spend else []),
        f"  Algorithm          {summary.algorithm}, {summary.solve_seconds or 0:.2f} s"
        + (f"; {view.timed_out}" if view.timed_out else ""),
    ]


def _unready(view: PlanView, wide: bool) -> list[str]:
    reasons = [f"{node}: {reason}" for node, reason in view.unready.items()]
    shown = reasons if wide else reasons[:ROWS]
    return _list("Not ready", shown) + tables.left_out(len(reasons) - len(shown), "devices")


def _notes(view: PlanView) -> list[list[str]]:
    return [
        _list("Figures that are far off", view.far_off),
        _list("Floors that are not met", view.summary.unmet_floors or []),
        _list("How far queries can travel", view.rules.reach_notes),
        _list("What binds", view.summary.bottlenecks),
        _list(f"Why queries are shed{' in the whole plan' if view.site else ''}", view.summary.shed_reasons),
        _list("If any one edge is lost", view.on_edge_loss),
        _list("On latency", view.summary.latency_notes or []),
        _list("On cascades", view.summary.cascade_notes or []),
        _list("Models that do not fit their task", view.mismatches),
        _list("Class names that differ", view.class_name_differences),
        _list("Models that failed, and are avoided for now", view.avoided),
        _list("Accuracy that is only agreement", view.agreements),
        _list("On protocols", view.protocol_gaps),
        _list("Left as they are", view.left_alone),
    ]


def _list(title: str, sentences: Iterable[str]) -> list[str]:
    lines = [f"  {one_line(sentence)}" for sentence in sentences]
    return [f"{title}:", *lines] if lines else []
