"""Interval arithmetic on rows: the range of a row, and the bounds that rows imply."""

from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.rows import ONE, Rows, padded


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def take(self, places: Indices | Mask) -> "Box":
        return Box(self.lower[places], self.upper[places])


def times(factor: Floats, bound: Floats) -> Floats:
    """The product, with 0 · ∞ = 0."""
    return factor * np.where(factor == 0, 0.0, bound)


def term_ranges(rows: Rows, columns: Box, parameters: Box) -> Box:
    corners = [
        times(rows.coefficient * padded(point)[rows.parameter], padded(values)[rows.column])
        for point in parameters
        for values in columns
    ]
    return Box(np.minimum.reduce(corners), np.maximum.reduce(corners))


def row_ranges(rows: Rows, columns: Box, parameters: Box) -> Box:
    return Box(*map(rows.sums, term_ranges(rows, columns, parameters)))


def implied_bounds(rows: Rows, columns: Box, parameters: Box, rounds: int = 2) -> Box:
    """Bounds that hold wherever the rows do. Goes on beyond `rounds` while open ends keep closing."""
    sides, _ = rows.one_sided()
    lower, upper = columns.lower.copy(), columns.upper.copy()
    # A fixed column keeps its value, or a row that it breaks would spoil the bounds of all others.
    plain = sides.on(lower < upper) & (sides.parameter == ONE)
    while rounds > 0:
        open_ends = np.isinf(lower).sum() + np.isinf(upper).sum()
        least = term_ranges(sides, Box(lower, upper), parameters).lower
        endless = np.isinf(least)
        finite = np.where(endless, 0.0, least)
        usable = plain & (sides.sums(endless.astype(float))[sides.row] == endless)
        spare = sides.upper - sides.sums(finite) + tolerances.CANCELLATION * sides.sums(abs(finite))
        end = (spare[sides.row] + finite) / sides.coefficient
        above, below = usable & (sides.coefficient > 0), usable & (sides.coefficient < 0)
        np.minimum.at(upper, sides.column[above], end[above])
        np.maximum.at(lower, sides.column[below], end[below])
        rounds -= open_ends == np.isinf(lower).sum() + np.isinf(upper).sum()
    return Box(lower, upper)
