"""Routes without an LP, for when time has run out."""

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import Network
from tierwise_solver.postprocess.shares import Shares, trim
from tierwise_solver.routing.assignments import within_window
from tierwise_solver.routing.route import route


def route_in_time(net: Network, assignment: Ints, deadline: Deadline) -> Routing:
    """The LP's routes for the [D, T] assignment, or greedy ones if the deadline comes first."""
    try:
        return route(net, assignment, deadline)
    except OutOfTimeError:
        return route_greedily(net, assignment)


def route_greedily(net: Network, assignment: Ints) -> Routing:
    """Each tier serves all that it has time for, and passes on the rest if a later tier can answer it."""
    assignment = within_window(net, np.where(net.values(np.arange(net.devices), assignment) > 0, assignment, NO_MODEL))
    serves = assignment != NO_MODEL
    to_cloud = net.cloud_answers
    overflows = np.concatenate([(serves[net.clients :] | to_cloud)[net.site[: net.clients]], to_cloud])
    flows = trim(net, assignment, Shares.plain(serves * 1.0, (overflows & ~serves) * 1.0), overflows).flows(net)
    return Routing(np.where(flows.served > 0, assignment, NO_MODEL), flows, Prices.zero(net))
