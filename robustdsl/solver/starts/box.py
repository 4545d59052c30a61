"""The bounding box in place of the set. It is larger, but ties no parameters together."""

from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.restriction import on_box
from robustdsl.solver.starts.variants import by_memory, solve_in_turn
from robustdsl.solver.task import Task


def applies(whole: Decomposition) -> bool:
    factors = (factor for block in whole.blocks for factor in block.product.factors)
    return any(len(factor.parameters) > 1 and not factor.steps and not factor.lists for factor in factors)


def run(task: Task) -> None:
    solve_in_turn(task, list(by_memory(task.board, "box", lambda freed: on_box(freed.problem), 1, None)))
