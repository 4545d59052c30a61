"""Sizes for the rows and columns of a matrix that follow any change of its units, and ignore its outliers."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from robustdsl.arrays import Floats, Indices, Mask

# In powers of two, the misfit at which a datum has half its say, round by round. Least squares come first.
_HALF_WEIGHT_MISFITS = (np.inf, 16.0, 8.0, 4.0, 4.0)


class Data(NamedTuple):
    """What each of some places should measure, as a power of two, and how much say that has."""

    place: Indices
    exponent: Floats
    weight: Floats

    @classmethod
    def of(cls, place: Indices, size: Floats, weight: ArrayLike = 1.0) -> "Data":
        """Sizes that are zero or infinite say nothing."""
        known = (size > 0) & (size < np.inf)
        return cls(place[known], np.log2(size[known]), np.broadcast_to(weight, len(place))[known].astype(float))

    @classmethod
    def join(cls, *parts: "Data") -> "Data":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Fit(NamedTuple):
    """Exponents for the nodes. Within a `group` that is not `anchored`, only their differences mean anything."""

    exponent: Floats
    group: Indices
    anchored: Mask


def fit(count: int, heads: Indices, tails: Indices, ratios: Data, anchors: Data) -> Fit:
    """Exponents x with  x[head] − x[tail] ≈ ratio  on each edge, and  x ≈ anchor  at each anchor.

    This is the scaling of Curtis and Reid (1972), reweighted by the Cauchy loss so that a big-M or a negligible
    coefficient is outvoted. `ratios.place` numbers the edges.
    """
    heads, tails = heads[ratios.place], tails[ratios.place]
    edges = sp.coo_array((np.ones(len(heads)), (heads, tails)), shape=(count, count))
    groups, group = connected_components(edges, directed=False)
    anchored = np.bincount(group[anchors.place], minlength=groups) > 0
    pinned = np.unique(group, return_index=True)[1][~anchored]
    anchors = Data.join(anchors, Data.of(pinned, np.ones(len(pinned))))
    exponent, equations = np.zeros(count), _NormalEquations(count, heads, tails)
    for misfit in _HALF_WEIGHT_MISFITS:
        pull = ratios.weight / (1 + ((exponent[heads] - exponent[tails] - ratios.exponent) / misfit) ** 2)
        hold = anchors.weight / (1 + ((exponent[anchors.place] - anchors.exponent) / misfit) ** 2)
        exponent = equations.solve(ratios._replace(weight=pull), anchors._replace(weight=hold), exponent)
    return Fit(exponent, group, anchored[group])


class _NormalEquations:
    """The graph's Laplacian, plus the anchors' weights on its diagonal.

    It is laid out once for all rounds, since on a small model SciPy takes far longer to build it than to solve it.
    """

    def __init__(self, count: int, heads: Indices, tails: Indices) -> None:
        self._count, self._heads, self._tails = count, heads, tails
        # The rules' many coefficients are on no edge, and would only slow the iterations down.
        self._linked = linked = np.union1d(heads, tails)
        rows, columns = (
            np.searchsorted(linked, np.concatenate([*ends, linked])) for ends in ((heads, tails), (tails, heads))
        )
        self._order, starts = np.argsort(rows, kind="stable"), np.append(0, np.cumsum(np.bincount(rows)))
        self._matrix = sp.csr_array((np.zeros(len(rows)), columns[self._order], starts), shape=(len(linked),) * 2)

    def solve(self, ratios: Data, anchors: Data, start: Floats) -> Floats:
        def sums(places: Indices, values: Floats) -> Floats:
            return np.bincount(places, values, self._count).astype(float)

        heads, tails, linked, matrix = self._heads, self._tails, self._linked, self._matrix
        degree = sums(heads, ratios.weight) + sums(tails, ratios.weight) + sums(anchors.place, anchors.weight)
        drawn = ratios.weight * ratios.exponent
        rhs = sums(heads, drawn) - sums(tails, drawn) + sums(anchors.place, anchors.weight * anchors.exponent)
        exponent, diagonal = rhs / degree, degree[linked]
        if len(linked):
            matrix.data = np.concatenate([-ratios.weight, -ratios.weight, diagonal])[self._order]
            laplacian = LinearOperator(matrix.shape, matrix.dot, dtype=float)
            scaling = LinearOperator(matrix.shape, lambda residual: residual / diagonal, dtype=float)
            exponent[linked] = cg(laplacian, rhs[linked], start[linked], rtol=1e-6, M=scaling)[0]
        return exponent


def quantiles(group: Indices, values: Floats, share: float, count: int) -> Floats:
    """For each of `count` groups, the value that this share of its values lie below. NaN if it has none."""
    ordered, sizes = values[np.lexsort((values, group))], np.bincount(group, minlength=count)
    places = np.cumsum(sizes) - sizes + (share * (sizes - 1)).astype(np.intp)
    return np.where(sizes > 0, np.append(ordered, np.nan)[np.minimum(places, len(ordered))], np.nan)


def power_of_two(sizes: ArrayLike) -> Floats:
    """The greatest that is at most each size, give or take rounding. Dividing by it loses no digit."""
    return np.asarray(2.0 ** np.floor(np.log2(sizes) + 1e-3))
