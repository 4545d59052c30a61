"""A lower bound from perfect foresight: no policy beats the deterministic optimum on any one path of the set."""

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

# The most steps of a climb towards a costly path. Each solves the LP relaxation of the whole model.
_MOST_STEPS = 3


def applies(shared: SharedState) -> bool:
    """Only if rules with a long memory tie the stages. Otherwise the first master is about this same model."""
    return shared.whole.problem.with_memory(1) is not shared.whole.problem and shared.whole.is_tied


def applies_late(shared: SharedState) -> bool:
    """Dualized rules can still make the first master far harder than this MILP. It then runs if the bound is stuck."""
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
        # This MILP's bound cannot rise above its own incumbent, so stop once that is below the known bound.
        return state.objective < progress.bound

    try:
        with task.step("master", "foresight"):
            _state(whole.problem, path, program := task.program())
            gaps = tolerances.ADVERSARY_SHARE * progress.options.rel_gap, tolerances.ADVERSARY_SHARE * progress.abs_gap
            task.raise_bound(program.solve(Accuracy(*gaps, tolerances.MASTER_INTEGRALITY), review=review).bound)
    finally:
        task.record("foresight", 1)


def _state(problem: Problem, path: Floats, program: Program) -> Indices:
    """State the deterministic model on a path, without rules. Returns each column's index in the program."""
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
    """Follow the gradient of the LP relaxation's optimum through the set, while that optimum rises."""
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
