"""Shrinks a problem by holding part of its first stage at the best policy's values.

The brief pass holds the here-and-now integers. Those often switch much of the model off, as with a unit that is not
committed, and what they force needs no rule, no copy and no dual.
"""

from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.linear.duality import worst_excess
from robustdsl.linear.intervals import Box, implied_bounds
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE


def holding(problem: Problem, values: Floats, rules: Mask, feasibility_tol: float) -> Problem:
    """With the here-and-now integers, the rules of the columns `rules`, and all that those force, held at `values`.

    The columns keep their places, and each solution is one of the problem: a row is dropped only if it has no column
    left, and holds on the whole set.
    """
    columns, now = problem.columns, problem.columns.stage == 0
    held = np.where(now & columns.integer, values, np.nan)
    forced = _forced(problem, held)
    coefficients = problem.rules.take(problem.ruled & (rules | ~np.isnan(forced))).columns
    # A slope that is only rounding would keep its rule adaptive.
    held[coefficients] = np.where(abs(values[coefficients]) > tolerances.RESIDUE, values[coefficients], 0.0)
    left = problem.rules.given(held)
    is_constant = problem.ruled & ~left.having((left.column != ONE) | (left.parameter != ONE))
    held = np.where(is_constant, left.constant, np.where(problem.free, forced, held))
    rows, is_open = problem.rows.given(held), np.isnan(held)
    is_kept = rows.having(rows.column != ONE)
    excess = worst_excess(rows.take(~is_kept), problem.uncertainty)
    is_kept[~is_kept] = excess > tolerances.PROOF_SHARE * feasibility_tol
    lower, upper = np.where(is_open, columns.box, held)
    stage = np.where(is_open | problem.ruled, columns.stage, 0)
    columns = replace(columns, lower=lower, upper=upper, integer=columns.integer & is_open, stage=stage)
    return replace(problem, columns=columns, rows=rows, rules=left).keeping(np.flatnonzero(is_kept))


def _forced(problem: Problem, held: Floats) -> Floats:
    """The declared bound of each column that the rows press against it, and NaN for the others."""
    declared = problem.columns.box
    lower, upper = implied_bounds(problem.rows, Box(*np.where(np.isnan(held), declared, held)), problem.parameter_box)
    at_upper = np.where(lower >= declared.upper - tolerances.ROUNDING, declared.upper, np.nan)
    return np.where(upper <= declared.lower + tolerances.ROUNDING, declared.lower, at_upper)
