"""One round of planning."""

import time
from collections.abc import Mapping, Set
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

import tierwise_solver as solver
from tierwise.api import Algorithm, DevicePlanSpec, PlanSummary
from tierwise.planning.edge_choice import choose_edges, with_running_edges, with_standbys
from tierwise.planning.encoding import Encoding, decode_spec, encode_figures, standby_edges
from tierwise.planning.explain.changes import Change, changes
from tierwise.planning.explain.summary import summarize, with_edge_loss
from tierwise.planning.fleet.corrections import Estimates, attributed, estimate_to_store, stored_estimates
from tierwise.planning.fleet.devices import Fleet, Rates
from tierwise.planning.routes.admission import admit, allowing_held
from tierwise.planning.routes.cloud_rates import with_cloud_rates
from tierwise.planning.routes.figures import route_figures
from tierwise.planning.stability.figures import outdated
from tierwise.planning.stability.replan import replan
from tierwise.planning.stability.running import differing
from tierwise.planning.stability.state import State
from tierwise.planning.stability.weights import gains_nothing


@dataclass(frozen=True)
class Decision:
    devices: dict[str, DevicePlanSpec]
    """One for each of the fleet's `devices`. That of a device which need not change equals its previous one."""
    summary: PlanSummary
    changes: tuple[Change, ...]
    """The devices that load or drop models, and the clients that move."""
    corrected: tuple[str, ...] = ()
    """The devices whose models or shares change, on a site where a measured figure that it is planned with has."""


def decide(
    fleet: Fleet,
    rates: Rates,
    previous: Mapping[str, DevicePlanSpec] = MappingProxyType({}),
    excluded: Set[tuple[str, str]] = frozenset(),
    algorithm: Algorithm | None = None,
    measured: Estimates | None = None,
    examined: Set[str] | None = None,
) -> Decision:
    """Choose models and routes, staying close to the `previous` ones and never loading an `excluded` (node, model).

    The `measured` estimates correct the declared figures, and are stored in the result. Without them, those stored in
    `previous` do. The `examined` sites, or else the worst, are solved again to find what would mend a floor that they
    miss. Raises InputError if the library is missing or the fleet is past the solver's limits.
    """
    policy = fleet.plan.spec
    stored = stored_estimates(previous)
    estimates = {} if policy.measurement.mode == "Disabled" else stored if measured is None else measured
    estimates = attributed(fleet, estimates, previous)
    options = solver.Options(algorithm=solver.Algorithm(algorithm or policy.algorithm), time_limit=policy.time_limit)
    state = State(with_running_edges(fleet, previous), rates, previous, excluded, estimates, options.algorithm)
    if not fleet.devices:
        return Decision({}, PlanSummary(), ())

    started = time.perf_counter()
    choice = choose_edges(state, options)
    state = choice.state
    fleet, encoding, problem, running = state.encoding.fleet, state.encoding, state.problem, state.running
    basis, triggers, cap = state.basis, state.triggers, policy.stability.device_cap(len(fleet.devices))
    if state.is_first:
        result = solver.solve(problem, choice.options)
        plan, limits, finished = result.plan, problem, True
    else:
        replanned = replan(problem, choice.options, running, policy.stability, cap, triggers)
        plan, result, limits = replanned.plan, replanned.result, replanned.limits
        finished = not replanned.capped and not choice.capped
    limits = allowing_held(limits, encoding.held_rows)
    plan = admit(limits, plan, encoding.held_rows, encoding.links.client_link)
    if gains_nothing(limits, running, plan, encoding.is_device):
        plan = running
    loads = (plan.loaded & ~running.loaded).any(1)
    plan = with_standbys(state, plan, cap)
    result = choice.with_bound(result)
    seconds = time.perf_counter() - started
    if faults := solver.check(limits, plan, floors=False):
        raise RuntimeError(f"the plan breaks {len(faults)} constraints, and is not used; the first is {faults[0]}")

    score = solver.evaluate(problem, plan)
    figures = route_figures(encoding, problem, plan, score)
    moved = differing(plan, state.written)
    rewritten = moved | triggers.shifted | triggers.regrouped
    rewritten |= outdated(problem, encode_figures(encoding, previous), figures, triggers.edited | triggers.corrected)
    devices = {}
    for node in fleet.devices:
        old = previous.get(node)
        if old is None or rewritten[encoding.rows[node]] or len(old.routes) != len(encoding.tasks):
            # If the cap cut this round short, no basis is recorded. That triggers a replan in the next round.
            recorded = _rates_to_record(encoding, node, rates, old), basis[node] if finished else None
            spec = decode_spec(encoding, plan, figures, node, *recorded)
        else:
            spec = old
        device = fleet.devices[node]
        own = estimate_to_store(fleet, estimates, node)
        facts = {"measured": own, "site": device.site, "standby_edges": standby_edges(device)}
        is_current = all(getattr(spec, name) == value for name, value in facts.items())
        devices[node] = spec if is_current else spec.model_copy(update=facts)
    devices = with_cloud_rates(fleet, devices, previous, rates)
    on_corrected_site = np.isin(problem.site, problem.site[triggers.corrected])
    affected = tuple(node for node, row in encoding.rows.items() if moved[row] and on_corrected_site[row])
    summary = with_edge_loss(
        summarize(encoding, problem, plan, score, result, seconds, examined), fleet, devices, rates
    )
    for_standby = np.asarray((plan.loaded & ~running.loaded).any(1) & ~loads)
    standing_by = {node for node in encoding.edges if for_standby[encoding.rows[node]]}
    listed = tuple(changes(fleet, previous, devices, rates, excluded, set(affected), standing_by))
    return Decision(devices, summary, listed, affected)


def _rates_to_record(
    encoding: Encoding, node: str, rates: Rates, old: DevicePlanSpec | None
) -> dict[str, float] | None:
    measured = rates.get(node, old.rates if old else None)
    if measured is None or encoding.fleet.devices[node].tier == "edge":
        return None
    return {task.name: measured[task.name] for task in encoding.tasks if task.name in measured}
