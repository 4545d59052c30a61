"""Starts with rules of a shorter memory, which have fewer coefficients and tie fewer stages together."""

from robustdsl.engines.ccg.starts.simplification import Simplification, solve_in_turn
from robustdsl.engines.ccg.task import SharedState, Task


def applies(shared: SharedState) -> bool:
    return bool(shared.whole.problem.adaptive.any()) and shared.whole.is_tied


def unties(shared: SharedState) -> bool:
    """Whether the rules alone tie the stages, and the set does not."""
    return applies(shared) and not shared.whole.problem.uncertainty.ties_stages


def shorten(task: Task) -> None:
    solve_in_turn(task, untying(task.shared))


def lengthen(task: Task) -> None:
    solve_in_turn(task, _shorter_memories(task.shared, *((2, 4) if unties(task.shared) else (0, 1, 2, 4))))


def untying(shared: SharedState) -> list[Simplification]:
    """A memory of 1, and before it of 0 if that still leaves stages tied."""
    if not shared.whole.is_tied:
        return []
    return _shorter_memories(shared, 0, 1) if shared.with_memory(1).is_tied else _shorter_memories(shared, 1)


def _shorter_memories(shared: SharedState, *memories: int) -> list[Simplification]:
    shorter = {memory: shared.with_memory(memory) for memory in memories}
    return [
        Simplification(f"memory={memory}", unrestricted)
        for memory, unrestricted in shorter.items()
        if unrestricted is not shared.whole
    ]
