"""The ranges of the convex terms' arguments, derived like a big-M: every feasible policy keeps within them.

Bounds, the bounds that rows imply, and the set come first. An end that these leave open, or outside the curve's
domain, is then sought by an LP on the rows. A row that limits a term limits its argument too, as in  x² + y² <= 1.
In the LP, each product of a Var and a parameter that an argument holds is a column, within its McCormick envelope.
"""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.intervals import Box, implied_bounds, row_ranges, term_ranges
from robustdsl.linear.rows import ONE, Rows
from robustdsl.programs.program import Program
from robustdsl.sets.uncertainty import Uncertainty

# A range of one point is widened by this share of its size, so that it has a secant.
_LEAST_WIDTH = 1e-3


class Ranges(NamedTuple):
    box: Box
    # What the linear rows imply with the terms' columns free. Beyond its range a secant falls below the curve, and
    # even below the curve's least value, so nothing that is known of the curve may go into this.
    implied: Box

    def limits(self, covered: Box) -> Box:
        """The ends of what pieces cover that need a row, as the linear rows allow more. The others are infinite."""
        below, above = tolerances.ROUNDING * np.minimum(np.abs(covered), covered.upper - covered.lower)
        return Box(
            np.where(covered.lower - below > self.implied.lower, covered.lower, -np.inf),
            np.where(covered.upper + above < self.implied.upper, covered.upper, np.inf),
        )


def ranges_of(terms: ConvexTerms, rows: Rows, columns: Box, uncertainty: Uncertainty, names: list[str]) -> Ranges:
    """`names` are those of the columns. A term without a range on which it is convex is refused."""
    region = linear = _Region(terms, rows, columns, uncertainty)
    implied = linear.by_intervals()
    box = Box(*np.array(implied))
    if np.isin(terms.columns, rows.column).any():
        region = _Region(terms, rows, _with_floors(terms, columns, uncertainty), uncertainty)
        box = region.by_intervals()
        if (is_short := np.isinf(box).any(axis=0) | ~_is_in_domain(terms, box.lower)).any():
            region = region.within_levels()
            box = Box(*np.where(is_short, region.by_intervals(), box))
    is_inside, sizes = _is_in_domain(terms, box.lower), region.sizes_at_lower_ends()
    for number, curve in enumerate(terms.curves):
        low, high = box.lower[number], box.upper[number]
        low = low if is_inside[number] else max(low, region.least(number, 1.0))
        high = high if high < np.inf else -region.least(number, -1.0)
        if low > high + tolerances.ROUNDING * abs(low) or low == np.inf:
            # No policy is feasible, so any range will do, as long as the argument cannot leave it.
            low, high = sorted(ends := (implied.lower[number], implied.upper[number]))
            if np.isinf(ends).any() or low < curve.start or (curve.has_pole and low <= 0):
                low, high = 1.0, 2.0
            if ends[0] > ends[1] or linear.least(number, 1.0) == np.inf:
                # The linear rows fail by themselves. Without a row for the range, the diagnosis names the true cause.
                implied.lower[number], implied.upper[number] = low, high
        residue = tolerances.ROUNDING * min(abs(high), max(sizes[number], 1.0))
        if -residue <= low < curve.start:
            low = curve.start
            if implied.lower[number] >= -residue:
                implied.lower[number] = low
        if np.isinf([low, high]).any():
            raise _without_range(terms, number, region.box, names, "lower" if low == -np.inf else "upper")
        if low < curve.start or (curve.has_pole and low <= 0):
            raise _beyond_domain(terms, number, low)
        if high - low <= tolerances.NARROWEST_RANGE * max(abs(high), tolerances.RESIDUE):
            high = low + _LEAST_WIDTH * (abs(low) or 1.0)
        box.lower[number], box.upper[number] = low, high
    return Ranges(box, implied)


def _with_floors(terms: ConvexTerms, columns: Box, uncertainty: Uncertainty) -> Box:
    """With each term's column at least the least value of its curve."""
    # An odd power is negative below zero. Its floor must not be what shows that its argument never gets there.
    is_positive = row_ranges(terms.arguments, columns, Box(uncertainty.lower, uncertainty.upper)).lower >= 0
    has_floor = is_positive | np.array([curve.exponent % 2 != 1 for curve in terms.curves])
    lower = columns.lower.copy()
    lower[terms.columns] = np.fmax(lower[terms.columns], np.where(has_floor, [c.least for c in terms.curves], np.nan))
    return Box(lower, columns.upper)


def _is_in_domain(terms: ConvexTerms, lower: Floats) -> Mask:
    pairs = zip(terms.curves, lower.tolist(), strict=True)
    return np.array([low > curve.start or (low == 0 and not curve.has_pole) for curve, low in pairs], dtype=bool)


