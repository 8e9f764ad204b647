"""A plan or a replay as one HTML page."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tierwise.errors import InputError
from tierwise.measurement.outliers import furthest
from tierwise.planning.phrases import money
from tierwise.report import figures
from tierwise.report.budgets import budget_groups
from tierwise.report.difference import difference, route_details
from tierwise.report.lanes import diagram
from tierwise.report.sites import tally
from tierwise.report.view import PlanView

if TYPE_CHECKING:
    from tierwise.replay.result import Replay

_MEASUREMENTS = 2000  # beyond this, the page shows each figure only for the device where it is furthest off


def plan_page(view: PlanView) -> str:
    return _render("plan.html", **_plan_parts(view))


def replay_page(replay: "Replay", last: PlanView | None = None) -> str:
    """The scores and their timeline, followed by the `last` round's plan."""
    from tierwise.report import timeline

    return _render("replay.html", replay=replay, timeline=timeline, **(_plan_parts(last) if last else {"view": None}))


def write_page(path: str | Path, page: str) -> None:
    try:
        Path(path).write_text(page, "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _plan_parts(view: PlanView) -> dict[str, Any]:
    return {
        "view": view,
        "diagram": diagram(view),
        "budget_groups": budget_groups(view),
        "measured": view.comparisons if len(view.comparisons) <= _MEASUREMENTS else furthest(view.comparisons),
        "difference": None if view.previous is None else difference(view),
    }


def _render(template: str, **parts: Any) -> str:
    import jinja2  # Here, because a plan that is only printed should not wait for it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tierwise.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        percent=figures.percent,
        accuracy=figures.accuracy,
        compared=figures.compared,
        latency=figures.latency,
        money=money,
        points=figures.points,
        in_use=figures.in_use,
        rate=figures.rate,
        count_of=figures.count,
        amount=figures.amount,
        upper_bound=figures.upper_bound,
        load=figures.load,
        route=route_details,
        tally=tally,
        thousands="{:,}".format,
    )
    environment.tests.update(full=figures.is_full, over=figures.is_over)
    script = (files("tierwise.report") / "templates" / "filter.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(script=script, script_digest=digest, **parts)
