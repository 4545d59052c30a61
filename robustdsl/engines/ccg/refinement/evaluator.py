"""Evaluates a first stage at given points of the set."""

from functools import cache

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.recourse import Recourse
from robustdsl.engines.ccg.measures.costs import costs_at
from robustdsl.engines.ccg.measures.summands import Summands
from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.inner import FirstStage
from robustdsl.options import Options


class PolicyEvaluator:
    """Gives the costs and the integer choices of one first stage, with optimal recourse at each point."""

    def __init__(self, whole: Decomposition, values: Floats, options: Options, clock: Clock) -> None:
        self.values = np.where(whole.first, values[: len(whole.first)], np.nan)
        first, every = FirstStage(whole.problem, self.values), np.arange(len(whole.problem.uncertainty))
        self._whole, self._options, self._clock = whole, options, clock
        self._recourse = cache(lambda cell: Recourse(first.inner(cell, every), options.feasibility_tol, 0.0, clock))

    def mean_cost(self, summands: Summands) -> float:
        priced, asked = summands.priced, [(own, own.samples) for own in summands.sampled]
        first = FirstStage(priced.problem, np.where(priced.first, self.values, np.nan))
        costs = costs_at(first, asked, 0.0, self._options, self._clock)
        return sum(
            float(own.probabilities.weights @ found.values) for (own, _), found in zip(asked, costs, strict=True)
        )

    def choices(self, point: Floats) -> Floats:
        """The first stage, and the integer recourse at a point."""
        values, integer = self.values.copy(), self._whole.problem.columns.integer
        for cell in (cell for block in self._whole.blocks for cell in block.cells if integer[cell.columns].any()):
            values[cell.columns[integer[cell.columns]]] = self.integers(cell, point)
        return values

    def integers(self, cell: Cell, point: Floats) -> Floats:
        inner = (recourse := self._recourse(cell)).inner
        return recourse.respond(point[inner.support])[0][inner.integer[inner.pooled]]
