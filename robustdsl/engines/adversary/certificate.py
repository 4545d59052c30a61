"""Certificates: affine recourse that is feasible on the whole set, so that its worst cost bounds the block's.

Write the set as  ξ = base + Σ step_d z_d,  where z_d in [0, 1] is the *share* taken of deviation d. Fix one choice per
cell, and let the continuous recourse be  y = y⁰ + Σ y^d z_d.  By duality, the best y⁰ and y^d that meet each row for
all z solve one LP. The optimal recourse can only cost less. The rules found are checked on the set itself, so the bound
does not rest on the LP's accuracy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.engines.adversary.slopes import Slopes
from robustdsl.engines.adversary.subproblem import Subproblem
from robustdsl.linear.duality import add_certain, deviation_counterpart, in_deviations
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy
from robustdsl.sets.deviations import Deviations

# For the MILP that picks the integers. Any feasible ones give a valid bound, so a rough optimum will do.
_LOOSE = Accuracy(rel_gap=1e-3, integrality=tolerances.MASTER_INTEGRALITY)


class Certificate(NamedTuple):
    """A proved bound on a block's cost, with the dual information that helps to improve it."""

    bound: float
    # The shares z at which the affine recourse costs most, read from the LP's duals. They may be fractional.
    shares: Floats
    # For each cell, the reduced cost of each column's intercept.
    reduced_costs: list[Floats]


