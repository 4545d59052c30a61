"""What no choice of units can cure, in a problem in normal form."""

from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.errors import ScalingWarning, listing, warn
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.units import Entries, reach_of


def warn_of_bad_scaling(problem: Problem) -> None:
    uncertainty, rows = problem.uncertainty, Rows.stack([problem.rows, problem.cost])
    sizes = _sizes(rows, problem)
    spans = _spans(rows, sizes)
    wide = spans > tolerances.WIDEST_RATIO
    # Units may have moved a row's span into another row, or shared out that of its continuous Vars.
    given = sizes / padded(problem.columns.unit)[rows.column]
    moved = rows.having(np.isin(rows.column, rows.take(wide).columns)) & (_spans(rows, given) > tolerances.WIDEST_RATIO)
    shared = _spans(rows, given * rows.on(~problem.columns.integer)) > tolerances.WIDEST_RATIO
    wide |= moved | shared & (spans > 10 * tolerances.STEEP)
    if names := [*_names(problem, wide), *uncertainty.wide_rows]:
        warn(
            f"Badly scaled: {listing(dict.fromkeys(names))}. In any units, terms there differ by a factor of more "
            f"than {tolerances.WIDEST_RATIO:.0e}, and a proof may fail. Shrink a big-M, or drop negligible terms.",
            ScalingWarning,
        )
    width, magnitude = uncertainty.upper - uncertainty.lower, abs(uncertainty.upper - uncertainty.frame.inverse.origin)
    narrow = np.flatnonzero((width > 0) & (width < tolerances.NARROWEST_RANGE * magnitude))
    if len(narrow):
        warn(
            f"Badly scaled: the range of {listing(uncertainty.names[k] for k in narrow)} is lost in the last digits "
            "of its value, and a proof may fail. Let the parameter be the deviation alone.",
            ScalingWarning,
        )


def doubts(problem: Problem, to_beat: float) -> list[str]:
    """The rows on which a solver's bound, or its word that nothing is feasible, cannot be trusted.

    They have a term too faint for it to see, whose Var could make much of it at a cost of `to_beat`; a big-M on
    a continuous Var; or one that leaves no digits for the parameters. A guarantee is checked on the solution in
    hand, and still holds.
    """
    rows, columns = problem.rows, problem.columns
    rounded = abs(rows.constant) * tolerances.CONSTANT_CANCELLATION > tolerances.MASTER_INTEGRALITY
    doubted = rounded & rows.having(rows.parameter != ONE) & rows.having(rows.on(columns.integer))
    doubted |= rows.having(rows.on(~columns.integer) & (abs(rows.coefficient) > 1 / tolerances.FAINT))
    rows = Rows.stack([rows, replace(problem.cost, lower=np.array([-np.inf]), upper=np.array([to_beat]))])
    return _names(problem, np.append(doubted, False) | (_unseen(rows, problem) > tolerances.MASTER_INTEGRALITY))


def _unseen(rows: Rows, problem: Problem) -> Floats:
    """What the faint terms of each row can add up to."""
    if not (abs(rows.coefficient[rows.column != ONE]) < tolerances.FAINT).any():
        return np.zeros(len(rows))
    entries = Entries.of(rows, problem.parameter_box)
    faint = entries.only((entries.column != ONE) & (entries.size > 0) & (entries.size < tolerances.FAINT))
    return np.bincount(faint.row, faint.size * reach_of(problem, rows)[faint.column], len(rows)).astype(float)


def _sizes(rows: Rows, problem: Problem) -> Floats:
    """Of the terms that can move. What a shift of the origin has added to a coefficient is not one of its own."""
    uncertainty, columns = problem.uncertainty, problem.columns
    moves = padded(columns.lower < columns.upper, False)[rows.column] | (rows.column == ONE) & (rows.parameter != ONE)
    shifted = (rows.parameter == ONE) & np.isin(rows.column, rows.column[rows.parameter != ONE])
    return abs(rows.coefficient) * padded(uncertainty.upper - uncertainty.lower)[rows.parameter] * (moves & ~shifted)


def _spans(rows: Rows, sizes: Floats) -> Floats:
    return rows.greatest(sizes) / -rows.greatest(np.where(sizes > 0, -sizes, -np.inf), -np.inf)


def _names(problem: Problem, rows: Mask) -> list[str]:
    names = [*problem.row_names, "the objective"]
    return list(dict.fromkeys(names[row] for row in np.flatnonzero(rows)))
