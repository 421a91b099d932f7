"""A builder for mixed-integer programs, which adds variables as arrays and solves with HiGHS."""

import math
from collections.abc import Iterable
from threading import Event
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

Variables = NDArray[np.int64]
Term = tuple[ArrayLike, Variables]
"""A term in a batch of linear constraints: a coefficient and a variable for each constraint."""
_LARGE = 5000
"""The variable count above which simplex gets a cancel callback, which only slows small models."""


class SolverLimits(NamedTuple):
    time_s: float = 60.0
    gap: float = 1e-6
    threads: int = 0
    """The HiGHS thread count, or 0 for automatic. All solves from one thread must use the same."""
    stop: Event | None = None


class Solution(NamedTuple):
    values: NDArray[np.float64]
    duals: NDArray[np.float64]
    """The dual value of each constraint row, with the integer variables fixed."""
    objective: float
    bound: float
    is_optimal: bool
    solver_s: float


class OutOfTimeError(Exception):
    """No solution was found in time, though there may be one."""


class Program:
    def __init__(self) -> None:
        self._columns: list[NDArray[np.float64]] = []
        self._rows: list[NDArray[np.float64]] = []
        self._entries: list[tuple[Variables, Variables, NDArray[np.float64]]] = []
        self._width = self._height = 0

    def variables(
        self,
        count: int,
        lowest: ArrayLike = 0.0,
        highest: ArrayLike = math.inf,
        cost: ArrayLike = 0.0,
        *,
        whole: bool = False,
    ) -> Variables:
        self._columns.append(_table(count, lowest, highest, cost, whole))
        self._width += count
        return np.arange(self._width - count, self._width)

    def require(
        self, terms: Iterable[Term], lowest: ArrayLike = -math.inf, highest: ArrayLike = math.inf
    ) -> Variables:
        """Add a batch of constraints, `lowest <= sum of terms <= highest`. Return their indexes."""
        terms = list(terms)
        rows = np.arange(self._height, self._height + len(terms[0][1]))
        for coefficients, variables in terms:
            self._entries.append((rows, variables, _table(len(rows), coefficients)[0]))
        self._rows.append(_table(len(rows), lowest, highest))
        self._height += len(rows)
        return rows

    def solver(self, limits: SolverLimits) -> highspy.Highs:
        lowest, highest, costs, whole = np.hstack(self._columns)
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        cells, places = np.unique(rows * self._width + columns, return_inverse=True)
        program = highspy.HighsLp()
        program.num_col_, program.num_row_ = self._width, self._height
        program.col_lower_, program.col_upper_, program.col_cost_ = lowest, highest, costs
        program.row_lower_, program.row_upper_ = np.hstack(self._rows)
        program.integrality_ = [highspy.HighsVarType(int(it)) for it in whole]
        matrix = program.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = np.searchsorted(cells // self._width, np.arange(self._height + 1)).tolist()
        matrix.index_ = (cells % self._width).tolist()
        matrix.value_ = np.bincount(places, coefficients).tolist()
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", limits.time_s)
        highs.setOptionValue("mip_rel_gap", limits.gap)
        highs.setOptionValue("threads", limits.threads)
        highs.passModel(program)
        if stop := limits.stop:

            def interrupt_if_stopped(event: Any) -> None:
                if stop.is_set():
                    event.interrupt()

            highs.cbMipInterrupt.subscribe(interrupt_if_stopped)
            if self._width > _LARGE:
                highs.cbSimplexInterrupt.subscribe(interrupt_if_stopped)
        return highs

    def solve(self, limits: SolverLimits) -> Solution | None:
        """Solve the program, or return None if it is infeasible."""
        highs, statuses = self.solver(limits), highspy.HighsModelStatus
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return None
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            raise OutOfTimeError
        integers = np.flatnonzero(np.hstack(self._columns)[3])
        bound = info.mip_dual_bound if len(integers) else info.objective_function_value
        if len(integers):
            # Fix the integers and solve again, to get duals and stop "off" units leaking power.
            held = np.round(np.array(highs.getSolution().col_value)[integers])
            highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8))
            highs.changeColsBounds(len(integers), integers, held, held)
            highs.setOptionValue("time_limit", math.inf)
            highs.run()
        solution = highs.getSolution()
        return Solution(
            np.array(solution.col_value),
            np.array(solution.row_dual),
            highs.getObjectiveValue(),
            bound,
            status == statuses.kOptimal,
            highs.getRunTime(),
        )


def _table(count: int, *lines: ArrayLike) -> NDArray[np.float64]:
    table = np.empty((len(lines), count))
    for at, line in enumerate(lines):
        table[at] = line
    return table
