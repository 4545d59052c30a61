"""The knots of each convex term, the two linear problems that they give, and where to add more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.curvature import EXP, Curve, Lines
from robustdsl.linear.intervals import Box, row_ranges
from robustdsl.linear.ranges import Ranges
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.staged import StagedProblem

# All terms together start with about so many pieces, and each with a number in this range.
_FIRST_PIECES, _PIECES_EACH = 256, (2, 16)
# Away from where an argument is expected, each piece is so many times as wide as the one before.
_GROWTH = 8.0
# A piece is split into at most so many at once.
_MOST_PARTS = 8
# A new knot keeps this share of its piece away from the others.
_APART = 1e-3
# A slope below this share of those where the argument lands is too faint for a solver, and is replaced by none.
_FLAT = 1e-7


@dataclass(frozen=True, eq=False)
class Pieces:
    """The knots of a term cover its range."""

    problem: StagedProblem
    ranges: Ranges
    knots: list[Floats]
    # Where each argument has landed under the last two policies, and under the last. Coarse pieces can send it far
    # astray, so earlier landings are forgotten.
    reach: Box
    latest: Box

    @classmethod
    def around(cls, problem: StagedProblem, ranges: Ranges, landings: Floats) -> "Pieces":
        """The first ones. `landings` has a row of likely arguments for each of some paths."""
        assert problem.convex is not None
        reach = Box(*(np.clip(pick(landings, axis=0), *ranges.box) for pick in (np.min, np.max)))
        sizes = np.maximum(abs(np.array(reach)).max(axis=0), reach.upper - reach.lower)
        # With foresight a decision can cancel a parameter, which no policy may be able to do.
        swings = abs(problem.convex.arguments.slopes(len(problem.uncertainty))) @ np.ptp(problem.parameter_box, axis=0)
        sizes = np.maximum(sizes, swings)
        # An argument that stays near zero on those paths may not on others, so the other terms lend it a size.
        widths, is_sized = ranges.box.upper - ranges.box.lower, sizes > 0
        usual = [np.median(own[is_sized]) if is_sized.any() else 1.0 for own in (sizes, sizes / widths)]
        sizes = np.maximum(sizes, np.minimum(usual[0], usual[1] * widths))
        count, terms = _pieces_each(problem.convex), np.transpose([*ranges.box, *reach, sizes])
        knots = [_first_knots(count, curve, *term) for curve, term in zip(problem.convex.curves, terms, strict=True)]
        return cls(problem, ranges, knots, reach, reach)

    @property
    def terms(self) -> ConvexTerms:
        assert self.problem.convex is not None
        return self.problem.convex

    def secants(self) -> list[Lines]:
        lines = []
        for curve, (knots, flat) in zip(self.terms.curves, self._windows, strict=True):
            (slopes, intercepts), values = curve.secants(knots), curve.values(knots)
            is_flat, level = abs(slopes) < flat, np.maximum(values[:-1], values[1:])
            lines.append(Lines(np.where(is_flat, 0.0, slopes), np.where(is_flat, level, intercepts)))
        return lines

    def confined(self) -> StagedProblem:
        """With each argument kept to where the secants lie above its curve."""
        return replace(self._within(self._spans), convex=replace(self.terms, spans=self._spans))

    def above(self) -> StagedProblem:
        """With secants. Its policies are policies of the true problem, in which they cost no more."""
        return self.confined().with_lines(self.secants())

    def below(self) -> StagedProblem:
        """With tangents: a relaxation, and an ordinary linear problem."""
        lines = []
        for curve, (knots, flat), lower, upper in zip(self.terms.curves, self._windows, *self.ranges.box, strict=True):
            points = np.maximum(knots, knots[1] / tolerances.STEEP) if curve.is_root else knots
            slopes, intercepts = curve.tangents(points)
            is_flat, least = abs(slopes) < flat, curve.values([lower, np.clip(0.0, lower, upper), upper]).min()
            lines.append(Lines(np.where(is_flat, 0.0, slopes), np.where(is_flat, least, intercepts)))
        return replace(self._within(self.ranges.box).with_lines(lines), convex=None)

    @cached_property
    def greatest_error(self) -> float:
        """The most by which the secants overstate any policy's cost. Infinite if they also rule policies out."""
        if np.isinf(self._weights).any() or not np.array_equal(self._spans, self.ranges.box):
            return math.inf
        errors = [
            curve.errors(knots).max() + flat * np.diff(knots)[abs(curve.secants(knots).slope) < flat].sum()
            for curve, (knots, flat) in zip(self.terms.curves, self._windows, strict=True)
        ]
        return float(self._weights @ errors)

    def refined(self, landings: Floats, allowed: float) -> "Pieces":
        """With the pieces split in which arguments land, unless all their errors would cost less than `allowed`."""
        landings, knots = np.clip(landings, *self.ranges.box), []
        for (curve, own, excess), points in zip(self._excesses(allowed), landings.T, strict=True):
            room = _APART * np.diff(own)
            holds = (own[:-1] - room <= points[:, None]) & (points[:, None] <= own[1:] + room)
            hit = np.flatnonzero(holds.any(axis=0) & (excess > 1))
            most = np.clip(2 * _pieces_each(self.terms) // max(len(hit), 1), 2, _MOST_PARTS)
            parts = np.minimum(np.ceil(np.sqrt(excess[hit])), most).astype(int)
            added = (_split(curve, own[k : k + 2], n, points[holds[:, k]][0]) for k, n in zip(hit, parts, strict=True))
            knots.append(np.unique(np.concatenate([own, *added])))
        latest = Box(landings.min(axis=0), landings.max(axis=0))
        reach = Box(np.minimum(latest.lower, self.latest.lower), np.maximum(latest.upper, self.latest.upper))
        return replace(self, knots=knots, reach=reach, latest=latest)

    def halved(self, allowed: float) -> "Pieces":
        """With every piece in use split whose error could matter, and the next ones in use. This always converges."""
        knots = []
        for (curve, own, excess), lower, upper in zip(self._excesses(allowed), *self._spans, strict=True):
            hit = np.flatnonzero((excess > 1) & (own[1:] >= lower) & (own[:-1] <= upper))
            knots.append(np.unique(np.concatenate([own, *(_split(curve, own[k : k + 2], 2) for k in hit)])))
        is_short = np.array(self._spans) != np.array(self.ranges.box)
        reach = Box(*np.where(is_short, self._spans, self.reach))
        return replace(self, knots=knots, reach=reach, latest=reach)

    def _within(self, box: Box) -> StagedProblem:
        """With a row for each argument that the linear rows would let leave the box."""
        problem, terms, (lower, upper) = self.problem, self.terms, self.ranges.limits(box)
        kept = np.flatnonzero(np.isfinite([lower, upper]).any(axis=0))
        rows = Rows.stack([problem.rows, replace(terms.arguments, lower=lower, upper=upper).take(kept)])
        return replace(problem, rows=rows, row_names=problem.row_names + [terms.names[number] for number in kept])

    def _excesses(self, allowed: float) -> Iterator[tuple[Curve, Floats, Floats]]:
        """Each term's curve and knots, and each piece's error as a multiple of what is good enough."""
        for curve, knots, weight in zip(self.terms.curves, self.knots, self._weights, strict=True):
            sizes = abs(np.nan_to_num(curve.values(knots), posinf=0.0))
            enough = np.maximum(
                allowed / len(self.knots) / weight, tolerances.ROUNDING * np.fmin(sizes[1:], sizes[:-1])
            )
            with np.errstate(all="ignore"):
                yield curve, knots, np.nan_to_num(curve.errors(knots) / enough)

    @cached_property
    def _weights(self) -> Floats:
        """The most that a unit of each term adds to the cost. What a term in a row is worth is not known."""
        problem, columns = self.problem, self.terms.columns
        place = np.full(len(problem.columns) + 1, -1)
        place[columns] = np.arange(len(columns))
        cost = problem.cost.only(place[problem.cost.column] >= 0)
        weights = Rows.of(place[cost.column], ONE, cost.parameter, cost.coefficient, np.zeros(len(columns)), 0.0)
        greatest = row_ranges(weights, problem.columns.box, problem.parameter_box).upper
        return np.where(np.isin(columns, problem.rows.column), np.inf, np.maximum(greatest, np.finfo(float).tiny))

    @cached_property
    def _windows(self) -> list[tuple[Floats, float]]:
        """For each term the knots in use, and the least slope that counts.

        Pieces far steeper than those where the argument lands would spoil the scale of its rows, and are left out.
        """
        windows = []
        for curve, knots, lower, upper in zip(self.terms.curves, self.knots, *self.reach, strict=True):
            slopes = np.nan_to_num(abs(curve.secants(knots).slope), nan=np.inf, posinf=np.inf)
            near = slopes[(knots[1:] >= lower) & (knots[:-1] <= upper) & (slopes < np.inf)]
            usual = near.max() if len(near) else slopes.min()
            used = np.flatnonzero(slopes <= tolerances.STEEP * usual)
            windows.append((knots[used[0] : used[-1] + 2], _FLAT * usual))
        return windows

    @cached_property
    def _spans(self) -> Box:
        return Box(*np.transpose([knots[[0, -1]] for knots, _ in self._windows]))


def _pieces_each(terms: ConvexTerms) -> int:
    return int(np.clip(_FIRST_PIECES // len(terms), *_PIECES_EACH))


def _first_knots(count: int, curve: Curve, lower: float, upper: float, low: float, high: float, size: float) -> Floats:
    """The argument is expected between `low` and `high`. Pieces are narrow there, and widen with the distance."""
    # An exponential has a scale of its own, wherever its argument lies.
    size = min(1.0 + high - low if curve.kind == EXP else size, upper - lower)
    knots, step = [lower, upper], size / count
    for point in [0.0] * curve.is_even + [high, low]:
        if lower < point < upper and min(abs(point - knot) for knot in knots) > (point != 0) * step / 2:
            knots.append(point)
    count, distance = max(count - len(knots) + 1, 0), size
    while (further := _GROWTH * distance) < upper - lower:
        knots += [low - distance] * int(low - further > lower) + [high + distance] * int(high + further < upper)
        distance = further
    found = np.unique(knots)
    for _ in range(count):
        away = np.maximum(np.maximum(found[:-1] - high, low - found[1:]), 0.0)
        widest = int((np.diff(found) / (step + away) * (away < size)).argmax())
        found = np.insert(found, widest + 1, found[widest : widest + 2].mean())
    return found


def _split(curve: Curve, ends: Floats, parts: int, landing: float = math.nan) -> Floats:
    """Even points within a piece, and the landing. Next to zero, a root bends most, and gets them closer."""
    shares = np.linspace(0.0, 1.0, parts + 1) ** (4 if curve.is_root and ends[0] == 0 else 1)
    points, width = ends[0] + shares * (ends[1] - ends[0]), ends[1] - ends[0]
    is_new = ends[0] < landing < ends[1] and abs(points - landing).min() > _APART * width
    return np.append(points[1:-1], [landing] * int(is_new))
