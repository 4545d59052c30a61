"""The inner problems that remain once the first stage is decided."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.linear.blocks import Cell, RecourseBlock
from robustdsl.linear.intervals import Box
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.program import Program
from robustdsl.sets.uncertainty import Product


@dataclass(frozen=True, eq=False)
class Inner:
    """One cell's MILP as a function of the parameters, in its own numbering. The last row is the cost.

    A *choice* fixes the `pooled` columns: the integers, or all columns if a parameter multiplies a continuous
    one. What is left is an LP whose sides are affine in the parameters, so its value is convex in them.
    """

    rows: Rows
    bounds: Box
    integer: Mask
    # Where the cell's parameters stand among the block's.
    support: Indices

    @cached_property
    def has_uncertain_coefficients(self) -> bool:
        return bool(((self.rows.column != ONE) & (self.rows.parameter != ONE)).any())

    @cached_property
    def pooled(self) -> Mask:
        return self.integer | bool((self.rows.on(~self.integer) & (self.rows.parameter != ONE)).any())

    @cached_property
    def is_priced(self) -> bool:
        """Whether a choice is a whole solution, feasible everywhere or nowhere, with a linear cost."""
        return bool(self.pooled.all() and not self.rows.having(self.rows.parameter != ONE)[:-1].any())

    @cached_property
    def matrix(self) -> sp.csr_array:
        """Of the LP's columns, with the cost as its last row."""
        return self._certain_matrix[:, np.flatnonzero(~self.pooled)]

    @cached_property
    def _others(self) -> Rows:
        return self.rows.only(~self.rows.on(~self.pooled))

    @cached_property
    def soft(self) -> Mask:
        """The rows that a tolerance can matter to: all but those of whole numbers alone."""
        rows = self.rows
        broken = rows.on(~self.integer) | (rows.parameter != ONE) | (rows.coefficient % 1 != 0)
        sides = np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)
        return (rows.having(broken) | (sides % 1 != 0).any(axis=0))[:-1]

    @cached_property
    def _certain_matrix(self) -> sp.csr_array:
        return self.rows.matrix(len(self.integer))

    def matrix_at(self, point: Floats) -> sp.csr_array:
        """Of all columns."""
        return (
            self.rows.at(point).matrix(len(self.integer)) if self.has_uncertain_coefficients else self._certain_matrix
        )

    def program_at(self, point: Floats, clock: Clock) -> Program:
        """The cell's MILP at a point, with its sides still to be set."""
        matrix, program = self.matrix_at(point), Program(clock)
        program.add_columns(*self.bounds, cost=matrix[[-1]].toarray()[0], integer=self.integer)
        program.add_rows(matrix[:-1], -np.inf, np.inf)
        program.skip_heuristics()
        return program

    def affine(self, choice: Floats) -> tuple[Floats, Floats]:
        """Offsets and slopes of what the choice and the parameters add to each row."""
        values, rows, width = np.zeros(len(self.pooled)), self._others, len(self.support) + 1
        values[self.pooled] = choice
        weights = rows.coefficient * padded(values)[rows.column]
        sums = np.bincount(rows.row * width + rows.parameter + 1, weights, len(rows) * width)
        table = sums.astype(float).reshape(len(rows), width)
        return table[:, 0].copy(), table[:, 1:].copy()


@dataclass(frozen=True, eq=False)
class InnerBlock:
    cells: list[Inner]
    product: Product
    # The cost that is linear in the parameters.
    slopes: Floats


class FirstStage:
    """Values for the first-stage columns (NaN for the others), which fix the rules too."""

    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem = problem
        self.values = values
        self.rules = problem.rules.given(values)

    def bind(self, rows: Rows) -> Rows:
        """Rows in the free recourse and the parameters alone."""
        return rows.substitute(self.rules, self.problem.adaptive).given(self.values)

    def inner(self, cell: Cell, coordinates: Indices) -> Inner:
        """The cell's problem, for points that list the parameters `coordinates`."""
        return inner_problem(self.problem, cell.columns, self.bind(cell.rows), cell.cost, coordinates)

    def inner_block(self, block: RecourseBlock) -> InnerBlock:
        coordinates = block.product.parameters
        slopes = block.cost.given(self.values).slopes(len(self.problem.uncertainty)).toarray()[0, coordinates]
        return InnerBlock([self.inner(cell, coordinates) for cell in block.cells], block.product, slopes)


def inner_problem(problem: Problem, columns: Indices, rows: Rows, cost: Rows, coordinates: Indices) -> Inner:
    both = Rows.stack([rows, cost])
    parameters, order = both.parameters, np.argsort(coordinates)
    bounds = problem.columns.box.take(columns)
    support = order[np.searchsorted(coordinates[order], parameters)]
    return Inner(both.renumbered(columns, parameters), bounds, problem.columns.integer[columns], support)
