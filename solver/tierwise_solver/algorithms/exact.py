"""Exact: the whole problem as one MILP.

The paper multiplies a binary selection by a flow. That becomes linear once each (device, model, task) has a flow of
its own, bounded by its selection.
"""

from contextlib import suppress

import numpy as np

from tierwise_solver.algorithms.bound import quick_bound
from tierwise_solver.algorithms.exact_cascades import add_pairs, pair_columns
from tierwise_solver.algorithms.exact_targets import add_headroom_rows
from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.flow_program import FlowProgram
from tierwise_solver.lp.program import MAX_COEFFICIENT
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.routing.route import route

_MAX_SELECTIONS = 60_000  # HiGHS overruns its time limit by far on larger programs
_MAX_SELECTION_PAIRS = 1_000_000  # under latency targets, each pair on one device has entries in the matrix
_RELATIVE_GAP = 1e-4


def fits_exact(net: Network) -> bool:
    """Whether the MILP is small enough to build."""
    selections = (net.allowed * (net.value > 0).sum(2)[net.site]).sum(1)  # [D]
    pairs = (selections**2).sum() if net.targets else 0
    return bool(selections.sum() + pair_columns(net) <= _MAX_SELECTIONS and pairs <= _MAX_SELECTION_PAIRS)


def solve_exactly(net: Network, start: Routing, deadline: Deadline) -> tuple[Routing, float]:
    """The optimum and its bound. At the time limit, the better of `start` and the best that was found."""
    bound = quick_bound(net, start.prices, deadline)
    with suppress(OutOfTimeError):
        assignment, dual_bound = _branch_and_cut(net, deadline.fraction(0.9))
        if not net.switching:  # with switching costs in its objective, the MILP's bound is not one on the value
            bound = min(bound, dual_bound)
        found = route(net, assignment, deadline)
        if found.value(net) > start.value(net):
            return found, bound
    return start, bound


def _branch_and_cut(net: Network, deadline: Deadline) -> tuple[Ints, float]:
    """The [D, T] best assignment that HiGHS finds, and its dual bound."""
    # A binary "load" for each of P pairs of device and model, and a binary "selection" for each of S (pair, task).
    pair_device, pair_model = np.nonzero(net.allowed[:, :-1])  # [P]
    alone = np.repeat(pair_model[:, None], net.tasks, 1)  # [P, T] each pair's model on every task
    pair, task = np.nonzero((net.values(pair_device, alone) > 0) & (net.max_flow[pair_device] > 0))  # [S]
    assignment = net.empty_assignment()
    if not len(pair):
        return assignment, np.inf
    device, model = pair_device[pair], pair_model[pair]
    site, max_flow, at_edge = net.site[device], net.max_flow[device, task], device >= net.clients
    load_cost, reassign_cost = np.zeros(len(pair_device)), np.zeros(len(pair))
    if switching := net.switching:
        load_cost = switching.load[pair_device, pair_model]
        reassign_cost = switching.reassign[device, task] * (model != switching.current[device, task])

    program = FlowProgram(net)
    answers = []  # an edge's flow is what clients can escalate to its model
    if net.cascades and program.escalations:
        program.escalations.pair_with(net.cascades.paired(assignment[net.clients :]))  # `add_pairs` takes their place
        answers = [(program.add_rows(np.zeros(len(pair))), -max_flow * at_edge)]
    capacity_rows = program.add_rows(np.ones(net.capacity.shape))  # [K, D]
    one_model_rows = program.add_rows(np.ones(assignment.shape))  # [D, T] the selections of a task add up to at most 1
    needs_selection_rows = program.add_rows(np.zeros(len(pair)))  # [S] flow <= selection
    # [P, T] selection <= load. Rows of tasks that a pair cannot serve stay slack, so that all loads have T entries.
    needs_load_rows = program.add_rows(np.zeros((len(pair_device), net.tasks)))
    capacity_share = net.footprint[:, pair_model] / net.capacity[:, pair_device].clip(1e-30)  # [K, P]
    loads = program.add_columns(
        -load_cost, 1, (capacity_rows[:, pair_device].T, capacity_share.T), (needs_load_rows, -1.0)
    )
    selections = program.add_columns(
        -reassign_cost,
        1,
        (one_model_rows[device, task], 1.0),
        (needs_load_rows[pair, task], 1.0),
        (needs_selection_rows, -1.0),
        (program.compute_rows[device], net.setup[site, model] * at_edge),
    )
    times = net.times(device, np.where(task[:, None] == np.arange(net.tasks), model[:, None], NO_MODEL)).max(1)  # [S]
    flows = program.add_columns(  # each as a share of its `max_flow`
        net.value[site, model, task] * max_flow,
        1,
        (needs_selection_rows, 1.0),
        *program.entries(device, task[:, None], model[:, None], max_flow[:, None]),
        (program.compute_rows[device], np.minimum(max_flow * times, MAX_COEFFICIENT)),
        *answers,
    )
    for rows, _ in answers:
        add_pairs(program, device, model, task, rows)
    add_headroom_rows(program, device, model, task, selections, flows)
    values, bound = program.solve_integer(np.concatenate([loads, selections]), _RELATIVE_GAP, deadline)
    if values is not None:
        selected = values[selections] > 0.5
        assignment[device[selected], task[selected]] = model[selected]
        # HiGHS accepts a row that is violated within its feasibility tolerance, but `check` does not.
        assignment[(net.room(np.arange(net.devices), assignment) < 0).any(0)] = NO_MODEL
    return assignment, bound
