"""Give every device a route for every task, including those that the LP sends no flow through."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Ints
from tierwise_solver.model.plan import Plan
from tierwise_solver.network.network import Network
from tierwise_solver.postprocess.shares import Shares


@dataclass(frozen=True)
class DefaultRoutes:
    model: Ints  # [D, T] the model that a route names where it serves nothing: the gateway fails over to it
    shares: Shares  # where no flow arrives


def default_routes(net: Network, loaded: Bools) -> DefaultRoutes:
    """Answer with the best of the [D, M + 1] loaded models; else upstream, if anything there can; else shed."""
    model = best_models(net, loaded)
    here = model != NO_MODEL
    return DefaultRoutes(model, Shares.plain(here * 1.0, (answered_upstream(net, loaded) & ~here) * 1.0))


def complete_plan(net: Network, loaded: Bools, assignment: Ints, shares: Shares, defaults: DefaultRoutes) -> Plan:
    """The plan with these [D, M + 1] models and shares, and the defaults wherever the shares decide nothing."""
    idle = shares.arrivals(net) == 0
    model = np.where((shares.local > 0) & ~idle, assignment, defaults.model)
    shares = defaults.shares.where(idle, shares)
    return Plan(
        loaded=loaded[:, :-1],
        model=model,
        local=shares.local,
        upstream=shares.upstream,
        shed=shares.shed,
        escalated=shares.escalated,
    )


def best_models(net: Network, loaded: Bools) -> Ints:
    """[D, T] The most accurate of the [D, M + 1] loaded models that answers each task in time."""
    device, model = np.divmod(np.flatnonzero(loaded), loaded.shape[1])
    position = np.arange(len(device)) - np.searchsorted(device, device)  # among the device's own models
    top, best = np.zeros((net.devices, net.tasks)), net.empty_assignment()
    for number in range(position.max(initial=-1) + 1):
        here, models = device[position == number], model[position == number, None]
        values, so_far = net.values(here, np.broadcast_to(models, (len(here), net.tasks))), top[here]
        best[here], top[here] = np.where(values >= so_far, models, best[here]), np.maximum(values, so_far)
    return best


def answered_upstream(net: Network, loaded: Bools) -> Bools:
    """[D, T] Whether a query that the device passes on could be answered, given the [D, M + 1] loaded models."""
    at_site = answered_for_clients(net, loaded)[net.site[: net.clients]]
    return np.concatenate([at_site & net.may_send & (net.access_link > 0)[:, None], _answered_in_cloud(net)])


def answered_for_clients(net: Network, loaded: Bools) -> Bools:
    """[E, T] Whether a site's clients can reach an answer at their edge or in the cloud."""
    on_edges = loaded & (np.arange(net.devices) >= net.clients)[:, None]
    at_edge = best_models(net, on_edges)[net.clients :] != NO_MODEL
    return np.asarray((net.client_link > 0)[:, None] & (at_edge | _answered_in_cloud(net)))


def _answered_in_cloud(net: Network) -> Bools:
    """[E, T] Whether the cloud serves the task, and the edge has a link to it and the money for it."""
    has_link = np.minimum(net.cloud_link, net.shared[: net.directions].min()) > 0
    return np.asarray(net.cloud_answers & has_link[:, None] & ~net.shared_use[:, net.shared == 0].any(1))
