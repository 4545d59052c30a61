"""A start on the set's enclosing box. That is larger than the set, but ties no parameters together."""

from robustdsl.engines.ccg.starts.simplification import by_memory, solve_in_turn
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.restriction import on_box


def applies(shared: SharedState) -> bool:
    factors = (factor for block in shared.whole.blocks for factor in block.product.factors)
    return any(len(factor.parameters) > 1 and not factor.steps and not factor.lists for factor in factors)


def run(task: Task) -> None:
    solve_in_turn(task, list(by_memory(task.shared, "box", lambda unrestricted: on_box(unrestricted.problem), 1, None)))
