"""The tasks of a solve: the loop on the problem itself, and beside it the starts, the bounds and the provers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from robustdsl.clock import OutOfTimeError
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.solver import weights
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.bounds import branching, covers, foresight
from robustdsl.solver.bracket import Bracket
from robustdsl.solver.nccg import Nccg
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


# Of the everyday models, the box gives the first policy for the hour budget and for rostering, rounding
# the first for the network, and affine rules the first good one for the set-ups and the supply chain.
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
# Foresight alone closes the capacity row, so it does not wait. Where branching applies, it is far faster than the loop.
BOUNDS = [
    Source(foresight.applies, foresight.run, weights.LOOP),
    Source(foresight.applies_late, foresight.run, weights.LOOP, weights.is_bound_stuck),
    Source(covers.applies, covers.run, 3.0, rounding.is_ready),
    Source(branching.applies, branching.run, 96.0, branching.is_ready),
]


def optimise(whole: Decomposition, progress: Progress, hints: earlier.Earlier | None = None) -> Status:
    board, schedule = Board(whole, progress), Schedule(progress.clock, lambda: progress.closed)
    if hints is not None:
        _take(hints, board, schedule)
    _begin(whole, progress)
    starts = {source: _task(source, weights.of_start, board, schedule) for source in STARTS if source.applies(whole)}
    for source in (source for source in BOUNDS if source.applies(whole)):
        _task(source, weights.of_bound, board, schedule)
    for prover, is_visiting in ((Prover(Effort.BOUND), False), (Prover(Effort.EXACT), _is_visited(whole))):
        Task(board, schedule, partial(_prover_weight, prover, is_visiting), prover.run)
    ahead = [task for source, task in starts.items() if source.weight > weights.LOOP]
    setup = weights.setup(board, weights.LOOP) + weights.master_setup(whole)
    loop = board.loop = Task(board, schedule, partial(weights.of_loop, ahead), setup=setup)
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
    task = Task(board, schedule, partial(weights.of_start, weights.HINT), partial(earlier.run, hints))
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


def _task(source: Source, weigh: Callable[[float, Task], float], board: Board, schedule: Schedule) -> Task:
    def weight(task: Task) -> float:
        return weigh(source.weight, task) if source.is_ready(board) else 0.0

    return Task(board, schedule, weight, source.run, weights.setup(board, source.weight))


def _is_visited(whole: Decomposition) -> bool:
    """Whether the exact proofs go point by point."""
    has_integer_recourse = bool(whole.problem.columns.integer[~whole.first].any())
    return has_integer_recourse and all(block.product.is_finite for block in whole.blocks)


def _prover_weight(prover: Prover, is_visiting: bool, task: Task) -> float:
    return weights.of_prover(task, is_visiting) if prover.has_work(task) else 0.0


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
