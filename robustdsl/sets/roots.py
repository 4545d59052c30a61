"""Roots and inverses of sparse matrices, found block by block. Only a block is ever dense."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock

# The rows of the largest block. Its root takes cubic time, and cannot be interrupted: seconds at this size.
LARGEST_BLOCK = 2_000
# A sparse product takes about so many times as long per multiplication as a dense one.
_SPARSE_SLOWDOWN = 50

# Rows and columns within a larger matrix, and the entries there.
_Block = tuple[Indices, Indices, np.ndarray]


class LargeBlockError(Exception):
    """More than `LARGEST_BLOCK` rows of a matrix are linked by its entries."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.size = size


class Root(NamedTuple):
    """A positive semidefinite matrix is  factor.T @ factor.  The rows of `null` span what it maps to zero."""

    factor: sp.csr_array
    # factor @ inverse.T  is the identity.
    inverse: sp.csr_array
    null: sp.csr_array

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "Root | None":
        """None if the symmetric matrix is indefinite. The units of its rows have no say in the rank."""
        diagonal, counts = matrix.diagonal(), (matrix != 0).sum(axis=1)
        if (diagonal < 0).any() or counts[diagonal == 0].any():
            return None
        sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        factors, inverses, nulls = list[_Block](), list[_Block](), list[_Block]()
        for own, block in _blocks(matrix):
            if (found := _dense_root(block / sizes[own] / sizes[own, None])) is None:
                return None
            factor, inverse, null = found
            factors.append((own[: len(factor)], own, factor * sizes[own]))
            inverses.append((own[: len(factor)], own, inverse / sizes[own]))
            nulls.append((own[len(factor) :], own, null / sizes[own]))
        alone = counts == 1
        parts = _joined(alone * sizes, factors), _joined(alone / sizes, inverses), _joined(1.0 * (counts == 0), nulls)
        return cls(*(part[np.flatnonzero(np.diff(part.indptr))] for part in parts))


def inverse_of(square: sp.csr_array) -> sp.csr_array | None:
    """None if it is singular, or has too large a block."""
    try:
        blocks = [(own, own, np.linalg.inv(block)) for own, block in _blocks(square)]
    except (np.linalg.LinAlgError, LargeBlockError):
        return None
    alone, diagonal = np.ones(square.shape[0], dtype=bool), square.diagonal()
    for own, _, _ in blocks:
        alone[own] = False
    return _joined(alone / np.where(alone, diagonal, 1.0), blocks) if diagonal[alone].all() else None


def multiplied(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """left @ right,  by way of dense matrices where that is quicker."""
    multiplications = np.diff(right.indptr)[left.indices].sum(dtype=float)
    if _SPARSE_SLOWDOWN * multiplications > left.shape[0] * left.shape[1] * max(right.shape[1], _SPARSE_SLOWDOWN**2):
        return sp.csr_array(left.toarray() @ right.toarray())
    return sp.csr_array(left @ right)


def _blocks(square: sp.csr_array) -> Iterator[tuple[Indices, Floats]]:
    """The places and the entries of each block of two rows or more on the diagonal."""
    if square.nnz == np.count_nonzero(square.diagonal()):
        return
    labels = connected_components(square != 0, directed=False)[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if sizes.max() > LARGEST_BLOCK:
        raise LargeBlockError(int(sizes.max()))
    ordered, ends = square[order][:, order], np.cumsum(sizes)
    for span in map(slice, (ends - sizes)[sizes > 1], ends[sizes > 1]):
        Clock.ambient().check()
        yield order[span], ordered[span, span].toarray()


def _joined(diagonal: Floats, blocks: list[_Block]) -> sp.csr_array:
    places = np.flatnonzero(diagonal)
    parts = [(places, places, diagonal[places])]
    for rows, columns, block in blocks:
        i, j = np.nonzero(block)
        parts.append((rows[i], columns[j], block[i, j]))
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((value, (row, column)), (len(diagonal),) * 2)


def _dense_root(balanced: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The parts of a `Root`, for a matrix with ones on its diagonal."""
    values, vectors = np.linalg.eigh(balanced)
    noise = tolerances.CANCELLATION * values.max()
    if values.min() < -max(noise, tolerances.ROUNDING):
        return None
    if (kept := values > noise).all():
        # A triangle has half the entries.
        lower = np.linalg.cholesky(balanced)
        factor, inverse = lower.T, scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
    else:
        factor, inverse = ((vectors[:, kept] * values[kept] ** power).T for power in (0.5, -0.5))
    return _without_residue(factor), _without_residue(inverse), _without_residue(vectors[:, ~kept].T)


def _without_residue(matrix: np.ndarray) -> Floats:
    greatest = abs(matrix).max(axis=1, initial=0.0, keepdims=True)
    return np.where(abs(matrix) > tolerances.CANCELLATION * greatest, matrix, 0.0)
