"""The columns with which the MILP escalates from a client's model to the one that its edge selects."""

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.escalations import Breakpoints
from tierwise_solver.lp.flow_program import FlowProgram
from tierwise_solver.network.cascades import TO_EDGE
from tierwise_solver.network.network import Network


def pair_columns(net: Network) -> int:
    """At most how many columns `add_pairs` adds."""
    if not (cascades := net.cascades):
        return 0
    senders = np.bincount(net.site[np.unique(net.senders[: net.clients], return_index=True)[1]], minlength=net.edges)
    return int(senders @ cascades.usable.sum(1)) * len(cascades.table.shares)


def add_pairs(program: FlowProgram, device: Ints, model: Ints, task: Ints, rows: Ints) -> None:
    """Let a pair's curve count only for as many queries as the edge answers with the pair's second model.

    All arrays are [S], with one entry for each selection. An edge's selection puts its flow into its entry of `rows`.
    """
    net, escalations = program.net, program.escalations
    if not net.cascades or not escalations:
        return
    cascades, table, at_edge = net.cascades, net.cascades.table, device >= net.clients
    answering = np.full(net.value.shape, -1)  # [E, M + 1, T] rows
    answering[net.site[device[at_edge]], model[at_edge], task[at_edge]] = rows[at_edge]
    stage = cascades.stage[model, task]
    _, first = np.unique(np.column_stack([net.senders[device], stage])[~at_edge], axis=0, return_index=True)
    client, stage = device[~at_edge][first], stage[~at_edge][first]  # one for each group

    partner_rows = answering[:, table.to, table.task]  # [E, P]
    usable = (cascades.usable[:, :-1] & (partner_rows >= 0))[net.site[client]]
    group, curve = np.nonzero(usable & (stage[:, None] == cascades.stage[table.model, table.task]))
    pair, point = np.nonzero(cascades.gains[curve] > 0)
    group, curve = group[pair], curve[pair]
    shares: Floats = table.shares[point]
    points = Breakpoints(client[group], stage[group], np.full(len(group), TO_EDGE), point)
    escalations.add(points, curve, (partner_rows[net.site[client[group]], curve], shares))
