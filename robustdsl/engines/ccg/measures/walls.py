"""Scenarios that follow the first stage, for integer recourse on a Wasserstein ball of order 1.

A sample's worst move often ends just beyond a *wall*, where a cheap integer choice stops being feasible. The wall moves
with the first stage x, so the master escapes each fixed scenario by a small step, and needs hundreds of them. Here the
scenario is instead the point of a segment of the set at the share

    s = min(max(a·x + b, 0), 1),

where a·x + b is the wall's position. Any s gives a member of the set, so the master stays a relaxation even if the wall
is misplaced. The price of the distance holds the product λ s, which is bounded from above through the binary digits
of λ (Castro 2016). The ranges of λ and of a·x are those of the master's solutions that could beat the best policy.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.measures.summands import Summand
from robustdsl.linear.duality import add_certain
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.program import Program

# The least share of a segment by which a scenario lies beyond its wall. Any nearer, and a tolerance would bridge it.
_CLEARANCE = 10 * tolerances.MASTER_INTEGRALITY
# The most binary digits of λ. The last is then still well above the solver's tolerances.
_MOST_DIGITS = 18


class Segment(NamedTuple):
    """The members  start + s × way  for s in [0, 1], whose distance from a sample is  distance + s × length."""

    start: Floats
    way: Floats
    distance: float
    length: float
    # The s of the sample's worst move.
    reached: float


class Walls:
    """Adds such scenarios to a master. `least` gives a bound on a linear function of its program's columns."""

    def __init__(self, problem: Problem, program: Program, place: Indices, least: Callable[[Rows], float]) -> None:
        assert problem.measure is not None and problem.measure.price is not None
        self._problem, self._program, self._place, self._least = problem, program, place, least
        self._price, self._followed = problem.measure.price, set[tuple[int, bytes]]()
        # The columns of λ's digits and their values. A remainder below the last value completes λ.
        self._digits: tuple[Indices, Floats] | None = None

    def follow(self, summand: Summand, segment: Segment, column: int, values: Floats, negligible: float) -> bool:
        """Keep the column above the summand's cost less λ × distance, just beyond this first stage's wall."""
        body = Rows.stack([summand.linear, *(part for cell in summand.cells for part in (cell.rows, cell.cost))])
        is_moving = np.isin(body.parameter, summand.parameters[segment.way != 0])
        if not values[self._price] or body.on(self._problem.adaptive).any() or (body.column[is_moving] != ONE).any():
            return False
        beyond = max(negligible / (values[self._price] * segment.length), _CLEARANCE)
        if (wall := self._wall(summand, segment, values, beyond)) is None:
            return False
        key = column, np.concatenate([segment.start, wall.column, wall.coefficient]).round(6).tobytes()
        if key in self._followed or (digits := self._digits or self._add_digits(negligible)) is None:
            return False
        self._followed.add(key)
        wall = Rows.total([wall, _row([ONE], [beyond])])
        lowest, highest = self._least(wall), -self._least(wall.scaled(-1.0))
        if not math.isfinite(highest - lowest):
            return False
        share = self._add_clipped(wall, max(-lowest, 0.0), max(highest - 1, 0.0))
        cost = self._add_copies(self._program, self._place, summand, segment, share)
        toll = _row([self._place[self._price], column], [-segment.distance, -1.0])
        _add_at_most_zero(
            self._program, Rows.total([cost, toll, self._add_product(share, *digits).scaled(-segment.length)])
        )
        return True

    def _wall(self, summand: Summand, segment: Segment, values: Floats, near: float) -> Rows | None:
        """How far the choice that serves just before the worst move goes at no more than that move's cost.

        It is linear in the first stage near these values, and is returned in the master's columns.
        """
        program, held = Program(self._program.clock), np.flatnonzero(self._place >= 0)
        place = np.zeros(len(self._place), dtype=np.intp)
        place[held] = program.add_columns(values[held], values[held])
        share = program.add_columns(segment.reached, segment.reached)
        cost = self._add_copies(program, place, summand, segment, int(share[0]))
        program.set_costs(cost.matrix(program.width).toarray()[0], float(cost.constant[0]))
        worst, before = program.finish().objective, np.full(1, max(segment.reached - 4 * near, 0.0))
        program.set_bounds(share, before, before)
        if worst == math.inf or (cheaper := program.finish().values) is None:
            return None
        program.set_bounds(integers := np.flatnonzero(program.integer), cheaper[integers], cheaper[integers])
        program.set_integer(integers, False)
        _add_at_most_zero(program, Rows.total([cost, _row([ONE], [-worst])]))
        program.set_bounds(share, np.full(1, -np.inf), np.ones(1))
        program.set_costs(np.append(np.zeros(len(held)), -1.0))
        if not math.isfinite(position := -program.minimum()):
            return None
        slopes = -program.reduced_costs()[: len(held)]
        slopes[abs(slopes) <= tolerances.FAINT] = 0.0
        constant = position - slopes @ values[held]
        return _row(np.append(self._place[held], ONE), np.append(slopes, constant)) if slopes.any() else None

    def _add_copies(self, program: Program, place: Indices, summand: Summand, segment: Segment, share: int) -> Rows:
        """State the summand's cells at the share in that column, and return their cost."""
        columns, count = self._problem.columns, len(self._problem.uncertainty)
        place, start, way = place.copy(), np.zeros(count), np.zeros(count)
        start[summand.parameters], way[summand.parameters] = segment.start, segment.way

        def moved(rows: Rows) -> Rows:
            along = Rows.of(np.arange(len(rows)), share, ONE, rows.slopes(count) @ way, rows.lower, rows.upper)
            return Rows.total([replace(rows, column=padded(place, ONE)[rows.column]).at(start), along])

        for cell in summand.cells:
            place[cell.columns] = program.add_columns(
                *columns.box.take(cell.columns), integer=columns.integer[cell.columns]
            )
            add_certain(program, moved(cell.rows), np.arange(program.width))
        return moved(Rows.total([summand.linear, *(cell.cost for cell in summand.cells)]))

    def _add_digits(self, negligible: float) -> tuple[Indices, Floats] | None:
        """So many that the remainder is negligible. None if λ has no bound yet."""
        program, price = self._program, self._place[self._price]
        if not 0 < (most := -self._least(_row([price], [-1.0]))) < math.inf:
            return None
        count = int(np.clip(math.log2(most / max(negligible, tolerances.ROUNDING)), 1, _MOST_DIGITS))
        digits, sizes = program.add_columns(np.zeros(count), 1.0, integer=True), most / 2.0 ** np.arange(1, count + 1)
        program.add_rows(np.append(-sizes, 1.0)[None, :], 0.0, sizes[-1], np.append(digits, price))
        self._digits = digits, sizes
        return self._digits

    def _add_clipped(self, wall: Rows, below: float, above: float) -> int:
        """A column for the wall's position within [0, 1], which it leaves by at most `below` and `above`."""
        program = self._program
        share = int(program.add_columns(0.0, 1.0)[0])
        is_below, is_above = program.add_columns(np.zeros(2), np.array([below, above]) > 0, integer=True)
        for row in (
            Rows.total([wall, _row([share, is_above], [-1.0, -above])]),
            Rows.total([_row([share, is_below], [1.0, -below]), wall.scaled(-1.0)]),
            _row([is_above, share], [1.0, -1.0]),
            _row([share, is_below, ONE], [1.0, 1.0, -1.0]),
        ):
            _add_at_most_zero(program, row)
        return share

    def _add_product(self, share: int, digits: Indices, sizes: Floats) -> Rows:
        """A row that can be as large as λ × share, and larger by the last digit's value at most."""
        program, unit = self._program, sp.eye_array(len(digits))
        parts = program.add_columns(np.zeros(len(digits)), 1.0)
        program.add_rows(sp.hstack([unit, -unit]), -np.inf, 0.0, np.append(parts, digits))
        program.add_rows(sp.hstack([unit, -np.ones((len(digits), 1))]), -np.inf, 0.0, np.append(parts, share))
        return _row(np.append(parts, share), np.append(sizes, sizes[-1]))


def _row(columns: Indices | list[int], coefficients: Floats | list[float]) -> Rows:
    return Rows.of(0, columns, ONE, coefficients, [-np.inf], [0.0])


def _add_at_most_zero(program: Program, row: Rows) -> None:
    program.add_rows(row.matrix(program.width), -np.inf, -row.constant)