class AffineRecourse:
    """Builds and solves the certificate's LP, with the slopes y^d that `slopes` allows.

    `fixed` restricts it to a part of the set: each share that is not NaN there has that value.
    """

    def __init__(self, subproblem: Subproblem, slopes: Slopes, fixed: Floats | None = None) -> None:
        self._subproblem, self._slopes, product = subproblem, slopes, subproblem.block.product
        self._fixed = np.full(len(product.deviations), np.nan) if fixed is None else fixed
        ends = np.cumsum([len(factor.deviations) for factor in product.factors])
        pairs = zip(product.factors, np.split(self._fixed, ends), strict=False)
        self._parts: list[Deviations] = [factor.deviations.fixing(own) for factor, own in pairs]
        self._intercepts: list[Indices] = []

    def certify(self, keeps_choices: bool = True) -> Certificate | None:
        """The best certificate, or None if none was found.

        The integers are those of the worst point so far. Without `keeps_choices`, a MILP picks the best ones.
        """
        program = Program(self._subproblem.clock)
        rows, cost, integers = self._state(program)
        width, gains = program.width, self._minimise_worst(program, rows, cost)
        integer_values = self._choices()
        if not keeps_choices:
            if (values := program.finish(_LOOSE).values) is None:
                return None
            integer_values = values[integers]
        with program.relaxing(integers, integer_values):
            if (values := program.finish().values) is None:
                return None
            values, shares = np.clip(values, program.lower, program.upper)[:width], program.duals()[gains]
            reduced = program.reduced_costs()
        sides, cost = rows.given(values).one_sided()[0], cost.given(values)
        if (self._maxima(sides) - sides.upper > self._subproblem.tolerance).any():
            return None
        by_cell = [reduced[own] for own in self._intercepts]
        return Certificate(float(self._maxima(cost)[0]), self._with_fixed(shares), by_cell)

    def hardest_shares(self) -> Floats | None:
        """The shares at which affine recourse must violate the rows most. This only guides the search."""
        program = Program(self._subproblem.clock)
        rows, _, integers = self._state(program)
        sides, seen = rows.one_sided()[0], np.append(np.flatnonzero(np.isnan(self._fixed)), ONE)
        slack = Rows.of(0, program.add_columns(np.full(len(seen), -np.inf), np.inf), seen, 1.0, [0.0], [np.inf])
        eased = np.flatnonzero(sides.having(sides.column == ONE) & (sides.sums(sides.parameter == ONE) > 1))
        term = np.tile(np.arange(len(seen)), len(eased))
        given = Rows.of(np.repeat(eased, len(seen)), slack.column[term], slack.parameter[term], -1.0, sides.lower, 0.0)
        gains = self._minimise_worst(program, Rows.stack([Rows.total([sides, given]), slack]), slack)
        with program.relaxing(integers, self._choices()):
            return None if program.finish().values is None else self._with_fixed(program.duals()[gains])

    def _choices(self) -> Floats:
        pairs = zip(self._subproblem.block.cells, self._subproblem.worst.choices, strict=True)
        return np.concatenate([np.zeros(0), *(choice[inner.integer[inner.pooled]] for inner, choice in pairs)])

    def _with_fixed(self, shares: Floats) -> Floats:
        return np.where(np.isnan(self._fixed), np.clip(shares, 0, 1), self._fixed)

    def _minimise_worst(self, program: Program, rows: Rows, cost: Rows) -> Indices:
        """State the robust counterpart of the rows and the cost. Returns the rows whose duals are the worst shares.

        Those rows define one column per deviation, which equals the cost's slope in that deviation.
        """
        every, zeros = np.arange(len(self._fixed)), np.zeros(len(self._fixed))
        gains, moving = program.add_columns(zeros - np.inf, np.inf), cost.only(cost.parameter != ONE)
        terms = (np.append(moving.parameter, every), np.append(moving.column, gains), ONE)
        defined = Rows.of(*terms, np.append(-moving.coefficient, zeros + 1), zeros, zeros)
        numbers, free = add_certain(program, defined, np.arange(program.width)), np.isnan(self._fixed)
        cost = Rows.total([cost.only(cost.parameter == ONE), Rows.of(0, gains[free], every[free], 1.0, [0.0], [0.0])])
        place = np.arange(program.width)
        dual = deviation_counterpart(rows, replace(cost, lower=cost.upper), self._parts, len(place))
        program.set_costs(dual.add_to(program, place), float(dual.cost.constant[0]))
        return numbers

    def _maxima(self, rows: Rows) -> Floats:
        """The maximum of each row, which holds no columns, over this part of the set."""
        maxima, slopes, first = rows.constant, sp.csc_array(rows.slopes(len(self._fixed))), 0
        for deviations in self._parts:
            part = slopes[:, first : (first := first + len(deviations))].tocsr()
            moving = np.flatnonzero(np.diff(part.indptr))
            maxima[moving] += deviations.maxima(part[moving].toarray())
        return maxima

    def _state(self, program: Program) -> tuple[Rows, Rows, Indices]:
        """Add the recourse's coefficients to the program. Returns rows and cost in them, and the integers."""
        block, deviations = self._subproblem.block, self._subproblem.block.product.deviations
        linear = Rows.of(0, ONE, np.arange(len(block.slopes)), block.slopes, [0.0], [0.0])
        rows, costs = [linear.take(np.zeros(0, dtype=np.intp))], [in_deviations(linear, deviations).at(self._fixed)]
        self._intercepts = []
        for inner, (column, deviation) in zip(block.cells, self._slopes.pairs(np.isnan(self._fixed)), strict=True):
            moves = np.isin(every := np.arange(len(inner.integer)), column)
            lower, upper = np.where(moves, [[-np.inf], [np.inf]], inner.bounds)
            intercepts = program.add_columns(lower, upper, integer=inner.integer)
            self._intercepts.append(intercepts[~inner.pooled])
            coefficients = np.append(intercepts, program.add_columns(np.full(len(column), -np.inf), np.inf))
            seen = np.append(np.full(len(every), ONE), deviation)
            rules = Rows.of(np.append(every, column), coefficients, seen, 1.0, *inner.bounds)
            own = replace(inner.rows, parameter=padded(inner.support, ONE)[inner.rows.parameter])
            own = in_deviations(own, deviations).at(self._fixed).substitute(rules, np.ones(len(rules), dtype=bool))
            rows += [own.take(np.arange(len(own) - 1)), rules.take(moves)]
            costs.append(own.take(np.array([len(own) - 1])))
        return Rows.stack(rows), Rows.total(costs), np.flatnonzero(program.integer)
