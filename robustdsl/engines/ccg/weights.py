"""The weights by which the tasks of a solve share the cores. `engines.schedule` asks for them at each switch.

A task's base weight is scaled by how the solve stands. A *handicap* is effort that a task counts as having had before
it begins, so that it goes later. Weights affect only the speed, and never what is proved.

A task has a *merit* for each of three things: it found the incumbent, it proved another task's candidate to be the
incumbent, or it gave the best bound. `SharedState.leaders` records those. A start that *leads* is something else: it
begins at once, without waiting for the main loop's head start.
"""

import math

from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.rows import ONE

# Base weights. Those of the starts and the other bounds are in `strategy`.
MAIN_LOOP, PROVER, WARM_START = 3.0, 1.5, 6.0
# Weight multiplier for each of a task's merits.
_MERIT_FACTOR = 2.0
# Below this relative gap, a start's weight shrinks in proportion, unless the start leads or has a merit. Below a
# quarter of it, the start *rests*, with weight zero: it would take much memory, and could gain little.
_SMALL_GAP = 0.02
# The *head start* is the work for which the main loop runs almost alone, since a small model needs nothing else. It is
# the first number, scaled up for a model with more terms in its rows than the second, or more cells than the third.
_HEAD_START, _TERMS_PER_HEAD_START, _CELLS_PER_HEAD_START = 1.5, 10_000, 50
# Multiplier for the bounds while there is no policy, and after its head start for the main loop too.
_WITHOUT_POLICY = 0.3
# Multiplier for the bounds once the starts rest, as a bound may then be all that is missing.
_NEARLY_CLOSED = 8.0
# Multiplier for a prover while proofs alone could close more than half of the gap.
_MOSTLY_UNPROVED = 4.0
# A start's weight is halved once it has done this many head starts of work without finding a better policy.
_PATIENCE = 5.0
# The least multiplier for the main loop while a leading start still finds better policies.
_LEAST_MAIN_LOOP_FACTOR = 0.1
# The work of stating a master, per term of the rows; and of its first LP, per term that is dualized.
_SETUP_PER_TERM, _SETUP_PER_DUALIZED_TERM = 2e-6, 4e-5
# A weight so small that every other task goes first.
_LAST = 1e-9


def head_start(whole: Decomposition) -> float:
    terms, cells = len(whole.problem.rows.row), sum(len(block.cells) for block in whole.blocks)
    return _HEAD_START * max(terms / _TERMS_PER_HEAD_START, cells / _CELLS_PER_HEAD_START, 1.0)


def setup_work(whole: Decomposition) -> float:
    """The handicap of every task that states a master."""
    return _SETUP_PER_TERM * len(whole.problem.rows.row)


def waiting_work(whole: Decomposition, base: float) -> float:
    """The handicap with which a start of this weight first runs when the main loop has had its head start."""
    return head_start(whole) * base / MAIN_LOOP


def first_master_work(decomposition: Decomposition) -> float:
    """The handicap for a master with these rules, so that the largest ones come last, if at all."""
    return _SETUP_PER_DUALIZED_TERM * int((decomposition.robust_rows.parameter != ONE).sum())


def of_main_loop(leading_starts: list[Task], task: Task) -> float:
    """The main loop gives way to leading starts that still gain, and to all starts while there is no policy."""
    if task.shared.settings.main_loop_last:
        return _LAST
    running = (start for start in leading_starts if not start.clock.has_ended)
    share = min((max(_staleness(start), _LEAST_MAIN_LOOP_FACTOR) for start in running), default=1.0)
    if task.progress.incumbent is None:
        return MAIN_LOOP * min(share, 1.0 if task.clock.work < head_start(task.shared.whole) else _WITHOUT_POLICY)
    return _with_merits(MAIN_LOOP, task) * min(share, 1.0)


def of_start(base: float, leads: bool, task: Task) -> float:
    """A start's weight falls as the gap closes, and as it works without finding a better policy."""
    gap, urgency = task.progress.open_gap, 1.0
    if not (leads or task in task.shared.leaders.values() or task.shared.settings.main_loop_last):
        urgency = min(gap / _SMALL_GAP, 1.0) if gap > _SMALL_GAP / 4 else 0.0
    return _with_merits(base, task) * urgency / (1 + _staleness(task))


def of_bound(base: float, task: Task) -> float:
    """A source of bounds gets little while there is no policy, and much once the gap is nearly closed."""
    if task.progress.incumbent is None:
        return _WITHOUT_POLICY * base
    return _with_merits(base, task) * (_NEARLY_CLOSED if task.progress.open_gap < _SMALL_GAP / 4 else 1.0)


def of_prover(task: Task, is_visiting: bool) -> float:
    """A prover gets more if proofs could close most of the gap, and it proved the incumbent or `is_visiting`.

    `is_visiting` says that its proofs must visit every point of a finite set. Such a proof gains little until it ends,
    so it cannot be judged by its results so far.
    """
    progress, estimate = task.progress, min((one.estimate for one in task.shared.queue), default=math.inf)
    is_promising = is_visiting or task.shared.leaders.get("proof") is task
    # No proof can bring the guarantee below `estimate`, the least cost attained by a queued candidate.
    is_wanted = is_promising and progress.cost - estimate > estimate - progress.bound
    return _with_merits(PROVER, task) * (_MOSTLY_UNPROVED if is_wanted else 1.0)


def is_bound_stuck(shared: SharedState) -> bool:
    """Whether the starts rest or there is no bound, and the main loop has not raised the bound for a head start."""
    is_wanted = shared.progress.open_gap < _SMALL_GAP / 4 or shared.progress.bound == -math.inf
    is_stuck = is_wanted and shared.main_loop.stagnant_work > head_start(shared.whole)
    return is_stuck or shared.settings.main_loop_last


def _with_merits(base: float, task: Task) -> float:
    return base * _MERIT_FACTOR ** list(task.shared.leaders.values()).count(task)


def _staleness(task: Task) -> float:
    """The work since the task last improved the incumbent, in units of `_PATIENCE` head starts."""
    return task.fruitless_work / (_PATIENCE * head_start(task.shared.whole))
