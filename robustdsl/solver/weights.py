"""How the tasks of a solve compete for time. Each gets its share of the weights."""

import math

from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.rows import ONE
from robustdsl.solver.task import Board, Task

LOOP, PROVER, HINT = 3.0, 1.5, 6.0
# The task that gave the best policy counts so many times, as do those that gave its proof and the best bound.
_LEADING = 2.0
# Any other start counts for less, in proportion, once the gap is below this, and rests at a quarter of it. Otherwise
# starts would double the memory of the common-wind benchmark, and gain nothing.
_SMALL_GAP = 0.02
# The work for which the loop has the time almost to itself: enough for the two-stage microgrids, and more for each
# so many terms or cells, as the ten-day benchmark and hydro with 520 stages need no light start either.
_HEAD_START, _TERMS_PER_HEAD_START, _CELLS_PER_HEAD_START = 1.5, 10_000, 50
# After that, and until there is a policy, the loop and the bounds count for this share, as in the hour-budget row.
_WITHOUT_POLICY = 0.3
# Once starts rest, a bound may be all that is missing, as for hydro, and counts so many times.
_NEARLY_CLOSED = 8.0
# The prover of the best policy counts so many times more while proofs could close most of the gap, as on rostering.
_MOSTLY_UNPROVED = 4.0
# A start counts for half after so many head starts without a better policy.
_FATIGUE = 5.0
# The loop's share while a start that outweighs it still finds policies, as with six farms and the whole history.
_STANDING_BACK = 0.1
# The work of stating a master, for each term of the rows; and of its first LP, for each term that is dualized.
_SETUP_PER_TERM, _SETUP_PER_RULED_TERM = 2e-6, 4e-5


def head_start(board: Board) -> float:
    terms, cells = len(board.whole.problem.rows.row), sum(len(block.cells) for block in board.whole.blocks)
    return _HEAD_START * max(terms / _TERMS_PER_HEAD_START, cells / _CELLS_PER_HEAD_START, 1.0)


def setup(board: Board, base: float) -> float:
    """The work that a task owes before it begins, so that a lighter one waits out the loop's head start."""
    waiting = head_start(board) * base / LOOP if base < LOOP else 0.0
    return _SETUP_PER_TERM * len(board.whole.problem.rows.row) + waiting


def master_setup(decomposition: Decomposition) -> float:
    """What a task owes for a master with these rules, so that the largest ones come last, if at all."""
    return _SETUP_PER_RULED_TERM * int((decomposition.robust_rows.parameter != ONE).sum())


def plain(base: float, task: Task) -> float:
    return base * _LEADING ** list(task.board.leaders.values()).count(task)


def of_start(base: float, task: Task) -> float:
    gap, urgency = task.progress.open_gap, 1.0
    if task not in task.board.leaders.values() and base < LOOP:
        urgency = min(gap / _SMALL_GAP, 1.0) if gap > _SMALL_GAP / 4 else 0.0
    return plain(base, task) * urgency / (1 + _fatigue(task))


def of_bound(base: float, task: Task) -> float:
    if task.progress.incumbent is None:
        return _WITHOUT_POLICY * base
    return plain(base, task) * (_NEARLY_CLOSED if task.progress.open_gap < _SMALL_GAP / 4 else 1.0)


def of_prover(task: Task, is_visiting: bool) -> float:
    """A visit to every point gains little until it ends, so it need not have proved the best policy to be wanted."""
    progress, estimate = task.progress, min((one.estimate for one in task.board.prospects), default=math.inf)
    is_able = is_visiting or task.board.leaders.get("proof") is task
    is_wanted = is_able and progress.cost - estimate > estimate - progress.bound
    return plain(PROVER, task) * (_MOSTLY_UNPROVED if is_wanted else 1.0)


def is_bound_stuck(board: Board) -> bool:
    """Whether the starts rest or there is no bound, and the loop has not raised it for a head start."""
    is_wanted = board.progress.open_gap < _SMALL_GAP / 4 or board.progress.bound == -math.inf
    return is_wanted and board.loop.stagnant_work > head_start(board)


def of_loop(ahead: list[Task], task: Task) -> float:
    """`ahead` holds the starts that outweigh it."""
    share = min((max(_fatigue(start), _STANDING_BACK) for start in ahead if not start.clock.has_ended), default=1.0)
    if task.progress.incumbent is None:
        return LOOP * min(share, 1.0 if task.clock.work < head_start(task.board) else _WITHOUT_POLICY)
    return plain(LOOP, task) * min(share, 1.0)


def _fatigue(task: Task) -> float:
    return task.fruitless_work / (_FATIGUE * head_start(task.board))
