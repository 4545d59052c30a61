"""A restriction that charges some convex terms at their own worst case, and is far smaller than their secants.

Here-and-now columns l and u hold a term's argument between them on the whole set, and its column lies above the rising
secants at u and the falling ones at l. So only two rows are uncertain, however many the pieces. It overstates the cost
where the terms have their worst cases on different paths.
"""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from robustdsl.arrays import Mask
from robustdsl.linear.curvature import Lines
from robustdsl.linear.idle_rows import spanning_rows
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.staged import Columns, StagedProblem
from robustdsl.linear.statement import Statement


def on_states(problem: StagedProblem) -> Mask:
    """The terms whose arguments hold states, and no other column of a stage."""
    assert problem.convex is not None
    arguments, is_state = problem.convex.arguments, problem.linked().is_state
    is_recourse = (problem.columns.stage > 0) & ~is_state
    return arguments.having(arguments.on(is_state)) & ~arguments.having(arguments.on(is_recourse))


def has_long_rules(problem: StagedProblem) -> bool:
    """Whether terms hold states, and equations carry states on, so that no short memory makes their rows short."""
    carries = spanning_rows(problem) & (problem.rows.lower == problem.rows.upper)
    return bool(carries.any() and on_states(problem).any())


def at_extremes(statement: Statement, lines: list[Lines], chosen: Mask) -> Statement:
    """With the rows of these lines: for the `chosen` terms at their extremes, and for the others as usual."""
    problem, terms = statement.problem, statement.problem.convex
    assert terms is not None and terms.spans is not None
    own, width, count = terms.take(chosen), len(problem.columns), int(chosen.sum())
    stated, every, zeros = problem, np.arange(count), np.zeros(count)
    for sign, first in ((1.0, width), (-1.0, width + count)):
        extremes = Rows.of(every, first + every, ONE, 1.0, zeros - np.inf, zeros)
        sloping = [Lines(*np.array(part)[:, (part.slope >= 0) == (sign > 0)]) for part in compress(lines, chosen)]
        rows, term = replace(own, arguments=extremes).rows_above(sloping)
        between = Rows.total([own.arguments, extremes.scaled(-1.0)]).scaled(sign)
        between = replace(between, lower=extremes.lower, upper=extremes.upper)
        names = [*own.names, *(own.names[number] for number in term)]
        stated = replace(stated, rows=Rows.stack([stated.rows, between, rows]), row_names=stated.row_names + names)
    none = Lines(np.zeros(0), np.zeros(0))
    stated = stated.with_lines([none if is_chosen else part for part, is_chosen in zip(lines, chosen, strict=True)])
    more = partial(np.pad, pad_width=(0, 2 * count))
    columns, (lower, upper) = problem.columns, terms.spans.take(chosen)
    wider = Columns(
        columns.names + [""] * (2 * count),
        np.concatenate([columns.lower, lower, lower]),
        np.concatenate([columns.upper, upper, upper]),
        more(columns.integer),
        more(columns.stage),
        more(columns.generated, constant_values=True),
        more(columns.unit, constant_values=1.0),
    )
    stated = replace(stated, columns=wider)
    return replace(statement, problem=stated, auxiliary=more(statement.auxiliary), static=more(statement.static))
