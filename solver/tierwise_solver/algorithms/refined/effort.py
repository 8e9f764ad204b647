"""How hard Refined searches. Effort is counted in steps and never in seconds, so that plans can be repeated."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.arrays import Floats
from tierwise_solver.network.network import Network

_FEW_DEVICES = 100  # above this, a search with cascades or floors is lighter, since a plan takes several
_MANY_DEVICES = 2_500
_MANY_CHOICES = 1_500_000  # devices x models x tasks


@dataclass(frozen=True, kw_only=True)
class Effort:
    relative_tolerance: float  # gains below this share of the weighted demand are not pursued
    pricing_rounds: int  # from the pool, each time that the master is solved
    searches: int  # beam searches for new assignments, before the first bound
    width: int  # of their beam
    bounding_rounds: int  # beam searches for the Lagrangian bound
    bounding_width: int
    edge_trials: int  # assignments that each edge tries after its first
    edge_width: int  # of the beam that proposes them
    moves: int  # on each site's candidate list in the local search
    local_search_rounds: int
    second_pass: bool  # whether the edge search and the local search may run again, with hard quotas
    restart: bool = False  # whether the whole search runs again from its result, if that is far from the bound
    breakpoints: int  # of each cascade's curve that guide the search. The bound and the routes use all

    def searched(self, net: Network) -> Network:
        """The network with only those breakpoints."""
        return replace(net, cascades=net.cascades.coarse(self.breakpoints)) if net.cascades else net

    def site_tolerances(self, net: Network) -> Floats:
        """[E] The least gain in value that is worth pursuing at each site.

        Under a running plan it is relative to the site's mean client, so that a change at one client is noticed in a
        site of any size.
        """
        tolerances: Floats = self.relative_tolerance * (net.site_demand @ net.weight)
        return tolerances / np.maximum(np.bincount(net.site) - 1, 1) if net.switching else tolerances

    def tolerance(self, net: Network) -> float:
        """The same for the whole network."""
        return float(self.site_tolerances(net).mean() if net.switching else self.site_tolerances(net).sum())


_FIRST_PLAN = Effort(
    relative_tolerance=1e-4, pricing_rounds=8, searches=2, width=8, bounding_rounds=3, bounding_width=96,
    edge_trials=16, edge_width=32, moves=24, local_search_rounds=12, second_pass=True, breakpoints=19,
)  # fmt: skip
_RUNNING_PLAN = Effort(
    relative_tolerance=2e-3, pricing_rounds=4, searches=2, width=6, bounding_rounds=1, bounding_width=12,
    edge_trials=4, edge_width=16, moves=16, local_search_rounds=5, second_pass=False, breakpoints=4,
)  # fmt: skip
_CASCADES = Effort(
    relative_tolerance=2e-4, pricing_rounds=3, searches=2, width=8, bounding_rounds=1, bounding_width=48,
    edge_trials=5, edge_width=32, moves=16, local_search_rounds=2, second_pass=False, breakpoints=4,
)  # fmt: skip
_FEW_FLOORS = replace(_FIRST_PLAN, restart=True)
QUICK_FLOORS = replace(
    _FIRST_PLAN, bounding_rounds=2, edge_trials=10, local_search_rounds=6, second_pass=False, breakpoints=4
)
LIGHTEST = Effort(
    relative_tolerance=5e-4, pricing_rounds=3, searches=4, width=4, bounding_rounds=1, bounding_width=24,
    edge_trials=3, edge_width=8, moves=12, local_search_rounds=3, second_pass=False, breakpoints=4,
)  # fmt: skip


def effort_for(net: Network) -> Effort:
    if net.devices > _MANY_DEVICES or net.allowed.size * net.tasks > _MANY_CHOICES:
        return LIGHTEST
    if net.switching:
        return _RUNNING_PLAN
    if net.devices <= _FEW_DEVICES:
        return _FEW_FLOORS if net.floors and not net.cascades else _FIRST_PLAN
    return _CASCADES if net.cascades else QUICK_FLOORS if net.floors else _FIRST_PLAN
