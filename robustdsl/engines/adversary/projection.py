"""Projects a large set onto the few coordinates on which one cell depends."""

from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.inner import Inner
from robustdsl.linear.rows import ONE
from robustdsl.sets.polytope import Polytope, Region, product
from robustdsl.sets.uncertainty import Product

# The most vertices of a projection, since each costs an LP per choice. It allows four parameters that deviate either
# way: 3⁴.
_MOST_VERTICES = 81


@dataclass(frozen=True, eq=False)
class Projection:
    """Coordinates  r = matrix @ z  of the set's shares z, and a polytope that contains r for every point of the set.

    At any point of the set, the cell's problem equals its problem at the parameters  base + lift @ r.  If few
    deviations reach the cell, they are the coordinates, since budgets are linear in them. Otherwise the coordinates are
    a basis of the linear combinations of parameters that occur in the cell's rows.
    """

    matrix: sp.csr_array
    base: Floats
    lift: Floats
    region: Region
    # The coordinates that are 0 or 1 at every point of the set.
    binary: Mask
    # Whether the coordinates are the cell's own deviations.
    is_own: bool

    @classmethod
    def of(cls, inner: Inner, whole: Product) -> "Projection | None":
        """None if the coordinates would be too many."""
        coordinate = whole.deviations.coordinate
        seen = np.flatnonzero(np.isin(coordinate, inner.support))
        steps = (inner.support[:, None] == coordinate[seen]) * whole.deviations.step[seen]
        counts = np.unique(coordinate[seen], return_counts=True)[1].tolist()
        if prod(count + 1 for count in counts) > _MOST_VERTICES:
            return cls._of_sums(inner, whole, seen, steps)
        binary = whole.binary[coordinate[seen]] & (abs(whole.deviations.step[seen]) == 1)
        region = _product([_simplex(count) for count in counts])
        base = whole.deviations.base[inner.support]
        return cls(_spread(np.eye(len(seen)), seen, whole), base, steps, region, binary, True)

    @classmethod
    def _of_sums(cls, inner: Inner, whole: Product, seen: Indices, steps: Floats) -> "Projection | None":
        width = (whole.upper - whole.lower)[inner.support]
        sums = _sums(inner) * (width > 0)
        _, triangle, order = scipy.linalg.qr((sums * width).T, mode="economic", pivoting=True)
        basis = sums[order[: (abs(np.diag(triangle)) > tolerances.RESIDUE).sum()]]
        if 2 ** len(basis) > _MOST_VERTICES:
            return None
        basis /= (abs(basis) @ width)[:, None]
        lift, base = np.linalg.pinv(basis), whole.deviations.base
        if (abs(sums - sums @ lift @ basis) @ width > tolerances.LP_FEASIBILITY).any():
            return None
        directions = np.zeros((len(basis), len(base)))
        directions[:, inner.support] = basis
        ends = [[sign * whole.maximum(sign * row) - row @ base for sign in (-1, 1)] for row in directions]
        room = np.array([-1, 1]) * tolerances.MEMBERSHIP
        region = _product([Polytope((own + room)[:, None], np.zeros((0, 1)), np.zeros(0)) for own in np.array(ends)])
        binary = np.zeros(len(basis), dtype=bool)
        return cls(_spread(basis @ steps, seen, whole), base[inner.support], lift, region, binary, False)

    def parameters(self, points: Floats) -> Floats:
        return self.base + points @ self.lift.T


def _sums(inner: Inner) -> Floats:
    """The combinations of parameters in the cell: one for each uncertain right-hand side or coefficient."""
    terms = inner.rows.only(inner.rows.parameter != ONE)
    _, place = np.unique(terms.row * (len(inner.integer) + 1) + terms.column + 1, return_inverse=True)
    sums = np.zeros((place.max() + 1, len(inner.support)))
    sums[place, terms.parameter] = terms.coefficient
    return sums


def _spread(matrix: Floats, seen: Indices, whole: Product) -> sp.csr_array:
    row, column = np.nonzero(matrix)
    return sp.csr_array((matrix[row, column], (row, seen[column])), shape=(len(matrix), len(whole.deviations)))


def _simplex(size: int) -> Polytope:
    return Polytope(np.eye(size + 1, size, -1), np.ones((1, size)), np.ones(1))


def _product(parts: list[Polytope]) -> Region:
    return Region.of(product(parts) if parts else Polytope(np.zeros((1, 0)), np.zeros((0, 0)), np.zeros(0)))
