"""What has changed since each device was planned.

The solver is a heuristic, so in a large fleet every solve finds a few more models to move. To keep those moves from
trickling on for ever, a site's models are reconsidered only when a change there triggers it.
"""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from tierwise.api import DevicePlanSpec
from tierwise.planning.encoding import Encoding, standby_edges
from tierwise.planning.fleet.corrections import recorrected
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise_solver import Bools, Floats, Problem

_SHIFT = 5  # times `tolerance`: how far demand must move to count as a real shift


@dataclass(frozen=True)
class ReplanTriggers:
    edited: Bools
    """[D] The resources that bear on the device's models have changed."""
    corrected: Bools
    """[D] A measured figure that the device is planned with has changed in this round."""
    regrouped: Bools
    """[D] Other edges stand by for the client than its DevicePlan says, so it has gained or lost a usable one. Or the
    edge has gained or lost a client that has a choice."""
    triggered: Bools
    """[D] It is edited, corrected or regrouped, has no basis, or its demand has moved by over `tolerance`. Its site
    may change models."""
    shifted: Bools
    """[D] The device's demand is far from the `rates` in its DevicePlan. Those must be written again, because a
    restarted operator plans for them until it has a measurement."""
    without_shifts: Problem
    """The problem with the last round's corrections, and the recorded demand for each client that has shifted."""
    recorded: Floats
    """[C, T] The `rates` in each client's DevicePlan, or its present demand if it is new or unmeasured."""


def find_triggers(
    encoding: Encoding,
    problem: Problem,
    rates: Rates,
    previous: Mapping[str, DevicePlanSpec],
    basis: Mapping[str, str],
    earlier: Fleet,
) -> ReplanTriggers:
    """`basis` is each device's fingerprint of the present resources. `earlier` has the last round's corrections."""
    policy = encoding.fleet.plan.spec
    edited, corrected, triggered, shifted = np.zeros((4, problem.devices), dtype=bool)
    recorded = problem.rates.copy()
    tasks = {task.name for task in encoding.tasks}
    for node, row in encoding.rows.items():
        old = previous.get(node)
        triggered[row] = old is None or old.basis != basis[node]
        edited[row] = old is not None and old.basis not in (None, basis[node])
        if old is None or node not in rates or row >= problem.clients:
            continue
        distance, total = _distance(old.rates, rates[node], tasks), sum((old.rates or {}).values())
        tolerated = policy.stability.tolerance * total
        # Three standard deviations of a rate that is measured by counting Poisson arrivals over the window.
        sampling_error = 3 * math.sqrt(total / policy.prometheus.window)
        triggered[row] |= distance > tolerated
        shifted[row] = distance > _SHIFT * tolerated + sampling_error
        recorded[row] = [(old.rates or {}).get(task.name, 0.0) for task in encoding.tasks]
    without_shifts = np.where(shifted[: problem.clients, None], recorded, problem.rates)
    corrected[[encoding.rows[node] for node in recorrected(earlier, encoding.fleet)]] = True
    if corrected.any():
        problem = Encoding(earlier, rates, previous).problem(frozenset())
    regrouped = np.isin(np.arange(encoding.size), list(_regrouped(encoding, previous)))
    triggered |= corrected | regrouped
    return ReplanTriggers(
        edited, corrected, regrouped, triggered, shifted, replace(problem, rates=without_shifts), recorded
    )


def _regrouped(encoding: Encoding, previous: Mapping[str, DevicePlanSpec]) -> Iterator[int]:
    for node in encoding.clients:
        device, old = encoding.fleet.devices[node], previous.get(node)
        standbys = standby_edges(device)
        if old and (old.standby_edges or standbys):
            if old.standby_edges != standbys:
                yield encoding.rows[node]
            if old.edge != device.edge:
                yield from (encoding.rows[edge] for edge in (old.edge, device.edge) if edge in encoding.rows)


def _distance(old: Mapping[str, float] | None, new: Mapping[str, float], tasks: Set[str]) -> float:
    return math.inf if old is None else sum(abs(new.get(task, 0.0) - old.get(task, 0.0)) for task in sorted(tasks))
