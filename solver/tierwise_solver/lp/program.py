"""A linear or mixed-integer program on HiGHS: maximise, with every row an upper limit and every variable at least 0.

Columns can be added between solves, and each solve starts from the last basis. Three traps of highspy shape the code:
a call that fails only returns a status, and a later `run` then succeeds on the model without it; the time limit counts
all runs of one object together; and a child that is forked after a threaded solve hangs, so callers must spawn.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.lp.basis import Basis, Keys

MAX_COEFFICIENT = 1e12  # HiGHS refuses much larger ones

Entry = tuple[Ints, ArrayLike]  # for N columns: rows of the shape [N] or [N, any], and their coefficients

_Status = highspy.HighsModelStatus


class SolverError(RuntimeError):
    """HiGHS refused a program or could not solve it."""


@dataclass(frozen=True)
class Solution:
    values: Floats  # [columns]
    duals: Floats  # [rows] at least 0
    activities: Floats  # [rows] each row's left side
    objective: float
    basis: Basis | None = None


class Program:
    def __init__(self) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._set(output_flag=False, presolve="off", small_matrix_value=1e-12)
        self._row_keys, self._column_keys = Keys(), Keys()

    def add_rows(self, limit: ArrayLike, keys: Ints | None = None) -> Ints:
        """Add empty rows, and return their numbers in the shape of `limit`."""
        upper = np.asarray(limit, float)
        first, count = self._highs.getNumRow(), upper.size
        starts, lower = np.zeros(count, np.int32), np.full(count, -np.inf)
        _require(self._highs.addRows(count, lower, upper.ravel(), 0, starts, starts[:0], lower[:0]))
        self._row_keys.add(count, keys)
        return np.arange(first, first + count).reshape(upper.shape)

    def add_dense_rows(self, limit: Floats, columns: Ints, matrix: Floats) -> None:
        """Add N rows with [N] limits over existing columns, with an [N, columns] matrix."""
        row, entry = np.nonzero(matrix)
        starts, lower = row.searchsorted(np.arange(len(limit))).astype(np.int32), np.full(len(limit), -np.inf)
        entries = len(row), starts, columns[entry].astype(np.int32), matrix[row, entry]
        _require(self._highs.addRows(len(limit), lower, limit, *entries))
        self._row_keys.add(len(limit), None)

    def add_columns(self, gain: Floats, most: ArrayLike, *entries: Entry, keys: Ints | None = None) -> Ints:
        """Add N variables from 0 to `most`."""
        first, count = self._highs.getNumCol(), len(gain)
        if count:
            rows = np.column_stack([row for row, _ in entries])
            values = np.column_stack([np.broadcast_to(value, row.shape) for row, value in entries])
            present = values != 0
            sizes = present.sum(1)
            starts, upper = (sizes.cumsum() - sizes).astype(np.int32), np.full(count, most, float)
            matrix = int(sizes.sum()), starts, rows[present].astype(np.int32), values[present].astype(float)
            _require(self._highs.addCols(count, -gain, np.zeros(count), upper, *matrix))
            self._column_keys.add(count, keys)
        return np.arange(first, first + count)

    def limit_rows(self, rows: Ints, limit: ArrayLike) -> None:
        lower, upper = np.full(len(rows), -np.inf), np.full(len(rows), limit, float)
        _require(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper))  # type: ignore[attr-defined]

    def limit_columns(self, columns: Ints, most: ArrayLike) -> None:
        lower, upper = np.zeros(len(columns)), np.full(len(columns), most, float)
        _require(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))

    def change_gains(self, columns: Ints, gain: Floats) -> None:
        _require(self._highs.changeColsCost(len(columns), columns.astype(np.int32), -gain))

    def change_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Give N entries of the matrix other values. A value of 0 stands for an entry that does not exist."""
        for at in np.flatnonzero(values):
            _require(self._highs.changeCoeff(int(rows[at]), int(columns[at]), float(values[at])))

    def allow_primal_simplex(self) -> None:
        """Let HiGHS choose its simplex. After columns are added the basis stays feasible, so the primal is quicker."""
        self._set(simplex_strategy=0)

    def solve(self, deadline: Deadline, warm_start: Solution | None = None) -> Solution:
        """The optimum, from the `warm_start` of a like program. There is one, as no flow at all is feasible."""
        if not self._highs.getNumCol():
            none = np.zeros(self._highs.getNumRow())
            return Solution(np.zeros(0), none, none, 0.0)
        keys = self._row_keys.all(), self._column_keys.all()
        if warm_start and warm_start.basis:
            _require(self._highs.setBasis(warm_start.basis.moved_to(*keys)))
        status = self._run(deadline)
        if status not in (_Status.kOptimal, _Status.kTimeLimit):  # a warm basis can be ill-conditioned: start afresh
            self._highs.clearSolver()
            self._set(presolve="on")
            status = self._run(deadline)
            self._set(presolve="off")
        if status == _Status.kTimeLimit:
            deadline.miss()
            raise OutOfTimeError
        solution = self._highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            raise SolverError(f"HiGHS ended with {status.name}")
        values, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        objective, basis = -self._highs.getObjectiveValue(), Basis(self._highs.getBasis(), *keys)
        return Solution(values.clip(0), duals.clip(0), np.array(solution.row_value), objective, basis)

    def solve_integer(self, columns: Ints, gap: float, deadline: Deadline) -> tuple[Floats | None, float]:
        """With `columns` as integers: the best values found, if any, and a bound on the objective."""
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, np.uint8)
        _require(self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds))
        self._set(presolve="on", mip_rel_gap=gap)
        status = self._run(deadline)
        if status == _Status.kTimeLimit:
            deadline.miss()
        elif status != _Status.kOptimal:
            return None, np.inf
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return np.array(self._highs.getSolution().col_value) if found else None, -info.mip_dual_bound

    def _run(self, deadline: Deadline) -> highspy.HighsModelStatus:
        deadline.check()
        self._set(time_limit=self._highs.getRunTime() + deadline.left)  # HiGHS counts all runs of one object
        self._highs.run()
        return self._highs.getModelStatus()

    def _set(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value))


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program")