class _Region:
    """The values that the rows allow at some point of the set, or more."""

    def __init__(self, terms: ConvexTerms, rows: Rows, columns: Box, uncertainty: Uncertainty) -> None:
        self._terms, self._rows, self._uncertainty = terms, rows, uncertainty
        self._parameters = Box(uncertainty.lower, uncertainty.upper)
        self.box = implied_bounds(rows, columns, self._parameters)
        self._levels = Box(np.full(len(terms), -np.inf), np.full(len(terms), np.inf))

    def by_intervals(self) -> Box:
        arguments = self._terms.arguments
        alone, slopes = (
            (arguments.column == ONE) & (arguments.parameter != ONE),
            arguments.slopes(len(self._uncertainty)),
        )
        lower, upper = row_ranges(arguments.only(~alone), self.box, self._parameters)
        lower, upper = lower - self._uncertainty.maxima(-slopes), upper + self._uncertainty.maxima(slopes)
        return Box(np.maximum(lower, self._levels.lower), np.minimum(upper, self._levels.upper))

    def sizes_at_lower_ends(self) -> Floats:
        """Of the numbers that add up to each argument's lower end. Its rounding error goes by those."""
        least = term_ranges(self._terms.arguments, self.box, self._parameters).lower
        return self._terms.arguments.sums(np.where(np.isfinite(least), abs(least), 0.0))

    def within_levels(self) -> "_Region":
        """With each argument where its curve is no more than the rows let its column be."""
        terms, ceilings = self._terms, self.box.upper[self._terms.columns].tolist()
        lower, upper = np.array([curve.below(level) for curve, level in zip(terms.curves, ceilings, strict=True)]).T
        # That holds only where the curve is convex, so it must not be what shows an argument to be there.
        is_inside = self.by_intervals().lower >= [curve.start for curve in terms.curves]
        levels = Box(np.where(is_inside, lower, -np.inf), upper)
        limited = replace(terms.arguments, lower=levels.lower, upper=levels.upper)
        limited = limited.take(np.isfinite(levels.lower) | np.isfinite(levels.upper))
        if not len(limited):
            return self
        narrower = _Region(terms, Rows.stack([self._rows, limited]), self.box, self._uncertainty)
        narrower._levels = levels
        return narrower

    def least(self, number: int, sign: float) -> float:
        """Of the argument times the sign, by an LP."""
        argument = self._terms.arguments.take(np.array([number])).scaled(sign)
        matrix, rest = self._linear(argument)
        self._program.set_costs(matrix.toarray()[0])
        if (least := self._program.minimum()) == np.inf:
            return least
        total = least + rest.lower[0]
        return 0.0 if abs(total) < tolerances.ROUNDING * abs(least) else float(total)

    @cached_property
    def _program(self) -> Program:
        rows = Rows.stack([self._rows, _envelopes(self._products, self.box, self._parameters)])
        program, (matrix, rest) = Program(Clock.ambient()), self._linear(rows)
        lower, upper = np.hstack([self.box, self._parameters, row_ranges(self._products, self.box, self._parameters)])
        program.add_columns(lower, upper)
        program.add_rows(matrix, rows.lower - rest.upper, rows.upper - rest.lower)
        return program

    @cached_property
    def _products(self) -> Rows:
        """A row for each product of a column and a parameter that an argument holds, in the order of their keys."""
        arguments = self._terms.arguments
        held = arguments.only((arguments.column != ONE) & (arguments.parameter != ONE))
        first = np.unique(self._keys(held), return_index=True)[1]
        return Rows.of(np.arange(len(first)), held.column[first], held.parameter[first], 1.0, np.zeros(len(first)), 0.0)

    def _keys(self, rows: Rows) -> Indices:
        """A number for each term, which tells its column and its parameter."""
        return (rows.column - ONE) * (len(self._uncertainty) + 1) + rows.parameter - ONE

    def _linear(self, rows: Rows) -> tuple[sp.csr_array, Box]:
        """A matrix over the columns, the parameters and the arguments' products, and the range of the other terms."""
        keys, width, count = self._keys(self._products), len(self.box.lower), len(self._uncertainty)
        has_place = ((rows.column == ONE) != (rows.parameter == ONE)) | np.isin(self._keys(rows), keys)
        placed = rows.only(has_place)
        column = np.select(
            [placed.parameter == ONE, placed.column == ONE],
            [placed.column, width + placed.parameter],
            width + count + np.searchsorted(keys, self._keys(placed)),
        )
        moved = replace(placed, column=column, parameter=np.full_like(column, ONE))
        return moved.matrix(width + count + len(keys)), row_ranges(rows.only(~has_place), self.box, self._parameters)


def _envelopes(products: Rows, columns: Box, parameters: Box) -> Rows:
    """McCormick's rows for each product x·ξ:  ±(x − a)(ξ − b) >= 0,  where a is an end of x and b is one of ξ."""
    parts = []
    for (own, column_ends), (other, parameter_ends) in product(enumerate(columns), enumerate(parameters)):
        a, b = column_ends[products.column], parameter_ends[products.parameter]
        kept = np.maximum(abs(a), abs(b)) <= tolerances.STEEP
        a, b, x, xi = a[kept], b[kept], products.column[kept], products.parameter[kept]
        sign, none = 1.0 if own == other else -1.0, np.full_like(x, ONE)
        row, coefficient = np.tile(np.arange(len(x)), 3), sign * np.concatenate([np.ones(len(x)), -b, -a])
        column, parameter = np.concatenate([x, x, none]), np.concatenate([xi, none, xi])
        parts.append(Rows.of(row, column, parameter, coefficient, -sign * a * b, np.inf))
    return Rows.stack(parts)


def _without_range(terms: ConvexTerms, number: int, box: Box, names: list[str], end: str) -> ModelError:
    columns = terms.arguments.take(np.array([number])).columns
    name = names[columns[np.isinf(box.take(columns)).any(axis=0).argmax()]]
    return ModelError(
        f"{terms.names[number]} is stated by linear pieces, which need a range, but neither bounds nor rows give its "
        f"argument any {end} end. Give {name} finite bounds."
    )


def _beyond_domain(terms: ConvexTerms, number: int, low: float) -> ModelError:
    curve = terms.curves[number]
    if curve.has_pole and low == 0:
        fault, remedy = "grows without end as its argument nears 0", "Keep the argument away from 0"
    elif curve.exponent % 1 == 0 and curve.exponent:
        fault, remedy = "is not convex over the whole range of its argument, as it is used", "Keep it to one sign"
    else:
        fault, remedy = f"has no value below 0, but its argument may reach {low:.6g}", "Keep it from that"
    return ModelError(f"{terms.names[number]} {fault}. {remedy}, by bounds on its Vars or by a row.")
