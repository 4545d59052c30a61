"""Splits the cost into summands whose measures add up, so that each can be treated alone.

A mean adds up over the cells. The worst mean on a Wasserstein ball adds up over the blocks once λ is fixed, since the
distance is a sum over the parameters. Any other measure is one of the whole cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.measures.pieces import Pieces, is_convex, pieces_of
from robustdsl.linear.blocks import Cell, Decomposition, RecourseBlock
from robustdsl.linear.measure import Measure, Probabilities
from robustdsl.linear.prices import at_any_prices
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.sets.uncertainty import Product, Uncertainty
from robustdsl.settings import Settings


@dataclass(frozen=True, eq=False)
class Summand:
    """The costs of some cells, plus one that is linear in the parameters. Points list its `parameters` alone."""

    cells: list[Cell]
    linear: Rows
    parameters: Indices
    # The samples that differ in those parameters, and their probabilities.
    samples: Floats
    probabilities: Probabilities
    # The part of the set within which they move, if they do.
    product: Product | None

    def path(self, point: Floats, uncertainty: Uncertainty) -> Floats:
        """With the nominal values of all other parameters."""
        path = uncertainty.nominal.copy()
        path[self.parameters] = point
        return path

    @cached_property
    def has_uncertain_coefficients(self) -> bool:
        """Otherwise the cost with relaxed integers is convex in the parameters."""
        parts = ((part, cell.columns) for cell in self.cells for part in (cell.rows, cell.cost))
        return any(np.isin(part.column[part.parameter != ONE], columns).any() for part, columns in parts)


class Summands:
    """`sampled` are known by their costs at points, and `explicit` by a formula. All are in `priced`."""

    def __init__(self, priced: Decomposition, measure: Measure, most_pieces: int = 0) -> None:
        self.priced, self.measure = priced, measure
        self.sampled, self.explicit = list[Summand](), list[Pieces]()
        nothing = priced.linear_cost.only(np.zeros(0, dtype=np.intp))
        if self.measure.metric is not None:
            self._add_blocks(most_pieces)
        elif self.measure.probabilities.are_fixed:
            for cell in priced.costed_cells:
                self._add([cell], nothing)
            self._add([], priced.linear_cost)
        else:
            self._add(priced.costed_cells, priced.linear_cost)

    @classmethod
    def of(cls, decomposition: Decomposition, settings: Settings) -> "Summands":
        """For the problem's own measure."""
        assert decomposition.costed is not None and decomposition.problem.measure is not None
        return cls(at_any_prices(decomposition.costed), decomposition.problem.measure, settings.most_pieces)

    def _add_blocks(self, most_pieces: int) -> None:
        """The cost outside the blocks is one more block on the convex factors, and one on each other factor."""
        problem, outside = self.priced.problem, self.priced.robust_cost
        self._add([], outside.only(outside.parameter == ONE))
        factors = problem.uncertainty.product(outside.parameters).factors
        parts = [list(filter(is_convex, factors)), *([factor] for factor in factors if not is_convex(factor))]
        blocks = [block for block in self.priced.blocks if block.has_cost]
        for product in map(Product, filter(None, parts)):
            is_own = np.isin(np.arange(len(problem.uncertainty)), product.parameters)
            blocks.append(RecourseBlock([], product, outside.only(padded(is_own, False)[outside.parameter])))
        for block in blocks:
            if (pieces := pieces_of(problem, block, most_pieces)) is not None:
                self.explicit.append(replace(pieces, samples=self.measure.samples[:, block.product.parameters]))
            else:
                self._add(block.cells, block.cost, block.product)

    def _add(self, cells: list[Cell], linear: Rows, product: Product | None = None) -> None:
        reaching = np.unique(np.concatenate([linear.parameters, *(cell.parameters for cell in cells)]))
        parameters = reaching if product is None else product.parameters
        samples, label = np.unique(self.measure.samples[:, parameters] + 0.0, axis=0, return_inverse=True)
        probabilities = self.measure.probabilities.merged(label.ravel())
        self.sampled.append(Summand(cells, linear, parameters, samples, probabilities, product))
