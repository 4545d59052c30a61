"""Narrows an infeasible problem down to a few rows, and says what else takes part."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.errors import NumericalTroubleError, listing
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE

Item = TypeVar("Item")


def keeping(problem: Problem, names: Sequence[str]) -> Problem:
    kept = set(names)
    return problem.keeping(np.flatnonzero([name in kept for name in problem.row_names]))


def hints(culprits: Problem) -> list[str]:
    columns, rows = culprits.columns, culprits.rows
    own = [column for column in rows.columns if not columns.generated[column]]
    lower, upper = _declared_bounds(culprits)
    bounded = [f"{lower[j]:g} <= {columns.names[j]} <= {upper[j]:g}" for j in own if upper[j] < np.inf]
    now = [columns.names[column] for column in own if columns.stage[column] == 0]
    on_set = ~rows.having(rows.column != ONE) & rows.having(rows.parameter != ONE)
    texts = {
        "Their Vars' upper bounds may take part: {}.": bounded,
        "Outside every stage, and so unable to adapt: {}.": now if len(rows.parameters) else [],
        "To narrow the set, a row must be an rd.UncertaintySet. No Var can satisfy: {}.": [
            culprits.row_names[row] for row in np.flatnonzero(on_set)
        ],
    }
    return [text.format(listing(names)) for text, names in texts.items() if names]


def _declared_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds as the user declared them, in the user's units.

    The normal form keeps bounds that cross in order among the columns, and as declared in a row of their own.
    """
    columns, rows = problem.columns, problem.rows
    lower, upper = (end * columns.unit + 0.0 for end in columns.box)
    crossed = rows.take(rows.lower > rows.upper).columns
    lower[crossed], upper[crossed] = upper[crossed], lower[crossed]
    return lower, upper


def smallest(items: list[Item], fails: Callable[[list[Item]], bool]) -> list[Item]:
    """A deletion filter: drop ever shorter runs of items, as long as the rest still fails."""
    size = len(items)
    try:
        while size > 1 and items:
            size, first = (min(size, len(items)) + 1) // 2, 0
            while first < len(items):
                rest = items[:first] + items[first + size :]
                if fails(rest):
                    items = rest
                else:
                    first += size
    except (OutOfTimeError, NumericalTroubleError):
        pass
    return items
