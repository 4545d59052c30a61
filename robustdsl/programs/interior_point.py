"""A second-order cone program, solved by Clarabel and checked here. No other file imports Clarabel.

Clarabel's status is only a hint. Values count if they satisfy the rows, and the bound is computed from the multipliers
by weak duality.
"""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.programs import work
from robustdsl.programs.cones import Cones
from robustdsl.programs.running import Watch

# A program with fewer nonzeros runs in the caller's thread, since it ends before anyone could press Ctrl-C.
_BRIEF_ENTRIES = 3_000
# The dual bound ignores a reduced cost that is only rounding error, if the column's bound is further than this from its
# value. An infinite or distant bound would otherwise ruin it.
_NEAR = 100.0
# What counts as rounding error grows with the multipliers, up to this multiple of the largest cost. Without a limit,
# diverged multipliers would let a whole cost pass as rounding error.
_MOST_TERMS = 100.0
# Iterates are clipped to this size, so that their squares cannot overflow. They are checked afterwards in any case.
_DIVERGED = 1e100
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_UNBOUNDED = (clarabel.SolverStatus.DualInfeasible, clarabel.SolverStatus.AlmostDualInfeasible)


class ConicAnswer(NamedTuple):
    """Clarabel's last iterate, with what has been verified about it. A field named `seems_` is not verified."""

    # The last iterate, and whether it meets all rows, bounds and cones.
    values: Floats
    is_feasible: bool
    bound: float
    seems_unbounded: bool
    # With the signs of `Program.duals`. The cones' multipliers lie in the cones, and for an infeasible program they are
    # a certificate of that.
    duals: Floats
    cone_duals: Floats
    reduced_costs: Floats
    # In Clarabel's own judgement, which is relative to the size of the solution.
    seems_solved: bool


class InteriorPoint:
    """Minimises one cost after another, subject to  sides[0] <= matrix @ x <= sides[1],  a box and the cones."""

    def __init__(
        self, box: tuple[Floats, Floats], matrix: sp.csr_array, sides: tuple[Floats, Floats], cones: Cones, clock: Clock
    ) -> None:
        self._box, self._matrix, self._sides, self._cones, self._clock = box, matrix, sides, cones, clock
        self._moving = np.flatnonzero(box[0] < box[1])
        self._fixed = np.where(box[0] < box[1], 0.0, box[0])
        self._solver: Any = None
        rows = sp.vstack([matrix, sp.eye_array(len(self._fixed))], format="csr")
        lower, upper = (np.append(side, end) - rows @ self._fixed for side, end in zip(sides, box, strict=True))
        rows = rows[:, self._moving]
        live = np.diff(rows.indptr) > 0
        equal = live & (lower == upper)
        above, below = (np.flatnonzero(live & ~equal & np.isfinite(side)) for side in (upper, lower))
        self._stated = np.concatenate([np.flatnonzero(equal), above, below])
        self._signs = np.where(np.arange(len(self._stated)) < len(self._stated) - len(below), 1.0, -1.0)
        linear = sp.diags_array(self._signs) @ rows[self._stated]
        self._data = sp.csc_matrix(sp.vstack([linear, -cones.matrix[:, self._moving]]))
        ends = np.where(self._signs > 0, upper[self._stated], -lower[self._stated])
        self._rhs = np.append(ends, cones.matrix @ self._fixed + cones.offset)
        self._kinds = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(len(above) + len(below))]
        self._kinds += [
            (clarabel.SecondOrderConeT if n > 1 else clarabel.NonnegativeConeT)(n) for n in cones.sizes.tolist()
        ]

    def minimise(self, costs: Floats) -> ConicAnswer:
        self._clock.check()
        size = float(abs(costs[self._moving]).max(initial=0.0)) or 1.0
        status, found, multipliers = self._run(costs[self._moving] / size)
        values, cones, count = self._fixed.copy(), self._cones, self._matrix.shape[0]
        values[self._moving] = found
        values, multipliers = np.clip(values, *self._box), multipliers * size
        linear, cone_duals = np.split(multipliers, [len(self._stated)])
        duals = np.bincount(self._stated, -self._signs * linear, count + len(values))[:count].astype(float)
        cone_duals[cones.heads] = np.maximum(cone_duals[cones.heads], cones.lengths(cone_duals))
        reduced = costs - duals @ self._matrix - cone_duals @ cones.matrix
        bound = self._bound(costs, values, duals, cone_duals, reduced)
        is_feasible, multiplied = self._holds(values), (duals, cone_duals, reduced)
        return ConicAnswer(values, is_feasible, bound, status in _UNBOUNDED, *multiplied, status in _SOLVED)

    def _holds(self, values: Floats) -> bool:
        (lower, upper), activity = self._sides, self._matrix @ values
        excess = np.concatenate([activity - upper, lower - activity, self._cones.excess(values)])
        return bool((excess <= tolerances.CONIC_FEASIBILITY).all())

    def _bound(self, costs: Floats, values: Floats, duals: Floats, cone_duals: Floats, reduced: Floats) -> float:
        """A lower bound: the minimum of the Lagrangian over the box."""
        sides = np.where(duals > 0, self._sides[0], np.where(duals < 0, self._sides[1], 0.0))
        ends = np.where(reduced > 0, self._box[0], np.where(reduced < 0, self._box[1], 0.0))
        terms = 1 + abs(costs) + abs(duals) @ abs(self._matrix) + abs(cone_duals) @ abs(self._cones.matrix)
        terms = np.minimum(terms, _MOST_TERMS * (1 + abs(costs).max(initial=0.0)))
        is_rounding = (abs(reduced) <= tolerances.CONIC_OPTIMALITY * terms) & (abs(ends - values) > _NEAR)
        bound = duals @ sides - cone_duals @ self._cones.offset + reduced @ np.where(is_rounding, values, ends)
        return float(bound) if np.isfinite(bound) else -math.inf

    def _run(self, costs: Floats) -> tuple[Any, Floats, Floats]:
        if not len(costs):
            return clarabel.SolverStatus.Solved, costs, np.zeros(len(self._rhs))
        watch, step = Watch(self._clock), work.of_cone_iteration(self._data.nnz)
        if self._data.nnz < _BRIEF_ENTRIES:
            self._prepared(costs).solve()
        else:
            watch.run(lambda: self._watched(costs, watch, step), is_small=False)
        solution = self._solver.get_solution()
        self._clock.spend(work.of_cone_program(self._data.nnz) + watch.uncounted(step * solution.iterations))
        if solution.status == clarabel.SolverStatus.CallbackTerminated:
            raise OutOfTimeError
        parts = (np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in (solution.x, solution.z))
        return solution.status, *(np.clip(part, -_DIVERGED, _DIVERGED) for part in parts)

    def _watched(self, costs: Floats, watch: Watch, step: float) -> None:
        solver = self._prepared(costs)
        solver.set_termination_callback(lambda _: watch.must_stop(step))
        solver.solve()

    def _prepared(self, costs: Floats) -> Any:
        if self._solver is not None:
            self._solver.update(q=costs)
            return self._solver
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.max_threads = 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerances.CONIC_ACCURACY
        no_squares = sp.csc_matrix((len(costs), len(costs)))
        self._solver = clarabel.DefaultSolver(no_squares, costs, self._data, self._rhs, self._kinds, settings)
        return self._solver
