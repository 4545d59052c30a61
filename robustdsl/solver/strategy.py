"""The tasks of a solve, and the weight with which each competes for time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from robustdsl.clock import OutOfTimeError
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.bounds import branching, foresight
from robustdsl.solver.bracket import Bracket
from robustdsl.solver.nccg import Nccg
from robustdsl.solver.parallel import local_cores
from robustdsl.solver.progress import Progress
from robustdsl.solver.provers import Prover, prove
from robustdsl.solver.schedule import Schedule
from robustdsl.solver.starts import affine, box, earlier, memory, piecewise, rounding, static
from robustdsl.solver.status import Status
from robustdsl.solver.task import Board, Task
from robustdsl.solver.unbounded import has_improving_direction


class Source(NamedTuple):
    applies: Callable[[Decomposition], bool]
    run: Callable[[Task], None]
    weight: float
    is_ready: Callable[[Board], bool] = lambda _: True


STARTS = [
    Source(memory.unties, memory.shorten, 4.0),
    Source(box.applies, box.run, 1.5),
    Source(rounding.applies, rounding.run, 1.5, rounding.is_ready),
    Source(affine.applies, affine.with_static_integers, 1.5),
    Source(memory.applies, memory.lengthen, 0.5),
    Source(static.applies, static.run, 0.3),
    Source(affine.applies, affine.with_free_integers, 0.15),
    Source(piecewise.applies, piecewise.run, 0.15),
]
BOUNDS = [
    Source(foresight.applies, foresight.run, 1.5),
    Source(branching.applies, branching.run, 48.0, branching.is_ready),
]
_LOOP_WEIGHT, _PROVER_WEIGHT, _HINT_WEIGHT = 3.0, 1.5, 6.0
# The tasks that gave the best policy and the best bound count so many times.
_LEADING = 2.0
# Any other start counts for less, in proportion, once the gap is below this, and rests at a quarter of it.
_SMALL_GAP = 0.02
# A start counts for half after so much work without a better policy.
_FRUITLESS_WORK = 8.0
# The work for which the loop has the opening almost to itself, as most small models need no more.
_HEAD_START = 1.5
# After that, and until there is a policy, the loop and the bounds count for this share.
_WITHOUT_POLICY = 0.3
# The work of stating a master, for each term of the rows and rules.
_SETUP_PER_TERM = 2e-6


def optimise(whole: Decomposition, progress: Progress, hints: earlier.Earlier | None = None) -> Status:
    board, schedule = Board(whole, progress), Schedule(progress.clock, local_cores(), lambda: progress.closed)
    if hints is not None:
        _take(hints, board, schedule)
    _begin(whole, progress)
    setup = _SETUP_PER_TERM * len(whole.problem.rows.row)
    for sources, weigh in ((STARTS, _start_weight), (BOUNDS, _bound_weight)):
        for source in (source for source in sources if source.applies(whole)):
            delay = _HEAD_START * source.weight / _LOOP_WEIGHT * (source.weight < _LOOP_WEIGHT)
            board.tasks.append(Task(board, schedule, partial(weigh, source), source.run, setup + delay))
    for prover in (Prover(Effort.BOUND), Prover(Effort.EXACT)):
        board.tasks.append(Task(board, schedule, partial(_prover_weight, prover), prover.run))
    loop = board.loop = Task(board, schedule, _loop_weight, setup=setup + _rule_setup(whole))
    board.tasks.append(loop)
    progress.display.step = board.present_steps
    try:
        return schedule.run(loop.clock, partial(_solve_whole, loop))
    except OutOfTimeError:
        if progress.closed:
            return Status.OPTIMAL
        raise
    finally:
        board.finish()


def _take(hints: earlier.Earlier, board: Board, schedule: Schedule) -> None:
    board.scenarios += hints.scenarios
    task = Task(board, schedule, partial(_weight, _HINT_WEIGHT), partial(earlier.run, hints))
    board.tasks.append(task)
    if hints.proved is not None:
        task.raise_bound(hints.proved.bound)
        if hints.proved.incumbent is not None:
            board.progress.offer(hints.proved.incumbent)


def _begin(whole: Decomposition, progress: Progress) -> None:
    progress.display.begin("first scenario")
    path, bound = whole.problem.uncertainty.nominal, -math.inf
    if whole.blocks:
        path, bound = foresight.bad_path(whole.problem, progress.clock)
    progress.paths.append(path)
    progress.raise_bound(bound if bound < math.inf else -math.inf)


def _rule_setup(whole: Decomposition) -> float:
    """Each coefficient of a rule stands in every row of its Var."""
    rules = whole.problem.rules
    return 50 * _SETUP_PER_TERM * len(rules.row)


def _weight(base: float, task: Task) -> float:
    return base * _LEADING ** list(task.board.leaders.values()).count(task)


def _start_weight(source: Source, task: Task) -> float:
    gap, urgency = task.progress.open_gap, 1.0
    if task not in task.board.leaders.values() and source.weight < _LOOP_WEIGHT:
        urgency = min(gap / _SMALL_GAP, 1.0) if gap > _SMALL_GAP / 4 else 0.0
    fatigue = 1 + task.fruitless_work / _FRUITLESS_WORK
    return _weight(source.weight, task) * urgency / fatigue * source.is_ready(task.board)


def _bound_weight(source: Source, task: Task) -> float:
    has_policy = task.progress.incumbent is not None
    return (_weight(source.weight, task) if has_policy else _WITHOUT_POLICY * source.weight) * source.is_ready(
        task.board
    )


def _loop_weight(task: Task) -> float:
    if task.progress.incumbent is None:
        return _LOOP_WEIGHT * (1.0 if task.clock.work < _HEAD_START else _WITHOUT_POLICY)
    return _weight(_LOOP_WEIGHT, task)


def _prover_weight(prover: Prover, task: Task) -> float:
    return _weight(_PROVER_WEIGHT, task) if prover.has_work(task) else 0.0


def _solve_whole(task: Task) -> Status:
    loop = Nccg(Bracket(task, task.board.whole), task.progress.paths[:1])
    try:
        return _iterate(loop, task)
    finally:
        task.progress.master_scenarios = loop.master.master.paths()


def _iterate(loop: Nccg, task: Task) -> Status:
    whole, progress, most = task.board.whole, task.progress, task.progress.options.max_iterations
    status = loop.run(most)
    if status is Status.UNBOUNDED:
        if has_improving_direction(whole.problem, lambda problem: _aside(problem, task)[1].cost):
            status, aside = _aside(whole.problem.without_cost(), task)
            progress.paths = aside.paths
            return Status.UNBOUNDED if status is Status.OPTIMAL else status
        status = loop.run(most)
    if status in (Status.ITERATION_LIMIT, Status.STALLED):
        for prospect in task.board.prospects[:1]:
            if not prospect.is_bounded and task.claim(prospect):
                prove(prospect, Effort.BOUND, task, task.clock)
    return Status.OPTIMAL if progress.closed else status


def _aside(problem: Problem, task: Task) -> tuple[Status, Progress]:
    options = replace(task.progress.options, rel_gap=Options.rel_gap, abs_gap=Options.abs_gap)
    progress = Progress(options, 1.0, task.clock)
    return optimise(decompose(problem), progress), progress
