"""Solves an easier problem whose policies belong to the class asked for."""

import math
from collections.abc import Callable
from typing import NamedTuple

from robustdsl.arrays import Floats, Mask
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.bounds.foresight import bad_path
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.nccg import Nccg
from robustdsl.engines.ccg.provers import prove
from robustdsl.engines.ccg.task import Task
from robustdsl.engines.ccg.weights import first_master_work
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem


class Simplification(NamedTuple):
    """An easier problem, which is built only when its turn comes."""

    # Its name in the log, and in `Iteration.step`.
    label: str
    memory: int | None
    # Narrows the problem with that memory further, or enlarges its set. It gives None if that is not worth solving.
    restrict: Callable[[Decomposition], Problem | None] | None = None
    # Whether determined states keep their history.
    lets_follow: bool = True


def solve(simplification: Simplification, task: Task) -> None:
    """Run an outer loop on it, and then examine its best policy with free recourse, for a lower guarantee."""
    task.label, task.doing = simplification.label, "master"
    task.clock.check()
    decomposition = unrestricted = task.shared.with_memory(simplification.memory, simplification.lets_follow)
    if simplification.restrict is not None:
        if (problem := simplification.restrict(unrestricted)) is None:
            return
        decomposition = decompose(problem)
    task.clock.handicap += first_master_work(decomposition)
    task.clock.end_slice()
    bounds = LoopBounds(task, decomposition, unrestricted)
    Nccg(bounds, [_first_path(bounds)]).solve(bounds.progress.options.max_iterations)
    if bounds.cost - bounds.bound <= bounds.allowed_gap(bounds.cost) < math.inf:
        bounds.progress.solved[simplification.label] = bounds.cost
    if bounds.adopted is not None and task.claim(bounds.adopted):
        prove(bounds.adopted, ProofEffort.SEARCH, task, task.clock)
        task.propose(bounds.adopted)


def _first_path(bounds: LoopBounds) -> Floats:
    """The first scenario, as a point of the simplification's own set."""
    problem, shared = bounds.decomposition.problem, bounds.task.shared
    if problem.uncertainty is shared.whole.problem.uncertainty:
        return bounds.progress.paths[0]
    return bad_path(problem, bounds.task.clock, shared.settings)[0]


def recourse(decomposition: Decomposition) -> tuple[Mask, Mask]:
    """The free columns that a parameter reaches: the continuous ones, and the integers."""
    free, integer = decomposition.problem.free & ~decomposition.first, decomposition.problem.columns.integer
    return free & ~integer, free & integer
