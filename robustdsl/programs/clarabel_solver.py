"""Clarabel, for programs with second-order cones.

A program with integers is solved by outer approximation (Coey, Lubin and Vielma 2020). A MILP with tangent planes in
place of the cones gives the bound and picks the integers. The cone program with those integers fixed gives a solution
and the next tangents. Tangents also settle whatever the interior point method leaves in doubt, so only HiGHS ever
declares a program infeasible.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.interior_point import InteriorPoint
from robustdsl.programs.model import Model
from robustdsl.programs.solution import Accuracy, Outcome, Review, Solution
from robustdsl.programs.tangents import Tangents

# The most rounds of tangents before numerical trouble is declared. A cone of 150 entries needs some dozens.
_MOST_ROUNDS = 500
# How often the MILP may propose the same integers. After that, tolerances are what keeps the gap open.
_MOST_RETURNS = 2


# Gives the linear relaxation, which is made when it is first needed.
_Relaxation = Callable[[], Tangents]


class ClarabelSolver:
    """A `Solver` that takes every program with cones."""

    def solve(self, model: Model, accuracy: Accuracy, start: Floats | None, review: Review | None) -> Solution | None:
        if not model.is_conic:
            return None
        relaxation = cache(lambda: linearised(model))
        try:
            root = _continuous(model, relaxation, accuracy)
        except OutOfTimeError:
            return Solution(Outcome.STOPPED)
        if root.outcome is Outcome.UNBOUNDED:
            with model.runner.without_costs():
                any_solution = model.solve(accuracy)
            return Solution(any_solution.outcome if any_solution.values is None else Outcome.UNBOUNDED)
        if root.outcome is not Outcome.OPTIMAL or not model.integer.any():
            return root
        return _mixed_integer(model, relaxation, root.bound, accuracy, start, review)


def interior_point(model: Model, box: tuple[Floats, Floats]) -> tuple[InteriorPoint, Floats, float]:
    """The program within these column bounds, ready for Clarabel; and its costs and their constant."""
    matrix, (lower, upper), costs, offset = model.arrays()
    return InteriorPoint(box, matrix, (lower, upper), model.cones(), model.clock), costs, offset


def linearised(model: Model) -> Tangents:
    return Tangents(model.linear_copy(), model.cones(), model.tangents)


def _continuous(model: Model, relaxation: _Relaxation, accuracy: Accuracy, fixed: Floats | None = None) -> Solution:
    """Solve with the integers relaxed, or fixed at the given values."""
    integers, lower, upper = np.flatnonzero(model.integer), model.lower.copy(), model.upper.copy()
    if fixed is not None:
        lower[integers] = upper[integers] = fixed
    interior, costs, offset = interior_point(model, (lower, upper))
    found = interior.minimise(costs)
    if found.seems_unbounded and fixed is None:
        return Solution(Outcome.UNBOUNDED)
    best = Solution(Outcome.OPTIMAL, bound=found.bound + offset)
    if found.is_feasible:
        best = replace(best, objective=float(costs @ found.values) + offset, values=found.values)
        model.multipliers = found.duals, found.reduced_costs
    if len(integers) or not _is_closed(best, accuracy):
        relaxation().add_at_duals(found.cone_duals)
    if _is_closed(best, accuracy):
        return replace(best, bound=min(best.bound, best.objective))
    with relaxation().program.relaxing(integers, fixed):
        return _by_tangents(model, relaxation(), best, accuracy)


def _by_tangents(model: Model, tangents: Tangents, best: Solution, accuracy: Accuracy) -> Solution:
    """Close the gap of a continuous program by LPs, adding tangents at each solution that violates a cone."""
    for _ in range(_MOST_ROUNDS):
        found = tangents.program.finish()
        if found.values is None and (best.values is None or found.outcome is Outcome.UNBOUNDED):
            return found
        if found.values is None:
            return replace(best, bound=min(best.bound, best.objective))
        best = replace(best, bound=min(found.bound, best.objective))
        if _is_closed(best, accuracy):
            return best
        duals, reduced = tangents.program.duals(), tangents.program.reduced_costs()
        if not tangents.separate(found.values):
            model.multipliers = duals[: model.height], reduced[: model.width]
            return replace(found, values=found.values[: model.width])
    raise NumericalTroubleError("tangents did not close in on a cone")


def _mixed_integer(
    model: Model, relaxation: _Relaxation, bound: float, accuracy: Accuracy, start: Floats | None, review: Review | None
) -> Solution:
    """The loop of outer approximation."""
    program, integers = relaxation().program, np.flatnonzero(model.integer)
    best, tried = Solution(Outcome.STOPPED, bound=bound), list[bytes]()
    closer = replace(accuracy, rel_gap=accuracy.rel_gap / 2, abs_gap=accuracy.abs_gap / 2)
    while not _is_closed(best, accuracy):
        known = start if best.values is None else np.where(model.integer, best.values, np.nan)
        known = None if known is None else np.pad(known, (0, program.width - model.width), constant_values=np.nan)
        found = program.solve(closer, known, review)
        best = replace(best, bound=max(best.bound, found.bound))
        if found.values is None:
            is_failure = found.outcome is not Outcome.STOPPED and best.values is None
            return Solution(found.outcome) if is_failure else _ended(best, found.outcome)
        fixed = found.values[integers]
        try:
            own = _continuous(model, relaxation, closer, fixed)
        except OutOfTimeError:
            return best
        if own.objective < best.objective:
            best = replace(best, objective=own.objective, values=own.values)
        relaxation().separate(found.values)
        tried.append(fixed.tobytes())
        is_stalled = tried.count(fixed.tobytes()) > _MOST_RETURNS
        if is_stalled and best.values is None:
            raise NumericalTroubleError("tangents did not rule out integers for which the cones have no room")
        is_stopped = found.outcome is Outcome.STOPPED or (review is not None and review(best))
        if best.values is not None and (is_stopped or is_stalled):
            return _ended(best, Outcome.STOPPED if is_stopped else Outcome.OPTIMAL)
    return _ended(best, Outcome.OPTIMAL)


def _ended(best: Solution, outcome: Outcome) -> Solution:
    ending = Outcome.STOPPED if outcome is Outcome.STOPPED else Outcome.OPTIMAL
    return replace(best, outcome=ending, bound=min(best.bound, best.objective))


def _is_closed(best: Solution, accuracy: Accuracy) -> bool:
    size = abs(best.objective)
    allowed = max(accuracy.abs_gap, accuracy.rel_gap * size, tolerances.CONIC_GAP * max(size, 1.0))
    return size < math.inf and best.objective - best.bound <= allowed
