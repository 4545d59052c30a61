"""Rules with a shorter memory. They have fewer coefficients, and tie fewer stages together."""

from robustdsl.linear.blocks import Decomposition
from robustdsl.solver.starts.variants import Variant, solve_in_turn
from robustdsl.solver.task import Board, Task


def applies(whole: Decomposition) -> bool:
    return bool(whole.problem.adaptive.any()) and whole.is_tied


def unties(whole: Decomposition) -> bool:
    """Whether the rules alone tie the stages, and the set does not."""
    return applies(whole) and not whole.problem.uncertainty.ties_stages


def shorten(task: Task) -> None:
    solve_in_turn(task, untying(task.board))


def lengthen(task: Task) -> None:
    solve_in_turn(task, _variants(task.board, *((2, 4) if unties(task.board.whole) else (0, 1, 2, 4))))


def untying(board: Board) -> list[Variant]:
    """A memory of 1, and before it of 0 if that still leaves stages tied."""
    if not board.whole.is_tied:
        return []
    return _variants(board, 0, 1) if board.with_memory(1).is_tied else _variants(board, 1)


def _variants(board: Board, *memories: int) -> list[Variant]:
    shorter = {memory: board.with_memory(memory) for memory in memories}
    return [Variant(f"memory={memory}", freed) for memory, freed in shorter.items() if freed is not board.whole]
