"""One stage's program, solved again and again at other states and outcomes."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.linear.rows import ONE, padded
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program

# Where the cost falls without end, a decision is sought within a box. It grows with each such solve, up to the second.
_FIRST_REACH, _LAST_REACH = 32.0, 2.0**24
# The most programs that are kept warm. Each takes some hundred kilobytes.
_MOST_PROGRAMS = 1_500


class Answer(NamedTuple):
    """The cost of a solution, and a bound on that of all. Both are +∞ if there is none."""

    cost: float
    bound: float


class StageProgram:
    """The stage's columns and rows come first, and whoever makes it adds the future.

    `point` fixes the uncertain coefficients. Rows may give by `room` if that is the only way to meet them.
    """

    def __init__(self, stage: Stage, point: Floats, room: float, clock: Clock) -> None:
        self.stage, self.program, self._room = stage, Program(clock), room
        matrix = stage.decided_terms.at(point).matrix(stage.width)
        self.program.add_columns(*stage.bounds, matrix[[-1]].toarray()[0], stage.integer)
        self.rows = self.program.add_rows(matrix[:-1], -np.inf, np.inf)
        self.program.skip_heuristics()
        self._reach, self._values = _FIRST_REACH, np.zeros(0)

    def solve(self, state: Floats, point: Floats) -> Answer:
        given, rows = self.stage.given_terms, self.stage.rows
        shift = given.sums(given.terms(state, point))
        lower, upper = rows.lower - shift[:-1], rows.upper - shift[:-1]
        for room in dict.fromkeys((0.0, self._room)):
            self.program.set_sides(self.rows, lower - room, upper + room)
            cost, bound = self.minimum()
            if cost < math.inf:
                break
        return Answer(cost + shift[-1], bound + shift[-1])

    def values(self) -> Floats:
        """Those of the last solve."""
        return self._values if len(self._values) else self.program.values()

    def state_left(self) -> Floats:
        """That of the last solve, without the rounding that would make a point's column badly scaled."""
        return _cleaned(self.values()[self.stage.outgoing])

    def slope(self, point: Floats) -> Floats:
        """After an LP, the rate at which its value grows with each coordinate of the state."""
        given = self.stage.given_terms
        return self._rates(padded(point)[given.parameter], given.column, self.stage.incoming)

    def gradient(self, state: Floats, count: int) -> Floats:
        """The same for each of the `count` parameters, as far as they move the sides."""
        given = self.stage.given_terms
        return self._rates(padded(state)[given.column], given.parameter, count)

    def _rates(self, factors: Floats, places: Indices, count: int) -> Floats:
        given = self.stage.given_terms
        weights = np.append(-self.program.duals()[: len(self.rows)], 1.0)[given.row]
        return _cleaned(np.bincount(places - ONE, weights * given.coefficient * factors, count + 1)[1:].astype(float))

    def worst_prices(self) -> Floats:
        """After an LP, the prices at which no decision costs less than its value."""
        return -self.program.duals()[: len(self.stage.prices)]

    def minimum(self) -> Answer:
        """With the sides as they stand."""
        program, self._values = self.program, np.zeros(0)
        integers = np.flatnonzero(program.integer)
        least = self._relaxed_minimum(integers)
        if least == -math.inf:
            return Answer(self._within_reach(), -math.inf)
        if least == math.inf or not len(integers):
            return Answer(least, least)
        solution = cheapest(program, 0.0)
        if solution.values is None:
            return Answer(math.inf, math.inf)
        self._values = solution.values
        return Answer(solution.objective, min(max(solution.bound, least), solution.objective))

    def _relaxed_minimum(self, integers: Indices) -> float:
        program = self.program
        # Presolve costs more than it saves on a small LP, and has been seen to report false infeasibility.
        program.runner.presolves = False
        if not len(integers):
            return program.minimum()
        with program.relaxing(integers):
            least = program.minimum()
        program.runner.presolves = True
        return least

    def _within_reach(self) -> float:
        program = self.program
        columns, lower, upper = np.arange(self.stage.width), *self.stage.bounds
        while True:
            reach, self._reach = self._reach, min(2 * self._reach, _LAST_REACH)
            program.set_bounds(columns, np.clip(-reach, lower, upper), np.clip(reach, lower, upper))
            solution = cheapest(program, 0.0)
            program.set_bounds(columns, lower, upper)
            if solution.values is not None or reach == _LAST_REACH:
                self._values = np.zeros(0) if solution.values is None else solution.values
                return solution.objective


def _cleaned(values: Floats) -> Floats:
    return np.where(abs(values) > tolerances.SMALLEST_COEFFICIENT, values, 0.0)


Kept = TypeVar("Kept")


class WarmPrograms(Generic[Kept]):
    """The programs used last, by key."""

    def __init__(self) -> None:
        self._kept = OrderedDict[Hashable, Kept]()

    def get(self, key: Hashable, make: Callable[[], Kept], is_stale: Callable[[Kept], bool]) -> Kept:
        if key not in self._kept or is_stale(self._kept[key]):
            self._kept[key] = make()
        self._kept.move_to_end(key)
        if len(self._kept) > _MOST_PROGRAMS:
            self._kept.popitem(last=False)
        return self._kept[key]
