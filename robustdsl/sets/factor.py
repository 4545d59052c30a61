"""One independent part of the uncertainty set."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.program import Program
from robustdsl.sets.cones import Cone, stacked
from robustdsl.sets.deviations import Deviations
from robustdsl.sets.frame import Frame
from robustdsl.sets.polytope import Polytope
from robustdsl.sets.round import RoundSet
from robustdsl.sets.terms import Terms

# Up to so many coordinates, a central point is worth two programs for each.
_MOST_AXES = 200


class PointList(NamedTuple):
    """The coordinates take one of the rows of `points`."""

    coordinates: Indices
    points: Floats


class Step(NamedTuple):
    """Coordinate `indicator` is 1 where coordinate `source` is at least `breakpoint`."""

    indicator: int
    source: int
    breakpoint: float


class Lifted(NamedTuple):
    """{w : lower <= w <= upper, matrix @ w <= rhs}, whose first coordinates are the parameters."""

    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    rhs: Floats


@dataclass(eq=False)
class Factor:
    """The points ξ of a box with  linear @ ξ + kink @ max(ξ − centre, 0) <= rhs  and kink >= 0.

    The kinks state budgets of absolute deviations. Integrality and lists of points narrow the set further, or
    else cones do, which make it *round*.
    """

    parameters: Indices
    lower: Floats
    upper: Floats
    integer: Mask
    centre: Floats
    terms: Terms
    rhs: Floats
    lists: list[PointList] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    # Where the user's zero lies. It tells how many digits the coordinates have.
    zero: Floats | float = 0.0
    # What enumeration has found: the pieces, or the largest limit that they exceed.
    pieces: list[Polytope] | None = None
    exceeds: int = 0
    cones: list[Cone] = field(default_factory=list)

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper

    @cached_property
    def linear(self) -> Floats:
        """As a dense matrix, which suits a factor with few rows or few coordinates."""
        return self.terms.dense(self.terms.linear)

    @cached_property
    def kink(self) -> Floats:
        """Dense too."""
        return self.terms.dense(self.terms.kink)

    @property
    def is_interval(self) -> bool:
        return len(self.parameters) == 1 and not len(self.rhs) and not self.lists and not self.cones

    @property
    def is_binary(self) -> bool:
        """Whether each parameter takes the ends of its range alone."""
        width = self.upper - self.lower
        return not self.lists and bool(((width == 0) | self.integer & (width == 1)).all())

    @cached_property
    def most_loose(self) -> int:
        """How many coordinates of a vertex can be neither at their base nor at the end of a deviation."""
        return 0 if self.is_binary or self.deviations.has_whole_vertices else len(self.rhs)

    @cached_property
    def discrete(self) -> Mask:
        discrete = self.integer | (self.lower == self.upper)
        for listed in self.lists:
            discrete[listed.coordinates] = True
        return discrete

    @cached_property
    def members(self) -> Floats | None:
        """All of them, if one list gives every coordinate. No program is needed then."""
        if len(self.lists) != 1 or len(self.lists[0].coordinates) < len(self.lower):
            return None
        where, points = self.lists[0]
        ordered, near = points[:, np.argsort(where)], self.near
        kept = ((self.lower - near <= ordered) & (ordered <= self.upper + near)).all(axis=1)
        if len(self.rhs):
            kept &= (self.activity(ordered) <= self.rhs + self.room).all(axis=1)
        return ordered[kept] if kept.any() else None

    @cached_property
    def relaxation_is_hull(self) -> bool:
        """Whether the set without integrality is its convex hull."""
        if self.lists or not self.integer.any():
            return not self.lists
        # One sum of integers with unit weights, bounded by integers, is totally unimodular.
        unit = (abs(self.terms.linear) == 1).all() and (self.rhs == np.round(self.rhs)).all()
        return bool(self.integer.all() and unit and self.terms.is_one_sum)

    @cached_property
    def is_solid(self) -> bool:
        """Whether the set is known to have an interior, so that no equation holds on all of it."""
        if (self.lower == self.upper).any() or not self.relaxation_is_hull:
            return False
        return self.is_interval or self._depth() > tolerances.INCIDENCE

    @cached_property
    def deviations(self) -> Deviations:
        """Of the continuous relaxation."""
        return Deviations.of(self.box, self.centre, self.terms, self.rhs, self.cones)

    @cached_property
    def round_set(self) -> RoundSet:
        return RoundSet(*self.lifted(), self.cones)

    def activity(self, points: Floats) -> Floats:
        terms = self.terms
        if points.ndim == 1:
            return terms.sums(terms.at(points, self.centre))
        bends = terms.matrix(terms.kink) @ np.maximum(points - self.centre, 0).T
        return np.asarray(terms.matrix(terms.linear) @ points.T + bends).T

    def restated(self, frame: Frame) -> "Factor":
        """In the frame's coordinates, with the largest entry of each row 1."""
        terms, rhs, k = self.terms, self.rhs, self.terms.coordinate
        if terms.height:
            terms, rhs = terms.scaled(frame.unit[k]), rhs - terms.sums(terms.linear * frame.origin[k])
            size = terms.greatest(terms.size * (self.lower < self.upper)[k])
            size = np.where(size > 0, size, terms.greatest(terms.size))
            size[size == 0] = 1.0
            terms, rhs = terms.divided(size), rhs / size
        return replace(
            self,
            lower=frame.coordinates(self.lower),
            upper=frame.coordinates(self.upper),
            centre=np.where(terms.bent, frame.coordinates(self.centre), 0.0),
            terms=terms,
            rhs=rhs,
            lists=[PointList(where, frame.take(where).coordinates(points)) for where, points in self.lists],
            steps=[s._replace(breakpoint=float(frame.coordinates(s.breakpoint)[s.source])) for s in self.steps],
            zero=frame.coordinates(self.zero),
            pieces=None,
            exceeds=0,
            cones=[cone.restated(frame) for cone in self.cones],
        )

    @property
    def near(self) -> Floats:
        """By how much rounding may move each coordinate of a member."""
        size = np.maximum(abs(self.lower - self.zero), abs(self.upper - self.zero))
        return tolerances.MEMBERSHIP * (self.upper - self.lower) + tolerances.RESOLUTION * size

    @property
    def rounding(self) -> Floats:
        """How far off each row may be, through the last digits of its data."""
        least = abs(np.clip(self.zero, self.lower, self.upper) - self.zero)
        return tolerances.RESOLUTION * (self.terms.spread(least) + abs(self.rhs))

    @property
    def room(self) -> Floats:
        """By how much rounding may let a member exceed each row."""
        return self.terms.spread(self.near) + tolerances.RESOLUTION * abs(self.rhs)

    def contains(self, point: Floats) -> bool:
        # A coordinate that the rows pin down was computed, so it gets the rounding of a computation.
        pinned = tolerances.LAST_DIGITS * np.maximum(abs(self.upper - self.zero), 1)
        near = np.where(self.lower < self.upper, self.near, pinned)
        return bool(
            ((self.lower - near <= point) & (point <= self.upper + near)).all()
            and (abs(point - np.round(point)) <= near)[self.integer].all()
            and (self.activity(point) <= self.rhs + self.room + self.terms.spread(near)).all()
            and all((abs(points - point[where]) <= near[where]).all(axis=1).any() for where, points in self.lists)
            and all(cone.excess(point) <= np.linalg.norm(abs(cone.matrix) @ near) for cone in self.cones)
        )

    def lifted(self) -> Lifted:
        """The continuous relaxation, with a coordinate s >= ξ − centre, s >= 0 for each kink."""
        terms, bent = self.terms, np.flatnonzero(self.terms.bent)
        own, added = terms.width + np.arange(len(bent)), terms.height + np.arange(len(bent))
        row = np.concatenate([terms.row, terms.row, added, added])
        column = np.concatenate([terms.coordinate, terms.width + np.searchsorted(bent, terms.coordinate), bent, own])
        value = np.concatenate([terms.linear, terms.kink, np.ones(len(bent)), -np.ones(len(bent))])
        kept, shape = value != 0, (terms.height + len(bent), terms.width + len(bent))
        return Lifted(
            np.concatenate([self.lower, np.zeros(len(bent))]),
            np.concatenate([self.upper, np.maximum(self.upper - self.centre, 0)[bent]]),
            sp.csr_array((value[kept], (row[kept], column[kept])), shape),
            np.concatenate([self.rhs, self.centre[bent]]),
        )

    def add_to(self, program: Program) -> Indices:
        """State the set in a program, and return the parameters' columns."""
        lower, upper, matrix, rhs = self.lifted()
        if not program.width:
            program.skip_heuristics()
        integer = np.pad(self.integer, (0, len(lower) - len(self.integer)))
        columns = program.add_columns(lower, upper, integer=integer)
        program.add_rows(matrix, -np.inf, rhs, columns)
        if self.cones:
            program.add_cones(stacked(self.cones, len(columns)), columns)
        for where, points in self.lists:
            chosen = program.add_columns(np.zeros(len(points)), 1.0, integer=True)
            program.add_rows(np.ones((1, len(points))), 1.0, 1.0, chosen)
            link = sp.hstack([sp.csr_array(points.T), -sp.eye_array(len(where))])
            program.add_rows(link, 0.0, 0.0, np.concatenate([chosen, columns[where]]))
        return columns[: len(self.lower)]

    def snap(self, point: Floats) -> Floats:
        """Remove a solver's rounding from a member."""
        if self.cones:
            excess = np.maximum(point - self.centre, 0)[self.terms.bent]
            return self.round_set.pulled_in(np.append(point, excess))[: len(point)]
        point = np.clip(np.where(self.integer, np.round(point), point), self.lower, self.upper)
        for where, points in self.lists:
            point[where] = points[abs(points - point[where]).sum(axis=1).argmin()]
        return point

    def maximisers(self, directions: Floats) -> Floats:
        """For each row of `directions`, a member that goes furthest along it."""
        if self.is_interval:
            return np.where(directions > 0, self.upper, self.lower)
        if self.cones:
            return np.array([self.snap(point[: len(self.lower)]) for point in self.round_set.support(directions)[0]])
        if (points := self._corners) is not None and not self.relaxation_is_hull:
            return points[(directions @ points.T).argmax(axis=1)]
        if self.relaxation_is_hull and (deviations := self.deviations).is_knapsack:
            gains = directions[:, deviations.coordinate] * deviations.step
            return self.snap(deviations.points(deviations.maximisers(gains)))
        program = Program()
        columns = self.add_to(program)
        if self.relaxation_is_hull:
            program.set_integer(columns, False)
        found = np.empty_like(directions)
        for number, direction in enumerate(directions):
            program.set_costs(-direction / (abs(direction).max() or 1.0))
            found[number] = self.snap(program.finish().found()[columns])
        return found

    def maxima(self, directions: Floats) -> Floats:
        """For each row of `directions`, how far no member goes beyond."""
        if self.cones:
            return self.round_set.support(directions)[1]
        return np.asarray((directions * self.maximisers(directions)).sum(axis=1))

    def furthest(self, start: Floats, held: Mask, direction: Floats) -> Floats:
        """A member that agrees with the member `start` where `held`, and goes furthest along `direction`."""
        if self.is_interval:
            return start if held[0] else self.maximisers(direction[None, :])[0]
        width = self.upper - self.lower
        gains = np.sign(direction) / np.where(width > 0, width, 1)
        if self.discrete.all() and (points := self._corners) is not None:
            points = points[(points == start)[:, held].all(axis=1)]
            return points[(points @ gains).argmax()] if len(points) else start
        columns = self.add_to(program := Program())
        program.set_bounds(columns[held], start[held], start[held])
        program.set_costs(-gains)
        values = program.finish().values
        return start if values is None else np.where(held, start, self.snap(values[columns]))

    def made_real(self, point: Floats) -> Floats:
        """The member itself, unless its indicators say "just below" where the set has nothing just below.

        The closed rows admit such a point, though no realisation comes near it. Its indicators are then corrected.
        """
        edge = [
            s for s in self.steps if not point[s.indicator] and point[s.source] >= s.breakpoint - self.near[s.source]
        ]
        for _, source, breakpoint in edge:
            least = self.furthest(point, self.discrete, -np.eye(1, len(point), source)[0])[source]
            if least >= breakpoint - self.near[source]:
                real = point.copy()
                for step in edge:
                    real[step.indicator], real[step.source] = 1.0, max(real[step.source], step.breakpoint)
                return real
        return point

    def central_point(self) -> Floats:
        """A member deep inside a convex set, or near the middle of a discrete one."""
        middle = (self.lower + self.upper) / 2
        if self.contains(middle):
            return middle
        if self.lists or self.integer.any():
            return self.nearest(middle)
        if len(middle) <= _MOST_AXES:
            axes = np.eye(len(middle))
            return self.maximisers(np.vstack([axes, -axes])).mean(axis=0)
        inner = self.round_set.inner_point()[: len(middle)]
        return inner if self.contains(inner) else self.nearest(inner)

    def nearest(self, point: Floats) -> Floats:
        """A member that is nearest to `point` in the coordinates that are not NaN."""
        known = np.flatnonzero(~np.isnan(point))
        width = (self.upper - self.lower)[known]
        weights = 1 / np.where(width > 0, width, 1)
        if self.members is not None:
            return np.array(self.members[(abs(self.members - point)[:, known] @ weights).argmin()])
        columns = self.add_to(program := Program())
        distance = program.add_columns(np.zeros(len(known)), np.inf, cost=weights)
        both, unit = np.concatenate([columns[known], distance]), sp.eye_array(len(known))
        program.add_rows(sp.hstack([unit, -unit]), -np.inf, point[known], both)
        program.add_rows(sp.hstack([unit, unit]), point[known], np.inf, both)
        return self.snap(program.finish().found()[columns])

    def completed(self, point: Floats) -> Floats | None:
        """A member that agrees with `point` where that is not NaN, if there is one."""
        known = ~np.isnan(point)
        if known.all():
            return point if self.contains(point) else None
        if ((point < self.lower - 1) | (point > self.upper + 1)).any():
            return None
        nearest = self.nearest(point)
        # On a cone's surface the rest is found to fewer digits than `contains` asks for.
        is_near = self.cones and (abs(nearest - point) <= tolerances.INCIDENCE)[known].all()
        point = np.where(known, point, nearest)
        return point if is_near or self.contains(point) else None

    @property
    def _corners(self) -> Floats | None:
        """Members whose hull is that of the set, if they are at hand."""
        return self.members if self.pieces is None else np.vstack([piece.points for piece in self.pieces])

    def _depth(self) -> float:
        """The largest share of each row's range by which one point of the relaxation clears all rows."""
        lower, upper, matrix, rhs = self.lifted()
        width = upper - lower
        program = Program()
        program.add_columns(lower, upper)
        program.add_columns(0.0, 1.0, cost=-1.0)
        program.add_rows(sp.hstack([matrix, (abs(matrix) @ width)[:, None]]), -np.inf, rhs)
        return float(program.finish().found()[-1])
