"""The dual solution of a flow program, and what it makes a unit of flow cost."""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.premiums import Premiums, Worth
from tierwise_solver.network.cascades import TO_CLOUD, TO_EDGE
from tierwise_solver.network.network import UNANSWERED, Network


@dataclass(frozen=True)
class Credits:
    """What a unit of flow earns in the `floor` and `refusal` rows. It is 0 for a model that cannot answer it there."""

    net: Network
    by_site: Floats  # [E, M + 1, T]

    def of(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] For N devices with [N, T] models."""
        credits = self.by_site[self.net.site[devices, None], models, np.arange(self.net.tasks)]
        return credits * (self.net.values(devices, models) > 0) if self._varies_within_site else credits

    def table(self, devices: Ints, models: Ints) -> Floats:
        """[N, M, T] For N devices and each of M listed models."""
        credits = self.by_site[self.net.site[devices, None], models]
        return credits * (self.net.value_table(devices, models) > 0) if self._varies_within_site else credits

    @property
    def _varies_within_site(self) -> bool:
        return bool(self.net.targets or self.net.local_only.any())


@dataclass(frozen=True)
class Costs:
    """What a device pays in the shared rows for a unit of flow, less its model's premium and credits."""

    plain: Floats  # [D, T]
    premiums: Premiums | None = None
    credits: Credits | None = None

    def of(self, devices: Ints, models: Ints) -> Floats:
        """[N, T] For N devices with [N, T] models."""
        costs = self.plain.take(devices, 0)
        costs = costs - self.premiums.of(devices, models) if self.premiums else costs
        return costs - self.credits.of(devices, models) if self.credits else costs

    def table(self, devices: Ints, models: Ints) -> Floats:
        """[N, M or 1, T] For N devices and each of M listed models."""
        costs = self.plain[devices, None]
        costs = costs - self.premiums.table(devices, models) if self.premiums else costs
        return costs - self.credits.table(devices, models) if self.credits else costs

    def most_premium(self) -> Floats:
        """[D, T] No model's premium is higher."""
        if not self.premiums:
            return np.zeros_like(self.plain)
        return np.broadcast_to(self.premiums.by_stage.max(1)[self.premiums.sender, None], self.plain.shape)


@dataclass(frozen=True)
class Prices:
    """The dual values of the LP's rows: what one more unit of each limit would add to the objective."""

    task: Floats  # [E, T] of a site's demand: what a query earns if a client leaves it to the rest of the site
    client_link: Floats  # [E, W]
    cloud_link: Floats  # [E, W]
    shared: Floats  # [E, S] the same for all sites, except under an allocation
    compute: Floats  # [D] of the device's whole time
    access_link: Floats  # [C, W]
    answer: Floats  # [2, E, T] what an escalated query pays for its place at the edge's model, and in the cloud
    floor: Floats  # [E, T] of a right answer
    refusal: Floats  # [E] of a weighted unit of flow that is answered

    @classmethod
    def zero(cls, net: Network) -> "Prices":
        task, link = np.zeros_like(net.site_demand), np.zeros((net.edges, net.directions))
        access = np.zeros((net.clients, net.directions))
        shared = np.zeros((net.edges, len(net.shared)))
        return cls(task, link, link, shared, np.zeros(net.devices), access, np.stack([task, task]), task, task[:, 0])

    def take(self, edges: Ints, devices: Ints) -> "Prices":
        """The part that belongs to a `Network.subnetwork` of these edges and devices."""
        return Prices(
            **{name: getattr(self, name)[edges] for name in ("task", "client_link", "cloud_link", "shared")},
            floor=self.floor[edges],
            refusal=self.refusal[edges],
            compute=self.compute[devices],
            access_link=self.access_link[devices[: -len(edges)]],
            answer=self.answer[:, edges],
        )

    def opportunity_costs(self, net: Network) -> Costs:
        """The price of the shared rows that serving a unit of flow uses: demand, and for an edge its link."""
        at_edge = self.task + self.client_link @ net.traffic.T
        plain = np.concatenate([self.passed_on(net), at_edge - self.answer[TO_EDGE]])
        if not net.cascades:
            return Costs(plain, credits=self.credits(net))
        freed = np.concatenate([self.task[net.site[: net.clients]] - self.sending(net), at_edge])
        earned = freed[:, None] - self.answer.swapaxes(0, 1)[net.site]  # [D, 2, T]
        fees = np.concatenate([np.zeros_like(net.demand), self.answer[TO_EDGE]])
        return Costs(plain, Premiums.at(net, net.cascades, self.worth(net), earned, fees), self.credits(net))

    def credits(self, net: Network) -> Credits | None:
        if not (net.floors and (self.floor.any() or self.refusal.any())):
            return None
        earned = self.floor[:, None] * net.floors.accuracy + self.refusal[:, None, None] * net.weight
        return Credits(net, earned * (net.value > 0))

    def worth(self, net: Network) -> Worth:
        if not (credits := self.credits(net)):
            return Worth(net.value, np.broadcast_to(net.weight, self.task.shape))
        return Worth(net.value + credits.by_site, net.weight + self.floor)

    def sending(self, net: Network) -> Floats:
        """[C, T] What a client pays for its own link, and for more of the site's than a usual query takes."""
        on_site = (self.client_link @ net.traffic.T)[net.site[: net.clients]]
        return np.asarray(self.access_link @ net.traffic.T * net.size_factor + on_site * (net.size_factor - 1))

    def passed_on(self, net: Network) -> Floats:
        """[C, T] What a query earns if its client does not serve it: it is sent up, or refused if that pays better."""
        earned = self.task[net.site[: net.clients]]
        if not net.restricted.any():
            return earned
        return np.asarray((earned - self.sending(net)).clip(0) * (net.may_send | ~net.restricted[:, None]))

    def cloud_margins(self, net: Network) -> Floats:
        """[E, T] What a unit of flow earns in the cloud, less the prices of the links on its way and of the cap."""
        value = net.cloud_value + self.answer[TO_CLOUD]
        if net.floors:
            value += self.floor * net.floors.cloud_accuracy + self.refusal[:, None] * net.weight
        value = np.where(net.cloud_answers, value, UNANSWERED)
        links = (self.client_link + self.cloud_link) @ net.traffic.T
        return np.asarray(value - links - self.shared @ net.shared_use.T)

    def limit_terms(self, net: Network) -> Floats:
        """[E] Price times limit, summed over each site's links and floors. A shared budget counts only as a quota."""
        quota = (self.shared * net.allocation.quota).sum(1) if net.allocation else 0.0
        links = self.client_link * net.client_link[:, None] + self.cloud_link * net.cloud_link[:, None]
        terms: Floats = links.sum(1) + quota + net.by_site(self.access_link.sum(1) * net.access_link)
        if net.floors:
            terms += net.floors.rents(self.floor)
            terms -= (self.floor * net.floors.required).sum(1) + self.refusal * net.floors.min_answered
        return terms

    def demand_terms(self, net: Network) -> Floats:
        """[E, T] What each site's demand earns if no client serves any."""
        return net.by_site(self.passed_on(net) * net.demand) if net.restricted.any() else self.task * net.site_demand

    def site_terms(self, net: Network) -> Floats:
        """[E] The terms of each site's Lagrangian that no assignment changes: links, demand and the cloud's profit."""
        cloud = np.maximum(self.cloud_margins(net) - self.task, 0) * net.max_flow[net.clients :]
        return np.asarray(self.limit_terms(net) + (self.demand_terms(net) + cloud).sum(1))
