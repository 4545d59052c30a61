"""Restates a MILP's very large and very small coefficients, so that the solver's tolerances cannot distort it.

In  y <= M z,  a z that is integer within 1e-9 lets y reach M × 1e-9. A solver then rounds z and violates the row, or
discards the node. With an integer k, the rows  y <= (M / K) k  and  k <= K z  allow the same y and z. But a z near zero
now forces k to zero. A chain of such steps brings every coefficient down to a harmless size.

Conversely, a term  ε x  that a MILP solver would take for zero becomes  (ε K) w,  with  w = x / K.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask

# The factor K of one step. Multiplied by any integrality tolerance in use, it stays far below 1.
_RATIO = 256.0
# The largest coefficient of an integer that needs no splitting. Multiplied by the strictest integrality tolerance, it
# stays below the tolerance of a row.
HARMLESS = 64.0
# An error below this cannot carry a sum of whole numbers to the next one.
_MOST_ROUNDING = 0.5
# The factor K for tiny coefficients. Both the smallest one that HiGHS stores times K, and 1 / K, are well above what a
# MILP takes for zero.
_SMALL_RATIO = 2.0**16


class SplitRows(NamedTuple):
    """Rows  lower <= matrix @ (x, k) <= upper,  with new integer columns k whose upper bounds are `tops`."""

    matrix: sp.csr_array
    lower: Floats
    upper: Floats
    tops: Floats


def split_large(matrix: sp.csr_array, sides: Floats, bounds: Floats, integer: Mask, watched: Mask) -> SplitRows:
    """Split the large coefficients of integers in the `watched` rows. `sides` and `bounds` are (lower, upper)."""
    entries = matrix.tocoo()
    large = np.zeros(matrix.shape[0], dtype=bool)
    large[entries.row[integer[entries.col] & (abs(entries.data) > HARMLESS)]] = True
    large &= watched
    above, below = np.flatnonzero(large & (sides[1] < np.inf)), np.flatnonzero(large & (sides[0] > -np.inf))
    rows, rhs = sp.vstack([matrix[above], -matrix[below]]).tocoo(), np.append(sides[1, above], -sides[0, below])
    row, column, value = rows.row.tolist(), rows.col.tolist(), rows.data.tolist()
    chains = _Chains(matrix.shape[1], len(rhs))
    for entry in np.flatnonzero(integer[rows.col] & (abs(rows.data) > HARMLESS)):
        sign = np.sign(value[entry])
        # Measure the integer from the bound at which the row is tightest, so that the new columns are zero there.
        top = (sign * bounds[:, column[entry]]).max()
        depth = int(np.ceil(np.log(abs(value[entry]) / HARMLESS) / np.log(_RATIO)))
        rhs[row[entry]] -= abs(value[entry]) * (top if top < np.inf else 0.0)
        column[entry] = chains.link(column[entry], sign, top, depth)
        value[entry] = abs(value[entry]) / _RATIO**depth
    rhs = np.append(rhs, chains.rhs)
    terms = (value + chains.value, (row + chains.row, column + chains.column))
    split = sp.csr_array(terms, shape=(len(rhs), matrix.shape[1] + len(chains.tops)))
    plain = sp.hstack([matrix[~large], sp.csr_array(((~large).sum(), len(chains.tops)))])
    return SplitRows(
        sp.vstack([plain, split], format="csr"),
        np.append(sides[0, ~large], np.full(len(rhs), -np.inf)),
        np.append(sides[1, ~large], rhs),
        np.array(chains.tops),
    )


def is_steep(starts: Indices, coefficients: Floats, on_integer: Mask) -> Mask:
    """The large ones among the coefficients of rows that begin at `starts`.

    A row of whole numbers alone can bear more: rounding keeps it while all its errors add up to well below 1.
    """
    row, sizes = np.searchsorted(starts, np.arange(len(coefficients)), side="right") - 1, abs(coefficients)
    is_whole = np.bincount(row, ~on_integer | (sizes % 1 != 0)) == 0
    is_safe = is_whole & (np.bincount(row, sizes) * tolerances.MASTER_INTEGRALITY < _MOST_ROUNDING)
    return (sizes > tolerances.STEEP) & ~is_safe[row]


def is_tiny(coefficients: Floats) -> Mask:
    return (coefficients != 0) & (abs(coefficients) <= tolerances.MILP_ZERO)


def split_small(rows: SplitRows) -> SplitRows:
    """The same rows without faint coefficients, on further columns that are continuous and free."""
    entries, (height, width) = rows.matrix.tocoo(), rows.matrix.shape
    tiny, column = is_tiny(entries.data), entries.col.copy()
    driving, driven = np.unique(column[tiny], return_inverse=True)
    column[tiny], links = width + driven, np.arange(len(driving))
    value = np.concatenate(
        [entries.data * np.where(tiny, _SMALL_RATIO, 1.0), np.repeat([1, -1 / _SMALL_RATIO], len(links))]
    )
    places = np.append(entries.row, np.tile(height + links, 2)), np.concatenate([column, width + links, driving])
    matrix = sp.csr_array((value, places), shape=(height + len(links), width + len(links)))
    return SplitRows(matrix, np.pad(rows.lower, (0, len(links))), np.pad(rows.upper, (0, len(links))), rows.tops)


class _Chains:
    """Collects the rows  k₁ >= K (sign·z − top),  k₂ >= K k₁, ...  One chain serves all terms in z of one sign."""

    def __init__(self, width: int, height: int) -> None:
        self.row, self.column, self.value = list[int](), list[int](), list[float]()
        self.rhs, self.tops = list[float](), list[float]()
        self._width, self._height = width, height
        self._known: dict[tuple[int, float, int], int] = {}

    def link(self, driver: int, sign: float, top: float, depth: int) -> int:
        """The column k at this depth in the chain of the integer `driver`. It is made if need be."""
        key = (driver, sign, depth)
        if key not in self._known:
            before = driver if depth == 1 else self.link(driver, sign, top, depth - 1)
            self._known[key] = self._width + len(self.tops)
            self.row += [self._height + len(self.rhs)] * 2
            self.column += [before, self._known[key]]
            self.value += [_RATIO * (sign if depth == 1 else 1.0), -1.0]
            self.rhs.append(_RATIO * top if depth == 1 and top < np.inf else 0.0)
            self.tops.append(0.0 if top < np.inf else np.inf)
        return self._known[key]
