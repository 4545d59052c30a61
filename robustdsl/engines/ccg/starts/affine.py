"""A start with affine rules for the continuous recourse too. With static integers, one master then solves it."""

from robustdsl.engines.ccg.starts.simplification import (
    by_memory,
    multiplied,
    recourse,
    solve_in_turn,
    visible_parameters,
)
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_form, with_static
from robustdsl.linear.rules import RuleForm


def applies(shared: SharedState) -> bool:
    return bool(shared.whole.blocks)


def with_static_integers(task: Task) -> None:
    continuous, integer = recourse(task.shared.whole)
    label = ", ".join(["affine"] * continuous.any().item() + ["static integers"] * integer.any().item())
    if label:
        solve_in_turn(task, list(by_memory(task.shared, label, without_recourse, 1, None)))


def with_free_integers(task: Task) -> None:
    if all(columns.any() for columns in recourse(task.shared.whole)):
        solve_in_turn(task, list(by_memory(task.shared, "affine", _affine, 1, None)))


def _affine(unrestricted: Decomposition) -> Problem | None:
    continuous, _ = recourse(unrestricted)
    if (seen := visible_parameters(unrestricted, continuous)) is None:
        return None
    return with_form(with_static(unrestricted.problem, continuous & multiplied(unrestricted.problem)), RuleForm(seen))


def without_recourse(unrestricted: Decomposition) -> Problem | None:
    """With affine continuous recourse and static integers. None if the rules would be too large."""
    problem = _affine(unrestricted)
    return None if problem is None else with_static(problem, problem.free)
