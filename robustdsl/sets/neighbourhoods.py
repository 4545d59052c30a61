"""The members of a set to which one sample may move, in coordinates in which the distance is linear."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.sets.factor import Factor, PointList
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Product


class Metric(NamedTuple):
    """A step in a coordinate counts times its weight, which is zero for one that only helps to state the set.

    With a finite `reach`, no coordinate moves further than that, and moving is free. Otherwise the steps add up.
    """

    weights: Floats
    reach: float = math.inf

    def take(self, coordinates: Indices) -> "Metric":
        return Metric(self.weights[coordinates], self.reach)

    @property
    def steps(self) -> Floats:
        """How far each coordinate may move."""
        return np.divide(self.reach, self.weights, out=np.full(len(self.weights), np.inf), where=self.weights > 0)

    def distances(self, points: Floats, sample: Floats) -> Floats:
        """Infinite for a point that is out of reach."""
        moves = abs(points - sample)
        if self.reach == math.inf:
            return np.asarray(moves @ self.weights)
        return np.where((moves <= _with_rounding(self.steps)).all(axis=-1), 0.0, np.inf)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A member y of `product` stands for the point  origin + directions @ y.

    That point's distance is at most  slopes @ (y − centre),  with equality for some y that stands for it.
    """

    product: Product
    origin: Floats
    directions: sp.csr_array
    centre: Floats
    slopes: Floats

    def point(self, member: Floats) -> Floats:
        return np.asarray(self.origin + self.directions @ self.product.made_real(member))

    def gain(self, direction: Floats, price: float) -> float:
        """The most by which a move raises  direction @ ξ − price × distance."""
        own = direction @ self.directions - price * self.slopes
        return max(self.product.maximum(own) - float(own @ self.centre), 0.0)


class _Part(NamedTuple):
    factor: Factor
    origin: Floats
    directions: Floats
    centre: Floats
    slopes: Floats


def neighbourhood(product: Product, sample: Floats, metric: Metric) -> Neighbourhood:
    """`sample` and `metric` are in the product's coordinates."""
    parts = [
        _part(factor, sample[span], Metric(metric.weights[span], metric.reach)) for factor, span in product.parts()
    ]
    factors, origins, directions, centres, slopes = zip(*parts, strict=True)
    matrix = sp.csr_array(sp.block_diag(directions))
    matrix.eliminate_zeros()
    return Neighbourhood(Product(factors), np.concatenate(origins), matrix, *map(np.concatenate, (centres, slopes)))


def _shares(count: int) -> Factor:
    """The points of [0, 1]^count whose sum is at most 1."""
    zeros, rows = np.zeros(count), np.ones((count - 1, count))
    return Factor(np.arange(count), zeros, zeros + 1, zeros > 0, zeros, Terms.of(rows), np.ones(count - 1))


# Every interval's neighbourhood is one of these, so what is found out about them serves all samples.
_SEGMENT, _TRIANGLE = _shares(1), _shares(2)


def _part(factor: Factor, sample: Floats, metric: Metric) -> _Part:
    if factor.is_interval and not factor.discrete[0]:
        up, down = (
            min(max(float(room[0]), 0.0), metric.steps[0]) for room in (factor.upper - sample, sample - factor.lower)
        )
        if metric.reach < math.inf:
            return _Part(_SEGMENT, sample - down, np.array([[up + down]]), np.array([down / (up + down)]), np.zeros(1))
        # The shares of the ways to the two ends.
        ways = np.array([way for way in (up, -down) if way])
        shares = _TRIANGLE if len(ways) == 2 else _SEGMENT
        return _Part(shares, sample, ways[None, :], 0 * ways, metric.weights * abs(ways))
    if metric.reach < math.inf:
        return _Part(_within(factor, sample, metric), 0 * sample, np.eye(len(sample)), sample, 0 * sample)
    lifted, slopes = _with_distances(factor, sample, metric.weights)
    centre = np.pad(sample, (0, len(slopes) - len(sample)))
    return _Part(lifted, 0 * sample, np.eye(len(sample), len(slopes)), centre, slopes)


def _within(factor: Factor, sample: Floats, metric: Metric) -> Factor:
    steps = np.where(factor.discrete, _with_rounding(metric.steps), metric.steps)
    steps = np.where(factor.integer, np.floor(steps), steps)
    lower, upper, lists = np.maximum(factor.lower, sample - steps), np.minimum(factor.upper, sample + steps), []
    for where, points in factor.lists:
        kept = points[(abs(points - sample[where]) <= steps[where]).all(axis=1)]
        lower[where], upper[where] = np.maximum(lower[where], kept.min(0)), np.minimum(upper[where], kept.max(0))
        lists.append(PointList(where, kept))
    return replace(factor, lower=lower, upper=upper, lists=lists, pieces=None, exceeds=0)


def _with_distances(factor: Factor, sample: Floats, weights: Floats) -> tuple[Factor, Floats]:
    """The factor with more coordinates, and the slopes of the distance in all of them.

    The distance is linear already in a coordinate that can move one way only. Each list gets a column for its points'
    distances. Any other coordinate gets a d with  |ξ − sample| <= d,  below the chord between the range's ends.
    """
    width, (down, up) = len(sample), (sample - factor.lower, factor.upper - sample)
    is_inner = (weights > 0) & (down > 0) & (up > 0)
    slopes, lists, ranges = np.where(is_inner, 0.0, weights * np.sign(up - down)), [], list[float]()
    for where, points in factor.lists:
        distances = abs(points - sample[where]) @ (weights * is_inner)[where]
        lists.append(PointList(np.append(where, width + len(ranges)), np.column_stack([points, distances])))
        ranges.append(distances.max())
        is_inner[where] = False
    inner, first = np.flatnonzero(is_inner), width + len(ranges)
    size, down, up = first + len(inner), down[inner], up[inner]
    own, distance, tilt = np.eye(size)[inner], np.eye(size)[first:], (up - down) / (up + down)
    rows = np.vstack([own - distance, -own - distance, distance - tilt[:, None] * own])
    more = (0, size - width)
    lifted = Factor(
        np.arange(size),
        np.pad(factor.lower, more),
        np.concatenate([factor.upper, ranges, np.maximum(down, up)]),
        np.concatenate([factor.integer, np.zeros(len(ranges), dtype=bool), factor.integer[inner]]),
        np.pad(factor.centre, more),
        Terms.stack([factor.terms, Terms.of(rows)], size),
        np.concatenate([factor.rhs, sample[inner], -sample[inner], down - tilt * factor.lower[inner]]),
        lists,
        factor.steps,
        np.pad(np.broadcast_to(factor.zero, width), more),
        cones=[cone.placed(np.arange(width), size) for cone in factor.cones],
    )
    return lifted, np.concatenate([slopes, np.ones(len(ranges)), weights[inner]])


def _with_rounding(steps: Floats) -> Floats:
    """A listed point at the very edge of a sample's reach is within it."""
    return steps * (1 + tolerances.MEMBERSHIP) + tolerances.LAST_DIGITS
