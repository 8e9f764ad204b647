"""The `floor` and `refusal` rows of a program, with their `shortfall` and `excess` columns."""

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.program import Entry, Program, Solution
from tierwise_solver.network.floors import RISE, Floors


class FloorRows:
    """A program's rows are upper limits, so these lower limits have their signs turned."""

    def __init__(self, program: Program, floors: Floors) -> None:
        self.floors = floors
        self._has_floor, self._has_limit = floors.required > 0, floors.min_answered > 0  # [E, T] and [E]
        edge, task = np.nonzero(self._has_floor)
        pool = edge if floors.pool is None else floors.pool[edge]
        _, first, member = np.unique(pool * self._has_floor.shape[1] + task, return_index=True, return_inverse=True)
        rows = program.add_rows(-np.bincount(member, floors.required[edge, task]))
        penalty = floors.shortfall_penalty[edge, task][first]
        widths = [np.bincount(member, width) for width in np.diff(floors.steps[edge, task], prepend=0).T]
        for step, most in enumerate([*widths, np.full(len(rows), np.inf)]):
            program.add_columns(-penalty * (1 + RISE * step), most, (rows, -1.0))
        self.floor_rows = np.zeros(self._has_floor.shape, np.intp)
        self.floor_rows[edge, task] = rows[member]
        # Where edges share a row, another row without a limit adds up the right answers of each.
        self._tally_rows = self.floor_rows.copy()
        if floors.pool is not None:
            self._tally_rows[edge, task] = program.add_rows(np.full(len(edge), np.inf))

        rows = program.add_rows(-floors.min_answered[self._has_limit])
        program.add_columns(np.full(len(rows), -floors.excess_penalty), np.inf, (rows, -1.0))
        self.refusal_rows = np.zeros(len(self._has_limit), np.intp)
        self.refusal_rows[self._has_limit] = rows

    def entries(self, sites: Ints, tasks: Ints, correct: Floats, answered: Floats) -> list[Entry]:
        """For N columns at the [N] sites, with [N, 1 or T] tasks and right answers, and [N] weighted flow."""
        cell = sites[:, None], tasks
        correct = correct * self._has_floor[cell]
        tally = [] if self.floors.pool is None else [(self._tally_rows[cell], correct)]
        return [
            (self.floor_rows[cell], -correct),
            *tally,
            (self.refusal_rows[sites], -answered * self._has_limit[sites]),
        ]

    def duals(self, solution: Solution) -> tuple[Floats, Floats]:
        """Those of the [E, T] `floor` rows and the [E] `refusal` rows; 0 where there is no row."""
        return solution.duals[self.floor_rows] * self._has_floor, solution.duals[self.refusal_rows] * self._has_limit

    def decoupled(self, solution: Solution, demand: Floats) -> Floors:
        """The floors with each pool's row divided among its edges, in the way that the solution divides it."""
        if self.floors.pool is None:
            return self.floors
        return self.floors.decoupled(solution.activities[self._tally_rows] * self._has_floor, demand)
