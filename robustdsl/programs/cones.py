"""Second-order cones on a program's columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Cones:
    """The entries of  matrix @ x + offset  form consecutive groups (t, w) of these `sizes`, each with ‖w‖ <= t."""

    matrix: sp.csr_array
    offset: Floats
    sizes: Indices

    @cached_property
    def heads(self) -> Indices:
        """The index of each cone's t."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> Indices:
        """The cone to which each entry belongs."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def lengths(self, entries: Floats) -> Floats:
        """‖w‖ for each cone."""
        squares = entries**2
        squares[self.heads] = 0.0
        return np.sqrt(np.bincount(self.owner, squares, len(self.sizes)))

    def excess(self, values: Floats) -> Floats:
        """‖w‖ − t for each cone, which is positive where it is violated."""
        entries = self.matrix @ values + self.offset
        return self.lengths(entries) - entries[self.heads]


def no_cones(width: int) -> Cones:
    return Cones(sp.csr_array((0, width)), np.zeros(0), np.zeros(0, dtype=np.intp))
