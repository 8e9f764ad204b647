"""Plan some edges under an association, and read off what each edge is worth and what its budgets are worth."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tierwise_solver.arrays import NO_MODEL, Bools, Floats, Ints
from tierwise_solver.edge_choice.groups import Group
from tierwise_solver.edge_choice.inputs import Permitted
from tierwise_solver.model.options import Options, Running
from tierwise_solver.model.plan import Plan
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.flows import Flows
from tierwise_solver.network.network import NOISE, Network
from tierwise_solver.network.scaling import network_of
from tierwise_solver.postprocess.shares import Shares
from tierwise_solver.replan.running_models import RunningModels
from tierwise_solver.solver import solve_trial


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """In the units of the whole problem's network. The devices that were left out have no models and no flow."""

    net: Network
    models: Ints  # [D, T] as the routes name them
    flows: Flows
    gains: Floats  # [D, T] what each route's cascade adds
    values: Floats  # [E] of each edge with its clients, less the cost of loading models
    floor_costs: Floats  # [E] each edge's part of what its site's missed floors count against the association
    loads: Bools  # [E] whether the edge loads a model that has a cost
    cloud_use: Floats  # [E, S] of the shared budgets
    prices: Floats  # [E, 3] of an edge's whole time, and of a unit of its client link and of its cloud link
    rents: Floats  # [E, 3] those budgets at those prices
    use: Floats  # [E, 3] the share of them that is used
    shared_price: Floats  # [S] of a unit of each shared budget
    shared: Floats  # [S] the part of them that these edges had
    timed_out: bool


class Trials:
    def __init__(self, problem: Problem, permitted: Permitted, running: Running | None) -> None:
        self._problem, self._permitted, self._running = problem, permitted, running
        net = network_of(problem, any_edge=True)
        self.net = replace(net, switching=RunningModels(net, running).net.switching) if running else net
        self.direction = int((net.demand.sum(0) @ net.traffic).argmax())  # the busier one, up or down
        # [E, S] What each edge takes of the shared budgets while it is left out.
        self.cloud_use = np.zeros((net.edges, len(net.shared)))
        if running:
            self.cloud_use = Shares.of(running.plan).flows(net).cloud @ net.shared_use

    def networks_by_position(self, groups: list[Group]) -> list[Network]:
        """For each position in a group: a network with the own links of all clients to the edge at that position."""
        positions = range(max(len(group.edges) for group in groups))
        if self._permitted.access is None:
            return [self.net for _ in positions]
        networks = []
        for position in positions:
            client_edge = self._problem.client_edge.copy()
            for group in groups:
                client_edge[group.clients] = group.edges[position % len(group.edges)]
            networks.append(network_of(self._permitted.under(self._problem, client_edge), any_edge=True))
        return networks

    def run(self, client_edge: Ints, edges: Bools, options: Options) -> Trial:
        """Plan the [E] edges and the clients that the [C] association gives them."""
        problem = self._permitted.under(self._problem, client_edge)
        net = replace(network_of(problem, any_edge=True), switching=self.net.switching)
        devices, left = edges[problem.site], (net.shared - self.cloud_use[~edges].sum(0)).clip(0)
        share = np.divide(left, net.shared, out=np.zeros_like(left), where=net.shared > 0)
        part = replace(problem.at_sites(edges), shared_link_limit=problem.limits[-1] * share[self.direction])
        if len(share) > net.directions:
            part = replace(part, max_spend=problem.max_spend * share[-1])
        total = float((net.site_demand[edges] @ net.weight).sum())
        result = solve_trial(part, options, self._running_part(client_edge, devices, net.total / (total or 1.0)))

        models, shares = net.empty_assignment(), np.zeros((3, net.devices, net.tasks))
        models[devices] = result.plan.model
        shares[:, devices] = result.plan.local, result.plan.upstream, result.plan.escalated
        flows = Shares(*shares).flows(net)
        serving = np.where(flows.tried > 0, models, NO_MODEL)
        rents, prices = np.zeros((net.edges, 3)), result.prices
        rents[edges] = total * np.column_stack([prices.compute[part.clients :], prices.client_link, prices.cloud_link])
        use, used = np.zeros((net.edges, 3)), result.evaluation
        use[edges] = (
            np.column_stack([used.compute[part.clients :], used.client_link, used.cloud_link]) / part.utilization
        )
        sizes = np.column_stack([np.ones(net.edges), net.client_link, net.cloud_link])
        costly = net.loaded(serving) * (net.switching.load if net.switching else 0) > 0
        shared_rents = np.zeros_like(left)
        shared_rents[self.direction], shared_rents[net.directions :] = prices.shared_cloud_link, prices.spend
        # A missed floor costs all that its site could earn, so an association that meets it always wins.
        floor_costs, asked = np.zeros(net.edges), net.site_demand[edges] @ net.weight * (1 + problem.shed_penalty)
        floor_costs[edges] = asked * ((used.shortfall > 0) + used.shortfall).sum(1)
        return Trial(
            floor_costs=floor_costs,
            net=net,
            models=models,
            flows=flows,
            gains=flows.gains(net, serving),
            values=flows.site_values(net, serving),
            loads=np.asarray(costly[net.clients :].any(1)),
            cloud_use=flows.cloud @ net.shared_use,
            prices=rents / sizes.clip(NOISE),
            rents=rents,
            use=use,
            shared_price=shared_rents * total / left.clip(NOISE),
            shared=left,
            timed_out=result.timed_out,
        )

    def _running_part(self, client_edge: Ints, devices: Bools, scale: float) -> Running | None:
        """The running plan of the [D] devices. Their objective is `scale` times their part of the whole one."""
        if not (running := self._running):
            return None
        moved = np.append(client_edge != self._problem.client_edge, np.zeros(self._problem.edges, bool))
        plan = replace(running.plan, escalated=running.plan.escalated * ~moved[:, None])
        part = Plan(**{field.name: getattr(plan, field.name)[devices] for field in fields(Plan)})
        return replace(running, plan=part, load_cost=running.load_cost[devices] * scale, max_changes=None)
