"""One stage of a plan: the columns that it decides, and the rows that must hold by its end."""

import copy
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows
from robustdsl.policy.plan import Plan


class StageDecision(NamedTuple):
    values: Floats
    violated: list[str]
    # Whether it holds every row, and stands in for a decision of the policy's that does not.
    recovered: bool = False


class Stage:
    """`problem` is the plan's normal form. The cost Vars that are only reported take no part in any program."""

    def __init__(self, plan: Plan, problem: Problem, number: int, row_numbers: Indices) -> None:
        self.plan, self.problem, self.number = plan, problem, number
        self.name = ["here and now", *problem.stage_names][number]
        self.columns = np.flatnonzero(problem.columns.stage == number)
        self.reported = plan.cost_variables.take(problem.columns.stage[plan.cost_variables.columns] == number)
        self.decided = np.setdiff1d(self.columns, self.reported.columns)
        self.row_numbers = row_numbers[
            ~np.isin(row_numbers, [*self.reported.row_numbers, *self._rule_rows(row_numbers)])
        ]
        self.rows, self.sizes = problem.rows.take(self.row_numbers), plan.sizes[self.row_numbers]
        self.row_names = [problem.row_names[row] for row in self.row_numbers]
        self._rules = problem.rules.take(self.columns)

    def restated(self, kept: Mask, added: Rows | None = None) -> "Stage":
        """With only some of its rows, and others that have no name and no price."""
        stage, added = copy.copy(self), self.rows.take(self.row_numbers[:0]) if added is None else added
        vars(stage).pop("links", None)
        stage.rows, stage.sizes = (
            Rows.stack([self.rows.take(kept), added]),
            np.append(self.sizes[kept], np.ones(len(added))),
        )
        stage.row_numbers = np.append(self.row_numbers[kept], np.full(len(added), len(self.problem.rows)))
        stage.row_names = [*compress(self.row_names, kept), *[""] * len(added)]
        return stage

    def _rule_rows(self, row_numbers: Indices) -> list[int]:
        """Beside value functions, each rule is a row too: the last with its Var's name. A recovery may break it."""
        if self.plan.functions is None:
            return []
        problem = self.problem
        last = {problem.row_names[row]: row for row in row_numbers.tolist()}
        names = (problem.columns.names[column] for column in self.columns[problem.ruled[self.columns]])
        return [last[name] for name in names if name in last]

    @cached_property
    def links(self) -> Mask:
        """The equations in which a copy of a ruled Var is the only free column."""
        rows, free, columns = self.rows, self.problem.free, self.problem.columns
        is_alone = rows.sums(rows.on(free).astype(float)) == 1
        return rows.having(rows.on(free & columns.generated & ~columns.integer)) & is_alone & (rows.lower == rows.upper)

    def history(self, point: Floats) -> Floats:
        """The point, with NaN for all that later stages reveal."""
        return np.where(self.problem.uncertainty.stage <= self.number, point, np.nan)

    def by_rule(self, earlier: Floats, point: Floats) -> Floats:
        """The earlier values, and this stage's as far as rules give them. Its other columns are zero."""
        own, values = self._rules.sums(self._rules.terms(earlier, point)), earlier.copy()
        values[self.columns] = np.where(self.problem.columns.integer[self.columns], np.round(own), own)
        return values

    def costs(self, point: Floats) -> Floats:
        """Of each column of the problem, without the terms whose parameter is NaN."""
        cost = self.problem.cost
        terms = np.nan_to_num(cost.terms(np.ones(len(self.problem.columns)), point))
        return np.bincount(cost.column - ONE, terms, len(self.problem.columns) + 1)[1:].astype(float)

    def broken(self, values: Floats, point: Floats, rows: Rows | None = None) -> Mask:
        """`rows` may restate the stage's own, one for one."""
        rows = self.rows if rows is None else rows
        terms = rows.terms(values, point)
        activity = rows.sums(terms)
        allowed = self.plan.feasibility_tol * self.sizes + tolerances.RESOLUTION * rows.sums(abs(terms))
        return np.maximum(activity - rows.upper, rows.lower - activity) > allowed

    def decision(self, values: Floats, point: Floats, rows: Rows | None = None) -> StageDecision:
        """From the values of all columns so far, into which it puts those of the cost Vars."""
        self.reported.fill_in(values, point)
        names = (self.row_names[row] for row in np.flatnonzero(self.broken(values, point, rows)))
        return StageDecision(values[self.columns] + 0.0, list(dict.fromkeys(names)))
