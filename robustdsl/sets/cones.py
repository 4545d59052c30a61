"""The round side of a set: second-order cones, and the ellipsoids among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.cones import Cones
from robustdsl.sets.frame import Frame
from robustdsl.sets.roots import inverse_of


class Axes(NamedTuple):
    """An ellipsoid, which has these coordinates at  centre + matrix @ u  with ‖u‖ <= 1."""

    coordinates: Indices
    centre: Floats
    matrix: sp.csr_array

    @property
    def reach(self) -> Floats:
        """How far each coordinate gets from the centre."""
        return np.sqrt(self.matrix.power(2).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Cone:
    """‖w‖ <= t,  where t is the first entry of  matrix @ ξ + offset,  and w is the rest. No zero is stored."""

    matrix: sp.csr_array
    offset: Floats

    @classmethod
    def ball(cls, matrix: sp.csr_array, centre: Floats, radius: float) -> "Cone":
        """‖matrix @ (ξ − centre)‖ <= radius."""
        shape = (matrix.shape[0] + 1, len(centre))
        below_head = sp.csr_array((matrix.data / radius, matrix.indices, np.append(0, matrix.indptr)), shape)
        return cls(below_head, np.append(1.0, -(matrix @ centre) / radius))

    @cached_property
    def row(self) -> Indices:
        """Of each stored number of the matrix."""
        return np.repeat(np.arange(len(self.offset)), np.diff(self.matrix.indptr))

    @property
    def coordinates(self) -> Indices:
        return np.unique(self.matrix.indices).astype(np.intp)

    @property
    def has_constant_head(self) -> bool:
        return not self.matrix.indptr[1]

    def excess(self, points: Floats) -> Floats:
        entries = (self.matrix @ points.T).T + self.offset
        return np.linalg.norm(entries[..., 1:], axis=-1) - entries[..., 0]

    def placed(self, where: Indices, count: int) -> "Cone":
        """As a cone on so many coordinates, of which its own are those at `where`."""
        # SciPy may sort the new matrix in place, which must not reorder this one's numbers.
        own = self.matrix.copy()
        return Cone(sp.csr_array((own.data, where[own.indices], own.indptr), (own.shape[0], count)), self.offset)

    def with_entries(self, values: Floats, offset: Floats) -> "Cone":
        """With these in place of the matrix's stored numbers."""
        matrix = sp.csr_array((values, self.matrix.indices, self.matrix.indptr), self.matrix.shape, copy=True)
        matrix.eliminate_zeros()
        return Cone(matrix, offset)

    def restated(self, frame: Frame) -> "Cone":
        """In the frame's coordinates, with t near 1."""
        values, offset = self.matrix.data * frame.unit[self.matrix.indices], self.offset + self.matrix @ frame.origin
        size = abs(offset[0]) + abs(values[self.row == 0]).sum() or 1.0
        return self.with_entries(values / size, offset / size)

    def balanced(self, lower: Floats, upper: Floats) -> "Cone":
        """The same set. A paraboloid  ‖(2√s w, l − s)‖ <= l + s  gets the greatest l on this box as its s."""
        if len(self.offset) < 2 or self.has_constant_head or ((first := self.matrix[:1]) != self.matrix[1:2]).nnz:
            return self
        head, tail = self.offset[:2]
        size = (head - tail) / 2
        most = (head + tail) / 2 + first.data @ np.where(first.data > 0, upper[first.indices], lower[first.indices])
        if not 0 < most < size:
            return self
        scale = np.append([1.0, 1.0], np.full(len(self.offset) - 2, np.sqrt(most / size)))
        ends = (head + tail) / 2 + np.array([most, -most])
        return self.with_entries(self.matrix.data * scale[self.row], np.append(ends, (self.offset * scale)[2:]))

    def holding(self, fixed: Mask, values: Floats) -> "Cone":
        if not (held := fixed[self.matrix.indices]).any():
            return self
        return self.with_entries(self.matrix.data * ~held, self.offset + self.matrix @ np.where(fixed, values, 0.0))

    def holds_on(self, lower: Floats, upper: Floats) -> bool:
        """Whether intervals show that it cuts nothing off a finite box."""
        middle, reach = self.matrix @ (lower + upper) / 2 + self.offset, abs(self.matrix) @ (upper - lower) / 2
        return bool(np.linalg.norm((abs(middle) + reach)[1:]) <= middle[0] - reach[0])

    def rows(self) -> tuple[sp.csr_array, Floats]:
        """±w_i <= t,  as rows  linear @ ξ <= rhs  that it implies."""
        matrix, offset = self.matrix[1:], self.offset[1:]
        heads = self.matrix[np.zeros(2 * len(offset), dtype=np.intp)]
        return sp.vstack([matrix, -matrix], format="csr") - heads, self.offset[0] - np.append(offset, -offset)

    @cached_property
    def axes(self) -> Axes | None:
        """If it is an ellipsoid that is not flat."""
        where, live = self.coordinates, np.unique(self.row)
        spare = self.offset[0] ** 2 - (np.delete(self.offset, np.append(live, 0)) ** 2).sum()
        if not self.has_constant_head or len(live) != len(where) or not len(where) or min(spare, self.offset[0]) <= 0:
            return None
        column, sizes = np.searchsorted(where, self.matrix.indices), np.zeros(len(where))
        np.maximum.at(sizes, column, abs(self.matrix.data))
        starts = np.append(self.matrix.indptr[live], len(column))
        inverse = inverse_of(sp.csr_array((self.matrix.data / sizes[column], column, starts), (len(where),) * 2))
        if inverse is None or abs(inverse.data).max() > 1 / tolerances.NARROWEST_RANGE:
            return None
        inverse.data /= np.repeat(sizes, np.diff(inverse.indptr))
        return Axes(where, -(inverse @ self.offset[live]), inverse * np.sqrt(spare))


def stacked(cones: list[Cone], width: int) -> Cones:
    """With columns of zeros up to that width."""
    sizes = np.array([len(cone.offset) for cone in cones], dtype=np.intp)
    parts = [(cone.matrix.data, cone.matrix.indices, np.diff(cone.matrix.indptr), cone.offset) for cone in cones]
    empty = np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    values, columns, counts, offset = map(np.concatenate, zip(empty, *parts, strict=True))
    return Cones(sp.csr_array((values, columns, np.append(0, np.cumsum(counts))), (len(offset), width)), offset, sizes)


def axis_centres(cones: list[Cone], count: int) -> Floats:
    """For each coordinate that the cones hold only as its distance from one value, that value; elsewhere NaN."""
    lowest, highest, mixed = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count, dtype=bool)
    for cone in cones:
        alone = (np.diff(cone.matrix.indptr)[cone.row] == 1) & (cone.row > 0)
        mixed[cone.matrix.indices[~alone]] = True
        centres = -cone.offset[cone.row[alone]] / cone.matrix.data[alone]
        np.minimum.at(lowest, cone.matrix.indices[alone], centres)
        np.maximum.at(highest, cone.matrix.indices[alone], centres)
    return np.where(~mixed & (abs(highest - lowest) <= tolerances.LAST_DIGITS), lowest, np.nan)
