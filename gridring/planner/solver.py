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
_LONG_SEARCH_NODES = 2000


class SolverLimits(NamedTuple):
    time_s: float = 60.0
    gap: float = 1e-4
    """The search ends within this fraction of the best possible cost."""
    late_gap: float = 5e-3
    """The gap that is enough once a search is long. By then the solver mostly has its best plan,
    and lacks only the proof. Length counts in nodes, so that every computer gives the same plan."""
    threads: int = 0
    """The HiGHS thread count, or 0 for automatic. All solves from one thread must use the same."""
    stop: Event | None = None
    is_small: bool = False
    """Whether to search without solving sub-problems for ideas, which only slows a small tree."""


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
        whole: ArrayLike = False,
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

    def copy(self) -> "Program":
        other = Program()
        other._columns, other._rows = [*self._columns], [*self._rows]
        other._entries, other._width, other._height = [*self._entries], self._width, self._height
        return other

    def relaxed(self, freed: Variables) -> "Program":
        """Return a copy in which these variables need not be whole."""
        other, columns = self.copy(), np.hstack(self._columns)
        columns[3, freed], other._columns = 0, [columns]
        return other

    def fractional(self, nudges: Iterable[Term] = ()) -> "Program":
        """Return a copy with no whole variables, and with small extra costs that decide ties."""
        (columns,) = (other := self.relaxed(np.arange(self._width)))._columns
        for extra, variables in nudges:
            columns[2, variables] += extra
        return other

    def solver(self, limits: SolverLimits) -> highspy.Highs:
        lowest, highest, costs, whole = np.hstack(self._columns)
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        cells, places = np.unique(rows * self._width + columns, return_inverse=True)
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", limits.time_s)
        highs.setOptionValue("mip_rel_gap", limits.gap)
        highs.setOptionValue("threads", limits.threads)
        for heuristic in ("rens", "rins", "root_reduced_cost") if limits.is_small else ():
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        row_lowest, row_highest = np.hstack(self._rows)
        highs.passModel(
            *(self._width, self._height, len(cells)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(costs, lowest, highest, row_lowest, row_highest),
            np.searchsorted(cells // self._width, np.arange(self._height)).astype(np.int32),
            (cells % self._width).astype(np.int32),
            np.bincount(places, coefficients).astype(np.float64),
            whole.astype(np.int32),
        )
        if not whole.any() and not limits.stop:
            return highs

        def interrupt_if_stopped(event: Any) -> None:
            if limits.stop and limits.stop.is_set():
                event.interrupt()

        def interrupt_if_near_enough(event: Any) -> None:
            if _is_near_enough(event.data_out, limits):
                event.interrupt()

        highs.cbMipInterrupt.subscribe(interrupt_if_stopped)
        highs.cbMipInterrupt.subscribe(interrupt_if_near_enough)
        if limits.stop and self._width > _LARGE:
            highs.cbSimplexInterrupt.subscribe(interrupt_if_stopped)
        return highs

    def solve(self, limits: SolverLimits, known: Solution | None = None) -> Solution | None:
        """Solve the program, or return None if it is infeasible. `known` is a solution to beat."""
        highs, statuses = self.solver(limits), highspy.HighsModelStatus
        if known:
            highs.setSolution(self._width, np.arange(self._width, dtype=np.int32), known.values)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return None
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            raise OutOfTimeError
        is_optimal = status == statuses.kOptimal or _is_near_enough(info, limits)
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
            is_optimal,
            highs.getRunTime(),
        )

    def polished(
        self, known: Solution, freed: Variables, nudges: Iterable[Term], limits: SolverLimits
    ) -> Solution | None:
        """Solve again with small extra costs that decide ties, and with the whole variables fixed
        as in `known`, apart from `freed`. The objective that is returned leaves those costs out."""
        (columns,) = (program := self.relaxed(freed))._columns
        costs, is_held = columns[2].copy(), columns[3] > 0
        columns[:2, is_held], columns[3] = np.round(known.values[is_held]), 0
        for extra, variables in nudges:
            columns[2, variables] += extra
        if not (found := program.solve(limits._replace(time_s=math.inf))):
            return None
        return known._replace(
            values=found.values,
            duals=found.duals,
            objective=float(costs @ found.values),
            solver_s=known.solver_s + found.solver_s,
        )


def _is_near_enough(search: Any, limits: SolverLimits) -> bool:
    return bool(search.mip_node_count >= _LONG_SEARCH_NODES and search.mip_gap <= limits.late_gap)


def _table(count: int, *lines: ArrayLike) -> NDArray[np.float64]:
    table = np.empty((len(lines), count))
    for at, line in enumerate(lines):
        table[at] = line
    return table
