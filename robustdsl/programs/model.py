"""The data of a growing LP, MILP or cone program, and the interface of the solvers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, Self

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.programs import work
from robustdsl.programs.cones import Cones, no_cones
from robustdsl.programs.extreme_coefficients import HARMLESS, is_steep, is_tiny
from robustdsl.programs.highs_runner import Runner, check
from robustdsl.programs.solution import EXACT, Accuracy, Outcome, Review, Solution

_BASIS = highspy.HighsBasisStatus


class Arrays(NamedTuple):
    """A linear program except for its columns' bounds. `sides` holds the rows' lower sides, and then the upper."""

    matrix: sp.csr_array
    sides: Floats
    costs: Floats
    offset: float


class Solver(Protocol):
    """What a solver must offer to stand behind a `Program`."""

    def solve(self, model: "Model", accuracy: Accuracy, start: Floats | None, review: Review | None) -> Solution | None:
        """None leaves the program to the next solver. Any bound must hold for the program as it is stated."""


class Model:
    """Minimise a linear cost over bounded columns, two-sided rows and second-order cones.

    The linear part is kept in a HiGHS object whichever solver is used, so that an LP restarts from its last basis.
    """

    def __init__(self, clock: Clock | None = None, preferred: Solver | None = None) -> None:
        self.clock, self.preferred = clock or Clock.ambient(), preferred
        self._cone_parts: list[tuple[sp.csr_array, Floats, Indices]] = []
        # The directions of the tangents that the cones have had, and after a conic solve the duals and reduced costs.
        self.tangents: list[Floats] = []
        self.multipliers = np.zeros(0), np.zeros(0)
        self.integer: Mask = np.zeros(0, dtype=bool)
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        # Each column's largest coefficient: among the large ones, among those that a MILP takes for zero, and among
        # those that HiGHS always drops.
        self._largest: Floats = np.zeros(0)
        self._largest_tiny: Floats = np.zeros(0)
        self._largest_dropped: Floats = np.zeros(0)
        # The columns with a coefficient that would magnify a tolerance into an error that matters.
        self._steep: set[int] = set()
        self.cost_rows: list[int] = []
        # Whether any coefficient is extreme, so that answers need checking.
        self._is_badly_scaled = False
        self.tuning: dict[str, Any] = {}
        self._basis_aside: Any = None
        # The type stubs of highspy lack some of its methods.
        self._highs: Any = highspy.Highs()
        self.runner = Runner(self._highs)
        self.runner.set_options(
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
    def is_conic(self) -> bool:
        return bool(self._cone_parts)

    @property
    def uses_interior_point(self) -> bool:
        """Whether an LP that has no basis yet, or the first LP of a MILP, is solved by the interior point method."""
        return self.runner.uses_interior_point

    @uses_interior_point.setter
    def uses_interior_point(self, wanted: bool) -> None:
        self.runner.uses_interior_point = wanted

    @property
    def has_big_m(self) -> bool:
        """Whether an integer has a coefficient that HiGHS cannot be trusted with."""
        return self._is_badly_scaled and bool(self.integer[list(self._steep)].any())

    @property
    def has_extreme_coefficients(self) -> bool:
        """Whether it is a MILP with a big-M, or a tiny coefficient on a column that can be large enough to matter."""
        if not self._is_badly_scaled or not self.runner.is_mixed:
            return False
        tiny = np.flatnonzero(self._largest_tiny)
        reach = np.maximum(-self.lower[tiny], self.upper[tiny])
        return self.has_big_m or bool((self._largest_tiny[tiny] * reach > tolerances.LP_LAST_RESORT).any())

    def is_whole(self, integrality: float) -> bool:
        """Whether rounding the last solution's integers moves neither them nor any row by more than the tolerance."""
        return bool((self.rounding_errors(self._raw())[self.integer] <= integrality).all())

    def rounding_errors(self, values: Floats) -> Floats:
        """Each value's distance from an integer, scaled up where a large coefficient magnifies it in a row."""
        return abs(values - np.round(values)) * np.maximum(self._largest / HARMLESS, 1.0)

    def add_columns(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
        entries: tuple[Indices, Floats] | None = None,
    ) -> Indices:
        """`entries` names some rows, and gives a dense matrix of the new columns' coefficients in them."""
        lows, highs, costs, whole = np.broadcast_arrays(np.atleast_1d(lower), upper, cost, integer)
        added = np.arange(self.width, self.width + len(lows))
        rows, matrix = entries or (np.zeros(0, dtype=np.intp), np.zeros((0, len(added))))
        starts, row, values = _by_rows(matrix.T)
        numbers = (_doubles(costs), _doubles(lows), _doubles(highs))
        check(self._highs.addCols(len(added), *numbers, len(values), _ints(starts), _ints(rows[row]), _doubles(values)))
        self.integer = np.concatenate([self.integer, np.zeros(len(added), dtype=bool)])
        self.lower, self.upper = np.concatenate([self.lower, lows]), np.concatenate([self.upper, highs])
        self._largest, self._largest_tiny, self._largest_dropped = (
            np.concatenate([old, np.zeros(len(added))])
            for old in (self._largest, self._largest_tiny, self._largest_dropped)
        )
        if len(values):
            self._note_sizes(owners := added[np.nonzero(matrix.T)[0]], abs(values), is_cost=False)
            self._steep.update(owners[abs(values) > tolerances.STEEP].tolist())
        if whole.any():
            self.set_integer(added[whole.astype(bool)], True)
        return added

    def add_rows(
        self, matrix: Any, lower: ArrayLike, upper: ArrayLike, columns: Indices | None = None, is_cost: bool = False
    ) -> Indices:
        """Add `lower <= matrix @ x[columns] <= upper`. No two entries of a row may share a column.

        In a row that `is_cost`, a large coefficient is a price and no big-M. The error that it makes of a tolerance is
        small relative to the cost, so it is not split.
        """
        starts, indices, values = _by_rows(matrix)
        count, first = len(starts), self._highs.getNumRow()
        indices = indices if columns is None else columns[indices]
        sides = (_doubles(np.broadcast_to(lower, count)), _doubles(np.broadcast_to(upper, count)))
        check(self._highs.addRows(count, *sides, len(values), _ints(starts), _ints(indices), _doubles(values)))
        self.clock.count(work.of_stating(len(values)))
        if is_cost:
            self.cost_rows += range(first, first + count)
        elif abs(values).max(initial=0.0) > tolerances.STEEP:
            self._steep.update(indices[is_steep(starts, values, self.integer[indices])].tolist())
        self._note_sizes(indices, abs(values), is_cost)
        return np.arange(first, first + count)

    def _note_sizes(self, indices: Indices, sizes: Floats, is_cost: bool) -> None:
        if not is_cost and sizes.max(initial=0.0) > HARMLESS:
            np.maximum.at(self._largest, indices, sizes)
            self._is_badly_scaled |= bool(sizes.max() > tolerances.STEEP)
        if (small := is_tiny(sizes)).any():
            dropped = sizes <= tolerances.SMALLEST_COEFFICIENT
            np.maximum.at(self._largest_tiny, indices, sizes * (small & ~dropped))
            np.maximum.at(self._largest_dropped, indices, sizes * dropped)
            self._is_badly_scaled = True

    def add_cones(self, cones: Cones, columns: Indices) -> None:
        """Cones on `x[columns]`."""
        own = cones.matrix
        placed = sp.csr_array((own.data, columns[own.indices], own.indptr), (own.shape[0], self.width))
        self._cone_parts.append((placed, cones.offset, cones.sizes))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        check(self._highs.changeColsBounds(len(columns), _ints(columns), _doubles(lower), _doubles(upper)))
        self.lower[columns], self.upper[columns] = lower, upper

    def set_sides(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        check(self._highs.changeRowsBounds(len(rows), _ints(rows), _doubles(lower), _doubles(upper)))

    def set_costs(self, costs: Floats, offset: float = 0.0) -> None:
        """Replace the objective. Columns beyond `costs` cost nothing."""
        self.runner.set_costs(costs, offset)

    def set_integer(self, columns: Indices, integer: bool) -> None:
        kinds = np.full(len(columns), int(integer), dtype=np.uint8)
        check(self._highs.changeColsIntegrality(len(columns), _ints(columns), kinds))
        self.integer[columns] = integer
        self.runner.is_mixed = bool(self.integer.any())

    def forget(self) -> None:
        """Let the next solve start cold."""
        self._highs.clearSolver()

    def skip_heuristics(self) -> None:
        """Switch off the primal heuristics, for a small MILP where they take longer than the tree search."""
        self._tune(
            mip_heuristic_run_feasibility_jump=False,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
        )

    def branch_plainly(self) -> None:
        """Switch off most cuts and strong branching, for a small MILP where plain nodes are cheaper than they are."""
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
        """For a while, make these integer columns continuous, and fix them at `values` if those are given."""
        bounds = self.lower[columns], self.upper[columns]
        self.set_integer(columns, False)
        if values is not None:
            self.set_bounds(columns, values, values)
        with self.runner.changed():
            yield
        self.set_bounds(columns, *bounds)
        self.set_integer(columns, True)

    @contextmanager
    def basis_aside(self) -> Iterator[None]:
        """Use a second basis for a while, so that an LP with two alternating objectives restarts warm for each."""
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

    def solve(self, accuracy: Accuracy = EXACT, start: Floats | None = None, review: Review | None = None) -> Solution:
        """Solve, or return what is known when the clock runs out. `start` may hold NaN for unknown values."""
        raise NotImplementedError

    def finish(self, accuracy: Accuracy = EXACT, start: Floats | None = None) -> Solution:
        """Solve to the end, or raise when the clock runs out."""
        solution = self.solve(accuracy, start)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTimeError
        return solution

    def minimum(self) -> float:
        """Solve an LP with little overhead, and return its value: +∞ if it is infeasible, and −∞ if unbounded."""
        assert not self._cone_parts
        outcome = self.runner.settle(self.clock, self.is_reliable)
        if outcome is Outcome.OPTIMAL:
            return self.objective()
        if outcome is Outcome.STOPPED:
            raise OutOfTimeError
        return math.inf if outcome is Outcome.INFEASIBLE else -math.inf

    def values(self) -> Floats:
        values = self._raw()
        return np.where(self.integer, np.round(values), values) + 0.0

    def duals(self) -> Floats:
        """After an LP: the rate at which its value grows as both sides of each row rise."""
        if self.is_conic:
            return self.multipliers[0]
        return np.array(self._highs.getSolution().row_dual) if self.width else np.zeros(self._highs.getNumRow())

    def reduced_costs(self) -> Floats:
        return self.multipliers[1] if self.is_conic else np.array(self._highs.getSolution().col_dual)

    def relaxation(self) -> Self:
        """A copy in which no column is integer."""
        copy = self.linear_copy()
        copy.set_integer(np.flatnonzero(self.integer), False)
        copy.preferred, copy._cone_parts, copy.tangents = None, list(self._cone_parts), list(self.tangents)
        return copy

    def linear_copy(self) -> Self:
        """A copy without the cones."""
        copy = type(self)(self.clock, self.preferred)
        check(copy._highs.passModel(self._highs.getLp()))
        copy.integer, copy.lower, copy.upper = self.integer.copy(), self.lower.copy(), self.upper.copy()
        copy._largest, copy._largest_dropped, copy._is_badly_scaled = (
            self._largest.copy(),
            self._largest_dropped.copy(),
            self._is_badly_scaled,
        )
        copy.uses_interior_point, copy.runner.is_mixed = self.uses_interior_point, self.runner.is_mixed
        copy._largest_tiny, copy.cost_rows = self._largest_tiny.copy(), list(self.cost_rows)
        copy._steep = set(self._steep)
        copy._tune(**self.tuning)
        return copy

    def arrays(self) -> Arrays:
        self._highs.ensureRowwise()
        lp = self._highs.getLp()
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        matrix, sides = sp.csr_array(entries, shape=(lp.num_row_, lp.num_col_)), [lp.row_lower_, lp.row_upper_]
        return Arrays(matrix, np.array(sides, dtype=float), np.array(lp.col_cost_, dtype=float), lp.offset_)

    def cones(self) -> Cones:
        if not self.is_conic:
            return no_cones(self.width)
        matrices, offsets, sizes = zip(*self._cone_parts, strict=True)
        wide = [sp.csr_array((own.data, own.indices, own.indptr), (own.shape[0], self.width)) for own in matrices]
        return Cones(sp.vstack(wide, format="csr"), np.concatenate(offsets), np.concatenate(sizes))

    def objective(self) -> float:
        return float(self._highs.getObjectiveValue() if self.width else self._highs.getObjectiveOffset()[1])

    def _raw(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def is_reliable(self) -> bool:
        """Whether the solution owes nothing to a dropped coefficient, or to a magnified violation of a bound."""
        if not self._is_badly_scaled:
            return True
        values = self._raw()
        outside = 0.0 if self.runner.is_mixed else abs(values - np.clip(values, self.lower, self.upper))
        return bool((outside * self._largest + abs(values) * self._largest_dropped <= tolerances.LP_LAST_RESORT).all())

    def _tune(self, **options: Any) -> None:
        self.tuning |= options
        self.runner.set_options(**options)


def _by_rows(matrix: Any) -> tuple[Indices, Indices, Floats]:
    """Where each row starts among the nonzeros, and their columns and values. SciPy is slow on a small dense matrix."""
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        return np.searchsorted(row, np.arange(len(matrix))), column, matrix[row, column]
    matrix = sp.csr_array(matrix)
    return matrix.indptr[:-1], matrix.indices, matrix.data


def _doubles(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)


def _ints(values: ArrayLike) -> Any:
    return np.ascontiguousarray(values, dtype=np.int32)
