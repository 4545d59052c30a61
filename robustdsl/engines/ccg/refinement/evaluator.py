"""Evaluates a first stage at given points of the set."""

from functools import cache

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.recourse import Recourse
from robustdsl.engines.ccg.refinement.merging import merged_cells
from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.inner import FirstStage


class PolicyEvaluator:
    """Gives the costs and the integer choices of one first stage, with optimal recourse at each point."""

    def __init__(self, whole: Decomposition, values: Floats, feasibility_tol: float, clock: Clock) -> None:
        self.values = np.where(whole.first, values[: len(whole.first)], np.nan)
        first, every = FirstStage(whole.problem, self.values), np.arange(len(whole.problem.uncertainty))
        self._whole, self._linear = whole, whole.linear_cost.given(self.values)
        self._costed = merged_cells(whole)
        self._recourse = cache(lambda cell: Recourse(first.inner(cell, every), feasibility_tol, 0.0, clock))

    def mean_cost(self, samples: Floats) -> float:
        costs = (
            recourse.respond(sample[recourse.inner.support])[1].cost
            for recourse in map(self._recourse, self._costed)
            for sample in samples
        )
        return float(self._linear.at(samples.mean(axis=0)).constant[0] + sum(costs) / len(samples))

    def choices(self, point: Floats) -> Floats:
        """The first stage, and the integer recourse at a point."""
        values, integer = self.values.copy(), self._whole.problem.columns.integer
        for cell in (cell for block in self._whole.blocks for cell in block.cells if integer[cell.columns].any()):
            values[cell.columns[integer[cell.columns]]] = self.integers(cell, point)
        return values

    def integers(self, cell: Cell, point: Floats) -> Floats:
        inner = (recourse := self._recourse(cell)).inner
        return recourse.respond(point[inner.support])[0][inner.integer[inner.pooled]]
