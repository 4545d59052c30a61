"""The convex terms of a problem. A column t stands for each, and the rows and the cost never gain from a greater t.

So lines above the curve, as rows  t >= line,  make a restriction of the problem, and lines below it a relaxation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.curvature import LOG, Curve, Lines
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows


@dataclass(frozen=True, eq=False)
class ConvexTerms:
    """Column `columns[i]` is at least `curves[i]` of row i of `arguments`, always in the user's units."""

    columns: Indices
    arguments: Rows
    curves: list[Curve]
    # The term and its place, as in "y**2 in cost". The rows of its pieces have this name too.
    names: list[str]
    # The constraint or the objective that holds it.
    owners: list[str]
    # What the pieces cover of each argument, once there are pieces.
    spans: Box | None = None

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, chosen: Mask) -> "ConvexTerms":
        kept = np.flatnonzero(chosen)
        names, owners = ([items[i] for i in kept] for items in (self.names, self.owners))
        curves = [self.curves[i] for i in kept]
        spans = None if self.spans is None else self.spans.take(kept)
        return ConvexTerms(self.columns[kept], self.arguments.take(kept), curves, names, owners, spans)

    def renumbered(self, place: Indices) -> "ConvexTerms":
        """With column j as `place[j]`. The last entry is that of `ONE`."""
        arguments = replace(self.arguments, column=place[self.arguments.column])
        return replace(self, columns=place[self.columns], arguments=arguments)

    def arguments_at(self, values: Floats, point: Floats) -> Floats:
        """NaN for an argument that holds a NaN."""
        return self.arguments.sums(self.arguments.terms(values, point))

    def values_of(self, arguments: Floats) -> Floats:
        return np.array([curve.values(at) for curve, at in zip(self.curves, arguments, strict=True)], dtype=float)

    def lack_values(self, arguments: Floats, room: Floats | float) -> Mask:
        """Whether each argument is below zero by more than its room, where a logarithm or a root has no value."""
        return (arguments < -room) & np.array([own.kind == LOG or own.exponent % 1 != 0 for own in self.curves], bool)

    def rows_above(self, lines: Sequence[Lines]) -> tuple[Rows, Indices]:
        """The rows  line(argument) − t <= 0  for the lines of each term, and the term of each row."""
        term = np.repeat(np.arange(len(self)), [len(own.slope) for own in lines])
        slopes, intercepts = (np.concatenate([np.zeros(0), *(own[part] for own in lines)]) for part in (0, 1))
        every, arguments = np.arange(len(term)), self.arguments.take(term)
        sides = np.full(len(term), -np.inf), np.zeros(len(term))
        parts = [Rows.of(every, self.columns[term], ONE, -1.0, *sides), Rows.of(every, ONE, ONE, intercepts, *sides)]
        sloped = replace(arguments, coefficient=arguments.coefficient * slopes[arguments.row])
        return Rows.total([*parts, sloped]), term
