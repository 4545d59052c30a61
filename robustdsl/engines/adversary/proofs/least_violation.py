"""Proves the exact worst case on any set. This is the paper's inner loop, by a MILP in which every big-M is derived.

The claim to prove is that the block costs at most its `level` everywhere. The MILP looks for a counterexample: a point,
and a cost limit for each cell, with the limits adding up to the level. For each cell and each of its pooled choices, an
LP gives the least violation of the cell's rows and of its cost limit. The MILP states those LPs by their optimality
conditions, and maximises the smallest of the violations.

If the maximum is within tolerance, there is no counterexample. That proves the claim: were some cell infeasible at a
point, or the cells' costs there above the level in total, the limits could be set so that every cell fails. Otherwise
the recourse is solved at the point found. That raises the level, adds a choice to a pool, widens the box assumed for
the LP's columns, or finds the point infeasible, and the MILP is solved again.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.engines.adversary.search import climb
from robustdsl.engines.adversary.subproblem import Pool, ProofEffort, Subproblem
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import Inner
from robustdsl.linear.intervals import Box
from robustdsl.linear.optimality import Conditions, Sides, least_violation, span, working_box
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy

# The objective is scaled so that a violation of one tolerance has this value, since HiGHS prunes by absolute amounts
# near 1e-9.
_MAGNIFIED_TOLERANCE = 1e-3
# In multiples of the proof's tolerance: the MILP's gap, and the violation that still counts as none. A policy accepts a
# larger violation when it decides, so what is accepted here stays feasible there.
_GAP_SHARE, _ACCEPTED = 0.2, 1.25


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort is ProofEffort.EXACT:
        yield _converged_bound(subproblem)


def _converged_bound(subproblem: Subproblem) -> float:
    """A proved bound on the block's cost, or infinity if an infeasible point is found."""
    # A looser integrality only helps the adversary, and HiGHS is more reliable with it.
    for integrality in (tolerances.PROOF_INTEGRALITY, tolerances.STRICT_INTEGRALITY):
        while not subproblem.is_infeasible:
            level, knowledge = subproblem.level, _knowledge(subproblem)
            milp = _Milp(subproblem, level - subproblem.margin / 2, subproblem.margin / 2)
            point = milp.violator(integrality)
            if point is None:
                return milp.proved
            climb(subproblem, subproblem.evaluate(point))
            if subproblem.level <= level + subproblem.margin / 8 and _knowledge(subproblem) == knowledge:
                break
        if subproblem.is_infeasible:
            return math.inf
    raise NumericalTroubleError("the adversary's MILP found a violation that a recourse solve did not confirm")


def _knowledge(subproblem: Subproblem) -> list[tuple[int, list[float]]]:
    """The size and the box of each pool. If they have not changed, the same MILP would be solved again."""
    return [(len(pool.choices), pool.reach.tolist()) for pool in subproblem.pools]


