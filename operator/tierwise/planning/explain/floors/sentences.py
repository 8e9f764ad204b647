"""A sentence for each floor that is not met: the site, the task, the accuracy, and what would mend it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress

from tierwise.planning.encoding import Encoding
from tierwise.planning.explain.floors.cures import Cure, Effort, Finding, OutOfEffortError, examine
from tierwise.planning.explain.floors.limits import CAP, SHARED_LINK, Limit
from tierwise.planning.explain.floors.shortfalls import Shortfall, out_of_reach, share, shortfalls
from tierwise.planning.explain.floors.site import LoneSite, spare_parts
from tierwise.planning.explain.floors.suspects import suspects
from tierwise.planning.explain.upstream import lost_edges
from tierwise.planning.fleet.devices import Corrections
from tierwise.planning.phrases import some
from tierwise_solver import Algorithm, Evaluation, Plan, Problem, Result

_SPELLED_OUT = 10
_MAX_SENTENCES = 64  # what the status holds
_EFFORT = 150  # solves of a small site; one that needs several budgets at once takes about 50
# In a fleet of this many clients, a site is examined only on request: even one takes as long as the plan's own solve.
_LARGE = 200
_MAX_SECONDS = 10.0  # the operator ends a round that lasts much longer than `timeLimit`


def unmet_floors(
    encoding: Encoding, problem: Problem, plan: Plan, score: Evaluation, result: Result, sites: Set[str] | None
) -> list[str] | None:
    """Empty if every floor is met, and None if no task has one.

    The `sites` come first, and are solved again to find what would mend them. Without them, the worst sites are.
    """
    if all(task.min_accuracy is None for task in encoding.tasks):
        return None
    found = sorted(shortfalls(encoding, problem, plan), key=lambda short: short.site not in (sites or ()))
    if sites is None:
        sites = {short.site for short in found} if len(encoding.clients) < _LARGE else set()
    advice = _Advice(encoding, problem, plan, score, result, found)
    advice.examine([short for short in found[:_SPELLED_OUT] if short.site in sites])
    sentences = [
        f"{short.task.name} at site {short.site}: {share(short.reached)} is below its minAccuracy of "
        f"{share(short.floor)}; {advice.on(short)}"
        for short in found[:_SPELLED_OUT]
    ]
    rest: dict[str, list[str]] = defaultdict(list)
    for short in found[_SPELLED_OUT:]:
        rest[short.task.name].append(short.site)
    sentences += [f"{task} is below its minAccuracy at {some(sites)} too" for task, sites in rest.items()]
    return sentences[:_MAX_SENTENCES]


class _Advice:
    def __init__(
        self,
        encoding: Encoding,
        problem: Problem,
        plan: Plan,
        score: Evaluation,
        result: Result,
        found: Sequence[Shortfall],
    ) -> None:
        self._encoding, self._problem, self._plan, self._score, self._result = encoding, problem, plan, score, result
        self._obstacles = {(short.site, short.task.name): out_of_reach(encoding, problem, short) for short in found}
        self._open = [short for short in found if not self._obstacles[short.site, short.task.name]]
        self._parts = spare_parts(encoding, problem, self._open)
        self._sites: dict[str, LoneSite] = {}
        self._findings: dict[str, Finding] = {}

    def examine(self, worst: Sequence[Shortfall]) -> None:
        """Solves their sites again, in this order, for as long as the effort lasts."""
        effort = Effort(_EFFORT, _MAX_SECONDS)
        with suppress(OutOfEffortError):
            for short in worst:
                if short.site not in self._findings and not self._obstacles[short.site, short.task.name]:
                    site = self._site(short)
                    tasks = [task for task in site.tasks if not self._obstacles.get((short.site, task.name))]
                    self._findings[short.site] = examine(site, tasks, self._suspects(short), effort)

    def on(self, short: Shortfall) -> str:
        if obstacle := self._obstacles[short.site, short.task.name]:
            return obstacle
        site, finding = self._site(short), self._findings.get(short.site)
        if finding is None:
            return self._guess(site, short)
        if short.task not in finding.mendable:
            return "; ".join(["no larger budget would mend it", *self._besides_budgets(site, short)])
        if not finding.cures:
            return f"the site's budgets are enough for it, but {self._not_found()}"
        cures = ", or with ".join(self._words(site, cure) for cure in finding.cures)
        lost = lost_edges(self._encoding.fleet, site.fleet.devices.values(), short.task)
        # A cure is for all of the site's floors, so it may name a budget that only another task uses.
        tasks = (each.task for each in self._open if each.site == short.site and each.task != short.task)
        others = [task.name for task in tasks if task in finding.mendable]
        also = f", which would mend {some(others)} there too" if others else ""
        return f"{f'while {lost}, ' if lost else ''}it would be met with {cures}{also}"

    def _site(self, short: Shortfall) -> LoneSite:
        if short.site not in self._sites:
            part = self._parts.get(short.site, 0.0)
            self._sites[short.site] = LoneSite(self._encoding, self._problem, self._score, short.clients, part)
        return self._sites[short.site]

    def _words(self, site: LoneSite, cure: Cure) -> str:
        parts = []
        for limit, value in cure.items():
            present = limit.present(site.fleet if limit.tier else self._encoding.fleet) or 0.0
            amount = limit.rounded_up(present + self._for_all_sites(limit)) if limit in (CAP, SHARED_LINK) else value
            field, where = limit.name(site.fleet, amount)
            parts.append(f"{field} of about {limit.text(amount)} (now {limit.text(present)}) in {where}")
        return " together with ".join(parts)

    def _for_all_sites(self, limit: Limit) -> float:
        """What a budget that all sites share must grow by, since every site that is short would draw on it.

        The sites that were not examined are taken to need as much for each right answer that they lack.
        """
        more = sum(
            cure[limit] - (limit.present(self._sites[site].fleet) or 0.0)
            for site, finding in self._findings.items()
            for cure in finding.cures
            if limit in cure
        )
        lacking = [(short.gap * short.rate, short.site in self._findings) for short in self._open]
        return more * sum(lack for lack, _ in lacking) / sum(lack for lack, examined in lacking if examined)

    def _guess(self, site: LoneSite, short: Shortfall) -> str:
        reached = (limit for limit in self._suspects(short) if limit.present(site.fleet) is not None)
        names = [" in ".join(limit.name(site.fleet)) for limit in reached]
        guess = f"it probably needs more {', or more '.join(names)}; " if names else ""
        if self._result.timed_out:
            guess = f"the solve reached timeLimit, so raise that first; {f'failing that, {guess}' if guess else ''}"
        return f"{guess}`tierwise plan --site {short.site}` looks for what would mend it"

    def _suspects(self, short: Shortfall) -> list[Limit]:
        return list(suspects(self._encoding, self._problem, self._plan, self._score, short))

    def _besides_budgets(self, site: LoneSite, short: Shortfall) -> Iterator[str]:
        fleet = self._encoding.fleet
        devices = list(site.fleet.devices.values())
        if short.task.latency_target is not None:
            yield "its latencyTarget may leave no time for a better answer"
        timed = {each.device_class for model in self._encoding.models for each in model.latencies or ()}
        if measured := [d.node for d in devices if d.corrections != Corrections() or d.budget.device_class in timed]:
            yield f"measured times or links stand in for the declared ones on {some(measured)}, so add hardware there"
        if lost := lost_edges(fleet, devices, short.task):
            yield lost
        if fleet.plan.spec.batch_window and any(model.batch_setup for model in self._encoding.models):
            yield "batch set-up takes a part of an edge's time, which a longer batchWindow would shrink"

    def _not_found(self) -> str:
        if self._result.algorithm == Algorithm.BAJ3O:
            return "the algorithm BAJ3O has not found that plan; choose Refined"
        if self._result.timed_out:
            return "the solve reached timeLimit; raise that"
        return "this round's search has not found that plan, or held devices or the limits under stability delay it"
