"""Gives sums of here-and-now integers, such as the staff on a shift, integer columns of their own.

The recourse often depends on such a count alone. With a column for it, the MILP solver can branch on the count and
round it in its cuts.
"""

from dataclasses import replace

import numpy as np

from robustdsl.arrays import Indices, Mask
from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.rows import ONE, Rows


class IntegerCounts:
    """Finds the counts in the cells' rows, and rewrites those rows in terms of them.

    Count k is the sum of the columns `members[k]`. Its column number is k plus the number of the problem's columns.
    """

    def __init__(self, decomposition: Decomposition, fewest: int) -> None:
        self._fewest = fewest
        columns = decomposition.problem.columns
        self._width, self._numbers = len(columns), dict[tuple[int, ...], int]()
        cells = (cell for block in decomposition.blocks for cell in block.cells)
        self._rows = {cell: self._with_counts(cell.rows, decomposition.first & columns.integer) for cell in cells}
        self.members: list[Indices] = list(map(np.array, self._numbers))

    def rows_of(self, cell: Cell) -> Rows:
        return self._rows.get(cell, cell.rows)

    def _with_counts(self, rows: Rows, counted: Mask) -> Rows:
        """A row gets a count if it has enough certain terms in those integers, and all have the same coefficient."""
        terms = rows.on(counted) & (rows.parameter == ONE)
        own = rows.only(terms)
        has_equal_coefficients = own.greatest(own.coefficient, -np.inf) == -own.greatest(-own.coefficient, -np.inf)
        column, kept = rows.column.copy(), np.ones(len(terms), dtype=bool)
        for row in np.flatnonzero(has_equal_coefficients & (np.diff(own.starts) >= self._fewest)):
            first, *others = places = np.flatnonzero(terms & (rows.row == row))
            number = self._numbers.setdefault(tuple(rows.column[places].tolist()), len(self._numbers))
            column[first], kept[others] = self._width + number, False
        return replace(rows, column=column).only(kept)
