"""A multistage robust problem whose states have rules."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.determination import Determination, determination, seen_by
from robustdsl.linear.measure import Measure
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import Columns, StagedProblem


@dataclass(frozen=True, eq=False)
class Problem(StagedProblem):
    """A ruled column j equals row j of `rules`, which holds here-and-now columns and parameters.

    Its bounds are among the rows. Once every state is ruled, any other column of a stage is *free recourse*: it stands
    in rows of that stage alone.
    """

    ruled: Mask
    rules: Rows
    # What is minimised in place of the cost's worst case.
    measure: Measure | None = field(default=None, kw_only=True)

    @property
    def free(self) -> Mask:
        return (self.columns.stage > 0) & ~self.ruled

    @cached_property
    def adaptive(self) -> Mask:
        """The ruled columns whose rule sees a parameter."""
        return self.rules.having(self.rules.parameter != ONE)

    @cached_property
    def _determination(self) -> Determination:
        limited = self.adaptive & ~self.columns.integer
        return determination(self, limited, self.ruled & ~limited)

    def without_cost(self) -> Self:
        return replace(super().without_cost(), measure=None)

    def definitions(self, ruled: Indices) -> Rows:
        """The rows  rule − Var = 0."""
        rules = self.rules.take(ruled)
        return Rows.total([rules, Rows.of(np.arange(len(ruled)), ruled, ONE, -1.0, rules.lower, rules.upper)])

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

    def with_memory(self, memory: int, lets_follow: bool = True) -> "Problem":
        """The restriction in which each rule's coefficients on older parameters are zero.

        If it `lets_follow`, a determined column keeps those on all parameters that reach its equation.
        """
        if (memory, lets_follow) not in self._shortened:
            self._shortened[memory, lets_follow] = self._with_memory(memory, lets_follow)
        return self._shortened[memory, lets_follow] or self

    @cached_property
    def _shortened(self) -> dict[tuple[int, bool], "Problem | None"]:
        return {}

    def _with_memory(self, memory: int, lets_follow: bool) -> "Problem | None":
        """None if nothing changes."""
        rules, columns, count = self.rules, self.columns, len(self.uncertainty)
        age = columns.stage[rules.row] - padded(self.uncertainty.stage, 0)[rules.parameter]
        unseen = (rules.parameter != ONE) & (rules.column != ONE) & (age >= memory)
        if lets_follow and unseen.any():
            reached = self._determination.sight(seen_by(rules.only(~unseen), count)).tocoo()
            unseen &= ~np.isin(rules.row * count + rules.parameter, reached.row.astype(np.intp) * count + reached.col)
        zero = np.isin(np.arange(len(columns)), rules.column[unseen]) & (columns.lower <= 0) & (columns.upper >= 0)
        if not zero.any():
            return None
        values = np.where(zero, 0.0, np.nan)
        columns = replace(columns, lower=np.where(zero, 0.0, columns.lower), upper=np.where(zero, 0.0, columns.upper))
        return replace(self, columns=columns, rules=rules.given(values))
