"""Explains infeasibility: a few conflicting rows, their scenarios, and whether the rules are to blame."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Master
from robustdsl.engines.ccg.nccg import Nccg
from robustdsl.engines.ccg.progress import Progress
from robustdsl.engines.ccg.task import Task, run_alone
from robustdsl.engines.conflicts import hints, keeping, smallest
from robustdsl.engines.tree import branches, tree_program
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import decompose
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE
from robustdsl.named import Named
from robustdsl.options import Options
from robustdsl.programs.program import Program
from robustdsl.settings import Settings

# The least `Clock.effort` for narrowing down the rows. After a longer solve, it gets as much as that took.
_LEAST_EFFORT = 20.0
# The most paths in the scenario tree that tests whether the rules are to blame, so that its MILP stays solvable.
_MOST_TREE_PATHS = 512
_GIVING_UP = (OutOfTimeError, NumericalTroubleError)


def diagnose(problem: Problem, paths: list[Floats], options: Options, clock: Clock) -> Diagnosis:
    """`paths` are the scenarios of the infeasible master. When time runs out, the answer is larger, not wrong."""
    problem, effort = problem.without_cost(), max(_LEAST_EFFORT, clock.effort)

    brief = clock.within(effort)
    names = smallest(
        list(dict.fromkeys(problem.row_names)), lambda kept: _fails(keeping(problem, kept), paths, True, brief)
    )
    brief = clock.within(effort / 2)
    culprits = keeping(problem, names)
    paths = _infeasible_paths(culprits, paths, options, brief)
    paths = smallest(paths, lambda kept: bool(kept) and _fails(culprits, kept, False, brief))
    scenarios = [Named(problem.uncertainty.realisation(path)) for path in paths if len(path)]
    return Diagnosis(names, scenarios, _blame(problem, paths, clock.within(effort / 2)), hints(keeping(problem, names)))


def _fails(problem: Problem, paths: list[Floats], dualize: bool, clock: Clock) -> bool:
    master = Master(decompose(problem, dualize), Program(clock), Settings())
    master.add_paths(paths)
    return master.program.is_infeasible()


def _infeasible_paths(problem: Problem, paths: list[Floats], options: Options, clock: Clock) -> list[Floats]:
    """Scenarios that make these rows infeasible. Dualized rows name none, so this solves with scenarios alone."""
    whole, masters = decompose(problem, dualize=False), []

    def solve(task: Task) -> None:
        loop = Nccg(LoopBounds(task, whole), paths)
        masters.append(loop.master.master)
        loop.solve(options.max_iterations)

    with suppress(*_GIVING_UP):
        run_alone(whole, Progress(replace(options, executor=None), 1.0, clock), clock, solve)
    return masters[0].paths() if masters else paths


def _blame(problem: Problem, paths: list[Floats], clock: Clock) -> bool | None:
    """True if a policy without rules is feasible, False if no policy is, and None if that is not known."""
    if not problem.ruled.any():
        return False

    def tree_fails(points: list[Floats]) -> bool:
        tree_program(problem, points, program := Program(clock))
        return program.is_infeasible()

    try:
        if tree_fails(paths):
            return False
        corners = _corners(problem)
        if corners is None:
            grown = paths + [branch for path in paths for branch in branches(problem, path, clock)]
            return False if tree_fails(grown[:_MOST_TREE_PATHS]) else None
        return False if tree_fails(paths + corners) else True if _corners_suffice(problem) else None
    except _GIVING_UP:
        return None


def _corners(problem: Problem) -> list[Floats] | None:
    uncertainty = problem.uncertainty
    whole = uncertainty.product(np.arange(len(uncertainty)))
    pieces = whole.pieces(_MOST_TREE_PATHS)
    return (
        None if pieces is None else list(np.vstack([piece.points for piece in pieces])[:, np.argsort(whole.parameters)])
    )


def _corners_suffice(problem: Problem) -> bool:
    """Whether decisions on the tree of vertices extend to the whole set: directly, or by convex combination."""
    uncertainty, staged = problem.uncertainty, problem.columns.stage > 0
    if uncertainty.discrete.all():
        return True
    rows = problem.rows
    convex = (
        not rows.on(staged & problem.columns.integer).any() and not (rows.on(staged) & (rows.parameter != ONE)).any()
    )
    return convex and not uncertainty.ties_stages
