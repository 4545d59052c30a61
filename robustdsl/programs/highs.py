"""A growing LP or MILP held in HiGHS."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.programs import work
from robustdsl.programs.gearing import HARMLESS, gear, gear_up, is_faint
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution
from robustdsl.programs.verdict import Runner, check

_BASIS = highspy.HighsBasisStatus
# HiGHS 1.16.1 can crash the process when a restart leaves an empty LP. That takes a small MILP, which gains little
# from restarts.
_FEWEST_ENTRIES_TO_RESTART = 3_000
# As in HiGHS.
_COMPLETION_NODES = 500
_EXACT = Accuracy()


class Program:
    """Minimise a linear cost over bounded columns and two-sided rows. An LP restarts from its last basis."""

    def __init__(self, clock: Clock | None = None) -> None:
        self.clock = clock or Clock.ambient()
        self.integer: Mask = np.zeros(0, dtype=bool)
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        # Each column's largest coefficient: of all, of those that a MILP drops, and of those that any run drops.
        self._steepness: Floats = np.zeros(0)
        self._faint: Floats = np.zeros(0)
        self._dropped: Floats = np.zeros(0)
        self._cost_rows: list[int] = []
        self._is_wide = False
        self._tuning: dict[str, Any] = {}
        self._basis_aside: Any = None
        # The type stubs of highspy lack some of its methods.
        self._highs: Any = highspy.Highs()
        self._runner = Runner(self._highs)
        self._runner.set_options(
            output_flag=False,
            small_matrix_value=tolerances.SMALLEST_COEFFICIENT,
            large_matrix_value=math.inf,
        )

    @property
    def width(self) -> int:
        return len(self.integer)

    @property
    def height(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def entries(self) -> int:
        return int(self._highs.getNumNz())

    @property
    def starts_inside(self) -> bool:
        """Whether an LP that has no basis yet, or the first LP of a MILP, is solved by the interior point method."""
        return self._runner.starts_inside

    @starts_inside.setter
    def starts_inside(self, inside: bool) -> None:
        self._runner.starts_inside = inside

    @property
    def is_steep(self) -> bool:
        """Whether an integer has a coefficient that HiGHS cannot be trusted with."""
        return self._is_wide and bool((self._steepness[self.integer] > tolerances.STEEP).any())

    @property
    def needs_gears(self) -> bool:
        """Whether it is steep, or a MILP that would drop a coefficient whose column can make it matter."""
        if not self._is_wide or not self._runner.is_mixed:
            return False
        faint = np.flatnonzero(self._faint)
        reach = np.maximum(-self.lower[faint], self.upper[faint])
        return self.is_steep or bool((self._faint[faint] * reach > tolerances.LP_LAST_RESORT).any())

    def is_whole(self, values: Floats, integrality: float) -> bool:
        """Whether rounding the integers moves none of them, and no row, by more than a solver's tolerance would."""
        return bool((self.leaks(values)[self.integer] <= integrality).all())

    def leaks(self, values: Floats) -> Floats:
        """By how much rounding each column would move it, or a row."""
        return abs(values - np.round(values)) * np.maximum(self._steepness / HARMLESS, 1.0)

    def add_columns(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, integer: ArrayLike = False
    ) -> Indices:
        lows, highs, costs, whole = np.broadcast_arrays(np.atleast_1d(lower), upper, cost, integer)
        added = np.arange(self.width, self.width + len(lows))
        none = np.zeros(0, dtype=np.int32)
        numbers = (_doubles(costs), _doubles(lows), _doubles(highs))
        check(self._highs.addCols(len(added), *numbers, 0, none, none, np.zeros(0)))
        self.integer = np.concatenate([self.integer, np.zeros(len(added), dtype=bool)])
        self.lower, self.upper = np.concatenate([self.lower, lows]), np.concatenate([self.upper, highs])
        self._steepness, self._faint, self._dropped = (
            np.append(old, np.zeros(len(added))) for old in (self._steepness, self._faint, self._dropped)
        )
        if whole.any():
            self.set_integer(added[whole.astype(bool)], True)
        return added

    def add_rows(
        self, matrix: Any, lower: ArrayLike, upper: ArrayLike, columns: Indices | None = None, is_cost: bool = False
    ) -> Indices:
        """Add `lower <= matrix @ x[columns] <= upper`. No two entries of a row may share a column.

        In a row that `is_cost`, a large coefficient is a price, and what leaks through it is as small a share.
        """
        matrix = sp.csr_array(matrix)
        count, first = matrix.shape[0], self._highs.getNumRow()
        indices = matrix.indices if columns is None else columns[matrix.indices]
        sides = (_doubles(np.broadcast_to(lower, count)), _doubles(np.broadcast_to(upper, count)))
        entries = (_ints(matrix.indptr[:-1]), _ints(indices), _doubles(matrix.data))
        check(self._highs.addRows(count, *sides, matrix.nnz, *entries))
        self.clock.count(work.of_stating(matrix.nnz))
        sizes = abs(matrix.data)
        if is_cost:
            self._cost_rows += range(first, first + count)
        elif sizes.max(initial=0.0) > HARMLESS:
            np.maximum.at(self._steepness, indices, sizes)
            self._is_wide |= bool(sizes.max() > tolerances.STEEP)
        if (small := is_faint(sizes)).any():
            dropped = sizes <= tolerances.SMALLEST_COEFFICIENT
            np.maximum.at(self._faint, indices, sizes * (small & ~dropped))
            np.maximum.at(self._dropped, indices, sizes * dropped)
            self._is_wide = True
        return np.arange(first, first + count)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        check(self._highs.changeColsBounds(len(columns), _ints(columns), _doubles(lower), _doubles(upper)))
        self.lower[columns], self.upper[columns] = lower, upper

    def set_sides(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        check(self._highs.changeRowsBounds(len(rows), _ints(rows), _doubles(lower), _doubles(upper)))

    def set_costs(self, costs: Floats, offset: float = 0.0) -> None:
        """Replace the objective. Columns beyond `costs` cost nothing."""
        self._runner.set_costs(costs, offset)

    def set_integer(self, columns: Indices, integer: bool) -> None:
        kinds = np.full(len(columns), int(integer), dtype=np.uint8)
        check(self._highs.changeColsIntegrality(len(columns), _ints(columns), kinds))
        self.integer[columns] = integer
        self._runner.is_mixed = bool(self.integer.any())

    def forget(self) -> None:
        """Let the next solve start cold."""
        self._highs.clearSolver()

    def skip_heuristics(self) -> None:
        """For a small MILP that is solved often, where they take longer than the search."""
        self._tune(
            mip_heuristic_run_feasibility_jump=False,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
        )

    def branch_plainly(self) -> None:
        """For a small MILP that is solved often, where nodes are cheaper than the cuts and trials that spare them."""
        self.skip_heuristics()
        self._tune(
            mip_pscost_minreliable=0,
            mip_allow_cut_separation_at_nodes=False,
            mip_allow_restart=False,
            mip_pool_soft_limit=1,
            mip_detect_symmetry=False,
        )

    @contextmanager
    def relaxing(self, columns: Indices, values: Floats | None = None) -> Iterator[None]:
        """For a while, let these integer columns be fractional, or hold them at `values`."""
        bounds = self.lower[columns], self.upper[columns]
        self.set_integer(columns, False)
        if values is not None:
            self.set_bounds(columns, values, values)
        with self._runner.changed():
            yield
        self.set_bounds(columns, *bounds)
        self.set_integer(columns, True)

    @contextmanager
    def basis_aside(self) -> Iterator[None]:
        """For an LP that has two objectives in turn, so that each starts from its own last basis."""
        self._swap_basis()
        yield
        self._swap_basis()

    def _swap_basis(self) -> None:
        basis, self._basis_aside = self._basis_aside, self._highs.getBasis()
        if basis is not None and basis.valid:
            columns, rows = basis.col_status, basis.row_status
            bounded = np.isfinite([self.lower, self.upper]).T[len(columns) :].tolist()
            basis.col_status = columns + [
                _BASIS.kLower if a else _BASIS.kUpper if b else _BASIS.kZero for a, b in bounded
            ]
            basis.row_status = rows + [_BASIS.kBasic] * (self._highs.getNumRow() - len(rows))
            check(self._highs.setBasis(basis))

    def solve(self, accuracy: Accuracy = _EXACT, start: Floats | None = None, review: Review | None = None) -> Solution:
        """Solve, or stop at the clock with what is known. `start` may hold NaN where it is silent."""
        if self.needs_gears:
            return self._solve_geared(accuracy)
        start = self._completed(start, accuracy) if self._runner.is_mixed and start is not None else None
        self._runner.review = review if self._runner.is_mixed else None
        try:
            solution = self._solve(accuracy, start)
        finally:
            self._runner.review = None
        if (
            self._runner.is_mixed
            and solution.values is not None
            and not self.is_whole(self._raw(), accuracy.integrality)
        ):
            return self._solve_geared(accuracy) if solution.outcome is Outcome.OPTIMAL else solution
        return solution

    def _completed(self, start: Floats, accuracy: Accuracy) -> Floats | None:
        """With a value for each integer. HiGHS would find the rest by a MILP, and report its bound as this one's."""
        known = np.flatnonzero(self.integer & ~np.isnan(start))
        if len(known) in (0, self.integer.sum()):
            return start if len(known) else None
        held = np.clip(start[known], self.lower[known], self.upper[known])
        with self.relaxing(known, held):
            return self._solve(replace(accuracy, nodes=_COMPLETION_NODES), None).values

    def _solve_geared(self, accuracy: Accuracy) -> Solution:
        arrays, program = self.arrays(), Program(self.clock)
        watched = np.isin(np.arange(arrays["matrix"].shape[0]), self._cost_rows, invert=True)
        bounds = np.array([self.lower, self.upper])
        geared = gear(arrays["matrix"], np.array(arrays["sides"]).T, bounds, self.integer, watched)
        program.add_columns(self.lower, self.upper, integer=self.integer)
        program.add_columns(np.full(len(geared.tops), -np.inf), geared.tops, integer=True)
        geared = gear_up(geared)
        program.add_columns(np.full(geared.matrix.shape[1] - program.width, -np.inf), np.inf)
        program.add_rows(geared.matrix, geared.lower, geared.upper, is_cost=True)
        program.set_costs(np.array(arrays["costs"]), arrays["offset"])
        # Presolve would take the gears out again.
        program._runner.presolves = False
        solution = program._solve(accuracy, None)
        return solution if solution.values is None else replace(solution, values=solution.values[: self.width])

    def _solve(self, accuracy: Accuracy, start: Floats | None) -> Solution:
        if is_mixed := self._runner.is_mixed:
            self._runner.set_options(
                mip_rel_gap=accuracy.rel_gap,
                mip_abs_gap=accuracy.abs_gap,
                mip_max_nodes=accuracy.nodes,
                mip_feasibility_tolerance=accuracy.integrality,
                mip_allow_restart=self._tuning.get("mip_allow_restart", self.entries >= _FEWEST_ENTRIES_TO_RESTART),
            )
            self._runner.wide_integers = int((self.upper - self.lower > work.WIDE_RANGE)[self.integer].sum())
            if start is not None:
                known = np.flatnonzero(~np.isnan(start))
                self._highs.setSolution(len(known), _ints(known), start[known])
        outcome = self._runner.settle(self.clock, self._stands_up, accuracy.cutoff if is_mixed else math.inf)
        if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return Solution(outcome)
        info = self._highs.getInfo()
        if outcome is Outcome.STOPPED and not (self._runner.had_true_costs and info.valid):
            return Solution(outcome)
        found = outcome is Outcome.OPTIMAL or (is_mixed and info.primal_solution_status == 2)
        objective = self._objective() if found else math.inf
        # HiGHS leaves `mip_dual_bound` at 0 on an LP.
        bound = min(info.mip_dual_bound, objective, accuracy.cutoff) if is_mixed else objective if found else -math.inf
        return Solution(outcome, objective, bound, self.values() if found else None)

    def finish(self, accuracy: Accuracy = _EXACT, start: Floats | None = None) -> Solution:
        """Solve to the end, or raise when the clock runs out."""
        solution = self.solve(accuracy, start)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTimeError
        return solution

    def minimum(self) -> float:
        """The value of an LP, infinite if it has none, at the least cost per call."""
        outcome = self._runner.settle(self.clock, self._stands_up)
        if outcome is Outcome.OPTIMAL:
            return self._objective()
        if outcome is Outcome.STOPPED:
            raise OutOfTimeError
        return math.inf if outcome is Outcome.INFEASIBLE else -math.inf

    def values(self) -> Floats:
        values = self._raw()
        return np.where(self.integer, np.round(values), values) + 0.0

    def duals(self) -> Floats:
        """After an LP: the rate at which its value grows as both sides of each row rise."""
        return np.array(self._highs.getSolution().row_dual) if self.width else np.zeros(self._highs.getNumRow())

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def is_infeasible(self) -> bool:
        return self.finish().outcome is Outcome.INFEASIBLE and self.confirms_infeasibility()

    def confirms_infeasibility(self) -> bool:
        """Ask again without presolve, which is where false infeasibility has been reported."""
        self.forget()
        presolves, self._runner.presolves, self.starts_inside = self._runner.presolves, False, False
        try:
            with self._runner.without_costs():
                return self.finish().outcome is Outcome.INFEASIBLE
        finally:
            self._runner.presolves = presolves

    def relaxation(self) -> "Program":
        """A copy in which no column is integer."""
        self.copy_to(copy := Program(self.clock))
        copy.set_integer(np.flatnonzero(self.integer), False)
        return copy

    def copy_to(self, empty: "Program") -> None:
        check(empty._highs.passModel(self._highs.getLp()))
        empty.integer, empty.lower, empty.upper = self.integer.copy(), self.lower.copy(), self.upper.copy()
        empty._steepness, empty._dropped, empty._is_wide = self._steepness.copy(), self._dropped.copy(), self._is_wide
        empty.starts_inside, empty._runner.is_mixed = self.starts_inside, self._runner.is_mixed
        empty._faint, empty._cost_rows = self._faint.copy(), list(self._cost_rows)
        empty._tune(**self._tuning)

    def arrays(self) -> dict[str, Any]:
        """The whole program, for another solver."""
        self._highs.ensureRowwise()
        lp = self._highs.getLp()
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        return {
            "matrix": sp.csr_array(entries, shape=(lp.num_row_, lp.num_col_)),
            "sides": list(zip(lp.row_lower_, lp.row_upper_, strict=True)),
            "costs": list(lp.col_cost_),
            "offset": lp.offset_,
        }

    def _objective(self) -> float:
        return float(self._highs.getObjectiveValue() if self.width else self._highs.getObjectiveOffset()[1])

    def _raw(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _stands_up(self) -> bool:
        """Whether no row rests on a dropped coefficient, or on an LP's column that is a hair outside its bounds."""
        if not self._is_wide:
            return True
        values = self._raw()
        outside = 0.0 if self._runner.is_mixed else abs(values - np.clip(values, self.lower, self.upper))
        return bool((outside * self._steepness + abs(values) * self._dropped <= tolerances.LP_LAST_RESORT).all())

    def _tune(self, **options: Any) -> None:
        self._tuning |= options
        self._runner.set_options(**options)


def _doubles(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)


def _ints(values: ArrayLike) -> Any:
    return np.ascontiguousarray(values, dtype=np.int32)
