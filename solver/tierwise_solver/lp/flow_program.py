"""The rows and columns that the routing LP, the master LP and the MILP share.

Once a query has left its client, it does not matter which client of the site that was. So there is one demand row for
each site and task, and no variable for a client's uplink. Only a client that its own link restricts has both.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.escalations import Escalations
from tierwise_solver.lp.floor_rows import FloorRows
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.program import MAX_COEFFICIENT, Entry, Program, Solution
from tierwise_solver.network.cascades import TO_CLOUD
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import Network


@dataclass(frozen=True)
class ProximalTerm:
    """An L1 penalty on the distance from `center`: a unit of flow moves elsewhere only if that gains `weight`."""

    center: Flows
    weight: float

    def cost(self, net: Network, flows: Flows) -> Floats:
        """[E] The penalty that each site pays for these flows."""
        moved = abs(flows.tried - self.center.tried) + abs(flows.escalated - self.center.escalated)
        return np.asarray(self.weight / 2 * (net.by_site(moved) + abs(flows.cloud - self.center.cloud)).sum(1))


class FlowProgram(Program):
    """It starts with every budget's rows, and the columns for flows to the cloud."""

    def __init__(self, net: Network, proximal: ProximalTerm | None = None) -> None:
        super().__init__()
        self.net, self._proximal = net, proximal
        self._demand_rows = self._add_demand()  # [E, T]
        self._client_link_rows = self._add_links(net.client_link)  # [E, W]
        self.compute_rows = self.add_rows(np.ones(net.devices))  # [D]
        self._cloud_link_rows = self._add_links(net.cloud_link)  # [E, W]
        self._shared_rows = self._add_shared()  # [E, S]
        self._source_rows = self._demand_rows[net.site]  # [D, T] the demand that a device's flow draws on
        self._access_link_rows = np.zeros((net.clients, net.directions), np.intp)  # of the restricted clients
        self.floor_rows = FloorRows(self, net.floors) if net.floors else None
        self._sending = partial(_sending, net, self._access_link_rows, self._client_link_rows)
        self._sent = self._add_access_links()
        self.escalations = (
            None
            if not net.cascades
            else Escalations(
                self,
                net,
                net.cascades,
                self._demand_rows,
                self._sending,
                self.floor_rows,
                proximal.center.escalated if proximal else None,
                proximal.weight / 2 if proximal else 0.0,
            )
        )
        self._served: list[tuple[Ints, Ints, Ints, Ints]] = []  # [N] devices, tasks and models; [segments, N] columns
        self._cloud = self._add_cloud()

    def entries(self, devices: Ints, tasks: Ints, models: Ints, flow: Floats) -> list[Entry]:
        """What N columns put into all rows but their [N] devices' own. Tasks, models and flows are [N, 1 or T]."""
        net = self.net
        traffic = flow[:, 0, None] * net.traffic[tasks[:, 0]] if flow.shape[1] == 1 else flow @ net.traffic
        entries: list[Entry] = [
            (self._source_rows[devices[:, None], tasks], flow),
            (self._client_link_rows[net.site[devices]], traffic * (devices >= net.clients)[:, None]),
            *(self.escalations.entries(devices[:, None], tasks, models, flow) if self.escalations else ()),
        ]
        if rows := self.floor_rows:
            correct = flow * rows.floors.accuracy[net.site[devices, None], models, tasks]
            entries += rows.entries(net.site[devices], tasks, correct, (flow * net.weight[tasks]).sum(1))
        return entries

    def serve(self, devices: Ints, models: Ints, times: Floats) -> Ints:
        """Let N devices serve flow with [N, T] models, at [N, T] `times` a unit. Returns the new columns.

        Tasks without a model get a column too, fixed at 0, so that one assignment's basis can start the next LP.
        """
        net = self.net
        row, task = np.nonzero(net.max_flow[devices] > 0)
        device, site, values = devices[row], net.site[devices[row]], net.values(devices, models)[row, task]
        # An edge's `max_flow` repeats its link's row. As a bound it could take that row's dual and hide its price.
        most = np.where(device < net.clients, net.max_flow[device, task], net.over_pools(net.site_demand)[site, task])
        columns = self._add_flows(
            values,
            most * (values > 0),
            self._proximal.center.tried[device, task] if self._proximal else None,
            *self.entries(device, task[:, None], models[row, task, None], np.ones((len(row), 1))),
            (self.compute_rows[device], times[row, task].clip(max=MAX_COEFFICIENT)),
        )
        self._served.append((device, task, models[row, task], columns))
        return columns.ravel()

    def flows(self, solution: Solution) -> Flows:
        """The flows of the columns from `serve`, and those to the cloud."""
        net = self.net
        tried, escalated = np.zeros((2, net.devices, net.tasks))
        for device, task, model, columns in self._served:
            flow = solution.values[columns].sum(0)
            tried[device, task] += flow
            if self.escalations:
                escalated[device, task] += flow * self.escalations.shares(solution, device, task, model, flow)
        cloud, sent = np.zeros_like(net.site_demand), np.zeros_like(net.demand)
        for flows, (source, task, columns) in [(cloud, self._cloud), (sent, self._sent)]:
            flows[source, task] = solution.values[columns].sum(0)
        return Flows(tried - escalated, cloud, escalated, sent + escalated[: net.clients])

    def prices(self, solution: Solution) -> Prices:
        duals, net = solution.duals, self.net
        none = np.zeros_like(net.site_demand), np.zeros(net.edges)
        floor, refusal = self.floor_rows.duals(solution) if self.floor_rows else none
        return Prices(
            floor=floor,
            refusal=refusal,
            task=duals[self._demand_rows],
            client_link=duals[self._client_link_rows],
            cloud_link=duals[self._cloud_link_rows],
            shared=duals[self._shared_rows],
            compute=duals[self.compute_rows],
            access_link=duals[self._access_link_rows] * net.restricted[:, None],
            answer=duals[self.escalations.answer_rows] if self.escalations else np.zeros((2, net.edges, net.tasks)),
        )

    def _add_demand(self) -> Ints:
        net = self.net
        demand = net.over_pools(net.by_site(net.demand * ~net.restricted[:, None]))
        if net.pools is None:
            return self.add_rows(demand)
        _, first, pool = np.unique(net.pools, return_index=True, return_inverse=True)
        return self.add_rows(demand[first])[pool]

    def _add_links(self, capacity: Floats) -> Ints:
        """[N, W] Rows for each direction of N links."""
        return self.add_rows(np.repeat(capacity[:, None], self.net.directions, 1))

    def _add_shared(self) -> Ints:
        net = self.net
        if not (allocation := net.allocation):
            return np.tile(self.add_rows(net.shared), (net.edges, 1))  # every site names the same rows
        rows = self.add_rows(allocation.quota)
        for budget, (row, penalty) in enumerate(zip(rows.T, allocation.overuse_penalty, strict=True)):
            if penalty < np.inf:
                most = net.cloud_link if budget < net.directions else 2 * net.over_pools(net.site_demand).sum(1)
                self.add_columns(np.full(net.edges, -penalty), most, (row, -1.0))
            self.add_columns(np.full(net.edges, allocation.underuse_credit[budget]), np.inf, (row, 1.0))
        return rows

    def _add_access_links(self) -> tuple[Ints, Ints, Ints]:
        """Give each restricted client demand rows of its own, and columns that move its demand to the site's."""
        net, clients = self.net, np.flatnonzero(self.net.restricted)
        if len(clients):
            self._source_rows[clients] = self.add_rows(net.demand[clients])
            self._access_link_rows[clients] = self._add_links(net.access_link[clients])
        client, task = np.nonzero(net.restricted[:, None] & (net.max_sent > 0))
        columns = self.add_columns(
            np.zeros(len(client)),
            np.inf,
            (self._source_rows[client, task], 1.0),
            (self._demand_rows[net.site[client], task], -1.0),
            *self._sending(client, task, np.ones(len(client))),
        )
        return client, task, columns[None]

    def _add_cloud(self) -> tuple[Ints, Ints, Ints]:
        net = self.net
        edge, task = np.nonzero((net.max_flow[net.clients :] > 0) & net.cloud_answers)
        floors = []
        if rows := self.floor_rows:
            floors = rows.entries(edge, task[:, None], rows.floors.cloud_accuracy[edge, task, None], net.weight[task])
        columns = self._add_flows(
            net.cloud_value[task],
            net.over_pools(net.site_demand)[edge, task] * (net.cascades.cloud_open[edge, task] if net.cascades else 1),
            self._proximal.center.cloud[edge, task] if self._proximal else None,
            (self._demand_rows[edge, task], 1.0),
            *((rows[edge], net.traffic[task]) for rows in (self._client_link_rows, self._cloud_link_rows)),
            (self._shared_rows[edge], net.shared_use[task]),
            *([(self.escalations.answer_rows[TO_CLOUD, edge, task], -1.0)] if self.escalations else ()),
            *floors,
        )
        return edge, task, columns

    def _add_flows(self, gain: Floats, most: Floats, center: Floats | None, *entries: Entry) -> Ints:
        """[segments, N] The columns of N flows. A proximal term splits each in two, below and above its center."""
        if center is None or self._proximal is None:
            return self.add_columns(gain, most, *entries)[None]
        center = np.minimum(center, most)
        # A unit that moves leaves one flow and joins another, and pays half at each. Refusing must never pay better.
        penalty = np.minimum(self._proximal.weight / 2, gain / 2)
        below = self.add_columns(gain + penalty, center, *entries)
        return np.stack([below, self.add_columns(gain - penalty, most - center, *entries)])


def _sending(net: Network, access_rows: Ints, link_rows: Ints, devices: Ints, tasks: Ints, flow: Floats) -> list[Entry]:
    """The entries in the [C, W] `access_link` and [E, W] `client_link` rows for N devices that send [N] flow up.

    The column that answers a query already charges `client_link` for one of usual size. So a client adds only what its
    own queries are larger by. An edge takes one charge back, since its `serve` column has paid for the query too.
    """
    traffic = flow[:, None] * net.traffic[tasks]
    at_edge = (devices >= net.clients)[:, None]
    client = np.where(at_edge[:, 0], 0, devices)
    factor = net.size_factor[client, tasks, None]
    return [
        (access_rows[client], traffic * factor * (net.restricted[client, None] & ~at_edge)),
        (link_rows[net.site[devices]], traffic * np.where(at_edge, -1, factor - 1)),
    ]
