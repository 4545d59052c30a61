"""The worst case of one stage on a set that cannot be listed, and over a whole box of states.

The stage and its upper function form a block of the adversary. Each coordinate in which the box has a width becomes
one more uncertain parameter. The *residual* is the block's cost, less a linear function of the state.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.adversary.block import Job, run_jobs
from robustdsl.engines.adversary.subproblem import Pool, ProofEffort
from robustdsl.engines.dynamic.lattice import Layer
from robustdsl.linear.inner import Inner, InnerBlock
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.options import Options
from robustdsl.policy.value_functions import Points, Rays, add_mixture
from robustdsl.programs.program import Program
from robustdsl.sets.factor import Factor
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Product


class Residual(NamedTuple):
    # No state of the box and no member of the local set has a greater one than `proved`.
    proved: float
    attained: float
    # Where `attained` was found.
    state: Floats
    local: Floats


@dataclass(frozen=True, eq=False)
class ResidualTask:
    layer: Layer
    # It gives the parameters that are not local.
    point: Floats
    future: tuple[Rays, Points]
    # No parameter may multiply a coordinate in which it has a width.
    box: Box
    # Of the linear function, which is zero at the lower corner of the box.
    slope: Floats
    # Members of the local set from which to search.
    starts: list[Floats]
    margin: float
    is_proof: bool


def worst_residuals(tasks: list[ResidualTask], options: Options, work: float, clock: Clock) -> list[Residual]:
    """Each task may take so much work. One that is cut short gives the bound that it has, which may be infinite."""
    jobs = [_job(task, options, clock.allowing(work)) for task in tasks]
    residuals = []
    for task, worst in zip(tasks, run_jobs(jobs, options.executor, clock, heavy=False), strict=True):
        (lower, upper), count = task.box, len(task.layer.local.parameters)
        state = lower.copy()
        state[lower < upper] += worst.point[count:] * (upper - lower)[lower < upper]
        residuals.append(Residual(worst.proved, worst.attained, state, worst.point[:count]))
    clock.check()
    return residuals


def _job(task: ResidualTask, options: Options, clock: Clock) -> Job:
    wide = np.flatnonzero(task.box.lower < task.box.upper)
    shares = [_unit_interval(len(task.point) + k) for k in range(len(wide))]
    product = Product([*task.layer.local.factors, *shares])
    block = InnerBlock([_inner(task, wide, product)], product, np.zeros(len(product.parameters)))
    ends = [np.zeros(len(wide)), np.ones(len(wide))][: 1 + bool(len(wide))]
    starts = [np.append(start, end) for start in task.starts for end in ends]
    efforts = list(ProofEffort) if task.is_proof else [ProofEffort.SEARCH]
    # The adversary lets rows give by a share of this.
    tolerance = tolerances.VALUE_PROOF_SHARE / tolerances.PROOF_SHARE * options.feasibility_tol
    limits = max(tolerance, tolerances.LEAST_FEASIBILITY_TOL), options.max_scenarios, options.settings
    return Job(block, [Pool()], starts, math.inf, task.margin, efforts, *limits, 0, clock)


def _unit_interval(parameter: int) -> Factor:
    zero = np.zeros(1)
    return Factor(np.array([parameter]), zero, np.ones(1), np.zeros(1, dtype=bool), zero, Terms.none(1), np.zeros(0))


def _inner(task: ResidualTask, wide: Indices, product: Product) -> Inner:
    stage, (lower, upper), (rays, points) = task.layer.stage, task.box, task.future
    program = Program()
    program.add_columns(*stage.bounds, integer=stage.integer)
    links = program.add_rows(sp.eye_array(len(stage.outgoing)), 0.0, 0.0, stage.outgoing)
    add_mixture(program, links, rays, [(points, 1.0)])
    matrix, sides, costs, _ = program.arrays()
    entries = sp.vstack([matrix, sp.csr_array(costs[None, :])]).tocoo()
    mixture = Rows.of(entries.row, entries.col, ONE, entries.data, *np.pad(sides, ((0, 0), (0, 1))))

    known = task.point.copy()
    known[task.layer.local.parameters] = np.nan
    body, last = stage.body.at(known), len(stage.rows)
    coordinate = body.column - stage.width
    moving = body.only(np.isin(coordinate, wide))
    coordinate, width = moving.column - stage.width, upper - lower
    share = len(known) + np.searchsorted(wide, coordinate)
    body = Rows.total([
        body.given(np.append(np.full(stage.width, np.nan), lower)),
        Rows.of(moving.row, ONE, share, moving.coefficient * width[coordinate], body.lower, body.upper),
        Rows.of(last, ONE, len(known) + np.arange(len(wide)), -(task.slope * width)[wide], body.lower, body.upper),
    ])  # fmt: skip
    cost = Rows.total([body.take(np.array([last])), mixture.take(np.array([len(mixture) - 1]))])
    rows = Rows.stack([body.take(np.arange(last)), mixture.take(np.arange(len(mixture) - 1)), cost])
    order = np.argsort(product.parameters)
    support = order[np.searchsorted(product.parameters[order], rows.parameters)]
    rows = rows.renumbered(np.arange(program.width), rows.parameters)
    return Inner(rows, Box(program.lower, program.upper), program.integer, support)
