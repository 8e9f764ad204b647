"""Shedding overrides the damping: a site that refuses queries may change models freely, but only to refuse fewer."""

from dataclasses import replace

import numpy as np

from tierwise_solver.algorithms.search import Search, search_sites
from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.routing_program import Routing
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.network.penalties import SwitchingCosts
from tierwise_solver.routing.route import route

# A change must end at least this share of its site's shedding, and this share of the demand of the site's mean client.
_MIN_SHARE_OF_SHEDDING = 0.1
_MIN_SHARE_OF_CLIENT = 0.02
# The site must also gain this share of what the newly served queries are worth. Otherwise the change mostly takes
# accuracy from other queries to serve them.
_MIN_NET_GAIN = 0.25


def reduce_shedding(net: Network, loaded: Bools, start: Routing, search: Search, deadline: Deadline) -> Routing:
    """`start`, with new models at the sites where they clearly cut shedding. The [D, M + 1] `loaded` cost nothing."""
    shed, demand = start.flows.shed(net), net.site_demand @ net.weight  # [E]
    clients = np.maximum(np.bincount(net.site) - 1, 1)
    required = np.maximum(_MIN_SHARE_OF_SHEDDING * shed, _MIN_SHARE_OF_CLIENT * demand / clients)  # [E] reduction
    sites = np.flatnonzero(shed > required + NOISE)
    if not len(sites):
        return start
    available = loaded | net.loaded(start.assignment)
    penalised = _shedding_first(net, available, start, required / np.maximum(demand, NOISE), sites)
    assignment = search_sites(penalised, sites, start, search, deadline.fraction(0.8))

    undamped = replace(net, switching=None)
    before = start.site_values(undamped)
    mean_value = before / np.maximum(demand - shed, NOISE)  # [E] of a unit of served flow
    changed = net.any_at_site(net.loaded(assignment) & ~available)
    # Undoing one site's change moves the shared link, so the others are judged again until all that remain pass.
    while changed.any():
        trial = route(net, np.where(changed[net.site, None], assignment, start.assignment), deadline, start.solution)
        reduction = shed - trial.flows.shed(net)
        gain = trial.gain_over(undamped, start.assignment, start.flows)
        passes = changed & (reduction >= required) & (gain >= _MIN_NET_GAIN * reduction * mean_value)
        if (passes == changed).all():
            return trial if trial.value(undamped) > before.sum() else start
        changed = passes
    return start


def _shedding_first(net: Network, available: Bools, start: Routing, required: Floats, sites: Ints) -> Network:
    """The network with a shed penalty and load costs so high that better accuracy alone never pays for a load.

    A load costs at least its device's whole demand. It pays once it ends the shedding of half the [E] `required` share
    of that demand. The [D, M + 1] `available` models are free.
    """
    penalty = 2 / required[sites].min()
    load = (penalty * required[net.site] / 2 * (net.max_flow @ net.weight))[:, None] * ~available
    load[:, NO_MODEL] = 0
    return replace(
        net,
        value=np.where(net.value > 0, net.value + penalty * net.weight, net.value),
        cloud_value=np.where(net.cloud_value > 0, net.cloud_value + penalty * net.weight, net.cloud_value),
        switching=SwitchingCosts(load, start.assignment, np.zeros_like(net.max_flow)),
    )
