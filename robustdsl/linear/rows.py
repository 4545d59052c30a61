"""Rows that are linear in the columns, and linear in the uncertain parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask

# In place of a column or a parameter: the number 1. As an index it picks the entry that `padded` appends.
ONE = -1


def padded(values: ArrayLike, last: float | bool = 1.0) -> np.ndarray:
    values = np.asarray(values)
    return np.concatenate([values.ravel(), np.array([last], dtype=values.dtype)])


@dataclass(frozen=True, eq=False)
class Rows:
    """lower[i] <= Σ coefficient · x[column] · ξ[parameter] <= upper[i],  over the terms of row i.

    Terms are in the order of their rows.
    """

    row: Indices
    column: Indices
    parameter: Indices
    coefficient: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(
        cls,
        row: ArrayLike,
        column: ArrayLike,
        parameter: ArrayLike,
        coefficient: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
    ) -> "Rows":
        """Rows from terms in any order. Like terms are added up, and those that cancel are dropped."""
        lower, upper = (np.array(side, dtype=float) for side in np.broadcast_arrays(lower, upper))
        *indices, values = np.broadcast_arrays(row, column, parameter, np.asarray(coefficient, dtype=float))
        rows, columns, parameters = (index.astype(np.intp) for index in indices)
        if not len(rows):
            return cls(rows, columns, parameters, np.zeros(0), lower, upper)
        key = (rows * (parameters.max() + 2) + parameters + 1) * (columns.max() + 2) + columns + 1
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        sums, sizes = np.add.reduceat(values[order], starts), np.add.reduceat(abs(values[order]), starts)
        constant = np.maximum(columns, parameters)[order[starts]] == ONE
        kept = abs(sums) > np.where(constant, tolerances.CONSTANT_CANCELLATION, tolerances.CANCELLATION) * sizes
        first = order[starts[kept]]
        return cls(rows[first], columns[first], parameters[first], sums[kept], lower, upper)

    @classmethod
    def stack(cls, parts: Sequence["Rows"]) -> "Rows":
        firsts = np.cumsum([0, *map(len, parts)])
        fields = ("column", "parameter", "coefficient", "lower", "upper")
        return cls(
            np.concatenate([part.row + first for part, first in zip(parts, firsts, strict=False)]),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in fields),
        )

    @classmethod
    def total(cls, parts: Sequence["Rows"]) -> "Rows":
        """The sum, row by row, with the sides of the first part."""
        fields = ("row", "column", "parameter", "coefficient")
        row, column, parameter, value = (np.concatenate([getattr(p, name) for p in parts]) for name in fields)
        return cls.of(row, column, parameter, value, parts[0].lower, parts[0].upper)

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def starts(self) -> Indices:
        return np.searchsorted(self.row, np.arange(len(self) + 1))

    @property
    def columns(self) -> Indices:
        return np.unique(self.column[self.column != ONE])

    @property
    def parameters(self) -> Indices:
        return np.unique(self.parameter[self.parameter != ONE])

    def take(self, rows: Indices | Mask) -> "Rows":
        chosen = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp, copy=False)
        owner, terms = self._terms_of(chosen)
        parts = (self.column[terms], self.parameter[terms], self.coefficient[terms])
        return Rows(owner, *parts, self.lower[chosen], self.upper[chosen])

    def only(self, terms: Mask | Indices) -> "Rows":
        """The same rows with only these terms."""
        parts = (self.row[terms], self.column[terms], self.parameter[terms], self.coefficient[terms])
        return Rows(*parts, self.lower, self.upper)

    def renumbered(self, columns: Indices, parameters: Indices) -> "Rows":
        """With each column and parameter as its place among these, which are sorted."""
        column = np.where(self.column == ONE, ONE, np.searchsorted(columns, self.column))
        parameter = np.where(self.parameter == ONE, ONE, np.searchsorted(parameters, self.parameter))
        return replace(self, column=column, parameter=parameter)

    def having(self, terms: Mask) -> Mask:
        """The rows that have one of these terms."""
        return np.bincount(self.row[terms], minlength=len(self)) > 0

    def on(self, columns: Mask) -> Mask:
        """The terms that hold one of these columns."""
        return padded(columns, False)[self.column]

    def sums(self, values: Floats) -> Floats:
        """The sum of a value per term, for each row."""
        return np.bincount(self.row, weights=values, minlength=len(self)).astype(float)

    def greatest(self, values: ArrayLike, least: float = 0.0) -> Floats:
        """The greatest of a value per term, for each row."""
        greatest = np.full(len(self), least, dtype=float)
        np.maximum.at(greatest, self.row, np.asarray(values, dtype=float))
        return greatest

    def scaled(self, factors: ArrayLike) -> "Rows":
        factors = np.broadcast_to(factors, len(self))
        sides = (self.lower * factors, self.upper * factors)
        lower, upper = np.where(factors > 0, sides, sides[::-1])
        return replace(self, coefficient=self.coefficient * factors[self.row], lower=lower, upper=upper)

    def one_sided(self) -> tuple["Rows", Indices]:
        """Each finite side as a row with an upper side alone, and the row that it came from."""
        above, below = np.flatnonzero(self.upper < np.inf), np.flatnonzero(self.lower > -np.inf)
        sides = Rows.stack([self.take(above), self.take(below).scaled(-1.0)])
        return replace(sides, lower=np.full(len(sides), -np.inf)), np.concatenate([above, below])

    def at(self, point: Floats) -> "Rows":
        """With the parameters at `point`; those that are NaN there stay."""
        value = padded(point)[self.parameter]
        stays = np.isnan(value)
        parameter, factor = np.where(stays, self.parameter, ONE), np.where(stays, 1.0, value)
        return Rows.of(self.row, self.column, parameter, self.coefficient * factor, self.lower, self.upper)

    def given(self, values: Floats) -> "Rows":
        """With the columns at `values`; those that are NaN there stay."""
        value = padded(values)[self.column]
        stays = np.isnan(value)
        column, factor = np.where(stays, self.column, ONE), np.where(stays, 1.0, value)
        return Rows.of(self.row, column, self.parameter, self.coefficient * factor, self.lower, self.upper)

    def substitute(self, rules: "Rows", ruled: Mask) -> "Rows":
        """With each ruled column j replaced by row j of `rules`. No product of parameters may arise."""
        hit = self.on(ruled)
        if not hit.any():
            return self
        owner, terms = rules._terms_of(self.column[hit])
        outer = np.flatnonzero(hit)[owner]
        parameter = np.maximum(self.parameter[outer], rules.parameter[terms])
        coefficient = self.coefficient[outer] * rules.coefficient[terms]
        inserted = Rows(self.row[outer], rules.column[terms], parameter, coefficient, self.lower, self.upper)
        return Rows.total([self.only(~hit), inserted])

    def terms(self, values: Floats, point: Floats) -> Floats:
        return self.coefficient * padded(values)[self.column] * padded(point)[self.parameter]

    @property
    def constant(self) -> Floats:
        return self.sums(self.coefficient * ((self.column == ONE) & (self.parameter == ONE)))

    def matrix(self, width: int, place: Indices | None = None) -> sp.csr_array:
        """The certain coefficients, with column j at `place[j]`."""
        terms = (self.column != ONE) & (self.parameter == ONE)
        column = self.column[terms] if place is None else place[self.column[terms]]
        return sp.csr_array((self.coefficient[terms], (self.row[terms], column)), shape=(len(self), width))

    def slopes(self, count: int) -> sp.csr_array:
        """The coefficients of the parameters that multiply no column."""
        terms = (self.column == ONE) & (self.parameter != ONE)
        entries = (self.coefficient[terms], (self.row[terms], self.parameter[terms]))
        return sp.csr_array(entries, shape=(len(self), count))

    def _terms_of(self, rows: Indices) -> tuple[Indices, Indices]:
        """For each term of these rows: its row's place in `rows`, and its own place among all terms."""
        counts = self.starts[rows + 1] - self.starts[rows]
        owner = np.repeat(np.arange(len(rows)), counts)
        return owner, np.arange(len(owner)) + (self.starts[rows] - np.cumsum(counts) + counts)[owner]
