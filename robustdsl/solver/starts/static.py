"""Recourse that is decided here and now: all of it, or the integers, which leaves a convex problem."""

from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_static
from robustdsl.solver.starts.variants import Variant, by_memory, recourse, solve_in_turn
from robustdsl.solver.task import Task


def applies(whole: Decomposition) -> bool:
    return bool(whole.blocks)


def run(task: Task) -> None:
    variants = [Variant("static", task.board.with_memory(0), _all_static)]
    if all(columns.any() for columns in recourse(task.board.whole)):
        variants += by_memory(task.board, "static integers", static_integers, 1, None)
    solve_in_turn(task, variants)


def static_integers(freed: Decomposition) -> Problem:
    return with_static(freed.problem, recourse(freed)[1])


def _all_static(freed: Decomposition) -> Problem:
    return with_static(freed.problem, freed.problem.free)
