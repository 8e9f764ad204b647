"""The restricted master problem: an LP over the columns found so far, whose duals price the next ones."""

from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.algorithms.refined.pool import Pool
from tierwise_solver.arrays import Bools, Floats, Ints
from tierwise_solver.deadline import Deadline
from tierwise_solver.lp.flow_program import FlowProgram
from tierwise_solver.lp.prices import Prices
from tierwise_solver.lp.program import Solution
from tierwise_solver.network.network import NOISE, Network


@dataclass(frozen=True)
class Columns:
    """N columns. Each is a device with an assignment, and flows that it has time to serve."""

    devices: Ints  # [N]
    models: Ints  # [N, T]
    flow: Floats  # [N, T]

    def only(self, rows: Bools) -> "Columns":
        return Columns(self.devices[rows], self.models[rows], self.flow[rows])


@dataclass(frozen=True)
class MasterSolution:
    solution: Solution
    prices: Prices  # for a relaxed device, `compute` is the dual of its convexity row


class Master:
    """The master problem, with columns for the listed `relaxed` devices.

    Their columns already respect compute, so each one's device row serves as its convexity row: the weights of its
    columns add up to at most 1.
    """

    def __init__(self, net: Network, pool: Pool, columns: Columns, relaxed: Ints) -> None:
        self.net, self.pool, self._relaxed = net, pool, relaxed
        self.program = FlowProgram(net)
        self.program.allow_primal_simplex()
        self._added: list[tuple[Ints, Columns]] = []  # each with its [N] numbers in the program
        self._add(columns)

    def pair_with(self, models: Ints) -> None:
        """From now on, value the clients' cascades by their curves with the edges' [E, T] models."""
        if self.net.cascades and self.program.escalations:
            paired = self.net.cascades.paired(models)
            self.net = replace(self.net, cascades=paired)
            self.program.escalations.pair_with(paired)

    def generate_columns(self, tolerance: float, rounds: int, deadline: Deadline) -> MasterSolution:
        """Solve, and add each device's best column from the pool, until the reduced costs sum to under `tolerance`."""
        current = self._solve(deadline)
        for _ in range(rounds):
            models, priced = self.pool.best(current.prices.opportunity_costs(self.net))
            reduced_costs = np.maximum(priced.profit - current.prices.compute, 0)[self._relaxed]
            if reduced_costs.sum() <= tolerance:
                break
            devices = self._relaxed[reduced_costs > tolerance / (10 * len(reduced_costs))]
            self._add(Columns(devices, models[devices], priced.flow[devices]))
            current = self._solve(deadline)
        return current

    def columns(self, latest: MasterSolution) -> tuple[Columns, Floats]:
        """All N columns so far, and their [N] weights in the latest solution."""
        numbers, added = zip(*self._added, strict=True)
        fields = (np.concatenate([getattr(part, name) for part in added]) for name in ("devices", "models", "flow"))
        return Columns(*fields), latest.solution.values[np.concatenate(numbers)]

    def rounded(self, latest: MasterSolution) -> Ints:
        """[D, T] Each device's assignment of the largest total weight; without any, its best in the pool."""
        columns, weights = self.columns(latest)
        used = weights > NOISE
        keys, group = np.unique(np.column_stack([columns.devices, columns.models])[used], axis=0, return_inverse=True)
        keys = keys[np.argsort(-np.bincount(group.ravel(), weights[used]), kind="stable")]
        devices, largest = np.unique(keys[:, 0], return_index=True)
        assignment = self.pool.best(latest.prices.opportunity_costs(self.net))[0]
        assignment[devices] = keys[largest, 1:]
        return assignment

    def _solve(self, deadline: Deadline) -> MasterSolution:
        solution = self.program.solve(deadline)
        return MasterSolution(solution, self.program.prices(solution))

    def _add(self, columns: Columns) -> None:
        net, program, devices, flow = self.net, self.program, columns.devices, columns.flow
        numbers = program.add_columns(
            (flow * net.values(devices, columns.models)).sum(1) - net.switching_costs(devices, columns.models),
            np.inf,
            *program.entries(devices, np.broadcast_to(np.arange(net.tasks), flow.shape), columns.models, flow),
            (program.compute_rows[devices], 1.0),
        )
        self._added.append((numbers, columns))
