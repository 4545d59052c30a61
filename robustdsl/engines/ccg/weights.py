"""The weights by which the tasks of a solve share the cores. `engines.schedule` asks for them at each switch.

A task has a *merit* for each of three things: it found the incumbent, it proved another task's candidate to be the
incumbent, or it gave the best bound. A *handicap* is effort that a task counts as having had before it begins, so that
it goes later. Weights affect only the speed, and never what is proved.
"""

import math
from collections.abc import Sequence

from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.rows import ONE

# Base weights: of the main loop, each ladder of starts and the covers; and of the provers and the other bounds.
LOOP, HELPER = 6.0, 3.0
# Weight multiplier for each of a task's merits.
_MERIT_FACTOR = 2.0
# The work for which the main loop runs alone, since a small model needs nothing else.
_HEAD_START = 1.5
# Below this relative gap, a start without merit has little to gain, and its weight shrinks in proportion.
_SMALL_GAP = 0.02
# The work of a master's first LP, per term that is dualized; and how many times that a MILP's root takes.
_WORK_PER_DUALIZED_TERM, _ROOT_FACTOR = 4e-5, 5.0
# The handicap of foresight for each row: about four times the work of a deterministic MILP's root.
_FORESIGHT_WORK_PER_ROW = 2e-3
# A weight so small that every other task goes first.
_LAST = 1e-9


def first_master_work(decomposition: Decomposition) -> float:
    """The handicap for a master with these rules, so that the largest ones come last, if at all.

    One with integers waits longer, as HiGHS cannot be paused in the root of a MILP.
    """
    terms = int((decomposition.robust_rows.parameter != ONE).sum())
    return _WORK_PER_DUALIZED_TERM * terms * (_ROOT_FACTOR if decomposition.problem.columns.integer.any() else 1.0)


def foresight_work(decomposition: Decomposition) -> float:
    """The handicap for the deterministic MILP, which leaves the bound to the first master unless that comes late."""
    rows = len(decomposition.problem.rows) * bool(decomposition.problem.columns.integer.any())
    return max(_FORESIGHT_WORK_PER_ROW * rows - first_master_work(decomposition), 0.0)


def has_had_head_start(shared: SharedState) -> bool:
    clock = shared.main_loop.clock
    return shared.settings.main_loop_last or max(clock.work, clock.effort / 2) + clock.handicap > _HEAD_START


def of_main_loop(task: Task) -> float:
    """Its only merit is the bound. A second would leave the starts too little to keep pace with a simpler option."""
    if task.shared.settings.main_loop_last:
        return _LAST
    return LOOP * (_MERIT_FACTOR if task.shared.leaders.get("bound") is task else 1.0)


def of_start(ladders: Sequence[Sequence[Task]], task: Task) -> float:
    if not has_had_head_start(task.shared):
        return 0.0
    is_urgent = task in task.shared.leaders.values() or task.shared.settings.main_loop_last
    urgency = 1.0 if is_urgent else min(task.progress.open_gap / _SMALL_GAP, 1.0)
    return with_merits(LOOP * _share(ladders, task), task) * urgency


def of_given_start(ladders: Sequence[Sequence[Task]], task: Task) -> float:
    """The user's `start=` begins at once, ahead of the main loop."""
    return LOOP * _MERIT_FACTOR**2 * _share(ladders, task)


def _share(ladders: Sequence[Sequence[Task]], task: Task) -> float:
    """Each start takes as much of its ladders' weight as it has use for, and leaves the rest to the dearer ones."""
    share = 0.0
    for ladder in (ladder for ladder in ladders if task in ladder):
        left = math.prod(1 - _promise(cheaper) * _freshness(cheaper) for cheaper in ladder[: ladder.index(task)])
        share += left * _promise(task) * _freshness(task)
    return share


def with_merits(base: float, task: Task) -> float:
    return base * _MERIT_FACTOR ** list(task.shared.leaders.values()).count(task)


def _promise(task: Task) -> float:
    """The share of the gap that a start could still close, as its own bound shows. It is never quite zero."""
    progress = task.progress
    if task.clock.has_ended or not 0 < (gap := progress.cost - progress.bound) < math.inf:
        return float(not task.clock.has_ended)
    return min(max(progress.cost - task.own_bound, progress.allowed_gap(progress.cost)) / gap, 1.0)


def _freshness(task: Task) -> float:
    """The share of a start's work that went into its first candidate, or led to a better policy."""
    return 1 - task.fruitless_work / (task.clock.work + task.shared.setup_work + _HEAD_START)
