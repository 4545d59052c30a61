"""Where the samples of one summand can move to, and the adversary's problem for each of them."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.ccg.measures.summands import Summand
from robustdsl.engines.ccg.measures.walls import Segment
from robustdsl.linear.inner import FirstStage, Inner, InnerBlock
from robustdsl.linear.rows import ONE, Rows
from robustdsl.sets.grouping import runs
from robustdsl.sets.neighbourhoods import Metric, Neighbourhood, neighbourhood

# How often a step that leaves the set is halved before it is given up.
_MOST_HALVINGS = 6
# The most pairs of a sample and a member whose distances are kept. Each task of a solve has a table of its own.
_MOST_PAIRS = 5_000_000


class Listing(NamedTuple):
    """A few points, among which each sample has a worst move whatever the first stage is."""

    points: Floats
    # For each sample: its own among the points, and their distances.
    targets: list[Indices]
    distances: list[Floats]


class Moves:
    """For a summand whose samples move. `listing` is None unless it has about `few` points for each sample or fewer."""

    def __init__(self, summand: Summand, metric: Metric, has_integers: bool, few: int) -> None:
        assert summand.product is not None
        self._summand, self._product, self._metric = summand, summand.product, metric.take(summand.parameters)
        self.near = cache(lambda sample: neighbourhood(self._product, summand.samples[sample], self._metric))
        self.has_integers = has_integers
        is_convex = not has_integers and not summand.has_uncertain_coefficients
        self.listing = self._members(few) if self._product.is_finite else self._vertices(few) if is_convex else None

    def distance(self, sample: int, point: Floats) -> float:
        """The point must be within the sample's reach."""
        is_free = self._metric.reach < np.inf
        return 0.0 if is_free else float(self._metric.distances(point, self._summand.samples[sample]))

    def point(self, sample: int, member: Floats) -> Floats:
        return np.clip(self.near(sample).point(member), self._product.lower, self._product.upper)

    def segment(self, sample: int, point: Floats) -> Segment | None:
        """The way from the sample through the point, as far as the set and the sample's reach go.

        Coordinates that are discrete or can go no further stay as they are in the point.
        """
        product, origin, steps = self._product, self._summand.samples[sample], self._metric.steps
        lower, upper = np.maximum(product.lower, origin - steps), np.minimum(product.upper, origin + steps)
        is_free = ~np.concatenate([factor.discrete for factor in product.factors]) & (self._metric.weights > 0)
        is_free &= (lower < point) & (point < upper) & (point != origin)
        start, way = np.where(is_free, origin, point), (point - origin) * is_free

        def holds(member: Floats) -> bool:
            return all(factor.contains(member[span]) for factor, span in product.parts())

        if not is_free.any() or not holds(start):
            return None
        most = ((np.where(way > 0, upper, lower) - start)[is_free] / way[is_free]).min()
        stretch = next((own for own in 1 + (most - 1) / 2 ** np.arange(_MOST_HALVINGS) if holds(start + own * way)), 1)
        length = float(stretch * abs(way) @ self._metric.weights)
        return Segment(start, stretch * way, self.distance(sample, start), length, 1 / stretch)

    def deeper(self, segment: Segment, distance: float) -> Floats:
        """A member beyond the worst move, by at most this distance.

        Where it can, it is a multiple of a power of two, so that the samples that go there share one copy.
        """
        k, way = int(abs(segment.way).argmax()), segment.way
        step = 2 ** np.floor(np.log2(min(distance / segment.length, 1.0) * abs(way[k]))) * np.sign(way[k])
        target = (np.floor((segment.start[k] + segment.reached * way[k]) / step) + 1) * step
        point = segment.start + min((target - segment.start[k]) / way[k], 1.0) * way
        point[k] = target if (target - segment.start[k]) / way[k] < 1 else point[k]
        return self._product.made_real(np.clip(point, self._product.lower, self._product.upper))

    def blocks(self, first: FirstStage, price: float) -> list[tuple[InnerBlock, float]]:
        """For each sample, a block whose cost plus the number is the summand's less  price × distance."""
        summand, blocks = self._summand, []
        cells = [first.inner(cell, summand.parameters) for cell in summand.cells]
        linear = summand.linear.given(first.values)
        slopes = linear.slopes(len(first.problem.uncertainty)).toarray()[0, summand.parameters]
        for near in map(self.near, range(len(summand.samples))):
            Clock.ambient().check()
            own = slopes @ near.directions - price * near.slopes
            constant = float(linear.constant[0] + slopes @ near.origin + price * near.slopes @ near.centre)
            blocks.append((InnerBlock([_restated(inner, near) for inner in cells], near.product, own), constant))
        return blocks

    def _members(self, few: int) -> Listing | None:
        samples = self._summand.samples
        if (pieces := self._product.pieces(min(few * len(samples), _MOST_PAIRS // len(samples)))) is None:
            return None
        points = np.vstack([piece.points for piece in pieces])
        distances = [self._metric.distances(points, sample) for sample in samples]
        targets = [np.flatnonzero(own < np.inf) for own in distances]
        return Listing(points, targets, [own[own < np.inf] for own in distances])

    def _vertices(self, few: int) -> Listing | None:
        """The cost less  price × distance  is convex on each neighbourhood, so it is greatest at a vertex."""
        vertices = []
        for sample in range(len(self._summand.samples)):
            Clock.ambient().check()
            if not (pieces := self.near(sample).product.pieces(few)):
                return None
            vertices.append([self.point(sample, member) for piece in pieces for member in piece.points])
        points, places = np.unique(np.vstack(vertices), axis=0, return_inverse=True)
        distances = [np.array([self.distance(sample, point) for point in own]) for sample, own in enumerate(vertices)]
        return Listing(points, np.split(places.ravel(), np.cumsum(list(map(len, vertices)))[:-1]), distances)


def _restated(inner: Inner, near: Neighbourhood) -> Inner:
    """The cell in the neighbourhood's coordinates."""
    rows, directions = inner.rows, near.directions
    uncertain = np.flatnonzero(rows.parameter != ONE)
    owner, entry = runs(directions.indptr, inner.support[rows.parameter[uncertain]])
    moved = rows.only(uncertain[owner])
    support, parameter = np.unique(directions.indices[entry], return_inverse=True)
    moved = replace(moved, parameter=parameter, coefficient=moved.coefficient * directions.data[entry])
    return replace(
        inner, rows=Rows.total([rows.at(near.origin[inner.support]), moved]), support=support.astype(np.intp)
    )
