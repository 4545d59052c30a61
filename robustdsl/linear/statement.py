"""All that a model states, as arrays: its staged problem, and any rules that a transformation has written into it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Mask
from robustdsl.errors import ModelError
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import StagedProblem


class ChosenRules(NamedTuple):
    """What `rd.Rule` lets columns see: each has some rows of `expressions`, which hold parameters alone."""

    sight: dict[int, list[int]]
    expressions: Rows
    labels: list[str]
    # The other columns of an `rd.Rule`, for which a transformation has written it.
    written: list[int]


@dataclass(frozen=True, eq=False)
class Statement:
    """A written rule is an ordinary equation among the problem's rows, so an edit of it is solved too."""

    problem: StagedProblem
    # The columns that stand for an extremum or a convex term. A rule would overstate it, so they stay free.
    auxiliary: Mask
    # Other names for columns, such as a disjunct's Boolean indicator for its binary one.
    aliases: dict[str, str]
    # Of the written rules: the row of each ruled column, the columns whose rule is a constant, the options with which
    # they were made, and whether they leave out prices.
    definitions: dict[int, int]
    static: Mask
    settings: dict[str, Any]
    is_blind: bool
    chosen: ChosenRules
    # Parameters that stay on the right sides even if the past has left them one value, so that a policy still
    # reacts to another.
    watched: list[int] = field(default_factory=list, kw_only=True)
    # The names of rows that only stand in for convex terms. They vary from solve to solve, and the class must not.
    approximating: frozenset[str] = field(default=frozenset(), kw_only=True)

    @cached_property
    def ruled(self) -> Mask:
        return np.isin(np.arange(len(self.problem.columns)), list(self.definitions))

    @cached_property
    def is_chosen(self) -> Mask:
        """The columns of the user's `rd.Rule`s."""
        return np.isin(np.arange(len(self.problem.columns)), [*self.chosen.sight, *self.chosen.written])

    def ruled_problem(self) -> Problem:
        """With the written rules taken out of the rows, and each parameter that has but one value put in.

        The problem's rows are the other rows in their order, and then bounds that are crossed or of a ruled column.
        """
        staged, columns, uncertainty = self.problem, self.problem.columns, self.problem.uncertainty
        certain = np.where(uncertainty.lower == uncertainty.upper, uncertainty.lower, np.nan)
        stated = np.setdiff1d(np.arange(len(staged.rows)), list(self.definitions.values())).astype(np.intp)
        bounded = np.flatnonzero((self.ruled & np.isfinite(columns.box).any(axis=0)) | (columns.lower > columns.upper))
        bounds = Rows.of(np.arange(len(bounded)), bounded, ONE, 1.0, *columns.box.take(bounded))
        return Problem(
            replace(columns, lower=np.minimum(*columns.box), upper=np.maximum(*columns.box)),
            uncertainty,
            Rows.stack([self._at(staged.rows.take(stated), certain), bounds]),
            [staged.row_names[row] for row in stated] + [columns.names[j] for j in bounded],
            self._at(staged.cost, certain),
            staged.cost_unit,
            staged.stage_names,
            self.ruled,
            self.rules.at(certain),
            objective_name=staged.objective_name,
            row_scales=staged.scales_of(stated),
            origin=staged.origin,
            convex=staged.convex,
        )

    def _at(self, rows: Rows, certain: Floats) -> Rows:
        stays = (rows.column == ONE) & np.isin(rows.parameter, self.watched)
        return Rows.total([rows.only(~stays).at(certain), rows.only(stays)]) if stays.any() else rows.at(certain)

    @cached_property
    def rules(self) -> Rows:
        """Row j is the written rule of column j."""
        columns, uncertainty = self.problem.columns, self.problem.uncertainty
        ruled = np.array(list(self.definitions), dtype=np.intp)
        rows = self.problem.rows.take(np.array(list(self.definitions.values()), dtype=np.intp))
        own = (rows.column == ruled[rows.row]) & (rows.parameter == ONE)
        weight, rest = rows.sums(rows.coefficient * own), rows.only(~own)
        coefficient = -rest.coefficient / np.where(weight == 0, 1.0, weight)[rest.row]
        ahead = padded(uncertainty.stage, 0)[rest.parameter] > columns.stage[ruled][rest.row]
        whole = padded(columns.integer)[rest.column] & padded(uncertainty.integer)[rest.parameter]
        faulty = (weight == 0) | (rows.lower != 0) | (rows.upper != 0) | rest.having(rest.on(columns.stage > 0) | ahead)
        for column in ruled[faulty | (columns.integer[ruled] & rest.having(~whole | (coefficient % 1 != 0)))][:1]:
            raise ModelError(
                f"The rule of {columns.names[column]} has been edited out of form. It must equate the Var "
                "to here-and-now Vars times parameters already revealed, all integer if the Var is."
            )
        nothing = np.zeros(len(columns))
        return Rows.of(ruled[rest.row], rest.column, rest.parameter, coefficient, nothing, nothing)
