"""A lower bound from perfect foresight: no policy beats the deterministic optimum on any one path of the set."""

import math
from itertools import takewhile

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.engines.ccg.weights import first_master_work, foresight_work
from robustdsl.linear.duality import add_certain
from robustdsl.linear.measure import Measure
from robustdsl.linear.prices import as_stated
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, padded
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy, Solution
from robustdsl.settings import Settings

# The most steps of a climb towards a costly path. Each solves the LP relaxation of the whole model.
_MOST_STEPS = 3
# Once those LPs have taken this much work, the last gradient is followed without another.
_MOST_CLIMBING_WORK = 3.0


def applies(shared: SharedState) -> bool:
    """Only with dualized rules, or the first master is this same model. An LP was solved for the first scenario."""
    whole = shared.whole
    is_new = bool(whole.problem.columns.integer.any()) or not whole.blocks or whole.problem.measure is not None
    return first_master_work(whole) > 0 and is_new


def run(task: Task) -> None:
    """Raise the bound to the deterministic optimum on a bad path."""
    whole, progress = task.shared.whole, task.progress
    if whole.problem.measure is not None:
        return _foresee_samples(task, whole.problem.measure)
    task.clock.handicap += foresight_work(whole)
    task.clock.end_slice()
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


def _foresee_samples(task: Task, measure: Measure) -> None:
    """A measure grows with each sample's cost, which is at least the LP relaxation's optimum on that sample."""
    with task.step("master", "foresight"):
        relaxation = _Relaxation(as_stated(task.shared.whole.problem), task.clock)
        costs = np.array([relaxation.at(sample)[0].minimum() for sample in measure.samples])
        if np.isfinite(costs).all():
            task.raise_bound(float(measure.probabilities.worst(costs) @ costs))
    task.record("foresight", len(costs))


def _state(problem: Problem, path: Floats, program: Program) -> Indices:
    """State the deterministic model on a path, without rules. Returns each column's index in the program."""
    columns, used = problem.columns, np.union1d(problem.rows.columns, problem.cost.columns)
    place = np.zeros(len(columns), dtype=np.intp)
    place[used] = program.add_columns(*columns.box.take(used), integer=columns.integer[used])
    add_certain(program, problem.rows.at(path), place)
    _set_costs(problem, path, program, place)
    return place


def _set_costs(problem: Problem, path: Floats, program: Program, place: Indices) -> None:
    cost = problem.cost.at(path)
    program.set_costs(cost.matrix(program.width, place).toarray()[0], float(cost.constant[0]))


def bad_path(problem: Problem, clock: Clock, settings: Settings) -> tuple[Floats, float]:
    """A path that is costly even when foreseen, and the LP relaxation's optimum on it or on the path before it."""
    uncertainty = problem.uncertainty
    if not settings.searches:
        return uncertainty.nominal, -math.inf
    width = np.maximum(uncertainty.upper - uncertainty.lower, tolerances.ROUNDING)
    corners = (uncertainty.maximiser(sign / width, uncertainty.nominal) for sign in (1.0, -1.0))
    relaxation = _Relaxation(problem, clock.allowing())
    starts = takewhile(lambda _: not relaxation.is_dear, (uncertainty.nominal, *corners))
    return max(map(relaxation.climb, starts), key=lambda end: end[1])


class _Relaxation:
    """The LP relaxation on one path after another. It restarts from its last basis unless the matrix changes."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock, self._seen = problem, clock, set[bytes]()
        self._coefficients = problem.rows.only(problem.rows.column != ONE).parameters
        self._stated: tuple[bytes, Program, Indices] | None = None

    @property
    def is_dear(self) -> bool:
        return self._clock.work > _MOST_CLIMBING_WORK

    def climb(self, start: Floats) -> tuple[Floats, float]:
        """Follow the gradient of the optimum through the set, while that optimum rises."""
        problem, uncertainty, path, best = self._problem, self._problem.uncertainty, start, (start, -math.inf)
        for _ in range(_MOST_STEPS):
            if path.tobytes() in self._seen:
                break
            self._seen.add(path.tobytes())
            program, place = self.at(path)
            if (value := program.minimum()) <= best[1]:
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
            if self.is_dear:
                return following, value
            path = following
        return best

    def at(self, path: Floats) -> tuple[Program, Indices]:
        problem, key = self._problem, path[self._coefficients].tobytes()
        if self._stated is None or self._stated[0] != key:
            place = _state(problem, path, program := Program(self._clock))
            program.set_integer(np.flatnonzero(program.integer), False)
            self._stated = key, program, place
            return program, place
        (_, program, place), rows = self._stated, problem.rows.at(path)
        program.set_sides(np.arange(len(rows)), rows.lower - rows.constant, rows.upper - rows.constant)
        _set_costs(problem, path, program, place)
        return program, place
