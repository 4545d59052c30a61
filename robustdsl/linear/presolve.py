"""Cuts each big-M down to size, and drops idle sides of rows, and those that bounds and one equation make redundant."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.linear.idle_rows import without_idle_sides
from robustdsl.linear.intervals import Box, implied_bounds, term_ranges, times
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.extreme_coefficients import HARMLESS

# Below this many terms, the solves that presolve would shorten take less time than it does.
_LEAST_TERMS = 2_000
_MOST_DENSE_ENTRIES = 5_000_000
# Stands for an open end while items are ordered. Any order gives a valid bound.
_FAR = 1e12


def presolved(problem: Problem) -> Problem:
    """A problem with the same policies on the set. Outside it, its rows may be stricter."""
    return _without_redundant_sides(_with_least_big_ms(_with_sides(problem, without_idle_sides(problem))))


def _with_sides(problem: Problem, rows: Rows) -> Problem:
    return replace(problem, rows=rows).keeping(np.flatnonzero((rows.lower > -np.inf) | (rows.upper < np.inf)))


def _with_least_big_ms(problem: Problem) -> Problem:
    """If a row can pass its side by at most E, then an integer that eases it by more per step may ease it by E."""
    rows, uncertainty = problem.rows, problem.uncertainty
    on_column = rows.on(problem.columns.integer) & (rows.parameter == ONE)
    whole = on_column | (rows.column == ONE) & padded(uncertainty.integer, False)[rows.parameter]
    steep = whole & (abs(rows.coefficient) > HARMLESS) & (np.isinf(rows.lower) != np.isinf(rows.upper))[rows.row]
    if not steep.any():
        return problem
    rows = rows.scaled(np.where(np.isinf(rows.upper), -1.0, 1.0))
    lower, upper = implied_bounds(rows, problem.columns.box, problem.parameter_box)
    box = Box(*np.where(problem.columns.integer, problem.columns.box, (lower, upper)))
    greatest = term_ranges(rows, box, problem.parameter_box).upper
    steep &= np.isfinite(greatest)
    # The large numbers are added up apart, since they cancel.
    large = steep | (rows.column == ONE) & (rows.parameter == ONE)
    pressed = rows.sums(np.where(large, greatest, 0.0)) - np.where(rows.upper < np.inf, rows.upper, 0.0)
    needed = np.maximum((1 + tolerances.REDUNDANCY_ROOM) * (pressed + rows.sums(np.where(large, 0.0, greatest))), 1.0)
    cut = steep & (needed[rows.row] < abs(rows.coefficient))
    coefficient = np.where(cut, np.sign(rows.coefficient) * needed[rows.row], rows.coefficient)
    changed = rows.having(cut)
    kept = rows.sums(np.where(steep, greatest, 0.0) * (coefficient / rows.coefficient))
    rows = replace(rows, coefficient=coefficient, upper=np.where(changed, kept - pressed, rows.upper))
    return replace(problem, rows=rows.only(~changed[rows.row] | steep | ~large))


def _without_redundant_sides(problem: Problem) -> Problem:
    """Without inequalities on several stage Vars that hold, with room to spare, wherever the other rows do.

    For any multiplier λ of an equality e·v = b, the row a·v is at most λb + max (a − λe)·v over the bounds of
    v. Equalities stay, and so do the rows on one stage Var that the bounds come from.
    """
    rows, uncertainty, width = problem.rows, problem.uncertainty, len(problem.columns)
    staged = rows.sums(rows.on(problem.columns.stage > 0).astype(float))
    linear = ~rows.having((rows.column != ONE) & (rows.parameter != ONE))
    equalities = np.flatnonzero(linear & (staged > 1) & (rows.lower == rows.upper))
    candidates = np.flatnonzero(linear & (staged > 1) & (rows.lower < rows.upper))
    if not len(equalities) or len(rows.take(candidates).row) < _LEAST_TERMS:
        return problem
    columns = implied_bounds(rows.take(staged == 1), problem.columns.box, problem.parameter_box, 1)
    box = Box(*map(np.concatenate, zip(columns, problem.parameter_box, strict=True)))
    matrix = sp.hstack([rows.matrix(width), rows.slopes(len(uncertainty))], format="csr")
    pattern = (matrix != 0).astype(np.float32)
    overlap = pattern[candidates] @ pattern[equalities].T
    partner = np.where(np.diff(overlap.indptr) > 0, np.ravel(overlap.argmax(axis=1)), -1)
    lower, upper, constant = rows.lower.copy(), rows.upper.copy(), rows.constant
    for number in np.unique(partner[partner >= 0]):
        equality, members = equalities[number], candidates[partner == number]
        part = matrix[np.append(members, equality)]
        used = np.unique(part.indices)
        if len(used) * len(members) > _MOST_DENSE_ENTRIES:
            continue
        dense, local = part[:, used].toarray(), box.take(used)
        total = float(rows.upper[equality] - constant[equality])
        for sign, sides in ((1.0, upper), (-1.0, lower)):
            greatest = _greatest(sign * dense[:-1], dense[-1], total, local) + sign * constant[members]
            redundant = greatest + tolerances.REDUNDANCY_ROOM * np.maximum(abs(greatest), 1) < sign * sides[members]
            sides[members[redundant]] = sign * np.inf
    return _with_sides(problem, replace(rows, lower=lower, upper=upper))


def _greatest(matrix: Floats, equality: Floats, total: float, box: Box) -> Floats:
    """An upper bound on each row of `matrix @ v`, given `equality @ v = total` and v in the box."""
    held = equality != 0
    ends = np.clip([equality[held] * end[held] for end in box], -_FAR, _FAR)
    ratios = matrix[:, held] / equality[held]
    # As in a continuous knapsack, the best multiplier is the ratio of the item that fills it.
    order = np.argsort(-ratios, axis=1)
    filled = np.cumsum(np.ptp(ends, axis=0)[order], axis=1) < total - ends.min(axis=0).sum()
    every = np.arange(len(matrix))
    multiplier = ratios[every, order[every, np.minimum(filled.sum(axis=1), held.sum() - 1)]]
    reduced = matrix - multiplier[:, None] * equality
    return multiplier * total + times(reduced, np.where(reduced > 0, box.upper, box.lower)).sum(axis=1)
