"""A bounded polytope that cones cut, with sizes near 1: how far it reaches, and its members."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.cones import Cones
from robustdsl.programs.interior_point import InteriorPoint
from robustdsl.sets.cones import Axes, Cone, stacked

# The entries of the largest system that is solved as a dense one.
_MOST_DENSE_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class RoundSet:
    """{x : lower <= x <= upper, matrix @ x <= rhs},  within cones on its first coordinates."""

    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    rhs: Floats
    cones: list[Cone]

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        """For each direction, a point that goes furthest and is a member but for rounding; and a proved maximum."""
        directions = np.pad(directions, ((0, 0), (0, len(self.lower) - directions.shape[1])))
        points = self._on_one_ellipsoid(directions)
        maxima = (directions * points).sum(axis=1)
        unsettled = np.flatnonzero(~self._nearly_holds(points))
        solver = self._solver(self._cones) if len(unsettled) else None
        for number in unsettled:
            assert solver is not None
            found = solver.minimise(-directions[number])
            points[number], maxima[number] = found.values, -found.bound
        return points, np.minimum(maxima, np.maximum(directions * self.lower, directions * self.upper).sum(axis=1))

    def maximum_by_formula(self, direction: Floats) -> float | None:
        """None unless the set is one ellipsoid in a box, as far as this direction can tell."""
        points = self._on_one_ellipsoid(np.pad(direction, (0, len(self.lower) - len(direction)))[None, :])
        return float(direction @ points[0, : len(direction)]) if self._nearly_holds(points)[0] else None

    @cached_property
    def depth(self) -> float:
        """The most by which a point of the polytope clears all cones, up to 1."""
        if (centre := self._centre) is not None:
            return min(-float(self._cones.excess(centre).max()), 1.0)
        cones = self._cones
        shift = sp.csr_array((-np.ones(len(cones.heads)), (cones.heads, 0 * cones.heads)), (len(cones.offset), 1))
        deeper = Cones(sp.hstack([cones.matrix, shift], format="csr"), cones.offset, cones.sizes)
        found = self._solver(deeper).minimise(np.append(np.zeros(len(self.lower)), -1.0))
        if not found.is_feasible and found.bound <= tolerances.INCIDENCE:
            raise NumericalTroubleError("no point of its rows was found")
        return float(found.values[-1]) if found.is_feasible else -found.bound

    def pulled_in(self, point: Floats) -> Floats:
        """A member, on the line from a point that is nearly one to a point deep inside."""
        point = np.clip(point, self.lower, self.upper)
        if (self._excess(point) <= tolerances.CANCELLATION).all():
            return point
        heart, flat = self._heart
        point = self._flattened(point, flat)
        excess, spare = self._excess(point), -self._excess(heart)
        broken = (excess > 0) & (spare > tolerances.INCIDENCE)
        share = (excess[broken] / (excess + spare)[broken]).max(initial=0.0)
        return np.clip(point + share * (heart - point), self.lower, self.upper)

    def inner_point(self) -> Floats:
        """Where an interior point method ends without a cost: in the relative interior, but for rounding."""
        return self._solver(self._cones).minimise(np.zeros(len(self.lower))).values

    @cached_property
    def _cones(self) -> Cones:
        return stacked(self.cones, len(self.lower))

    @cached_property
    def _centre(self) -> Floats | None:
        """That of a single ellipsoid on all coordinates, if it is a member."""
        if self._ellipsoid is None or len(self._ellipsoid[0]) < len(self.lower):
            return None
        return self._ellipsoid[1] if self._nearly_holds(self._ellipsoid[1][None, :])[0] else None

    @cached_property
    def _heart(self) -> tuple[Floats, Mask]:
        """A member that clears all rows but those which hold with equality on the whole set, and those rows."""
        cones, offset = self._cones, self._cones.offset.copy()
        offset[cones.heads] -= self.depth / 2
        found = self._solver(Cones(cones.matrix, offset, cones.sizes)).minimise(np.zeros(len(self.lower)))
        if not found.is_feasible:
            raise NumericalTroubleError("no point was found inside an ellipsoid's part of the set")
        flat = self.rhs - self.matrix @ found.values <= tolerances.INCIDENCE
        return self._flattened(found.values, flat), flat

    def _flattened(self, point: Floats, flat: Mask) -> Floats:
        if not flat.any():
            return point
        rows = self.matrix[flat]
        moving, missing = rows @ sp.diags_array(1.0 * (self.lower < self.upper)), self.rhs[flat] - rows @ point
        if rows.shape[0] * rows.shape[1] > _MOST_DENSE_ENTRIES:
            return np.asarray(point + lsmr(moving, missing, atol=tolerances.ROUNDING, btol=tolerances.ROUNDING)[0])
        return point + np.linalg.lstsq(moving.toarray(), missing, rcond=tolerances.ROUNDING)[0]

    def _excess(self, point: Floats) -> Floats:
        box = [point - self.upper, self.lower - point]
        return np.concatenate([self.matrix @ point - self.rhs, self._cones.excess(point), *box])

    def _nearly_holds(self, points: Floats) -> Mask:
        excess = np.hstack([(self.matrix @ points.T).T - self.rhs, points - self.upper, self.lower - points])
        return np.asarray((excess <= tolerances.LAST_DIGITS).all(axis=1))

    def _solver(self, cones: Cones) -> InteriorPoint:
        """Any further column of the cones is at most 1."""
        more = cones.matrix.shape[1] - len(self.lower)
        box = np.append(self.lower, [-np.inf] * more), np.append(self.upper, [1.0] * more)
        matrix = sp.hstack([self.matrix, sp.csr_array((len(self.rhs), more))], format="csr")
        return InteriorPoint(box, matrix, (np.full(len(self.rhs), -np.inf), self.rhs), cones, Clock.ambient())

    @property
    def _ellipsoid(self) -> Axes | None:
        return self.cones[0].axes if len(self.cones) == 1 else None

    def _on_one_ellipsoid(self, directions: Floats) -> Floats:
        """The furthest points of a larger set, which a formula gives; NaN where there is none."""
        if self._ellipsoid is None:
            return np.full(directions.shape, np.nan)
        where, centre, axes = self._ellipsoid
        points, gains = np.where(directions > 0, self.upper, self.lower), directions[:, where] @ axes
        lower, upper, lengths = self.lower[where], self.upper[where], axes.diagonal()
        caps = np.full(gains.shape, np.inf)
        if axes.nnz == np.count_nonzero(lengths) and ((lower <= centre) & (centre <= upper)).all():
            caps = abs((points[:, where] - centre) / lengths)
        points[:, where] = centre + (axes @ (np.sign(gains) * _filled(abs(gains), caps)).T).T
        return points


def _filled(gains: Floats, caps: Floats) -> Floats:
    """For each row, the u with 0 <= u <= caps and ‖u‖ <= 1 that gains most:  min(λ gains, caps)  for some λ."""
    capped = np.zeros(gains.shape, dtype=bool)
    while True:
        spare = np.maximum(1 - (np.where(capped, caps, 0.0) ** 2).sum(axis=1, keepdims=True), 0.0)
        length = np.linalg.norm(gains * ~capped, axis=1, keepdims=True)
        shares = np.where(capped, caps, np.sqrt(spare) * gains / np.where(length > 0, length, 1.0))
        if not (shares > caps).any():
            return shares
        capped |= shares > caps
