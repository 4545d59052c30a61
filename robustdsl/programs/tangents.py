"""A linear relaxation of cones, in the extended form of Vielma, Dunning, Huchette and Lubin (2017).

‖w‖ <= t  holds exactly if  w_i² <= t s_i  and  Σ s_i <= t  for some s >= 0. A unit vector a gives the tangents
2 a_i w_i − a_i² t <= s_i,  whose sum is  a·w <= t.  Tangents from different vectors combine, so few are needed.
"""

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.programs.cones import Cones
from robustdsl.programs.model import Model

# A cone whose multiplier is below this fraction of the largest does not bind, and gets no tangent.
_IDLE_SHARE = 1e-8


class Tangents:
    """Adds the relaxation to a linear program, and tightens it on request.

    `known` holds the tangents' directions from earlier relaxations of the same program, and new ones are appended.
    """

    def __init__(self, program: Model, cones: Cones, known: list[Floats]) -> None:
        self.program, self._cones, self._known = program, cones, known
        count, self._width = len(cones.offset), program.width
        self._is_tail = np.isin(np.arange(count), cones.heads, invert=True)
        entries = program.add_columns(np.where(self._is_tail, -np.inf, 0.0), np.inf)
        self._columns = np.append(entries, program.add_columns(np.zeros(count), np.where(self._is_tail, np.inf, 0.0)))
        program.add_rows(
            sp.hstack([-cones.matrix, sp.eye_array(count)]), cones.offset, cones.offset, np.arange(entries[-1] + 1)
        )
        self._sums = sp.csr_array((np.ones(count), (cones.owner, np.arange(count))))
        self._heads = sp.eye_array(count, format="csr")[cones.heads]
        program.add_rows(sp.hstack([-self._heads, self._sums]), -np.inf, 0.0, self._columns)
        diagonal = self._is_tail / np.sqrt(np.maximum(cones.sizes - 1, 1))[cones.owner]
        for slopes in np.array([diagonal, -diagonal, self._is_tail, -1.0 * self._is_tail]):
            self._add_each(slopes)
        for vectors in known:
            self._add(np.pad(vectors, (0, count - len(vectors))))

    def add_at_duals(self, cone_duals: Floats) -> None:
        """Add the tangents that these multipliers give. Optimal ones give the LP the cone program's own optimum."""
        lengths = self._cones.lengths(cone_duals)
        self._learn(-cone_duals, lengths > _IDLE_SHARE * lengths.max())

    def separate(self, values: Floats) -> bool:
        """Add a tangent for each cone that the values violate. False if they violate none."""
        cones, values = self._cones, values[: self._width]
        broken = cones.excess(values) > tolerances.CONIC_FEASIBILITY
        self._learn(cones.matrix @ values + cones.offset, broken)
        return bool(broken.any())

    def _learn(self, entries: Floats, wanted: Mask) -> None:
        lengths = self._cones.lengths(entries)
        scale = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=wanted & (lengths > 0))
        vectors = entries * scale[self._cones.owner] * self._is_tail
        vectors[abs(vectors) < tolerances.LP_FEASIBILITY] = 0.0
        if vectors.any():
            self._known.append(vectors)
            self._add(vectors)

    def _add(self, vectors: Floats) -> None:
        sums = sp.csr_array(self._sums @ sp.diags_array(vectors) - self._heads)
        sums.eliminate_zeros()
        self.program.add_rows(sums[np.diff(sums.indptr) > 1], -np.inf, 0.0, self._columns)
        # A tangent with a smaller slope would have a coefficient too tiny for HiGHS.
        self._add_each(np.where(vectors**2 > tolerances.FAINT, vectors, 0.0))

    def _add_each(self, slopes: Floats) -> None:
        entry = np.flatnonzero(slopes)
        columns = np.concatenate([entry, self._cones.heads[self._cones.owner[entry]], len(slopes) + entry])
        values = np.concatenate([2 * slopes[entry], -(slopes[entry] ** 2), -np.ones(len(entry))])
        rows = sp.csr_array((values, (np.tile(np.arange(len(entry)), 3), columns)), (len(entry), 2 * len(slopes)))
        self.program.add_rows(rows, -np.inf, 0.0, self._columns)
