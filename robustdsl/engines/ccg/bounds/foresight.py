"""The model with perfect foresight of one path, which no policy can beat."""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.engines.ccg.weights import first_master_work
from robustdsl.linear.duality import add_certain
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import padded
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Solution
from robustdsl.settings import Settings

_MOST_STEPS = 3


def applies(shared: SharedState) -> bool:
    """Without rules that tie stages, the first master is this very model."""
    return shared.whole.problem.with_memory(1) is not shared.whole.problem and shared.whole.is_tied


def applies_late(shared: SharedState) -> bool:
    """Dualized rules may still make that master far harder, as they do for the fully affine 118-bus case."""
    return (
        not applies(shared) and first_master_work(shared.whole) > 0 and bool(shared.whole.problem.columns.integer.any())
    )


def run(task: Task) -> None:
    """Raise the bound to the deterministic optimum on a bad path."""
    whole, progress = task.shared.whole, task.progress
    # Without recourse, the first path is only the nominal one.
    path = progress.paths[0] if whole.blocks else bad_path(whole.problem, task.clock, task.shared.settings)[0]

    def review(state: Solution) -> bool:
        task.raise_bound(state.bound)
        # No bound from here can exceed the cost of a solution.
        return state.objective < progress.bound

    try:
        with task.step("master", "foresight"):
            _state(whole.problem, path, program := task.program())
            gaps = tolerances.ADVERSARY_SHARE * progress.options.rel_gap, tolerances.ADVERSARY_SHARE * progress.abs_gap
            task.raise_bound(program.solve(Accuracy(*gaps, tolerances.MASTER_INTEGRALITY), review=review).bound)
    finally:
        task.record("foresight", 1)


def _state(problem: Problem, path: Floats, program: Program) -> Indices:
    """State the deterministic model on a path, with no rules. Returns the place of each column that it holds."""
    columns, cost, used = problem.columns, problem.cost.at(path), np.union1d(problem.rows.columns, problem.cost.columns)
    place = np.zeros(len(columns), dtype=np.intp)
    place[used] = program.add_columns(*columns.box.take(used), integer=columns.integer[used])
    add_certain(program, problem.rows.at(path), place)
    program.set_costs(cost.matrix(len(used), place).toarray()[0], float(cost.constant[0]))
    return place


def bad_path(problem: Problem, clock: Clock, settings: Settings) -> tuple[Floats, float]:
    """A path that is costly even when foreseen, and the LP relaxation's optimum on it."""
    uncertainty = problem.uncertainty
    if not settings.searches:
        return uncertainty.nominal, -math.inf
    width = np.maximum(uncertainty.upper - uncertainty.lower, tolerances.ROUNDING)
    corners = (uncertainty.maximiser(sign / width, uncertainty.nominal) for sign in (1.0, -1.0))
    return max((_climb(problem, start, clock) for start in (uncertainty.nominal, *corners)), key=lambda end: end[1])


def _climb(problem: Problem, start: Floats, clock: Clock) -> tuple[Floats, float]:
    uncertainty, path, best = problem.uncertainty, start, (start, -math.inf)
    for _ in range(_MOST_STEPS):
        place = _state(problem, path, program := Program(clock))
        program.set_integer(np.flatnonzero(program.integer), False)
        value = program.minimum()
        if value <= best[1]:
            break
        best = path, value
        if value == math.inf:
            break
        values = padded(program.values())[place]
        rows, cost = (part.given(values).slopes(len(uncertainty)) for part in (problem.rows, problem.cost))
        gradient = cost.toarray()[0] - program.duals() @ rows
        following = uncertainty.maximiser(gradient, path)
        if gradient @ (following - path) <= tolerances.ROUNDING * abs(value):
            break
        path = following
    return best
