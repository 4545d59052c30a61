"""Integers that link the parts of a cell, and the parts that are left when they are held."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.inner import Inner
from robustdsl.linear.rows import ONE, Rows


def remote_integers(rows: Rows, integer: Mask) -> Mask:
    """The integers that share no row with a parameter."""
    uncertain = rows.having(rows.parameter != ONE)[rows.row]
    return integer & ~np.isin(np.arange(len(integer)), rows.column[uncertain])


@dataclass(frozen=True, eq=False)
class Part:
    """Rows and columns of a cell that no other row links once the linking integers are held."""

    cell: Inner
    columns: Indices
    rows: Rows
    # The linking integers that stand in its rows.
    held: Indices

    def inner(self, values: Floats) -> Inner:
        """With the cell's columns at these values, which are NaN but for the linking integers."""
        rows, cell = self.rows.given(values), self.cell
        own = rows.renumbered(self.columns, rows.parameters)
        return Inner(own, cell.bounds.take(self.columns), cell.integer[self.columns], cell.support[rows.parameters])


@dataclass(frozen=True, eq=False)
class Linking:
    held: Mask
    parts: list[Part]
    # The cost of each column that is held.
    costs: Floats

    @classmethod
    def of(cls, cell: Inner) -> "Linking | None":
        """None unless holding the remote integers leaves several parts."""
        rows, cost = (cell.rows.take(own) for own in np.split(np.arange(len(cell.rows)), [-1]))
        held = remote_integers(rows, cell.integer) & ~np.isin(
            np.arange(len(cell.integer)), cost.column[cost.parameter != ONE]
        )
        links, size = rows.only(rows.on(~held)), len(held)
        graph = sp.coo_array((np.ones(len(links.row)), (links.column, size + links.row)), (size + len(rows),) * 2)
        labels = connected_components(graph, directed=False)[1]
        parts = []
        for label in np.unique(labels[:size][~held]):
            columns = labels[:size] == label
            own = Rows.stack([rows.take(labels[size:] == label), cost.only(cost.on(columns))])
            parts.append(Part(cell, np.flatnonzero(columns), own, own.columns[held[own.columns]]))
        costs = cost.matrix(size).toarray()[0] * held
        return cls(held, parts, costs) if len(parts) > 1 else None
