"""Parameters that the set's equalities determine, given others."""

from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.sets.factor import Factor
from robustdsl.sets.frame import Frame
from robustdsl.sets.uncertainty import Uncertainty

# Two rows count as opposite if they agree to so many decimals, with their largest coefficient 1.
_DECIMALS = 12


class _System(NamedTuple):
    """`matrix @ coordinates = rhs` on one factor, in a frame in which its ranges are near 1."""

    parameters: Indices
    frame: Frame
    matrix: Floats
    rhs: Floats


class Equalities:
    """The equations of a set. It holds each as two opposite rows, or as a range of one value."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        self._integer, self._lower = uncertainty.integer, uncertainty.lower
        self._is_constant = uncertainty.lower == uncertainty.upper
        systems = (_system(factor) for factor in uncertainty.factors if len(factor.rhs) > 1)
        self._systems = [system for system in systems if len(system.rhs)]

    @property
    def involved(self) -> Mask:
        """The parameters that some choice of others could determine."""
        involved = self._is_constant.copy()
        for system in self._systems:
            involved[system.parameters] |= system.matrix.any(axis=0)
        return involved

    def determined(self, is_given: Mask) -> Mask:
        """The parameters that are given, or follow from those."""
        return ~np.isnan(self.completed(np.where(is_given, self._lower, np.nan)[None, :])[0])

    def completed(self, points: Floats) -> Floats:
        """With each NaN replaced where the equalities leave it one value. All the points lack the same parameters."""
        points = np.where(np.isnan(points) & self._is_constant, self._lower, points)
        for parameters, frame, matrix, rhs in self._systems:
            lacking = np.isnan(points[:, parameters]).any(axis=0)
            if not lacking.any():
                continue
            left, sizes, right = np.linalg.svd(matrix[:, lacking])
            rank = int((sizes > tolerances.RESIDUE * max(sizes.max(), 1.0)).sum())
            # A parameter is determined if no solution of the homogeneous equations moves it.
            is_unique = np.linalg.norm(right[rank:], axis=0) <= tolerances.LAST_DIGITS
            rest = rhs - frame.coordinates(points[:, parameters])[:, ~lacking] @ matrix[:, ~lacking].T
            found = frame.take(np.flatnonzero(lacking)).values((rest @ left[:, :rank] / sizes[:rank]) @ right[:rank])
            is_whole = self._integer[parameters[lacking]] & (abs(found - found.round()) <= tolerances.ROUNDING)
            points[:, parameters[lacking][is_unique]] = np.where(is_whole, found.round(), found)[:, is_unique]
        return points


def _system(factor: Factor) -> _System:
    frame = Frame.around(factor.lower, factor.upper, factor.integer)
    normal = factor.restated(frame)
    terms, sides = normal.terms, dict[tuple[bytes, bytes], int]()
    equations = []
    for row in np.flatnonzero(terms.sums(terms.kink) == 0):
        own = slice(terms.starts[row], terms.starts[row + 1])
        order = np.argsort(terms.coordinate[own])
        places, slopes = terms.coordinate[own][order].tobytes(), terms.linear[own][order].round(_DECIMALS)
        opposite = sides.get((places, (0.0 - slopes).tobytes()))
        if opposite is not None and abs(normal.rhs[row] + normal.rhs[opposite]) <= tolerances.MEMBERSHIP:
            equations.append(row)
        key = places, (slopes + 0.0).tobytes()
        sides[key] = min(sides.get(key, int(row)), int(row), key=lambda side: float(normal.rhs[side]))
    chosen = terms.take(np.array(equations, dtype=np.intp))
    return _System(factor.parameters, frame, chosen.dense(chosen.linear), normal.rhs[equations])
