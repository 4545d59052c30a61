"""The costs of summands at many points, for one first stage. The points are independent, so they share the cores."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.recourse import Recourse
from robustdsl.engines.ccg.measures.summands import Summand
from robustdsl.linear.inner import FirstStage, Inner
from robustdsl.options import Options
from robustdsl.parallel import run_all

# Points per job: enough to outweigh stating the cell's program, and few enough for one cell to fill several cores.
_CHUNK = 64
# From so many terms of rows times points on, threads save more than they cost.
_HEAVY_TERMS = 100_000


class Costs(NamedTuple):
    """For each point. Where the recourse is infeasible the cost is infinite, and `violations` says by how much."""

    values: Floats
    violations: Floats
    gradients: Floats


class _Job(NamedTuple):
    inner: Inner
    points: Floats
    feasibility_tol: float
    abs_gap: float
    clock: Clock


def costs_at(
    first: FirstStage, asked: list[tuple[Summand, Floats]], abs_gap: float, options: Options, clock: Clock
) -> list[Costs]:
    """Each is the cost of a feasible recourse. At any point, their sum is within `abs_gap` of the least."""
    found, jobs, places = [_linear_costs(first, *pair) for pair in asked], list[_Job](), []
    gap = abs_gap / max(sum(len(summand.cells) for summand, _ in asked), 1)
    for costs, (summand, points) in zip(found, asked, strict=True):
        for inner in (first.inner(cell, summand.parameters) for cell in summand.cells):
            for part in (slice(start, start + _CHUNK) for start in range(0, len(points), _CHUNK)):
                jobs.append(_Job(inner, points[part][:, inner.support], options.feasibility_tol, gap, clock))
                places.append((costs, part, inner.support))
    for (costs, part, support), own in zip(places, _run(jobs, options.executor, clock), strict=True):
        costs.values[part] += own.values
        costs.violations[part] += own.violations
        costs.gradients[part, support] += own.gradients
    return found


def _linear_costs(first: FirstStage, summand: Summand, points: Floats) -> Costs:
    linear = summand.linear.given(first.values)
    slopes = linear.slopes(len(first.problem.uncertainty)).toarray()[0, summand.parameters]
    return Costs(points @ slopes + linear.constant, np.zeros(len(points)), np.tile(slopes, (len(points), 1)))


def _run(jobs: list[_Job], executor: Executor | None, clock: Clock) -> list[Costs]:
    is_heavy = sum(len(job.inner.rows.row) * len(job.points) for job in jobs) >= _HEAVY_TERMS
    sent, found = jobs if executor is None else [job._replace(clock=clock.detached()) for job in jobs], []
    for costs, work in run_all(_solve, sent, executor, clock, is_heavy):
        clock.count(0.0 if executor is None else work)
        found.append(costs)
    clock.check()
    return found


def _solve(job: _Job) -> tuple[Costs, float]:
    recourse = Recourse(job.inner, job.feasibility_tol, job.abs_gap, job.clock)
    values, violations, gradients, _ = zip(*(recourse.respond(point)[1] for point in job.points), strict=True)
    return Costs(np.array(values), np.array(violations), np.array(gradients)), job.clock.work
