"""The pricing subproblem: what a device would serve if it paid the dual prices for each unit of flow.

For a given assignment that is a fractional knapsack over the device's time. Over all assignments it needs a search.
"""

from dataclasses import dataclass

import numpy as np

from tierwise_solver.algorithms.refined.beam import LinearEstimates
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.prices import Costs
from tierwise_solver.network.network import Network

MULTIPLIER_FACTORS = np.array([0.0, 0.5, 1.0, 2.0])  # [G] the prices of time to try, as multiples of a first guess
_MIN_MULTIPLIER = 0.1  # the least first guess, as a share of the most that the device could earn


@dataclass(frozen=True)
class Priced:
    """The optimal flows of N candidates at some prices."""

    profit: Floats  # [N] after opportunity costs and switching costs; -inf if set-up alone overruns the device's time
    flow: Floats  # [N, T]
    time_price: Floats  # [N] the knapsack's dual: what the device's whole time is worth at the margin


@dataclass(frozen=True)
class Candidates:
    """N pairs of a device and an assignment, with the coefficients of their knapsacks."""

    devices: Ints  # [N]
    models: Ints  # [N, T]
    values: Floats  # [N, T] of a unit of flow
    times: Floats  # [N, T] for a unit of flow
    spare_time: Floats  # [N] after set-up
    switching_costs: Floats  # [N]
    max_flow: Floats  # [N, T]

    @classmethod
    def of(cls, net: Network, devices: Ints, models: Ints) -> "Candidates":
        values, times = net.values(devices, models), np.maximum(net.times(devices, models), 1e-30)
        spare = 1 - net.setups(devices, models).sum(1)
        return cls(devices, models, values, times, spare, net.switching_costs(devices, models), net.max_flow[devices])

    def price(self, costs: Costs) -> Priced:
        """Solve the knapsacks at these opportunity costs: serve the tasks of the best margin for their time."""
        margin = self.values - costs.of(self.devices, self.models)
        flow = self.max_flow * (margin > 0)
        time_price = np.zeros(len(flow))
        short = np.flatnonzero(np.einsum("nt,nt->n", flow, self.times) > self.spare_time)  # cannot serve all that pays
        if len(short):
            rows = short[:, None]
            order = np.argsort(-margin[short] / self.times[short])
            times, wanted = self.times[rows, order], flow[rows, order]
            used = (wanted * times).cumsum(1)
            left = np.repeat(self.spare_time[rows], order.shape[1], 1)
            left[:, 1:] -= used[:, :-1]
            flow[rows, order] = np.minimum(np.maximum(left, 0) / times, wanted)
            critical = order[np.arange(len(short)), (used > self.spare_time[rows]).argmax(1)]  # the task that is split
            time_price[short] = np.maximum(margin[short, critical], 0) / self.times[short, critical]
        profit = np.einsum("nt,nt->n", flow, margin) - self.switching_costs
        return Priced(np.where(self.spare_time < 0, -np.inf, profit), flow, time_price)


def profit_bounds(net: Network, devices: Ints, models: Ints, costs: Costs, time_price: Floats) -> LinearEstimates:
    """Upper bounds on the profit of any assignment of M models to N devices of one tier, at these opportunity costs.

    Relaxing a device's time with a Lagrange multiplier makes its profit a sum over tasks. Every multiplier gives a
    bound, and those near the [N] `time_price` of its best assignment so far tend to give tight ones.
    """
    site, allowed = net.site[devices, None], net.allowed[devices[:, None], models]
    margins = net.value_table(devices, models) - costs.table(devices, models)
    margins = np.ascontiguousarray(margins.transpose(2, 0, 1))  # [T, N, M]
    # An assignment with time to spare has a time price of 0, which would bound the heavier ones badly.
    most = ((margins * allowed).max(2) * net.max_flow[devices].T).sum(0)
    multipliers = np.outer(MULTIPLIER_FACTORS, np.maximum(time_price, _MIN_MULTIPLIER * most))  # [G, N]
    price = multipliers[:, :, None]
    gains = margins[:, None] - price * net.time_table(devices, models).transpose(2, 0, 1)[:, None]  # [T, G, N, M]
    np.maximum(gains, 0, out=gains)
    gains *= net.max_flow[devices].T[:, None, :, None]
    if devices[0] >= net.clients:
        gains -= price * net.setup[site, models]
    return LinearEstimates(devices, models, gains, multipliers)
