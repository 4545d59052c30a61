"""Writes a convex quadratic form as a sum of squares, by the factorisation  Q = L D Lᵀ."""

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices


def squares_of(form: Floats, ranks: Indices) -> list[tuple[float, Floats]] | None:
    """Weights w > 0 and vectors v with  zᵀ Q z = Σ w (v·z)².  None if the symmetric Q is not positive semidefinite.

    Coordinates of a greater rank are eliminated first. With stages as ranks, a square thus holds an earlier coordinate
    only if the form itself ties that to a later one.
    """
    diagonal = np.diag(form)
    if (diagonal < 0).any() or form[diagonal == 0].any():
        return None
    size = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    rest, squares = form / np.outer(size, size), []
    while (is_left := np.diag(rest) > tolerances.LAST_DIGITS).any():
        pivot = int(np.where(is_left & (ranks == ranks[is_left].max()), np.diag(rest), 0.0).argmax())
        weight, own = rest[pivot, pivot], np.flatnonzero(abs(rest[pivot]) > tolerances.CANCELLATION)
        vector = np.zeros(len(size))
        vector[own] = rest[pivot, own] / weight
        rest[np.ix_(own, own)] -= weight * np.outer(vector[own], vector[own])
        squares.append((float(weight * diagonal[pivot]), vector * size / size[pivot]))
    return squares if abs(rest).max(initial=0.0) <= tolerances.ROUNDING else None
