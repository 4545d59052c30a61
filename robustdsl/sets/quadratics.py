"""Convex quadratic functions as sums of squares, and the cones that bound them."""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.sets.cones import Cone
from robustdsl.sets.roots import LARGEST_BLOCK, LargeBlockError, Root


class Squares(NamedTuple):
    """‖matrix @ (ξ − centre)‖² + slopes·(ξ − centre) + least,  with no slope that the squares could absorb."""

    matrix: sp.csr_array
    centre: Floats
    slopes: Floats
    least: float
    # By how much the last digits of the data may have moved `least`.
    rounding: float

    def at_most_zero(self, lower: Floats, upper: Floats) -> tuple[sp.csr_array, Floats, Cone | None]:
        """Rows  linear @ ξ <= rhs  and a cone. The box only tells the size of things."""
        matrix, centre, slopes, least, _ = self
        none = matrix[:0], np.zeros(0)
        if not matrix.shape[0]:
            return sp.csr_array(slopes[None, :]), np.array([slopes @ centre - least]), None
        if not slopes.any():
            if least >= 0:
                flat = sp.vstack([matrix, -matrix], format="csr")
                return flat, flat @ centre - np.sqrt(least), None
            return *none, Cone.ball(matrix, centre, np.sqrt(-least))
        # ‖w‖² <= l  is  ‖(2√s w, l − s)‖ <= l + s  for any s > 0, and is best conditioned where s is near l.
        moving = slopes != 0
        most = -least - slopes[moving] @ (np.where(slopes > 0, lower, upper) - centre)[moving]
        size = most if 0 < most < np.inf else abs(least) or 1.0
        rows = sp.vstack([sp.csr_array(np.array([-slopes, -slopes])), 2 * np.sqrt(size) * matrix], format="csr")
        return *none, Cone(rows, np.pad([size - least, -size - least], (0, matrix.shape[0])) - rows @ centre)

    def root_at_most(self, limit: Floats) -> Cone | None:
        """For a limit given as slopes and then a constant. None unless the root is a norm."""
        if self.slopes.any() or self.least < -self.rounding:
            return None
        rest = [np.sqrt(self.least)] if self.least > 0 else []
        matrix = sp.vstack(
            [sp.csr_array(limit[None, :-1]), self.matrix, sp.csr_array((len(rest), len(self.centre)))], format="csr"
        )
        return Cone(matrix, np.concatenate([limit[-1:], -(self.matrix @ self.centre), rest]))


class Quadratic(NamedTuple):
    """Σ weight × (first @ x)(second @ x) + linear @ x,  where x is ξ followed by 1.

    It stays in factors, since multiplying out (ξ − c)² loses the digits of a small range around a large c.
    """

    weights: Floats
    first: sp.csr_array
    second: sp.csr_array
    linear: Floats

    @classmethod
    def of(
        cls, weights: Floats, first: list[dict[int, float]], second: list[dict[int, float]], linear: Floats
    ) -> "Quadratic":
        def matrix(rows: list[dict[int, float]]) -> sp.csr_array:
            places, values = [k for row in rows for k in row], [a for row in rows for a in row.values()]
            return sp.csr_array((values, places, np.cumsum([0, *map(len, rows)])), (len(rows), len(linear)), float)

        return cls(weights, matrix(first), matrix(second), linear)

    def squares(self) -> Squares | None:
        """None if it is not convex."""
        first, second = self.first[:, :-1], self.second[:, :-1]
        # The square of a long sum is refused before it is multiplied out.
        if (longest := min(np.diff(side.indptr).max(initial=0) for side in (first, second))) > LARGEST_BLOCK:
            raise LargeBlockError(int(longest))
        half = first.T @ sp.diags_array(self.weights) @ second
        sizes = abs(first).T @ sp.diags_array(abs(self.weights)) @ abs(second)
        twice = sp.csr_array(half + half.T)
        curvature = sp.csr_array(twice.multiply(abs(twice) > tolerances.CANCELLATION * (sizes + sizes.T)) / 2)
        if (root := Root.of(curvature)) is None:
            return None
        centre = np.zeros(curvature.shape[0])
        for _ in range(3):
            centre = centre - root.inverse.T @ (root.inverse @ self._at(centre)[1]) / 2
        least, slopes = self._at(centre)
        size, steepness = Quadratic(*map(abs, self))._at(abs(centre))
        absorbed = (abs(root.null).sum(axis=0) == 0) | (abs(slopes) <= tolerances.CANCELLATION * steepness)
        rounding = tolerances.RESOLUTION * self._size_at(centre) + tolerances.RESOLUTION**2 * size
        if abs(least) * tolerances.ROUNDING < rounding:
            least = self._exactly_at(centre)
        # Below zero it is a radius, and to drop that would shrink the set.
        least = 0.0 if 0 < least <= rounding else least
        return Squares(root.factor, centre, np.where(absorbed, 0.0, slopes), least, rounding)

    def _exactly_at(self, point: Floats) -> float:
        x = [*map(Fraction, point.tolist()), Fraction(1)]

        def products(matrix: sp.csr_array) -> list[Fraction]:
            terms = [Fraction(a) * x[k] for a, k in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)]
            return [sum(terms[start:end], Fraction()) for start, end in pairwise(matrix.indptr.tolist())]

        factors = zip(self.weights.tolist(), products(self.first), products(self.second), strict=True)
        linear = products(sp.csr_array(self.linear[None, :]))[0]
        return float(sum(Fraction(weight) * first * second for weight, first, second in factors) + linear)

    def _at(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        x = np.append(point, 1.0)
        first, second = self.first @ x, self.second @ x
        gradient = (self.weights * second) @ self.first + (self.weights * first) @ self.second + self.linear
        return float(self.weights @ (first * second) + self.linear @ x), gradient[:-1]

    def _size_at(self, point: Floats) -> float:
        x = np.append(point, 1.0)
        return float(abs(self.weights) @ abs((self.first @ x) * (self.second @ x)) + abs(self.linear) @ abs(x))
