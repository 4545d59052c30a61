"""The left sides of a set's rows, held term by term."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.sets.grouping import runs


@dataclass(frozen=True, eq=False)
class Terms:
    """Each term adds  linear · ξ + kink · max(ξ − centre, 0)  to its row, where ξ is its coordinate and kink >= 0.

    They are in the order of their rows, and none is zero. A model may have thousands of tiny factors, on which
    plain arrays are far quicker than SciPy's matrices.
    """

    height: int
    width: int
    row: Indices
    coordinate: Indices
    linear: Floats
    kink: Floats

    @classmethod
    def of(cls, linear: Floats, kink: Floats | None = None) -> "Terms":
        """From dense matrices."""
        kink = np.zeros(linear.shape) if kink is None else kink
        row, coordinate = np.nonzero((linear != 0) | (kink != 0))
        return cls(len(linear), linear.shape[1], row, coordinate, linear[row, coordinate], kink[row, coordinate])

    @classmethod
    def of_sparse(cls, linear: sp.csr_array, kink: sp.csr_array | None = None) -> "Terms":
        kink = sp.csr_array(linear.shape) if kink is None else kink
        # As the two parts of a complex number, they share one pattern.
        both = sp.csr_array(linear + 1j * kink).sorted_indices().tocoo()
        places = both.row.astype(np.intp), both.col.astype(np.intp)
        return cls(linear.shape[0], linear.shape[1], *places, both.data.real.copy(), both.data.imag.copy())

    @classmethod
    def none(cls, width: int) -> "Terms":
        places, values = np.zeros(0, np.intp), np.zeros(0)
        return cls(0, width, places, places, values, values)

    @classmethod
    def stack(cls, parts: Sequence["Terms"], width: int) -> "Terms":
        if not parts:
            return cls.none(width)
        firsts = np.cumsum([0, *(part.height for part in parts)])
        row = np.concatenate([part.row + first for part, first in zip(parts, firsts, strict=False)])
        rest = (np.concatenate([getattr(part, name) for part in parts]) for name in ("coordinate", "linear", "kink"))
        return cls(int(firsts[-1]), width, row, *rest)

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def starts(self) -> Indices:
        return np.searchsorted(self.row, np.arange(self.height + 1))

    @property
    def size(self) -> Floats:
        return np.maximum(abs(self.linear), self.kink)

    @cached_property
    def bent(self) -> Mask:
        """The coordinates that have a kink."""
        return self.holding(self.kink != 0)

    @property
    def is_one_sum(self) -> bool:
        """Whether all rows bound the same linear sum, from above or below."""
        if self.kink.any() or len(np.unique(np.diff(self.starts))) > 1:
            return False
        if not len(self):
            return True
        order = np.lexsort((self.coordinate, self.row)).reshape(self.height, -1)
        places, slopes = self.coordinate[order], self.linear[order] * np.sign(self.linear[order[:, :1]])
        return bool((places == places[0]).all() and (slopes == slopes[0]).all())

    def at(self, point: Floats, centre: Floats) -> Floats:
        """The value of each term."""
        own = point[self.coordinate]
        return self.linear * own + self.kink * np.maximum(own - centre[self.coordinate], 0)

    def sums(self, values: Floats | Mask) -> Floats:
        """Of a value per term, for each row. NumPy adds in pairs here, so a long row keeps its digits."""
        return self._reduced(np.add, values)

    def greatest(self, values: Floats) -> Floats:
        """Of a value per term, for each row; zero for a row without terms."""
        return self._reduced(np.maximum, values)

    def spread(self, amounts: Floats) -> Floats:
        """How far each row can move if each coordinate moves by its amount."""
        return self.sums((abs(self.linear) + self.kink) * amounts[self.coordinate])

    def holding(self, terms: Mask) -> Mask:
        """The coordinates of these terms."""
        return np.bincount(self.coordinate[terms], minlength=self.width) > 0

    def placed(self, where: Indices, width: int) -> "Terms":
        """On so many coordinates, with its own at `where`."""
        return replace(self, width=width, coordinate=where[self.coordinate])

    def scaled(self, factors: Floats) -> "Terms":
        """With each term times its factor, which is positive."""
        return replace(self, linear=self.linear * factors, kink=self.kink * factors)

    def divided(self, sizes: Floats) -> "Terms":
        """With each row divided by its size."""
        return replace(self, linear=self.linear / sizes[self.row], kink=self.kink / sizes[self.row])

    def only(self, terms: Mask) -> "Terms":
        """The same rows with only these terms."""
        parts = (self.row[terms], self.coordinate[terms], self.linear[terms], self.kink[terms])
        return Terms(self.height, self.width, *parts)

    def take(self, rows: Indices) -> "Terms":
        owner, terms = runs(self.starts, rows)
        return Terms(len(rows), self.width, owner, self.coordinate[terms], self.linear[terms], self.kink[terms])

    def matrix(self, values: Floats) -> sp.csr_array:
        """Of a value per term."""
        kept = values != 0
        return sp.csr_array((values[kept], (self.row[kept], self.coordinate[kept])), (self.height, self.width))

    def dense(self, values: Floats) -> Floats:
        matrix = np.zeros((self.height, self.width))
        matrix[self.row, self.coordinate] = values
        return matrix

    def _reduced(self, operation: np.ufunc, values: Floats | Mask) -> Floats:
        found = np.zeros(self.height)
        if len(self):
            filled = self.starts[:-1] < self.starts[1:]
            found[filled] = operation.reduceat(values, self.starts[:-1][filled], dtype=float)
        return found
