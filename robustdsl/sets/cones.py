"""The round side of a set: second-order cones, and those that ellipsoids and quadratic rows make."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.cones import Cones
from robustdsl.sets.frame import Frame


class Cone(NamedTuple):
    """‖w‖ <= t,  where t is the first entry of  matrix @ ξ + offset,  and w is the rest."""

    matrix: Floats
    offset: Floats

    @classmethod
    def ball(cls, matrix: Floats, centre: Floats, radius: float) -> "Cone":
        """‖matrix @ (ξ − centre)‖ <= radius."""
        return cls(np.vstack([np.zeros(len(centre)), matrix / radius]), np.append(1.0, -(matrix @ centre) / radius))

    def excess(self, points: Floats) -> Floats:
        entries = points @ self.matrix.T + self.offset
        return np.linalg.norm(entries[..., 1:], axis=-1) - entries[..., 0]

    def placed(self, where: Indices, count: int) -> "Cone":
        """As a cone on so many coordinates, of which its own are those at `where`."""
        matrix = np.zeros((len(self.offset), count))
        matrix[:, where] = self.matrix
        return Cone(matrix, self.offset)

    def restated(self, frame: Frame) -> "Cone":
        """In the frame's coordinates, with t near 1."""
        matrix, offset = self.matrix * frame.unit, self.offset + self.matrix @ frame.origin
        size = abs(offset[0]) + abs(matrix[0]).sum() or 1.0
        return Cone(matrix / size, offset / size)

    def balanced(self, lower: Floats, upper: Floats) -> "Cone":
        """The same set. A paraboloid  ‖(2√s w, l − s)‖ <= l + s  gets the greatest l on this box as its s."""
        if len(self.offset) < 2 or not self.matrix[0].any() or (self.matrix[0] != self.matrix[1]).any():
            return self
        slopes, (head, tail) = self.matrix[0], self.offset[:2]
        size, moving = (head - tail) / 2, slopes != 0
        most = (head + tail) / 2 + slopes[moving] @ np.where(slopes > 0, upper, lower)[moving]
        if not 0 < most < size:
            return self
        scale = np.append([1.0, 1.0], np.full(len(self.offset) - 2, np.sqrt(most / size)))
        ends = (head + tail) / 2 + np.array([most, -most])
        return Cone(self.matrix * scale[:, None], np.append(ends, (self.offset * scale)[2:]))

    def holding(self, fixed: Mask, values: Floats) -> "Cone":
        return Cone(self.matrix * ~fixed, self.offset + self.matrix[:, fixed] @ values[fixed])

    def holds_on(self, lower: Floats, upper: Floats) -> bool:
        """Whether intervals show that it cuts nothing off a finite box."""
        middle, reach = self.matrix @ (lower + upper) / 2 + self.offset, abs(self.matrix) @ (upper - lower) / 2
        return bool(np.linalg.norm((abs(middle) + reach)[1:]) <= middle[0] - reach[0])

    def rows(self) -> tuple[Floats, Floats]:
        """±w_i <= t,  as rows  linear @ ξ <= rhs  that it implies."""
        matrix, offset = self.matrix[1:], self.offset[1:]
        return np.vstack([matrix, -matrix]) - self.matrix[0], self.offset[0] - np.append(offset, -offset)

    def as_ellipsoid(self) -> tuple[Indices, Floats, Floats] | None:
        """The coordinates that it holds, if it has them at  centre + axes @ u  with ‖u‖ <= 1. Then those two."""
        where, live = np.flatnonzero(self.matrix.any(axis=0)), 1 + np.flatnonzero(self.matrix[1:].any(axis=1))
        spare = self.offset[0] ** 2 - (np.delete(self.offset, np.append(live, 0)) ** 2).sum()
        if self.matrix[0].any() or len(live) != len(where) or not len(where) or min(spare, self.offset[0]) <= 0:
            return None
        square = self.matrix[np.ix_(live, where)]
        sizes = abs(square).max(axis=0)
        is_plain = _is_diagonal(square) and np.diag(square).all()
        try:
            inverse = np.sign(square) if is_plain else np.linalg.inv(square / sizes)
        except np.linalg.LinAlgError:
            return None
        if abs(inverse).max() > 1 / tolerances.NARROWEST_RANGE:
            return None
        inverse /= sizes[:, None]
        return where, -inverse @ self.offset[live], inverse * np.sqrt(spare)


