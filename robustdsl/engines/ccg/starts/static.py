"""Starts with recourse that is decided here and now: all of it, or the integers, which leaves convex recourse."""

from robustdsl.engines.ccg.starts.simplification import Simplification, by_memory, recourse, solve_in_turn
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_static


def applies(shared: SharedState) -> bool:
    return bool(shared.whole.blocks)


def run(task: Task) -> None:
    simplifications = [Simplification("static", task.shared.with_memory(0), _all_static)]
    if all(columns.any() for columns in recourse(task.shared.whole)):
        simplifications += by_memory(task.shared, "static integers", static_integers, 1, None)
    solve_in_turn(task, simplifications)


def static_integers(unrestricted: Decomposition) -> Problem:
    return with_static(unrestricted.problem, recourse(unrestricted)[1])


def _all_static(unrestricted: Decomposition) -> Problem:
    return with_static(unrestricted.problem, unrestricted.problem.free)
