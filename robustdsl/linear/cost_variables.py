"""Reads a cost that is written through a Var, as in  c = p·y;  min c,  as the cost that it is.

A *cost Var* is continuous, stands in one row, and knows all that this row holds. If the row is an equation, it gives
the Var's value. If it is an inequality, the cost presses the Var against one side, which gives the value too. Where
that value cannot leave the Var's bounds, the row limits nothing else. So the row is dropped, and the cost gets its
terms. That may leave further Vars in one row, as in  total = Σ c_t.

This is done only where it frees a parameter that multiplies a continuous Var of a stage.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.intervals import implied_bounds, row_ranges
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import StagedProblem

AnyProblem = TypeVar("AnyProblem", bound=StagedProblem)


@dataclass(frozen=True, eq=False)
class CostVariables:
    """In parallel arrays. Column `columns[i]` equals row i of `formulas`, which comes of row `row_numbers[i]`."""

    columns: Indices
    row_numbers: Indices
    row_names: list[str]
    formulas: Rows
    # A formula holds other cost Vars only if they have a greater depth.
    depth: Indices

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, chosen: Mask) -> "CostVariables":
        names = [self.row_names[i] for i in np.flatnonzero(chosen)]
        formulas = self.formulas.take(chosen)
        return CostVariables(self.columns[chosen], self.row_numbers[chosen], names, formulas, self.depth[chosen])

    def equations(self) -> Rows:
        """The rows  formula − Var = 0."""
        own = Rows.of(np.arange(len(self)), self.columns, ONE, -1.0, np.zeros(len(self)), 0.0)
        return Rows.total([own, self.formulas])

    def fill_in(self, values: Floats, point: Floats) -> None:
        """Give these Vars their values, from those of the other columns."""
        for _ in np.unique(self.depth):
            values[self.columns] = self.formulas.sums(self.formulas.terms(values, point))

    def removed_from(self, problem: AnyProblem) -> AnyProblem:
        if not len(self):
            return problem
        cost = problem.cost
        for depth in np.unique(self.depth):
            level = self.take(self.depth == depth)
            cost = _substituted(cost, level.columns, level.formulas, len(problem.columns))
        return replace(problem, cost=cost).keeping(np.setdiff1d(np.arange(len(problem.rows)), self.row_numbers))


def without_cost_variables(problem: AnyProblem) -> AnyProblem:
    """With the same columns and the same optimum. The cost Vars are left unused."""
    return find_cost_variables(problem).removed_from(problem)


def find_cost_variables(problem: StagedProblem, among: Mask | bool = True) -> CostVariables:
    """Only the columns `among` are considered."""
    rows, cost, width = problem.rows, problem.cost, len(problem.columns)
    continuous = (problem.columns.stage > 0) & ~problem.columns.integer
    varies = padded(problem.uncertainty.lower < problem.uncertainty.upper, False)
    priced = rows.having(rows.on(continuous) & varies[rows.parameter])
    pivots = _pivots(problem, continuous & among, priced)
    live, none = np.ones(len(rows), dtype=bool), np.zeros(0, dtype=np.intp)
    levels = [(none, rows.take(none))]
    while pivots.any():
        uses = np.bincount(rows.column[live[rows.row]] + 1, minlength=width + 1)
        terms = np.flatnonzero(pivots & live[rows.row] & (uses[rows.column + 1] == 1))
        terms = terms[np.unique(rows.row[terms], return_index=True)[1]]
        if not len(terms):
            break
        pivots[terms] = False
        levels.append(_solved_for(problem, terms, cost, live))
        terms, formulas = levels[-1]
        live[rows.row[terms]] = False
        cost = _substituted(cost, rows.column[terms], formulas, width)
    terms = np.concatenate([terms for terms, _ in levels])
    found = CostVariables(
        rows.column[terms],
        rows.row[terms],
        [problem.row_names[row] for row in rows.row[terms]],
        Rows.stack([formulas for _, formulas in levels]),
        np.repeat(np.arange(len(levels)), [len(terms) for terms, _ in levels]),
    )
    return found.take(_leading_to(found, priced[found.row_numbers]))


def _pivots(problem: StagedProblem, allowed: Mask, priced: Mask) -> Mask:
    """The terms for whose column their row might be solved, in the rows that such columns link to a priced row."""
    rows, every = problem.rows, np.arange(len(allowed))
    if not priced.any():
        return np.zeros(len(rows.row), dtype=bool)
    multiplied = np.concatenate([part.column[part.parameter != ONE] for part in (rows, problem.cost)])
    allowed = allowed & ~np.isin(every, multiplied)
    if isinstance(problem, Problem):
        allowed &= ~problem.ruled
    knows_row = padded(problem.columns.stage, 0)[rows.column] == problem.row_stages()[rows.row]
    possible, linked = rows.on(allowed) & knows_row & (rows.lower <= rows.upper)[rows.row], priced
    while True:
        pivots = possible & linked[rows.row]
        wider = linked | rows.having(rows.on(np.isin(every, rows.column[pivots])))
        if (wider == linked).all():
            return pivots
        linked = wider


def _solved_for(problem: StagedProblem, terms: Indices, cost: Rows, live: Mask) -> tuple[Indices, Rows]:
    """Those of the terms whose row gives their column a value within its bounds, and the formulas of those values."""
    rows, box = problem.rows, problem.columns.box
    weights = cost.matrix(len(problem.columns)).toarray()[0]
    pressure = weights[rows.column[terms]] * rows.coefficient[terms]
    lower, upper = rows.lower[rows.row[terms]], rows.upper[rows.row[terms]]
    side = np.where((pressure > 0) | (pressure == 0) & np.isfinite(lower), lower, upper)
    terms, side = terms[np.isfinite(side)], side[np.isfinite(side)]
    numbers, columns = rows.row[terms], rows.column[terms]
    sides = Rows.of(np.arange(len(terms)), ONE, ONE, -side, np.zeros(len(terms)), 0.0)
    rest = rows.only(~np.isin(np.arange(len(rows.row)), terms)).take(numbers)
    formulas = Rows.total([sides, rest]).scaled(-1 / rows.coefficient[terms])
    if np.isinf(box.take(columns)).all():
        return terms, formulas
    others = rows.take(np.setdiff1d(np.flatnonzero(live), numbers))
    reach = row_ranges(formulas, implied_bounds(others, box, problem.parameter_box), problem.parameter_box)
    within = (box.lower[columns] <= reach.lower) & (reach.upper <= box.upper[columns])
    return terms[within], formulas.take(within)


def _substituted(cost: Rows, columns: Indices, formulas: Rows, width: int) -> Rows:
    zeros = np.zeros(width)
    by_column = Rows.of(columns[formulas.row], formulas.column, formulas.parameter, formulas.coefficient, zeros, zeros)
    return cost.substitute(by_column, np.isin(np.arange(width), columns))


def _leading_to(found: CostVariables, wanted: Mask) -> Mask:
    """The wanted cost Vars, and those whose formulas hold one, directly or not."""
    for _ in np.unique(found.depth):
        wanted = wanted | found.formulas.having(np.isin(found.formulas.column, found.columns[wanted]))
    return wanted
