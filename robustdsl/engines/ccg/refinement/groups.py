"""Aggregates many samples into a few points, so that the master stays small."""

from collections.abc import Iterator

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.refinement.merging import merged_cells
from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.rows import Rows

# Groups are split to the end once they average fewer samples than this. They would save less than a round costs.
_FEW_SAMPLES = 3


class Groups:
    """For each cell, a partition of the samples. One copy of the cell, at a group's centre, stands for the group.

    A continuous cell's cost is convex in its parameters, so a group of similar samples loses little (Song and Luedtke
    2015).
    """

    def __init__(self, decomposition: Decomposition, samples: Floats) -> None:
        self._problem, self._cells, self._samples = decomposition.problem, merged_cells(decomposition), samples
        self._groups = [[np.arange(len(samples))] for _ in self._cells]
        # Whether the samples in each group agree on their cell's parameters, so that nothing is lost.
        self.are_exact = self._have_equal_samples()

    def centres(self) -> Iterator[tuple[Cell, Floats, float]]:
        """Yield each group's cell, its centre, and its fraction of the samples."""
        for cell, groups in zip(self._cells, self._groups, strict=True):
            for group in groups:
                yield cell, self._centre(cell, self._samples[group]), len(group) / len(self._samples)

    def split(self, values: Floats) -> bool:
        """Quarter each group, so that the next master outweighs all earlier ones together. False if none splits."""
        rules = self._problem.rules.given(values)
        if not self._halve(rules):
            return False
        self._halve(rules)
        while all(len(groups) * _FEW_SAMPLES > len(self._samples) for groups in self._groups) and self._halve(rules):
            pass
        self.are_exact = self._have_equal_samples()
        return True

    def _have_equal_samples(self) -> bool:
        pairs = ((cell, group) for cell, groups in zip(self._cells, self._groups, strict=True) for group in groups)
        return not any(np.ptp(self._samples[np.ix_(group, cell.parameters)], axis=0).any() for cell, group in pairs)

    def _halve(self, rules: Rows) -> bool:
        """Split each group across its principal axis, in the parameters and ruled Vars that its cell depends on."""
        before = sum(map(len, self._groups))
        for cell, groups in zip(self._cells, self._groups, strict=True):
            moves = rules.take(cell.rows.columns).slopes(self._samples.shape[1])
            direct = Rows.stack([cell.rows, cell.cost]).parameters
            seen = np.hstack([self._samples[:, direct], (moves @ self._samples.T).T])
            groups[:] = [half for group in groups for half in _halves(group, seen, self._samples[:, cell.parameters])]
        return sum(map(len, self._groups)) > before

    def _centre(self, cell: Cell, samples: Floats) -> Floats:
        """The samples' mean. With discrete parameters that may lie outside the set, so it is the nearest sample."""
        mean, uncertainty = samples.mean(axis=0), self._problem.uncertainty
        parameters = uncertainty.product(cell.parameters).parameters
        if len(samples) > 1 and not (uncertainty.discrete & (uncertainty.lower < uncertainty.upper))[parameters].any():
            return mean
        return samples[((samples - mean)[:, cell.parameters] ** 2).sum(axis=1).argmin()]


def _halves(group: Indices, *views: Floats) -> list[Indices]:
    """Split a group across its principal axis, in the first of the views in which its samples differ."""
    for view in (view[group] for view in views):
        if np.ptp(view, axis=0).any():
            spread = view - view.mean(axis=0)
            above = spread @ np.linalg.svd(spread, full_matrices=False)[2][0] > 0
            if 0 < above.sum() < len(group):
                return [group[above], group[~above]]
    return [group]
