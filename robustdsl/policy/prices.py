"""The duals of a stage's own problem at the decision that was taken.

That problem holds the integers and all that follows a rule. Under value functions it weighs the state that it leaves.
Holding columns often leaves many duals optimal: if ruled units alone meet the load, so does any price up to that of
shedding. The one chosen comes nearest to supporting the held continuous columns too. It is the dual of the LP over the
directions in which the solution may move, in which those columns move by at most 1.
"""

from contextlib import suppress

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.rows import Rows
from robustdsl.policy.stage import Stage
from robustdsl.policy.value_functions import add_mixture
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program


def prices_of(stage: Stage, values: Floats, point: Floats) -> dict[str, float]:
    """By the rows' names, in the user's units. `values` and `point` are in normal form, and NaN for later stages."""
    problem, duals = stage.problem, None
    scales = problem.scales_of(stage.row_numbers)
    with suppress(NumericalTroubleError):
        duals = _duals(stage, values, point) if scales.any() else None
    prices: dict[str, float] = {}
    if duals is not None:
        # A constraint may have become several rows.
        for row in np.flatnonzero(scales):
            name = stage.row_names[row]
            prices[name] = prices.get(name, 0.0) + float(duals[row] * scales[row] * problem.cost_unit)
    return prices


def _duals(stage: Stage, values: Floats, point: Floats) -> Floats | None:
    problem, functions = stage.problem, stage.plan.functions
    held = problem.ruled[stage.decided]
    if functions is not None:
        if parts := functions.mixture(point, stage.number):
            for room in (0.0, tolerances.STATE_SHARE * stage.plan.feasibility_tol):
                program, function = _program(stage, values, point), functions.stages[stage.number]
                state = _in_stage(function.state, stage, values, point)
                links = program.add_rows(state.matrix(len(held)), -state.constant - room, -state.constant + room)
                add_mixture(program, links, function.rays, parts)
                if (duals := _solved(program, stage, values, held)) is not None:
                    return duals
        # The state lies where nothing is known of its value, so it is held as a rule would hold it.
        held = held | problem.is_state[stage.decided]
    return _solved(_program(stage, values, point), stage, values, held)


def _in_stage(rows: Rows, stage: Stage, values: Floats, point: Floats) -> Rows:
    """Rows in the stage's columns alone, numbered from 0."""
    own = rows.given(np.where(stage.problem.columns.stage < stage.number, values, np.nan)).at(point)
    return own.renumbered(stage.decided, own.parameters)


def _program(stage: Stage, values: Floats, point: Floats) -> Program:
    """It begins with the stage's columns and rows. A side gives way as far as the decision has made it."""
    program, columns = Program(Clock()), stage.decided
    body = _in_stage(stage.rows, stage, values, point)
    matrix = body.matrix(len(columns))
    activity = matrix @ values[columns]
    program.add_columns(*stage.problem.columns.box.take(columns), stage.costs(point)[columns])
    lower, upper = np.minimum(body.lower - body.constant, activity), np.maximum(body.upper - body.constant, activity)
    program.add_rows(matrix, lower, upper)
    program.skip_heuristics()
    return program


def _solved(program: Program, stage: Stage, values: Floats, held: Mask) -> Floats | None:
    integer, box = stage.problem.columns.integer[stage.decided], np.array([program.lower, program.upper])
    fixed = np.flatnonzero(held | integer)
    program.set_bounds(fixed, values[stage.decided[fixed]], values[stage.decided[fixed]])
    if len(pieces := np.flatnonzero(program.integer)):
        if (chosen := cheapest(program, 0.0).values) is None:
            return None
        program.set_integer(pieces, False)
        program.set_bounds(pieces, chosen[pieces], chosen[pieces])
    if not np.isfinite(program.minimum()):
        return None
    duals, solution = program.duals(), program.values()
    if len(movable := np.flatnonzero(held & ~integer)):
        program.set_bounds(movable, *box[:, movable])
        _to_directions(program, solution, movable, stage.plan.feasibility_tol)
        duals = program.duals() if np.isfinite(program.minimum()) else duals
    return duals


def _to_directions(program: Program, solution: Floats, limited: Indices, tolerance: float) -> None:
    """Restate an LP in steps from a solution, bounded only where that is at a side. `limited` steps are within ±1."""

    def cone(lower: Floats, value: Floats, upper: Floats) -> Floats:
        return np.where([value - lower <= tolerance, upper - value <= tolerance], 0.0, [[-np.inf], [np.inf]])

    matrix, (lower, upper), *_ = program.arrays()
    program.set_sides(np.arange(program.height), *cone(lower, matrix @ solution, upper))
    steps = cone(program.lower, solution, program.upper)
    steps[:, limited] = np.clip(steps[:, limited], -1.0, 1.0)
    program.set_bounds(np.arange(program.width), *steps)
