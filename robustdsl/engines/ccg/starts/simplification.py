"""Solves easier problems whose policies belong to the class asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Mask
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.bounds.foresight import bad_path
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.nccg import Nccg
from robustdsl.engines.ccg.provers import prove
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.engines.ccg.weights import first_master_work, head_start
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE
from robustdsl.status import Status

# A simplification gives way to the next after this many iterations, or this many head starts of work (see `weights`),
# without a better policy. The last one runs to its end.
_IDLE_ITERATIONS, _IDLE_HEAD_STARTS = 4, 3
# The most terms that new rules may add to the rows. More would exhaust the memory before their master was solved.
_MOST_TERMS = 1_000_000


class Simplification(NamedTuple):
    """An easier problem, which is built only when its turn comes."""

    # Its name in the log, and in `Iteration.step`.
    label: str
    # The problem with the same memory, on the user's set and with all recourse free.
    unrestricted: Decomposition
    # Turns that into the easier problem, or gives None to skip it. Without it, `unrestricted` itself is solved.
    restrict: Callable[[Decomposition], Problem | None] | None = None


def by_memory(
    shared: SharedState, label: str, restrict: Callable[[Decomposition], Problem | None], *memories: int | None
) -> Iterator[Simplification]:
    """The same restriction for ever longer memories, as far as they differ."""
    for memory in memories:
        unrestricted = shared.with_memory(memory)
        yield Simplification(
            label if unrestricted is shared.whole else f"{label}, memory={memory}", unrestricted, restrict
        )
        if unrestricted is shared.whole:
            return


def solve_in_turn(task: Task, simplifications: list[Simplification]) -> None:
    """Run an outer loop on each, and then examine its best policy with free recourse, for a lower guarantee."""
    for simplification in simplifications:
        task.label, task.doing = simplification.label, "master"
        task.clock.check()
        decomposition = simplification.unrestricted
        if simplification.restrict is not None:
            if (problem := simplification.restrict(simplification.unrestricted)) is None:
                continue
            decomposition = decompose(problem)
        task.clock.handicap += first_master_work(decomposition)
        task.clock.end_slice()
        is_last = simplification is simplifications[-1]
        most_idle = math.inf if is_last else _IDLE_HEAD_STARTS * head_start(task.shared.whole)
        bounds = LoopBounds(task, decomposition, simplification.unrestricted, most_idle)
        with suppress(NumericalTroubleError):
            _solve(bounds, is_last)
        if bounds.adopted is not None and task.claim(bounds.adopted):
            prove(bounds.adopted, ProofEffort.SEARCH, task, task.clock)
            task.propose(bounds.adopted)


def _solve(bounds: LoopBounds, is_last: bool) -> None:
    loop, most = Nccg(bounds, [_first_path(bounds)]), bounds.progress.options.max_iterations
    gain = None
    while (is_last or gain != bounds.last_gain) and loop.iterations < most:
        gain = bounds.last_gain
        if loop.solve(min(loop.iterations + _IDLE_ITERATIONS, most)) is not Status.ITERATION_LIMIT:
            return


def _first_path(bounds: LoopBounds) -> Floats:
    """The first scenario, as a point of the simplification's own set."""
    problem, path = bounds.decomposition.problem, bounds.progress.paths[0]
    if problem.uncertainty is bounds.task.shared.whole.problem.uncertainty:
        return path
    if added := len(problem.uncertainty) - len(path):
        return problem.uncertainty.with_indicators(np.pad(path, (0, added)))
    return bad_path(problem, bounds.task.clock, bounds.task.shared.settings)[0]


def visible_parameters(unrestricted: Decomposition, wanted: Mask) -> dict[int, list[int]] | None:
    """The parameters that a rule for each wanted column may use: those of its cell. None if they are too many.

    A column that a parameter multiplies gets no rule, as the product would be quadratic.
    """
    problem, cells = unrestricted.problem, [cell for block in unrestricted.blocks for cell in block.cells]
    wanted = wanted & ~multiplied(problem)
    entries = np.bincount(problem.rows.column + 1, minlength=len(wanted) + 1)[1:] + 1
    if sum(int((entries * wanted)[cell.columns].sum()) * len(cell.parameters) for cell in cells) > _MOST_TERMS:
        return None
    seen = {j: cell.parameters.tolist() for cell in cells for j in cell.columns[wanted[cell.columns]].tolist()}
    return dict(sorted(seen.items()))


def multiplied(problem: Problem) -> Mask:
    """The columns that have an uncertain coefficient."""
    columns = [part.column[part.parameter != ONE] for part in (problem.rows, problem.cost)]
    return np.isin(np.arange(len(problem.columns)), np.concatenate(columns))


def recourse(decomposition: Decomposition) -> tuple[Mask, Mask]:
    """The free columns that a parameter reaches: the continuous ones, and the integers."""
    free, integer = decomposition.problem.free & ~decomposition.first, decomposition.problem.columns.integer
    return free & ~integer, free & integer
