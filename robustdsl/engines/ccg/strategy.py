"""Sets up the tasks of a solve: the main loop on the user's problem, and the starts, bounds and provers beside it.

No one method is best on all models, so several share the cores. `weights` says how much each gets, and
`engines.schedule` switches between them. The solve ends when the main loop does, or when the best guarantee and the
best bound of all tasks meet.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from robustdsl.clock import OutOfTimeError
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg import weights
from robustdsl.engines.ccg.bounds import branching, covers, foresight
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.nccg import Nccg
from robustdsl.engines.ccg.progress import Progress
from robustdsl.engines.ccg.provers import Prover, prove
from robustdsl.engines.ccg.starts import affine, box, memory, piecewise, rounding, static, warm
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.engines.ccg.unbounded import has_improving_direction
from robustdsl.engines.schedule import Schedule
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.status import Status


class Source(NamedTuple):
    """A source of policies or of bounds, which runs as a task beside the main loop."""

    applies: Callable[[SharedState], bool]
    run: Callable[[Task], None]
    # Its base weight: its share of the cores, relative to `weights.MAIN_LOOP`.
    weight: float
    # Until this holds, the task waits.
    is_ready: Callable[[SharedState], bool] = lambda _: True
    # A leading start begins at once, and the main loop gets less time for as long as that finds better policies.
    leads: bool = False


# The keys are the names that `Settings.starts` and `Settings.bounds` select by.
STARTS = {
    # A memory of 1, where longer rules are all that ties the stages into one block.
    "untying memory": Source(memory.unties, memory.shorten, 4.0, leads=True),
    "box": Source(box.applies, box.run, 1.5),
    "rounding": Source(rounding.applies, rounding.run, 1.5, rounding.is_ready),
    "affine, static integers": Source(affine.applies, affine.with_static_integers, 1.5),
    "short memories": Source(memory.applies, memory.lengthen, 0.5),
    "static": Source(static.applies, static.run, 0.3),
    "affine": Source(affine.applies, affine.with_free_integers, 0.15),
    "piecewise": Source(piecewise.applies, piecewise.run, 0.15),
}
BOUNDS = {
    "foresight": Source(foresight.applies, foresight.run, weights.MAIN_LOOP),
    "late foresight": Source(foresight.applies_late, foresight.run, weights.MAIN_LOOP, weights.is_bound_stuck),
    # Like rounding, covers wait until the main loop's masters have turned out to be slow.
    "covers": Source(covers.applies, covers.run, weights.MAIN_LOOP, rounding.is_ready),
    # Where it applies, it is far faster than the main loop, so it gets nearly all the effort.
    "branching": Source(branching.applies, branching.run, 96.0, branching.is_ready),
}


def optimise(whole: Decomposition, progress: Progress, hints: warm.WarmStart | None = None) -> Status:
    """Run all the tasks that apply to this problem. Making a `Task` adds it to the schedule, which starts it later."""
    shared, schedule = SharedState(whole, progress), Schedule(progress.clock, lambda: progress.closed)
    if hints is not None:
        _use_warm_start(hints, shared, schedule)
    _find_first_scenario(whole, progress)
    starts = {one: _start_task(one, shared, schedule) for one in _applicable(STARTS, shared.settings.starts, shared)}
    for source in _applicable(BOUNDS, shared.settings.bounds, shared):
        weight = partial(_once_ready, source, partial(weights.of_bound, source.weight))
        Task(shared, schedule, weight, source.run, weights.setup_work(whole))
    for prover, is_visiting in (
        (Prover(ProofEffort.BOUND), False),
        (Prover(ProofEffort.EXACT), _must_visit_every_point(whole)),
    ):
        Task(shared, schedule, partial(_prover_weight, prover, is_visiting), prover.run)
    leading = [task for source, task in starts.items() if source.leads]
    handicap = weights.setup_work(whole) + weights.first_master_work(whole)
    main_loop = shared.main_loop = Task(shared, schedule, partial(weights.of_main_loop, leading), handicap=handicap)
    progress.display.step = shared.present_steps
    try:
        return schedule.run(main_loop.clock, partial(_solve_whole, main_loop))
    except OutOfTimeError:
        if progress.closed:
            return Status.OPTIMAL
        raise
    finally:
        shared.finish()


def _applicable(sources: dict[str, Source], names: tuple[str, ...] | None, shared: SharedState) -> list[Source]:
    return [sources[name] for name in (sources if names is None else names) if sources[name].applies(shared)]


def _use_warm_start(hints: warm.WarmStart, shared: SharedState, schedule: Schedule) -> None:
    shared.scenarios += hints.scenarios
    task = Task(shared, schedule, partial(weights.of_start, weights.WARM_START, True), partial(warm.run, hints))
    if hints.proved is not None:
        task.raise_bound(hints.proved.bound)
        if hints.proved.incumbent is not None:
            shared.progress.offer(hints.proved.incumbent)


def _find_first_scenario(whole: Decomposition, progress: Progress) -> None:
    """Start from a path that is costly even with foresight. The LP relaxation on it gives a first lower bound."""
    progress.display.begin("looking for a first scenario")
    path, bound = whole.problem.uncertainty.nominal, -math.inf
    if whole.blocks:
        path, bound = foresight.bad_path(whole.problem, progress.clock, progress.options.settings)
    progress.paths.append(path)
    progress.raise_bound(bound if bound < math.inf else -math.inf)


def _start_task(source: Source, shared: SharedState, schedule: Schedule) -> Task:
    """The task of a start. Unless it leads, its handicap holds it back for the main loop's head start."""
    weight = partial(_once_ready, source, partial(weights.of_start, source.weight, source.leads))
    waiting = 0.0 if source.leads else weights.waiting_work(shared.whole, source.weight)
    return Task(shared, schedule, weight, source.run, weights.setup_work(shared.whole) + waiting)


