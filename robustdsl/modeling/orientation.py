"""Which way round each row is, against the form  lower <= body <= upper  that gives Pyomo's duals their sign."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression

from robustdsl.arrays import Floats
from robustdsl.modeling.expressions import sides_of
from robustdsl.modeling.record import Record
from robustdsl.modeling.structure import Structure


def signs_of(structure: Structure, record: Record) -> Floats:
    """For each row: 1 if it holds its constraint's body, −1 if the negative, and 0 if its dual is no price.

    That is so for the rows of bounds and of logic, and for those of a constraint whose extremum needed a Var.
    """
    rows, owned = structure.rows, defaultdict[int, list[int]](list)
    origins = [_origin(constraint, record) for constraint in structure.constraints]
    for row, origin in enumerate(origins):
        owned[id(origin)].append(row)
    is_extremum = structure.auxiliary.copy()
    is_extremum[[] if structure.convex is None else structure.convex.columns] = False
    signs, has_extremum = np.zeros(len(rows)), rows.having(rows.on(is_extremum)).tolist()
    for own in owned.values():
        if (origin := origins[own[0]]).ctype is pyo.Constraint and not any(has_extremum[row] for row in own):
            signs[own] = _signs(origin, len(own), is_two_sided=bool(rows.lower[own[0]] > -np.inf))
    return signs


def _origin(item: Any, record: Record) -> Any:
    while item in record.origins:
        item = record.origins[item]
    return item


def _signs(constraint: Any, count: int, is_two_sided: bool) -> list[float] | float:
    """A pair (a, b) is read as  a − b.  Pyomo's body is the side that holds Vars, or else the left less the right."""
    pairs = sides_of(constraint)
    signs = [-1.0 if _holds_variables(right) and not _holds_variables(left) else 1.0 for left, right in pairs]
    if isinstance(constraint.expr, EqualityExpression):
        signs = signs[:1] if is_two_sided else [signs[0], -signs[0]]
    elif is_two_sided:
        return 1.0
    return signs[0] if len(signs) == 1 else signs if len(signs) == count else 0.0


def _holds_variables(side: Any) -> bool:
    return hasattr(side, "is_potentially_variable") and side.is_potentially_variable()
