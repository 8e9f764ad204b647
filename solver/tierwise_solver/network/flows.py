"""Where demand is answered, and what that is worth."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.network.cascade_times import late_cascades, with_cascade_times
from tierwise_solver.network.floors import Floors
from tierwise_solver.network.network import NOISE, Network


@dataclass(frozen=True)
class Flows:
    """Where demand is answered. The rest is refused."""

    served: Floats  # [D, T] on each device
    cloud: Floats  # [E, T] in the cloud, for each site
    escalated: Floats  # [D, T] tried on the device, and then answered further up
    sent: Floats  # [C, T] for a restricted client, what its own link has room for

    @property
    def tried(self) -> Floats:
        """[D, T] What each device's model runs on."""
        return self.served + self.escalated

    def take(self, edges: Ints, devices: Ints) -> "Flows":
        """The part that belongs to a `Network.subnetwork` of these edges and devices."""
        clients = devices[: -len(edges)]
        return Flows(self.served[devices], self.cloud[edges], self.escalated[devices], self.sent[clients])

    def gains(self, net: Network, assignment: Ints) -> Floats:
        """[D, T] The value that each route's cascade adds."""
        return self.gained(net, assignment) * net.weight

    def correct(self, net: Network, floors: Floors, assignment: Ints) -> Floats:
        """[E, T] The flow of right answers at each site, as the `floor` rows count it."""
        accuracy = floors.accuracy[net.site[:, None], assignment, np.arange(net.tasks)]
        return net.by_site(self.served * accuracy + self.gained(net, assignment)) + self.cloud * floors.cloud_accuracy

    def decoupled_floors(self, net: Network, assignment: Ints) -> Floors | None:
        """The network's floors, with each pool's row divided among its edges as these flows divide it."""
        return net.floors and net.floors.decoupled(self.correct(net, net.floors, assignment), net.site_demand)

    def floor_penalties(self, net: Network, assignment: Ints) -> Floats:
        """[E] What each site pays for missing its `floor` and `refusal` rows."""
        if not (floors := net.floors):
            return np.zeros(net.edges)
        shortfall = floors.shortfall(self.correct(net, floors, assignment), net.site_demand)
        excess = floors.excess(net.site_demand @ net.weight - self.shed(net))
        return np.asarray(floors.shortfall_costs(shortfall) + excess * floors.excess_penalty)

    def site_values(self, net: Network, assignment: Ints) -> Floats:
        """[E] Each site's part of the objective, with the network's switching costs, allocation and floors."""
        devices = np.arange(net.devices)
        earned = (self.served * net.values(devices, assignment) + self.gains(net, assignment)).sum(1)
        earned -= net.switching_costs(devices, assignment)
        elastic = net.allocation.objective_terms(self.cloud @ net.shared_use) if net.allocation else 0.0
        return net.by_site(earned) + self.cloud @ net.cloud_value + elastic - self.floor_penalties(net, assignment)

    def shed(self, net: Network) -> Floats:
        """[E] The weighted flow that each site refuses."""
        return np.asarray((net.site_demand - net.by_site(self.served) - self.cloud).clip(0) @ net.weight)

    def timed(self, net: Network, assignment: Ints) -> Network:
        """The network in which routes have the time that these flows' cascades leave them."""
        return with_cascade_times(net, self._running(assignment), self.escalated > 0, self.cloud > 0)

    def late(self, net: Network, assignment: Ints) -> Bools:
        """[D, T] The cascades that could not meet their target even on idle devices."""
        return late_cascades(net, self._running(assignment), self.escalated > 0, self.cloud > 0)

    def overruns(self, net: Network, assignment: Ints, tolerance: float = 100 * NOISE) -> Bools:
        """[D] The devices that lack the time for these flows, or whose cascades are late."""
        devices, models = np.arange(net.devices), self._running(assignment)
        busy = self.tried * self.timed(net, models).times(devices, models) + net.setups(devices, models)
        return np.asarray((busy.sum(1) > 1 + tolerance) | self.late(net, models).any(1))

    def gained(self, net: Network, assignment: Ints) -> Floats:
        """[D, T] The flow of right answers that each route's cascade adds."""
        if not net.cascades or not self.escalated.any():
            return np.zeros_like(self.served)
        return net.cascades.table.gained(net.site, assignment, self.served, self.escalated, self.cloud)

    def _running(self, assignment: Ints) -> Ints:
        return np.where(self.tried > 0, assignment, NO_MODEL)
