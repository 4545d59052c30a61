"""The rows of disjuncts, outside the set.

Each big-M was derived over the set. Beyond it, the row of a disjunct that is not chosen could still bind, and rule out
a decision that the model allows. A plan has no record of its disjuncts but their names.
"""

from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.intervals import Box, row_ranges
from robustdsl.linear.rows import ONE, Rows
from robustdsl.policy.stage import Stage

_INDICATOR = ".binary_indicator_var"
# Where a Var has no bound, an M grows by this multiple of the stage's largest side.
_MOST_GROWTH = 100.0


def switches_of(stage: Stage) -> Rows:
    """For each row of the stage, the sum of (indicator − 1) over the disjuncts that it lies in."""
    columns, rows = stage.problem.columns, stage.rows
    known = np.flatnonzero(columns.stage <= stage.number).tolist()
    indicators = {name.removesuffix(_INDICATOR): j for j in known if (name := columns.names[j]).endswith(_INDICATOR)}
    # The bounds of a Var hold wherever it is declared.
    variables = set(columns.names) if indicators else set()
    pairs = [
        (row, indicators[name[:end]])
        for row, name in enumerate(stage.row_names if indicators else ())
        for end, letter in enumerate(name)
        if letter == "." and name[:end] in indicators and name not in variables
    ]
    # The indicator of a term of a maximum or minimum is named after the row that holds it.
    terms = rows.only(rows.on(columns.generated & columns.integer) & (rows.coefficient > 0))
    pairs += [
        (row, j)
        for row, j in zip(terms.row.tolist(), terms.column.tolist(), strict=True)
        if columns.names[j].endswith(f" in {stage.row_names[row]}")
    ]
    row, column = np.array([pair for pair in pairs if rows.lower[pair[0]] == -np.inf], dtype=np.intp).reshape(-1, 2).T
    zeros = np.zeros(len(rows))
    on = Rows.of(row, column, ONE, stage.plan.units[column], zeros, zeros)
    return Rows.total([on, Rows.of(row, ONE, ONE, -1.0, zeros, zeros)])


def widened(stage: Stage, switches: Rows, point: Floats, box: Box) -> Rows:
    """The stage's rows, with each M large enough for this point and for columns within the box."""
    rows = stage.rows
    if not len(switches.row):
        return rows
    known = np.nan_to_num(point)
    excess = row_ranges(rows, box, Box(known, known)).upper - rows.upper
    sides = rows.sums(rows.terms(np.where(box.lower == box.upper, box.lower, 0.0), known))
    growth = np.clip(np.nan_to_num(excess), 0.0, _MOST_GROWTH * (1 + abs(sides).max()))
    return Rows.total([rows, replace(switches, coefficient=switches.coefficient * growth[switches.row])])