class _Milp:
    """The MILP that looks for a point at which the pooled choices cannot keep the cost at or below `target`.

    The cost rows are scaled so that violating each within tolerance adds about `room` in all. `proved` includes that.
    """

    def __init__(self, subproblem: Subproblem, target: float, room: float) -> None:
        self.subproblem, block = subproblem, subproblem.block
        program = self.program = Program(subproblem.clock)
        program.skip_heuristics()
        whole = Box(block.product.lower, block.product.upper)
        self.point = block.product.add_to(program)
        self.least = int(program.add_columns(0.0, 1.0, cost=-_MAGNIFIED_TOLERANCE / subproblem.tolerance)[0])
        owns = [whole.take(inner.support) for inner in block.cells]
        boxes = list(map(working_box, block.cells, owns, (pool.reach for pool in subproblem.pools)))
        ranges = Box(*np.array(list(map(_cost_range, block.cells, subproblem.pools, boxes, owns))).T)
        reach = np.maximum(ranges.upper - ranges.lower, 1.0)
        sizes = np.clip(
            room / ((_ACCEPTED + _GAP_SHARE) * subproblem.tolerance * len(boxes)),
            tolerances.LEAST_COST_SHARE * reach,
            reach,
        )
        self.proved = target + _ACCEPTED * subproblem.tolerance * float(sizes.sum())

        levels = _level_ranges(
            ranges.lower - sizes * max(4 * subproblem.tolerance, 0.01), span(block.slopes[None, :], whole), target
        )
        outer = Box(np.append(whole.lower, levels.lower), np.append(whole.upper, levels.upper))
        shares = program.add_columns(np.zeros(len(outer.lower)), 1.0)
        self._link(shares, outer, target)
        for number, (inner, pool) in enumerate(zip(block.cells, subproblem.pools, strict=True)):
            own = np.append(inner.support, len(self.point) + number)
            unit = Box(np.zeros(len(own)), np.ones(len(own)))
            for choice in pool.choices.values():
                sides = Sides.of(inner, choice).with_cost(inner, choice, sizes[number]).across(outer.take(own))
                violation = _add_conditions(program, least_violation(sides, boxes[number], unit), shares[own])
                program.add_rows(np.array([[1.0, -1.0]]), -np.inf, 0.0, np.array([self.least, violation]))

    def violator(self, integrality: float) -> Floats | None:
        """A point at which the pools seem to fail, or None if there is none."""
        for rel_gap in (0.9, 0.0):
            solution = self.program.finish(Accuracy(rel_gap, _GAP_SHARE * _MAGNIFIED_TOLERANCE, integrality))
            values = solution.found()
            if -solution.bound <= _ACCEPTED * _MAGNIFIED_TOLERANCE:
                return None
            if values[self.least] > self.subproblem.tolerance:
                break
        return self.point_in(values)

    def point_in(self, values: Floats) -> Floats:
        return self.subproblem.block.product.snap(values[self.point])

    def _link(self, shares: Indices, outer: Box, target: float) -> None:
        """Tie the point to its shares of the way across the box, and make the levels reach the target."""
        count, width = len(self.point), outer.upper - outer.lower
        divisor = np.where(width[:count] > 0, np.minimum(width[:count], 1.0), 1.0)
        link = sp.hstack([sp.diags_array(1 / divisor), sp.diags_array(-width[:count] / divisor)])
        start = outer.lower[:count] / divisor
        self.program.add_rows(link, start, start, np.append(self.point, shares[:count]))
        weights = np.append(self.subproblem.block.slopes, np.ones(len(shares) - count))
        size = max(abs(weights * width).max(), 1.0)
        self.program.add_rows(
            (weights * width / size)[None, :], (target - weights @ outer.lower) / size, np.inf, shares
        )


def _level_ranges(floors: Floats, linear: Box, target: float) -> Box:
    """Bounds on the cells' cost limits that lose no counterexample.

    At its floor, a cell always fails. At its ceiling, one infeasible cell reaches the target with all others at their
    floors.
    """
    ceilings = floors + max(target - linear.lower[0] - floors.sum(), 0.0)
    return Box(np.clip(target - linear.upper, floors, ceilings) if len(floors) == 1 else floors, ceilings)


def _cost_range(inner: Inner, pool: Pool, box: Box, parameters: Box) -> tuple[float, float]:
    own = span(inner.matrix[[-1]], box)
    ends = []
    for choice in pool.choices.values():
        offset, slopes = inner.affine(choice)
        ends += [offset[-1] + end[0] for end in span(slopes[-1:], parameters)]
    return min(ends) + own.lower[0], max(ends) + own.upper[0]


def _add_conditions(program: Program, conditions: Conditions, outer: Indices) -> int:
    """Add optimality conditions, and return the violation's column.

    Each complementary pair (a, b) gets a binary w, with  a <= w·max a  and  b <= (1 − w)·max b.
    """
    own = program.add_columns(*conditions.bounds)
    program.add_rows(conditions.equations, conditions.rhs, conditions.rhs, np.concatenate([own, outer]))
    most = conditions.bounds.upper[conditions.pairs]
    open_pairs = (most > tolerances.SMALLEST_COEFFICIENT).all(axis=1)
    pairs, most = own[conditions.pairs[open_pairs]], most[open_pairs]
    switch, unit = program.add_columns(np.zeros(len(pairs)), 1.0, integer=True), sp.eye_array(len(pairs))
    program.add_rows(sp.hstack([unit, -sp.diags_array(most[:, 0])]), -np.inf, 0.0, np.append(pairs[:, 0], switch))
    program.add_rows(sp.hstack([unit, sp.diags_array(most[:, 1])]), -np.inf, most[:, 1], np.append(pairs[:, 1], switch))
    return int(own[0])