def _once_ready(source: Source, weight: Callable[[Task], float], task: Task) -> float:
    return weight(task) if source.is_ready(task.shared) else 0.0


def _must_visit_every_point(whole: Decomposition) -> bool:
    """Whether the exact proofs must visit every point of a finite set."""
    has_integer_recourse = bool(whole.problem.columns.integer[~whole.first].any())
    return has_integer_recourse and all(block.product.is_finite for block in whole.blocks)


def _prover_weight(prover: Prover, is_visiting: bool, task: Task) -> float:
    return weights.of_prover(task, is_visiting) if prover.has_work(task) else 0.0


def _solve_whole(task: Task) -> Status:
    loop = Nccg(LoopBounds(task, task.shared.whole), task.progress.paths[:1])
    try:
        return _iterate(loop, task)
    finally:
        task.progress.master_scenarios = loop.master.master.paths()


def _iterate(loop: Nccg, task: Task) -> Status:
    """Run the main loop, and find out whether an unbounded master means an unbounded problem."""
    whole, progress, most = task.shared.whole, task.progress, task.progress.options.max_iterations
    status = loop.solve(most)
    if status is Status.UNBOUNDED:
        if has_improving_direction(whole.problem, lambda problem: _solve_auxiliary(problem, task)[1].cost):
            # The problem is then unbounded if it is feasible at all.
            status, auxiliary = _solve_auxiliary(whole.problem.without_cost(), task)
            progress.paths = auxiliary.paths
            return Status.UNBOUNDED if status is Status.OPTIMAL else status
        status = loop.solve(most)
    if status in (Status.ITERATION_LIMIT, Status.STALLED):
        # The provers end with this loop, so try to give the best waiting candidate a guarantee first.
        for queued in task.shared.queue[:1]:
            if not queued.is_bounded and task.claim(queued):
                prove(queued, ProofEffort.BOUND, task, task.clock)
    return Status.OPTIMAL if progress.closed else status


def _solve_auxiliary(problem: Problem, task: Task) -> tuple[Status, Progress]:
    """Solve another problem on this task's clock, with the default gaps and a progress of its own."""
    options = replace(task.progress.options, rel_gap=Options.rel_gap, abs_gap=Options.abs_gap)
    progress = Progress(options, 1.0, task.clock)
    return optimise(decompose(problem), progress), progress
