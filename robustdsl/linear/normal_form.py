"""The problem with every size near 1, which is all that the solver and a policy's decisions ever read.

A parameter is  origin + unit × its coordinate,  a continuous Var is  unit × its column,  and each row and the cost
are divided by their units. Every unit is a power of two, so no digit is lost.
"""

from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.units import is_residue, units_of
from robustdsl.sets.frame import Frame


def normalise(problem: Problem) -> tuple[Problem, Rows]:
    """Also returns rows that give the user's value of each column from the values of the normal form."""
    centred, absorbed = _with_intercepts_at_origin(in_frame(problem))
    units, count = units_of(centred), len(problem.columns)
    normal = rescaled(centred, units.columns)
    rows, cost = normal.rows.scaled(1 / units.rows), normal.cost.scaled(1 / units.cost)
    normal = replace(
        normal,
        rows=_without_residue(rows, centred.rows, normal),
        cost=_without_residue(cost, centred.cost, normal),
        cost_unit=problem.cost_unit * units.cost,
        row_scales=problem.scales_of(np.arange(len(rows))) / units.rows,
    )
    identity = Rows.of(np.arange(count), np.arange(count), ONE, 1.0, absorbed.lower, absorbed.upper)
    return normal, _weighted(Rows.total([identity, absorbed]), units.columns)


def in_frame(problem: Problem, frame: Frame | None = None) -> Problem:
    """With the parameters as coordinates of a frame; by default the one around the set."""
    uncertainty = problem.uncertainty
    frame = frame or Frame.around(uncertainty.lower, uncertainty.upper, uncertainty.integer)
    if not frame.origin.any() and (frame.unit == 1).all():
        return replace(problem, rows=_net_sides(problem.rows))
    rows, cost, rules = (_moved(part, frame) for part in (problem.rows, problem.cost, problem.rules))
    return replace(problem, uncertainty=uncertainty.restated(frame), rows=_net_sides(rows), cost=cost, rules=rules)


def rescaled(problem: Problem, units: Floats) -> Problem:
    """With each column counted in these units."""
    columns = problem.columns
    return replace(
        problem,
        columns=replace(columns, lower=columns.lower / units, upper=columns.upper / units, unit=columns.unit * units),
        rows=_weighted(problem.rows, units),
        cost=_weighted(problem.cost, units),
        rules=_weighted(problem.rules, units).scaled(1 / units),
    )


def in_user_units(problem: Problem) -> Problem:
    """With the Vars and parameters as the user has them. The rows and the cost keep their units."""
    return rescaled(in_frame(problem, problem.uncertainty.frame.inverse), 1 / problem.columns.unit)


def _weighted(rows: Rows, units: Floats) -> Rows:
    return replace(rows, coefficient=rows.coefficient * padded(units)[rows.column])


def _moved(rows: Rows, frame: Frame) -> Rows:
    scaled = replace(rows, coefficient=rows.coefficient * padded(frame.unit)[rows.parameter])
    origin = padded(frame.origin, 0)[rows.parameter]
    if not origin.any():
        return scaled
    shift = replace(rows, parameter=np.full_like(rows.parameter, ONE), coefficient=rows.coefficient * origin)
    return Rows.total([scaled, shift.only(origin != 0)])


def _net_sides(rows: Rows) -> Rows:
    """With the constant of a ranged row in its sides, where rounding residue shows as such."""
    ranged = (np.isfinite([rows.lower, rows.upper]) & (np.array([rows.lower, rows.upper]) != 0)).any(axis=0)
    constant = rows.constant * ranged
    if not constant.any():
        return rows
    lower, upper = (
        np.where(abs(side - constant) > tolerances.CANCELLATION * abs(constant), side - constant, 0.0)
        for side in (rows.lower, rows.upper)
    )
    kept = rows.only((rows.column != ONE) | (rows.parameter != ONE) | ~ranged[rows.row])
    return replace(kept, lower=lower, upper=upper)


def _with_intercepts_at_origin(problem: Problem) -> tuple[Problem, Rows]:
    """In a frame, the rule  V + Uξ  reads  (V + U·origin) + (U·unit) ξ̃,  and the bracket becomes the intercept.

    That needs a V that is free, and stands nowhere else. Also returns what each V is less than its bracket.
    """
    rules, columns = problem.rules, problem.columns
    uses = np.bincount(np.concatenate([part.column for part in (problem.rows, problem.cost, rules)]) + 1)[1:]
    alone = np.pad(uses, (0, len(columns) - len(uses))) == 1
    free = alone & ~columns.integer & np.isinf(columns.box).all(axis=0)
    certain = (rules.parameter == ONE) & (rules.column != ONE)
    own = np.flatnonzero(certain & rules.on(free))
    intercept: Indices = np.full(len(rules), -1)
    intercept[rules.row[own]] = own
    term = intercept[rules.row]
    taken: Mask = certain & (term >= 0) & (term != np.arange(len(term)))
    share = -rules.coefficient[taken] / rules.coefficient[term[taken]]
    absorbed = Rows.of(rules.column[term[taken]], rules.column[taken], ONE, share, rules.lower, rules.upper)
    return replace(problem, rules=rules.only(~taken)), absorbed


def _without_residue(rows: Rows, given: Rows, problem: Problem) -> Rows:
    """Without terms that are lost in the last digit of their row, and were tiny as the user gave them too."""
    extent = np.maximum(abs(problem.uncertainty.lower), abs(problem.uncertainty.upper))
    lost = abs(rows.coefficient) * padded(extent)[rows.parameter] < tolerances.RESOLUTION
    return rows.only(~(lost & is_residue(abs(given.coefficient), np.inf)))
