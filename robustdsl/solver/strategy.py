"""The order of work: cheap policies first, so that any time is a good time to stop."""

import math
from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE
from robustdsl.options import Options
from robustdsl.solver.bounds.branching import Branching, suits_branching
from robustdsl.solver.bounds.foresight import bad_path, foresee
from robustdsl.solver.nccg import Nccg
from robustdsl.solver.progress import Progress
from robustdsl.solver.starts.restrictions import restrictions
from robustdsl.solver.status import Status

_RESTRICTED_ITERATIONS = 12
_ITERATIONS_BEFORE_BRANCHING = 4
# The share of the remaining time that a restriction may take.
_TIME_SHARE = 0.5
# The boxes in which an improving direction is sought.
_NEAR, _FAR = 1e2, 1e6


def optimise(whole: Decomposition, progress: Progress) -> Status:
    """Solve the restrictions first, since each of their policies belongs to the class too."""
    problem = whole.problem
    progress.paths.append(bad_path(problem, progress.clock) if whole.blocks else problem.uncertainty.nominal)
    _solve_restrictions(whole, progress)
    return Status.OPTIMAL if progress.closed else _solve_whole(whole, progress)


def _solve_restrictions(whole: Decomposition, progress: Progress) -> None:
    clock, foreseen = progress.clock, False
    for label, restricted in restrictions(whole):
        loop = _begin(restricted, progress, label)
        for until_settled in (True, False):
            status = _attempt(loop, clock.within(_TIME_SHARE * clock.remaining), until_settled)
            if progress.incumbent is not None and not foreseen and not progress.closed:
                foreseen = True
                foresee(whole.problem, progress.paths[0], progress)
            if progress.closed:
                return
            if status is not None:
                break


def _solve_whole(whole: Decomposition, progress: Progress) -> Status:
    loop, clock, most = _begin(whole, progress, ""), progress.clock, progress.options.max_iterations
    branches = suits_branching(whole) and most > _ITERATIONS_BEFORE_BRANCHING
    status = loop.run(clock, _ITERATIONS_BEFORE_BRANCHING if branches else most)
    if branches and status is Status.ITERATION_LIMIT:
        if progress.incumbent is not None:
            Branching(whole, progress, loop.prove).run()
        status = loop.run(clock, most)
    if status is Status.UNBOUNDED:
        if _has_improving_direction(whole.problem, progress):
            feasible = _feasibility(whole.problem, progress)
            return Status.UNBOUNDED if feasible is Status.OPTIMAL else feasible
        status = loop.run(clock, most)
    assert status is not None
    return status


def _feasibility(problem: Problem, progress: Progress) -> Status:
    """OPTIMAL if some policy meets every row."""
    aside = _aside(progress)
    status = optimise(decompose(problem.without_cost()), aside)
    progress.paths = aside.paths
    return status


def _aside(progress: Progress) -> Progress:
    return Progress(
        replace(progress.options, tee=False, rel_gap=Options.rel_gap, abs_gap=Options.abs_gap), 1.0, progress.clock
    )


def _begin(decomposition: Decomposition, progress: Progress, label: str) -> Nccg:
    best = progress.incumbent
    loop = Nccg(decomposition, progress, [progress.paths[0], *([] if best is None else [best.worst_point])], label)
    if loop.can_hold and best is not None and not np.isnan(best.values[decomposition.first]).any():
        loop.held = best.values
    return loop


def _attempt(loop: Nccg, clock: Clock, until_settled: bool) -> Status | None:
    """A restriction may fail in any way, since the problem itself is still to come."""
    try:
        return loop.run(clock, min(_RESTRICTED_ITERATIONS, loop.progress.options.max_iterations), until_settled)
    except OutOfTimeError:
        loop.progress.clock.check()
        return Status.TIME_LIMIT
    except NumericalTroubleError:
        return Status.NUMERICAL_TROUBLE


def _has_improving_direction(problem: Problem, progress: Progress) -> bool:
    """Whether the problem without its data has a policy of negative cost.

    Any whole multiple of such a policy can be added to a feasible one, which stays feasible. One that lives on
    the rows' tolerance alone gains nothing from a wider box, and a true one gains in proportion.
    """
    near, far = (_best_direction(problem, progress, reach) for reach in (_NEAR, _FAR))
    return near < -tolerances.MASTER_INTEGRALITY and far < near * _FAR / _NEAR / 2


def _best_direction(problem: Problem, progress: Progress, reach: float) -> float:
    def homogeneous(ends: Floats, open_end: float = math.inf) -> Floats:
        return np.where(np.isinf(ends), np.copysign(open_end, ends), 0.0)

    rows, columns = problem.rows.only(problem.rows.column != ONE), problem.columns
    directions = replace(
        problem,
        columns=replace(columns, lower=homogeneous(columns.lower, reach), upper=homogeneous(columns.upper, reach)),
        rows=replace(rows, lower=homogeneous(rows.lower), upper=homogeneous(rows.upper)),
        cost=problem.cost.only(problem.cost.column != ONE),
        rules=problem.rules.only(problem.rules.column != ONE),
    )
    aside = _aside(progress)
    optimise(decompose(directions), aside)
    return aside.cost
