"""Solves one cell at given values of its parameters."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import Inner
from robustdsl.programs.diving import cheapest, dive_below
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy

# The most choices whose row terms are cached. This limits memory: a visit to a large set uses many choices once each.
_MOST_CHOICES_KEPT = 200


class Assessment(NamedTuple):
    """The result of one choice at one point.

    `gradient` is that of the cost in the parameters. If the choice is infeasible, the cost is infinite and `gradient`
    is that of the violation. `values` are those of the LP's columns.
    """

    cost: float
    violation: float
    gradient: Floats
    values: Floats


class Recourse:
    """Solves one cell at one point after another, and keeps its programs so that each solve starts warm.

    A choice is feasible at a point if some solution violates no row by more than `tolerance`.
    """

    def __init__(self, inner: Inner, feasibility_tol: float, abs_gap: float, clock: Clock) -> None:
        self.inner, self.tolerance, self.clock = inner, tolerances.PROOF_SHARE * feasibility_tol, clock
        self._widening, self._abs_gap = tolerances.RESPONSE_SHARE * feasibility_tol, abs_gap
        self._responses: dict[bytes, tuple[Floats, Assessment]] = {}
        self._count = len(inner.rows) - 1
        self._numbers = np.arange(self._count)
        self._lower, self._upper = inner.rows.lower[:-1], inner.rows.upper[:-1]
        self._affine: dict[bytes, tuple[Floats, Floats]] = {}
        self._milp: Program | None = None

    def respond(self, point: Floats) -> tuple[Floats, Assessment]:
        """The cheapest choice at the point, or the one that violates the rows least if none is feasible."""
        if point.tobytes() not in self._responses:
            choice = self._choose(point)
            found = None if choice is None else self.assess(choice, point)
            if choice is None or found is None or (found.cost == math.inf and len(choice)):
                choice = self._least_violating(point)
                found = self.assess(choice, point)
            self._responses[point.tobytes()] = choice, found
        return self._responses[point.tobytes()]

    def choose_below(self, point: Floats, cost: float) -> Floats | None:
        """A choice that probably costs at most `cost`, or None. Diving finds it much faster than the cheapest one."""
        if not len(integers := np.flatnonzero(self.inner.integer)):
            return None
        offset, slopes = self._terms(np.zeros(self.inner.pooled.sum()))
        program, self._milp = self._milp_at(point), None
        with program.relaxing(integers):
            values = dive_below(program, integers, cost - offset[-1] - slopes[-1] @ point)
        self._milp = program
        return None if values is None else self._choice(self._exact(values, point))

    def costs(self, choice: Floats, points: Floats) -> Floats:
        """The cost of one choice at each point; infinite where it is not feasible."""
        offset, slopes = self._terms(choice)
        added = points @ slopes.T + offset
        if self.inner.pooled.all():
            return np.where(self._excess(added).max(axis=1, initial=0.0) <= self.tolerance, added[:, -1], math.inf)
        return np.array([self._minimum(row)[0] for row in added]) + added[:, -1]

    def common_cost(self, choice: Floats, points: Floats) -> float:
        """A bound on the cost at all these points, from one solution that is feasible at all; infinite if none is."""
        offset, slopes = self._terms(choice)
        added = points @ slopes.T + offset
        lower, upper = self._lower - added.min(axis=0)[:-1], self._upper - added.max(axis=0)[:-1]
        if (lower > upper).any() or self.inner.pooled.all():
            return math.inf
        self._linear.set_sides(self._numbers, lower, upper)
        value = self._linear.minimum()
        return value + float(added[:, -1].max()) if value > -math.inf else math.inf

    def assess(self, choice: Floats, point: Floats) -> Assessment:
        offset, slopes = self._terms(choice)
        added = slopes @ point + offset
        if self.inner.pooled.all():
            return self._assess_rows(added, slopes)
        value, violation = self._minimum(added)
        if value < math.inf:
            gradient = slopes[-1] - self._linear.duals() @ slopes[:-1]
            return Assessment(value + added[-1], violation, gradient, self._linear.values())
        duals = self._slack.duals().reshape(2, -1).sum(axis=0)
        return Assessment(math.inf, violation, -duals @ slopes[:-1], self._slack.values()[:-1])

    def _choose(self, point: Floats) -> Floats | None:
        if not self.inner.pooled.any():
            return np.zeros(0)
        # After an exception the program may be left relaxed, so it is kept only on success.
        program, self._milp = self._milp_at(point), None
        values, self._milp = cheapest(program, self._abs_gap).values, program
        return None if values is None else self._choice(self._exact(values, point))

    def _exact(self, values: Floats, point: Floats) -> Floats:
        """Solve again for the continuous values of a choice, with no tolerance on the rows if that is feasible.

        A high price would turn the use of the tolerance into a visible error in the cost.
        """
        inner, integers = self.inner, np.flatnonzero(self.inner.integer)
        if (inner.pooled == inner.integer).all():
            return values
        program = self._milp_at(point, is_widened=False)
        with program.relaxing(integers, np.round(values[integers])):
            exact = cheapest(program).values
        return values if exact is None else exact

    def _least_violating(self, point: Floats) -> Floats:
        rows = self.inner.rows.at(point)
        program = self._slack_program(rows.matrix(len(self.inner.integer))[: self._count], *self.inner.bounds)
        program.set_integer(np.flatnonzero(self.inner.integer), True)
        self._set_slack_sides(program, rows.constant)
        values = program.finish(Accuracy(rel_gap=0.01, abs_gap=self.tolerance / 10)).values
        if values is None:
            raise NumericalTroubleError("a recourse problem with slack on every row had no solution")
        return self._choice(values[:-1])

    def _terms(self, choice: Floats) -> tuple[Floats, Floats]:
        """The offsets and slopes of what the choice and the parameters add to each row. The last row is the cost."""
        key = choice.tobytes()
        if key not in self._affine:
            if len(self._affine) >= _MOST_CHOICES_KEPT:
                self._affine.clear()
            self._affine[key] = self.inner.affine(choice)
        return self._affine[key]

    def _choice(self, values: Floats) -> Floats:
        values = np.where(self.inner.integer, np.round(values), np.clip(values, *self.inner.bounds))
        return values[self.inner.pooled] + 0.0

    def _excess(self, added: Floats) -> Floats:
        return np.maximum(added[..., :-1] - self._upper, self._lower - added[..., :-1])

    def _assess_rows(self, added: Floats, slopes: Floats) -> Assessment:
        """For a choice that fixes every column, so that no LP is left."""
        excess = self._excess(added)
        violation = float(excess.max(initial=0.0))
        if violation <= self.tolerance:
            return Assessment(float(added[-1]), violation, slopes[-1], np.zeros(0))
        row = excess.argmax()
        sign = 1.0 if added[row] > self._upper[row] else -1.0
        return Assessment(math.inf, violation, sign * slopes[row], np.zeros(0))

    def _minimum(self, added: Floats) -> tuple[float, float]:
        """The LP's value, and the least violation of its rows. The value is infinite if that exceeds the tolerance."""
        lower, upper = self._lower - added[:-1], self._upper - added[:-1]
        self._linear.set_sides(self._numbers, lower, upper)
        value, violation = self._linear.minimum(), 0.0
        if value == math.inf:
            self._set_slack_sides(self._slack, added)
            violation = self._slack.minimum()
            if violation > self.tolerance:
                return math.inf, violation
            for room in (violation + tolerances.LP_FEASIBILITY, 1.1 * self.tolerance):
                self._linear.set_sides(self._numbers, lower - room, upper + room)
                if (value := self._linear.minimum()) < math.inf:
                    break
        if math.isinf(value):
            raise NumericalTroubleError("a recourse LP that should have had an optimum had none")
        return value, violation

    @cached_property
    def _linear(self) -> Program:
        inner, program = self.inner, Program(self.clock)
        program.add_columns(*inner.bounds.take(~inner.pooled), cost=inner.matrix[[-1]].toarray()[0])
        program.add_rows(inner.matrix[: self._count], -np.inf, np.inf)
        return program

    @cached_property
    def _slack(self) -> Program:
        inner = self.inner
        return self._slack_program(inner.matrix[: self._count], *inner.bounds.take(~inner.pooled))

    def _slack_program(self, matrix: sp.csr_array, lower: Floats, upper: Floats) -> Program:
        """Minimises the largest violation of any row."""
        program, ones = Program(self.clock), np.ones((self._count, 1))
        program.add_columns(lower, upper)
        program.add_columns(0.0, np.inf, cost=1.0)
        program.add_rows(sp.vstack([sp.hstack([matrix, -ones]), sp.hstack([matrix, ones])]), -np.inf, np.inf)
        return program

    def _set_slack_sides(self, program: Program, added: Floats) -> None:
        far = np.full(self._count, np.inf)
        lower, upper = np.append(-far, self._lower - added[:-1]), np.append(self._upper - added[:-1], far)
        program.set_sides(np.arange(2 * self._count), lower, upper)

    def _milp_at(self, point: Floats, is_widened: bool = True) -> Program:
        """The cell's MILP at a point. With `is_widened`, its rows are relaxed by a part of the tolerance."""
        inner = self.inner
        if self._milp is None or inner.has_uncertain_coefficients:
            self._milp = inner.program_at(point, self.clock)
        offset, slopes = self._terms(np.zeros(inner.pooled.sum()))
        added, room = (slopes @ point + offset)[:-1], self._widening * inner.soft * is_widened
        self._milp.set_sides(self._numbers, self._lower - added - room, self._upper - added + room)
        return self._milp
