"""A multistage robust problem as the user stated it, with no rules. Every engine starts from this."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.curvature import Lines
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import Rows, padded
from robustdsl.sets.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Columns:
    """The Vars, in parallel arrays."""

    names: list[str]
    lower: Floats
    upper: Floats
    integer: Mask
    # 0 is here and now.
    stage: Indices
    # Added by a transformation: coefficients of rules, duals, binaries of logic.
    generated: Mask
    # The user's Var is the column times this.
    unit: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def box(self) -> Box:
        return Box(self.lower, self.upper)

    def take(self, kept: Indices) -> "Columns":
        arrays = {name: values[kept] for name, values in vars(self).items() if name != "names"}
        return Columns([self.names[column] for column in kept], **arrays)


@dataclass(frozen=True, eq=False)
class StagedProblem:
    """Minimise the worst case of `cost`, subject to `rows` on the whole set.

    A column of stage t may depend in any way on the parameters of the stages up to t.
    """

    columns: Columns
    uncertainty: Uncertainty
    rows: Rows
    row_names: list[str]
    cost: Rows
    # The user's objective is the cost times this; negative for a maximisation.
    cost_unit: float
    stage_names: list[str]
    objective_name: str = field(default="the objective", kw_only=True)
    # Row i is the user's constraint times entry i, which turns its dual into a price. Rows added later have none.
    row_scales: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)
    # Digests of the model and of the class of policies, by which a later solve knows what a policy was proved for.
    origin: str = field(default="", kw_only=True)
    # No row ties their columns to them until `with_lines` has added some.
    convex: ConvexTerms | None = field(default=None, kw_only=True)

    @property
    def parameter_box(self) -> Box:
        return Box(self.uncertainty.lower, self.uncertainty.upper)

    @cached_property
    def used(self) -> Mask:
        """The columns that stand in a row or in the cost."""
        return np.isin(np.arange(len(self.columns)), np.concatenate([self.rows.column, self.cost.column]))

    @cached_property
    def states(self) -> dict[int, str]:
        """Each column of a stage that a later stage uses, with the name of a row or of the objective that does so."""
        found: dict[int, str] = {}
        for rows, names, latest in (
            (self.cost, [self.objective_name], self.term_stages(self.cost)),
            (self.rows, self.row_names, self.row_stages()[self.rows.row]),
        ):
            own = padded(self.columns.stage, 0)[rows.column]
            late = (own > 0) & (own < latest)
            columns, first = np.unique(rows.column[late], return_index=True)
            found.update(zip(columns.tolist(), (names[row] for row in rows.row[late][first]), strict=True))
        return dict(sorted(found.items()))

    @cached_property
    def is_state(self) -> Mask:
        return np.isin(np.arange(len(self.columns)), list(self.states))

    def term_stages(self, rows: Rows) -> Indices:
        """For each term, the stage by which both its column and its parameter are known."""
        return np.maximum(padded(self.columns.stage, 0)[rows.column], padded(self.uncertainty.stage, 0)[rows.parameter])

    def row_stages(self) -> Indices:
        return self.rows.greatest(self.term_stages(self.rows)).astype(np.intp)

    def with_lines(self, lines: Sequence[Lines]) -> Self:
        """With the column of each convex term above that term's lines."""
        assert self.convex is not None
        rows, term = self.convex.rows_above(lines)
        names = [self.convex.names[number] for number in term]
        return replace(self, rows=Rows.stack([self.rows, rows]), row_names=self.row_names + names)

    def linked(self) -> Self:
        """With some line for each convex term. That is enough to tell the states."""
        return self if self.convex is None else self.with_lines([Lines(np.ones(1), np.zeros(1))] * len(self.convex))

    def keeping(self, rows: Indices) -> Self:
        names = [self.row_names[i] for i in rows]
        return replace(self, rows=self.rows.take(rows), row_names=names, row_scales=self.scales_of(rows))

    def scales_of(self, rows: Indices) -> Floats:
        """Zero for a row that stands for no constraint."""
        return padded(self.row_scales, 0.0)[np.minimum(rows, len(self.row_scales)).astype(np.intp)]

    def without_cost(self) -> Self:
        return replace(self, cost=self.cost.only(np.zeros(0, dtype=np.intp)))

    def with_cost_unit(self, unit: float) -> Self:
        return replace(self, cost=self.cost.scaled(self.cost_unit / unit), cost_unit=unit)
