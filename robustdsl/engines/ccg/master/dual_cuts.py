"""Benders cuts that hold on the whole of a set with cones, where no finite list of scenarios determines a rule.

Take any dual prices λ for the rows of a cell,  side <= G y + r(φ, ξ),  whose cost is q·y. By weak duality, every
feasible recourse y, integer or not, costs at least

    λ·(side − r(φ, ξ)) + min over the bounds of (q − λG)·y.

That is linear in the first stage φ and in ξ, and has no recourse, so the master can hold its conic counterpart. With q
= 0 it must be at most zero, which is a feasibility cut. The LP relaxation has finitely many basic duals.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.linear.blocks import MOST_HULL_POINTS, Cell, RecourseBlock
from robustdsl.linear.duality import has_exact_hull
from robustdsl.linear.intervals import times
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows
from robustdsl.programs.program import Program


class DualCuts:
    """Makes the cuts for one master, and remembers them so that none is added twice.

    A cut is a row that must be at most zero. The column after the problem's last stands for the block's cost.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._relaxations: dict[Cell, _Relaxation] = {}
        self._made: set[bytes] = set()

    def at(self, block: RecourseBlock, values: Floats, claimed: float, points: list[Floats]) -> Rows:
        """The new cuts that these first-stage values violate at these points, if they say more than a scenario does."""
        for cell in block.cells:
            if cell not in self._relaxations:
                self._relaxations[cell] = _Relaxation(self._problem, cell, self._clock)
        cuts, values = [block.cost.take(np.zeros(0, dtype=np.intp))], np.append(values, claimed)
        minus_block_cost = Rows.of([0], len(values) - 1, ONE, -1.0, [-np.inf], [0.0])
        # A factor whose convex hull is not known stays fixed at the point: a cut on its relaxation would be invalid.
        moves = has_exact_hull(self._problem.uncertainty, block.product.parameters, MOST_HULL_POINTS)
        for point in {point.tobytes(): point for point in points}.values():
            found = [self._relaxations[cell].least(values, point) for cell in block.cells]
            fresh = [row for row, is_cost in found if row is not None and not is_cost]
            costs = [row for row, is_cost in found if row is not None and is_cost]
            if block.has_cost and len(costs) == len(found):
                fresh.append(Rows.total([minus_block_cost, block.cost, *costs]))
            fresh = [cut.at(np.where(moves, np.nan, point)) for cut in fresh]
            cuts += [cut for cut in fresh if self._is_useful(cut, values, point)]
        return Rows.stack(cuts)

    def _is_useful(self, cut: Rows, values: Floats, point: Floats) -> bool:
        key = np.concatenate([cut.column, cut.parameter, cut.coefficient.round(9)]).tobytes()
        if key in self._made or cut.terms(values, point).sum() <= tolerances.CONIC_FEASIBILITY:
            return False
        self._made.add(key)
        return bool(((cut.column != ONE) & (cut.parameter != ONE)).any())


class _Relaxation:
    """A cell's LP relaxation, and the LP of its least violation. Their duals give the cuts."""

    def __init__(self, problem: Problem, cell: Cell, clock: Clock) -> None:
        own = np.isin(np.arange(len(problem.columns)), cell.columns)
        rows = cell.rows.substitute(problem.rules, problem.adaptive)
        both = Rows.stack([rows, cell.cost])
        self._is_certain = not (both.on(own) & (both.parameter != ONE)).any()
        self._rest, self._box = rows.only(~rows.on(own)), problem.columns.box.take(cell.columns)
        matrix = both.matrix(len(own))[:, cell.columns]
        self._matrix, self._costs, unit = matrix[:-1], matrix[[-1]].toarray()[0], sp.eye_array(len(rows))
        self._cheapest, self._closest = Program(clock), Program(clock)
        self._cheapest.add_columns(*self._box, cost=self._costs)
        self._cheapest.add_rows(self._matrix, -np.inf, np.inf)
        self._closest.add_columns(*self._box)
        self._closest.add_columns(np.zeros(2 * len(rows)), np.inf, cost=1.0)
        self._closest.add_rows(sp.hstack([self._matrix, unit, -unit]), -np.inf, np.inf)

    def least(self, values: Floats, point: Floats) -> tuple[Rows | None, bool]:
        """A row from the duals at this point, and whether it bounds the cost. Otherwise it is a feasibility cut."""
        rest, is_cost = self._rest, True
        added = rest.sums(rest.terms(values, point))
        for program in (self._cheapest, self._closest) if self._is_certain else ():
            program.set_sides(np.arange(len(rest)), rest.lower - added, rest.upper - added)
            if (least := program.minimum()) < math.inf:
                return None if least == -math.inf else self._row(program.duals(), self._costs * is_cost), is_cost
            is_cost = False
        return None, False

    def _row(self, prices: Floats, costs: Floats) -> Rows | None:
        rest = self._rest
        sides = np.where(prices > 0, rest.lower, rest.upper)
        prices = np.where(np.isfinite(sides) & (abs(prices) > tolerances.SMALLEST_COEFFICIENT), prices, 0.0)
        reduced = costs - prices @ self._matrix
        ends = np.where(reduced > 0, *self._box)
        reduced[np.isinf(ends) & (abs(reduced) <= tolerances.LP_OPTIMALITY)] = 0.0
        constant = times(prices, sides).sum() + times(reduced, ends).sum()
        if not np.isfinite(constant):
            return None
        moved = replace(rest, row=0 * rest.row, coefficient=-prices[rest.row] * rest.coefficient)
        return Rows.total([Rows.of([0], ONE, ONE, constant, [-np.inf], [0.0]), moved])
