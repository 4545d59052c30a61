"""A multistage robust problem whose states have rules."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.sets.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Columns:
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
class Problem:
    """Minimise the worst case of `cost`, subject to `rows` on the whole set.

    A ruled column j equals row j of `rules`, which holds here-and-now columns and parameters. Its bounds are
    among the rows. Any other column of a stage is free recourse, and stands in rows of that stage alone.
    """

    columns: Columns
    uncertainty: Uncertainty
    rows: Rows
    row_names: list[str]
    cost: Rows
    ruled: Mask
    rules: Rows
    # The user's objective is the cost times this; negative for a maximisation.
    cost_unit: float
    stage_names: list[str]

    @property
    def free(self) -> Mask:
        return (self.columns.stage > 0) & ~self.ruled

    @property
    def parameter_box(self) -> Box:
        return Box(self.uncertainty.lower, self.uncertainty.upper)

    @cached_property
    def adaptive(self) -> Mask:
        """The ruled columns whose rule sees a parameter."""
        return self.rules.having(self.rules.parameter != ONE)

    def row_stages(self) -> Indices:
        stages = padded(self.columns.stage, 0)[self.rows.column]
        revealed = padded(self.uncertainty.stage, 0)[self.rows.parameter]
        return self.rows.greatest(np.maximum(stages, revealed)).astype(np.intp)

    def definitions(self, ruled: Indices) -> Rows:
        """The rows  rule − Var = 0."""
        rules = self.rules.take(ruled)
        return Rows.total([rules, Rows.of(np.arange(len(ruled)), ruled, ONE, -1.0, rules.lower, rules.upper)])

    def keeping(self, rows: Indices) -> "Problem":
        return replace(self, rows=self.rows.take(rows), row_names=[self.row_names[i] for i in rows])

    def with_columns(self, lower: Floats, upper: Floats, integer: Mask) -> "Problem":
        """With more here-and-now columns, which stand in no row yet."""
        columns, more = self.columns, len(lower)
        wider = Columns(
            columns.names + [""] * more,
            np.append(columns.lower, lower),
            np.append(columns.upper, upper),
            np.append(columns.integer, integer),
            np.pad(columns.stage, (0, more)),
            np.pad(columns.generated, (0, more), constant_values=True),
            np.pad(columns.unit, (0, more), constant_values=1.0),
        )
        rules = replace(self.rules, lower=np.zeros(len(wider)), upper=np.zeros(len(wider)))
        return replace(self, columns=wider, ruled=np.pad(self.ruled, (0, more)), rules=rules)

    def without_cost(self) -> "Problem":
        return replace(self, cost=self.cost.only(np.zeros(0, dtype=np.intp)))

    def with_cost_unit(self, unit: float) -> "Problem":
        return replace(self, cost=self.cost.scaled(self.cost_unit / unit), cost_unit=unit)

    def with_memory(self, memory: int) -> "Problem":
        """The restriction in which each rule's coefficients on older parameters are zero."""
        rules, columns = self.rules, self.columns
        age = columns.stage[rules.row] - padded(self.uncertainty.stage, 0)[rules.parameter]
        unseen = (rules.parameter != ONE) & (rules.column != ONE) & (age >= memory)
        zero = np.isin(np.arange(len(columns)), rules.column[unseen]) & (columns.lower <= 0) & (columns.upper >= 0)
        if not zero.any():
            return self
        values = np.where(zero, 0.0, np.nan)
        columns = replace(columns, lower=np.where(zero, 0.0, columns.lower), upper=np.where(zero, 0.0, columns.upper))
        return replace(self, columns=columns, rules=rules.given(values))
