"""The model with perfect foresight of one path, which no policy can beat."""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.linear.duality import add_certain
from robustdsl.linear.problem import Problem
from robustdsl.programs.external import program_for
from robustdsl.programs.highs import Program
from robustdsl.programs.solution import Accuracy
from robustdsl.solver.progress import Progress

_MOST_STEPS = 3
_TIME_SHARE = 0.5


def foresee(problem: Problem, path: Floats, progress: Progress) -> None:
    """Raise the bound to the deterministic optimum on a path, or as far as closes the gap."""
    watch, clock = Clock(), progress.clock
    program = program_for(progress.options.solver, clock.within(_TIME_SHARE * clock.remaining))
    _state(problem, path, program)
    allowed = progress.allowed_gap(progress.cost)
    abs_gap, enough = tolerances.ADVERSARY_SHARE * allowed, progress.cost - 0.98 * allowed
    try:
        progress.raise_bound(program.solve(Accuracy(0.0, abs_gap, tolerances.MASTER_INTEGRALITY, enough)).bound)
    except OutOfTimeError:
        clock.check()
    progress.record("foresight", 1, 0, {"master": watch.elapsed, "adversary": 0.0})


def _state(problem: Problem, path: Floats, program: Program) -> None:
    """State the deterministic model on a path, with no rules. The program's columns are the problem's."""
    columns, cost = problem.columns, problem.cost.at(path)
    place = program.add_columns(columns.lower, columns.upper, integer=columns.integer)
    add_certain(program, problem.rows.at(path), place)
    program.set_costs(cost.matrix(len(place)).toarray()[0], float(cost.constant[0]))


def bad_path(problem: Problem, clock: Clock) -> Floats:
    """A path that is costly even when foreseen, going by the LP relaxation. It proves nothing."""
    uncertainty = problem.uncertainty
    width = np.maximum(uncertainty.upper - uncertainty.lower, tolerances.ROUNDING)
    corners = (uncertainty.maximiser(sign / width, uncertainty.nominal) for sign in (1.0, -1.0))
    return max((_climb(problem, start, clock) for start in (uncertainty.nominal, *corners)), key=lambda end: end[1])[0]


def _climb(problem: Problem, start: Floats, clock: Clock) -> tuple[Floats, float]:
    uncertainty, path, best = problem.uncertainty, start, (start, -math.inf)
    for _ in range(_MOST_STEPS):
        _state(problem, path, program := Program(clock))
        program.set_integer(np.flatnonzero(program.integer), False)
        value = program.minimum()
        if value <= best[1]:
            break
        best = path, value
        if value == math.inf:
            break
        values = program.values()
        rows, cost = (part.given(values).slopes(len(uncertainty)) for part in (problem.rows, problem.cost))
        gradient = cost.toarray()[0] - program.duals() @ rows
        following = uncertainty.maximiser(gradient, path)
        if gradient @ (following - path) <= tolerances.ROUNDING * abs(value):
            break
        path = following
    return best