def stacked(cones: list[Cone], width: int) -> Cones:
    """With columns of zeros up to that width."""
    matrices = [np.pad(cone.matrix, ((0, 0), (0, width - cone.matrix.shape[1]))) for cone in cones]
    matrix = sp.csr_array(np.vstack([np.zeros((0, width)), *matrices]))
    offset = np.concatenate([np.zeros(0), *(cone.offset for cone in cones)])
    return Cones(matrix, offset, np.array([len(cone.offset) for cone in cones], dtype=np.intp))


def axis_centres(cones: list[Cone], count: int) -> Floats:
    """For each coordinate that the cones hold only as its distance from one value, that value; elsewhere NaN."""
    lowest, highest, mixed = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count, dtype=bool)
    for matrix, offset in cones:
        alone = ((matrix != 0).sum(axis=1) == 1) & (np.arange(len(offset)) > 0)
        mixed |= matrix[~alone].any(axis=0)
        row, k = np.nonzero(matrix * alone[:, None])
        np.minimum.at(lowest, k, -offset[row] / matrix[row, k])
        np.maximum.at(highest, k, -offset[row] / matrix[row, k])
    return np.where(~mixed & (abs(highest - lowest) <= tolerances.LAST_DIGITS), lowest, np.nan)


class Root(NamedTuple):
    """A positive semidefinite matrix is  factor.T @ factor.  The rows of `null` span what it maps to zero."""

    factor: Floats
    # factor @ inverse.T  is the identity.
    inverse: Floats
    null: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Root | None":
        """None if the symmetric matrix is indefinite. The units of its rows have no say in the rank."""
        diagonal = np.diag(matrix)
        if (diagonal < 0).any() or matrix[diagonal == 0].any():
            return None
        sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        live, unit = np.flatnonzero(diagonal > 0), np.eye(len(matrix))
        if _is_diagonal(matrix):
            return cls(unit[live] * sizes, unit[live] / sizes, unit[diagonal == 0])
        balanced = (matrix / sizes / sizes[:, None])[np.ix_(live, live)]
        values, vectors = np.linalg.eigh(balanced)
        noise = tolerances.CANCELLATION * values.max(initial=0.0)
        if values.min(initial=0.0) < -max(noise, tolerances.ROUNDING):
            return None
        if (kept := values > noise).all():
            # It keeps a diagonal matrix diagonal.
            lower = np.linalg.cholesky(balanced)
            factor, inverse = lower.T, scipy.linalg.solve_triangular(lower, np.eye(len(live)), lower=True)
        else:
            factor, inverse = ((vectors[:, kept] * values[kept] ** power).T for power in (0.5, -0.5))
        null = np.vstack([vectors[:, ~kept].T @ unit[live], unit[diagonal == 0]])
        factor, inverse, null = map(_without_residue, (factor @ unit[live], inverse @ unit[live], null))
        return cls(factor * sizes, inverse / sizes, null / sizes)


def _is_diagonal(square: Floats) -> bool:
    """Most covariances are, and LAPACK's threads take longer to start than a small model takes to solve."""
    return bool(np.count_nonzero(square) == np.count_nonzero(np.diag(square)))


def _without_residue(matrix: Floats) -> Floats:
    greatest = abs(matrix).max(axis=1, initial=0.0, keepdims=True)
    return np.where(abs(matrix) > tolerances.CANCELLATION * greatest, matrix, 0.0)
