"""Raises a lower function to the true cost of a stage with integers, which no convex function can reach.

For any slope π, the cost on a box of states is at least  π·x + min (cost(z) − π·z)  over the z of that box. This
*Lagrangian cut* needs one MILP, in which the state that the stage finds is a decision. At a corner of the box, some π
makes it exact. So where no slope will do, the box is split at the state in hand.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.lattice import Outcome, Visit
from robustdsl.engines.dynamic.lower import CutProgram, Lower, Part, is_above
from robustdsl.linear.intervals import Box
from robustdsl.programs.program import Program

# The most MILPs for one state. The next visit goes on from what they have found.
_MOST_SOLVES = 24


def raise_to(lower: Lower, visit: Visit, outcome: Outcome, cost: float, box: Box, margin: float) -> bool:
    """Try to bring the function before `visit` within `margin` of `cost`, the stage's at this outcome.

    `box` holds every state that has a future. Returns whether the function has changed.
    """
    function = lower.function(visit.number - 1, visit.node)
    nothing = function.fences[:0]
    parts = list((Part(box, nothing, nothing),) if function.parts is None else function.parts)
    search = _SlopeSearch(lower, visit, outcome, cost, box, margin)
    # A cut in a part would bind a future that counts as free, so only fences come before the first cut.
    if cost < math.inf and not len(function.cuts):
        return False
    slope = function.cuts[(function.cuts @ np.append(visit.state, 1.0)).argmax(), :-1] if cost < math.inf else None
    done, is_changed = list[Part](), False
    while parts:
        part = parts.pop()
        if (
            not part.holds(visit.state)
            or part.at(visit.state) >= cost - margin
            or search.solves >= _MOST_SOLVES
            or (raised := search.raised(part, slope)) is None
        ):
            done.append(part)
        else:
            (parts if len(raised) > 1 else done).extend(raised)
            is_changed = True
    if is_changed:
        lower.functions[visit.number - 1, visit.node] = function._replace(parts=tuple(done))
    return is_changed


class _SlopeSearch:
    """Kelley's method for the slope. An infinite cost is treated as a cost of 1 beside 0, which gives a fence."""

    def __init__(self, lower: Lower, visit: Visit, outcome: Outcome, cost: float, box: Box, margin: float) -> None:
        stage, future = lower.lattice.layers[visit.number].stage, lower.function(visit.number, outcome.target)
        self._is_whole = lower.lattice.layers[visit.number - 1].stage.is_whole
        self._is_fence, self._clock, self._point, self.solves = cost == math.inf, lower.clock, outcome.point, 0
        self._state = np.where(self._is_whole, visit.state.round(), visit.state)
        self._level = 1.0 if self._is_fence else cost - margin / 2
        self._margin = 0.5 if self._is_fence else margin / 2
        bounds = Box(*map(np.append, stage.bounds, box))
        free = replace(stage, bounds=bounds, integer=np.append(stage.integer, self._is_whole), incoming=0)
        if self._is_fence:
            free = replace(free, cost=free.cost.only(np.zeros(0, dtype=np.intp)))
            future = future._replace(cuts=np.zeros((1, future.cuts.shape[1])))
        self._program = CutProgram(free, outcome.point, future.parts, 0.0, lower.clock)
        self._program.follow(future)
        self._copies = np.arange(stage.width, free.width)
        self._costs = self._program.program.arrays().costs * (not self._is_fence)
        # States with the cost of a solution there, the last in each row.
        self._seen = np.zeros((0, len(self._state) + 1))

    def raised(self, part: Part, start: Floats | None) -> list[Part] | None:
        """The part with a better cut, or its pieces; empty if no state in it has a future. None if nothing helps."""
        state, best = np.clip(self._state, *part.box), None
        start = np.zeros(len(state)) if start is None else start
        self._program.program.set_bounds(self._copies, *part.box)
        while self.solves < _MOST_SOLVES:
            seen = self._seen[[part.holds(row[:-1]) for row in self._seen]] if len(self._seen) else self._seen
            offsets = np.where(part.box.lower < part.box.upper, seen[:, :-1] - state, 0.0)
            if (slope := _nearest_slope(offsets, seen[:, -1] - self._level, start, self._clock)) is None:
                pieces = _split(self._with(part, best), state, offsets, self._is_whole)
                return pieces or (None if best is None else [self._with(part, best)])
            if (least := self._least(slope)) == math.inf:
                return []
            value = least + slope @ state
            if is_above(value, tolerances.LP_LAST_RESORT if self._is_fence else part.at(state)):
                plane = np.append(slope, least)
                best = plane if best is None or value > best @ np.append(state, 1.0) else best
            if value >= self._level - self._margin:
                break
        return None if best is None else [self._with(part, best)]

    def _least(self, slope: Floats) -> float:
        self.solves += 1
        costs = self._costs.copy()
        costs[self._copies] -= slope
        self._program.program.set_costs(costs)
        answer = self._program.solve(np.zeros(0), self._point)
        if answer.cost < math.inf:
            found = self._program.values()[self._copies]
            self._seen = np.vstack([self._seen, np.append(found, answer.cost + slope @ found)])
        return answer.bound

    def _with(self, part: Part, plane: Floats | None) -> Part:
        if plane is None:
            return part
        if self._is_fence:
            return part._replace(fences=np.vstack([part.fences, plane / max(abs(plane[:-1]).max(initial=0.0), 1.0)]))
        return part._replace(cuts=np.vstack([part.cuts, plane]))


def _nearest_slope(offsets: Floats, rises: Floats, start: Floats, clock: Clock) -> Floats | None:
    """The slope nearest to `start` with  offsets @ slope <= rises.  None if any would be too steep for a solver."""
    if (offsets @ start <= rises).all():
        return start
    program, count = Program(clock), len(start)
    program.add_columns(np.zeros(2 * count), tolerances.STEEP, 1.0)
    program.add_rows(sp.csr_array(np.hstack([offsets, -offsets])), -np.inf, rises - offsets @ start, is_cost=True)
    if program.minimum() == math.inf:
        return None
    up, down = program.values().reshape(2, count)
    slope = start + up - down
    return np.where(abs(slope) > tolerances.FAINT, slope, 0.0)


def _split(part: Part, state: Floats, offsets: Floats, is_whole: Mask) -> list[Part]:
    """At the state, in the coordinate in which solutions lie furthest on both sides. Empty at a corner."""
    (lower, upper), near = part.box, tolerances.LP_LAST_RESORT
    spread = np.minimum(offsets.max(axis=0, initial=0.0), -offsets.min(axis=0, initial=0.0))
    spread[(state <= lower + near) | (state >= upper - near)] = -1.0
    if spread.max(initial=-1.0) < 0:
        return []
    k, pieces = spread.argmax(), []
    middle = state[k]
    ranges = [(lower[k], middle), (middle, upper[k])]
    if is_whole[k]:
        ranges = [(lower[k], middle - 1), (middle, middle), (middle + 1, upper[k])]
    for least, most in ranges:
        box = Box(lower.copy(), upper.copy())
        box.lower[k], box.upper[k] = least, most
        pieces.append(part._replace(box=box))
    return pieces
