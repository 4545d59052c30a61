"""Sets up the tasks of a solve: the main loop on the user's problem, and the starts, bounds and provers beside it.

No one method is best on all models, so several share the cores. `weights` says how much each gets, and
`engines.schedule` switches between them. The solve ends when the main loop does, or when the best guarantee and the
best bound of all tasks meet.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

from robustdsl.clock import OutOfTimeError
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg import weights
from robustdsl.engines.ccg.bounds import branching, covers, foresight
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.nccg import Nccg
from robustdsl.engines.ccg.progress import Progress
from robustdsl.engines.ccg.provers import Prover, prove
from robustdsl.engines.ccg.starts import ladders, rounding, simplification, warm
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.engines.ccg.unbounded import has_improving_direction
from robustdsl.engines.schedule import Schedule
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.status import Status


class Source(NamedTuple):
    """A source of bounds and candidates, which runs as a task beside the main loop."""

    applies: Callable[[SharedState], bool]
    run: Callable[[Task], None]
    # Until this holds, the task waits.
    is_ready: Callable[[SharedState], bool] = weights.has_had_head_start
    # Its base weight: its share of the cores, relative to `weights.LOOP`.
    weight: float = weights.HELPER
    # Whether its bound holds under a risk measure too. One that speaks of the worst case alone does not.
    takes_measures: bool = False


# The keys are the names that `Settings.starts` and `Settings.bounds` select by.
STARTS = {
    "static": ladders.static,
    "recourse": ladders.with_simple_recourse,
    "box": ladders.on_the_box,
    "memory": ladders.with_short_memories,
}
BOUNDS = {
    "foresight": Source(foresight.applies, foresight.run, takes_measures=True),
    "rounding": Source(rounding.applies, rounding.run, rounding.is_ready, takes_measures=True),
    "covers": Source(covers.applies, covers.run, rounding.is_ready, weights.LOOP),
    # Where it applies, it is far faster than the main loop, so it gets nearly all the effort.
    "branching": Source(branching.applies, branching.run, branching.is_ready, 96.0),
}


def optimise(whole: Decomposition, progress: Progress, hints: warm.WarmStart | None = None) -> Status:
    """Run all the tasks that apply to this problem. Making a `Task` adds it to the schedule, which starts it later."""
    shared, schedule = SharedState(whole, progress), Schedule(progress.clock, lambda: progress.closed)
    if hints is not None:
        _use_warm_start(hints, shared, schedule)
    _find_first_scenario(whole, progress)
    shared.setup_work = progress.clock.work
    settings = shared.settings
    easier = {name: STARTS[name](shared) for name in (STARTS if settings.starts is None else settings.starts)}
    first = easier.pop("static", [])
    _add_ladders([first + rest for rest in easier.values()] or [first], weights.of_start, shared, schedule)
    for source in map(BOUNDS.__getitem__, BOUNDS if settings.bounds is None else settings.bounds):
        if (source.takes_measures or whole.problem.measure is None) and source.applies(shared):
            weight = partial(_once_ready, source.is_ready, partial(weights.with_merits, source.weight))
            Task(shared, schedule, weight, source.run)
    for prover in map(Prover, (ProofEffort.BOUND, ProofEffort.EXACT)):
        Task(shared, schedule, partial(_prover_weight, prover), prover.run)
    main_loop = Task(shared, schedule, weights.of_main_loop, handicap=weights.first_master_work(whole))
    shared.main_loop = main_loop
    progress.display.step = shared.present_steps
    try:
        return schedule.run(main_loop.clock, partial(_solve_whole, main_loop))
    except OutOfTimeError:
        if progress.closed:
            return Status.OPTIMAL
        raise
    finally:
        shared.finish()


def _use_warm_start(hints: warm.WarmStart, shared: SharedState, schedule: Schedule) -> None:
    shared.scenarios += hints.scenarios
    _add_ladders([warm.ladder(hints, shared)], weights.of_given_start, shared, schedule)
    if hints.proved is not None:
        shared.progress.raise_bound(hints.proved.bound)
        if hints.proved.incumbent is not None:
            shared.progress.offer(hints.proved.incumbent)


def _find_first_scenario(whole: Decomposition, progress: Progress) -> None:
    """Start from a path that is costly even with foresight. The LP relaxation on it gives a first lower bound."""
    progress.display.begin("looking for a first scenario")
    path, bound = whole.problem.uncertainty.nominal, -math.inf
    if whole.blocks:
        path, bound = foresight.bad_path(whole.problem, progress.clock, progress.options.settings)
    progress.paths.append(path)
    progress.raise_bound(bound if bound < math.inf and whole.problem.measure is None else -math.inf)


def _add_ladders(
    easier: list[list[simplification.Simplification]],
    weight: Callable[[list[list[Task]], Task], float],
    shared: SharedState,
    schedule: Schedule,
) -> None:
    """One task for each simplification, even if it stands in several ladders."""
    tasks = list[list[Task]]()
    distinct = dict.fromkeys(chain(*easier))
    task_of = {
        one: Task(shared, schedule, partial(weight, tasks), partial(simplification.solve, one)) for one in distinct
    }
    tasks += ([task_of[one] for one in ladder] for ladder in easier)


def _once_ready(is_ready: Callable[[SharedState], bool], weight: Callable[[Task], float], task: Task) -> float:
    return weight(task) if is_ready(task.shared) else 0.0


def _prover_weight(prover: Prover, task: Task) -> float:
    return weights.with_merits(weights.HELPER, task) if prover.has_work(task) else 0.0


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
