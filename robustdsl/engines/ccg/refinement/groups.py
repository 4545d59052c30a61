"""The groups of samples in refining. Its masters need not be relaxations, so all groups are split alike."""

from collections.abc import Iterator

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.measures.groups import centre, quarters
from robustdsl.engines.ccg.measures.summands import Summand, Summands
from robustdsl.linear.blocks import Cell
from robustdsl.linear.rows import Rows

# Groups are split to the end once they average fewer samples than this. They would save less than a round costs.
_FEW_SAMPLES = 3


class Groups:
    """For each cell, a partition of the samples. One copy of the cell, at a group's centre, stands for the group."""

    def __init__(self, summands: Summands) -> None:
        self._problem = summands.priced.problem
        self._groups = {own: [np.arange(len(own.samples))] for own in summands.sampled if own.cells}

    @property
    def are_exact(self) -> bool:
        return all(len(groups) == len(summand.samples) for summand, groups in self._groups.items())

    def centres(self) -> Iterator[tuple[Cell, Floats, float]]:
        """Yield each group's cell, its centre, and its fraction of the samples."""
        for summand, groups in self._groups.items():
            for group in groups:
                path = summand.path(self._centre(summand, group), self._problem.uncertainty)
                yield summand.cells[0], path, float(summand.probabilities.weights[group].sum())

    def split(self, values: Floats) -> bool:
        """Quarter each group, so that the next master outweighs all earlier ones together. False if none splits."""
        rules, were_exact = self._problem.rules.given(values), self.are_exact
        for summand, groups in self._groups.items():
            (cell,), samples = summand.cells, summand.samples
            moves = rules.take(cell.rows.columns).slopes(len(self._problem.uncertainty))[:, summand.parameters]
            is_direct = np.isin(summand.parameters, Rows.stack([cell.rows, cell.cost]).parameters)
            seen = np.hstack([samples[:, is_direct], (moves @ samples.T).T])
            groups[:] = [part for group in groups for part in quarters(group, seen, samples)]
        if all(len(groups) * _FEW_SAMPLES > len(summand.samples) for summand, groups in self._groups.items()):
            self._groups = {own: list(np.arange(len(own.samples))[:, None]) for own in self._groups}
        return not were_exact

    def _centre(self, summand: Summand, group: Indices) -> Floats:
        """With discrete parameters the mean may lie outside the set, so it is then the nearest sample."""
        mean, uncertainty = centre(summand, group), self._problem.uncertainty
        parameters = uncertainty.product(summand.parameters).parameters
        if not (uncertainty.discrete & (uncertainty.lower < uncertainty.upper))[parameters].any():
            return mean
        return summand.samples[group[((summand.samples[group] - mean) ** 2).sum(axis=1).argmin()]]
