"""Score routes on demand that they were not planned for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tierwise.api import DevicePlanSpec, Task
from tierwise.planning import Fleet, Rates, Usage, following, late_queries, usage
from tierwise.planning.rules.spend import SECONDS_PER_HOUR, billed_tasks
from tierwise.replay.result import Bill, Charge, Score

_ROUNDING = 1e-4

Specs = Mapping[str, DevicePlanSpec]


@dataclass(frozen=True)
class Scored:
    score: Score
    weight: float
    """The interval's demand, weighted by task."""
    timed: float
    """Its queries a second that have a latency target."""
    to_cloud: Mapping[str, float]
    """By task: the queries a second that get through to the cloud."""


def score(fleet: Fleet, tasks: Sequence[Task], before: Specs, specs: Specs, rates: Rates) -> Scored:
    """A budget that is asked for more than its whole capacity loses the excess, evenly over the queries that use it."""
    fleet = following(fleet, specs)
    used = usage(fleet, specs, rates, rate_limits=True)
    passes = {
        (budget.node, budget.kind): budget.capacity / budget.used
        for budget in used.budgets
        if budget.capacity is not None and budget.used > budget.capacity * (1 + _ROUNDING)
    }
    by_name = {task.name: task for task in tasks}
    at_edges = _accuracy_at_edges(fleet, by_name, used)
    lost = lost_correct = 0.0
    to_cloud = dict.fromkeys(by_name, 0.0)
    for flow in used.flows:
        task, node = by_name[flow.task], flow.node
        # Along a path the tightest budget decides, since the others see only what it lets through.
        arriving = passes.get((node, "client link"), 1.0)
        ways = [(flow.local, flow.accuracy, passes.get((node, "compute"), 1.0))]
        if fleet.sends_to_cloud(fleet.devices[node]):
            links = (node, "uplink"), (node, "cloud link"), (None, "shared cloud link")
            through = min(passes.get(link, 1.0) for link in links)
            ways.append((flow.upstream, task.cloud_accuracy or 0.0, through))
            to_cloud[task.name] += flow.upstream * min(arriving, through)
        elif (node, "uplink") in passes:
            ways.append(
                (flow.upstream, at_edges.get((fleet.devices[node].edge, flow.task), 0.0), passes[node, "uplink"])
            )
        for rate, accuracy, passing in ways:
            excess = task.weight * rate * (1 - min(arriving, passing))
            lost += excess
            lost_correct += excess * accuracy
        # A cascade gains only on the queries that its model runs, and that then get through.
        onward = passes.get((fleet.devices[node].edge or node, "client link"), 1.0)
        lost_correct += task.weight * flow.gain * (1 - min(onward, *(passing for *_, passing in ways)))

    total = used.weighted_rate or 1.0
    accuracy, overflow = used.expected_accuracy - lost_correct / total, lost / total
    late, timed = late_queries(fleet, specs, rates, used) if fleet.latency_targets else (0.0, 0.0)
    result = Score(
        objective=accuracy - fleet.plan.spec.shed_penalty * (used.shed_fraction + overflow),
        accuracy=accuracy,
        shed=used.shed_fraction,
        overflow=overflow,
        overruns=len(passes),
        loads=sum(len({*spec.models} - {*before[node].models}) for node, spec in specs.items()),
        rewrites=sum(_routing(spec) != _routing(before[node]) for node, spec in specs.items()),
        late=late / timed if timed else None,
    )
    return Scored(result, used.weighted_rate, timed, to_cloud)


def _routing(spec: DevicePlanSpec) -> object:
    return spec.models, spec.edge, spec.routes


def _accuracy_at_edges(fleet: Fleet, tasks: Mapping[str, Task], used: Usage) -> dict[tuple[str | None, str], float]:
    """By (edge, task): the accuracy of a query that arrives there."""
    return {
        (flow.node, flow.task): (flow.local * flow.accuracy + flow.upstream * (tasks[flow.task].cloud_accuracy or 0))
        / rate
        for flow in used.flows
        if fleet.devices[flow.node].tier == "edge" and (rate := flow.local + flow.upstream + flow.shed)
    }


def total(intervals: Sequence[Scored], seconds: Sequence[float]) -> Score:
    """Every query counts alike, so busy and long intervals weigh more."""
    scores = [interval.score for interval in intervals]
    queries = [interval.weight * length for interval, length in zip(intervals, seconds, strict=True)]
    timed = [interval.timed * length for interval, length in zip(intervals, seconds, strict=True)]

    def mean(values: list[float], counts: list[float] = queries) -> float:
        return sum(value * count for value, count in zip(values, counts, strict=True)) / (sum(counts) or 1.0)

    return Score(
        objective=mean([score.objective for score in scores]),
        accuracy=mean([score.accuracy for score in scores]),
        shed=mean([score.shed for score in scores]),
        overflow=mean([score.overflow for score in scores]),
        overruns=sum(score.overruns for score in scores),
        loads=sum(score.loads for score in scores),
        rewrites=sum(score.rewrites for score in scores),
        late=mean([score.late or 0.0 for score in scores], timed) if any(timed) else None,
    )


def bill(fleet: Fleet, intervals: Sequence[Scored], seconds: Sequence[float]) -> Bill | None:
    prices = {task.name: task.cloud_price or 0.0 for task in billed_tasks(fleet)}
    if not prices:
        return None
    hours, tasks = sum(seconds) / SECONDS_PER_HOUR, {}
    for task, price in prices.items():
        queries = sum(interval.to_cloud[task] * length for interval, length in zip(intervals, seconds, strict=True))
        tasks[task] = Charge(queries, queries * price, hours)
    whole = Charge(sum(each.queries for each in tasks.values()), sum(each.cost for each in tasks.values()), hours)
    spend = (sum(interval.to_cloud[task] * price for task, price in prices.items()) for interval in intervals)
    return Bill(whole, tasks, tuple(SECONDS_PER_HOUR * each for each in spend))
