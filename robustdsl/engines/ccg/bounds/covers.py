"""Cover inequalities for designs against failures: logic-based Benders cuts, after Hooker and Ottosson (2003).

Suppose that the recourse costs at least D whenever all units of a set S are out, and that any Γ units may fail. A
design x that builds at most Γ units of S can lose them all. So, with a binary s that forces the recourse's cost to at
least D,

    Σ_S w x + (Γ + 1) s >= Γ + 1,     where w is 1 for a unit that can fail, and Γ + 1 for one that cannot.

Copies of the recourse imply this only for integer designs. In their LP relaxation, a small fraction of a unit can carry
the whole load, so their bound is weak.
"""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.engines.ccg.generation import Generation
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Candidate, Master
from robustdsl.engines.ccg.pacing import PacedAdversary
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.outages import Outages
from robustdsl.linear.rows import ONE, padded
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy

# At first a cut must raise the cost by this fraction of the bound, so that the master has few cost levels. When no such
# cut is left, the fraction is divided by the second number.
_FIRST_RESOLUTION, _REFINEMENT = 0.04, 4
# The most cuts sought for one design before the master is solved again.
_MOST_CUTS = 40


def applies(shared: SharedState) -> bool:
    if not shared.has_many_first_integers or (outages := Outages.of(shared.whole)) is None:
        return False
    units = (outages.can_fail & (outages.switch != ONE)).sum()
    return outages.most_failures > 0 and units >= shared.settings.many_first_integers


def run(task: Task) -> None:
    task.label, outages = "covers", Outages.of(task.shared.whole)
    assert outages is not None
    recourse = _Recourse(task.shared.whole, outages, task)
    if math.isfinite(least := recourse.cost(np.zeros(len(outages.switch), dtype=bool))):
        _CoverLoop(task, outages, recourse, least).run()


class _Covers(NamedTuple):
    """The sets of units that a design can lose at a higher cost than the master claims, each with that cost."""

    candidate: Candidate
    found: list[tuple[Mask, float]]
    # The least rise in cost that was looked for.
    step: float


class _CoverLoop(Generation[_Covers]):
    """A loop of master and search whose master has no copies of the recourse, only cover inequalities."""

    def __init__(self, task: Task, outages: Outages, recourse: "_Recourse", least: float) -> None:
        self._task, self._outages, self._recourse, whole = task, outages, recourse, task.shared.whole
        self._adversary = PacedAdversary(LoopBounds(task, whole, whole))
        self._levels = _CostLevels(Master(whole, Program(task.clock), task.shared.settings), outages, least)
        self._starts = [[task.progress.paths[0][block.product.parameters]] for block in whole.blocks]
        self._resolution = _FIRST_RESOLUTION

    def is_finished(self) -> bool:
        return self._resolution <= max(self._task.progress.options.rel_gap, tolerances.LAST_DIGITS) / _REFINEMENT

    def solve_master(self) -> Candidate | None:
        accuracy = Accuracy(self._resolution / _REFINEMENT, 0.0, tolerances.MASTER_INTEGRALITY)
        with self._task.step("master", "master"):
            answer = self._levels.master.solve(accuracy)
        if answer.candidate is not None:
            self._task.raise_bound(answer.bound)
        return answer.candidate

    def search(self, candidate: Candidate) -> _Covers:
        step = self._resolution * max(abs(self._task.progress.bound), 1.0)
        with self._task.step("adversary", "search"):
            level = float(candidate.block_costs.sum()) + step
            return _Covers(candidate, list(self._recourse.covers(_built(candidate, self._outages), level)), step)

    def add(self, finding: _Covers) -> bool:
        candidate, claimed = finding.candidate, float(finding.candidate.block_costs.sum())
        for cover, cost in finding.found:
            self._levels.cut(cover, cost, finding.step / 2)
        worst = max((cost for _, cost in finding.found), default=claimed)
        if candidate.cost - claimed + worst < self._task.progress.cost:
            self._adversary.bounds.offer_and_queue(self._adversary.search(candidate, self._starts))
        self._resolution /= 1 if finding.found else _REFINEMENT
        self._task.record("")
        return True


def _built(candidate: Candidate, outages: Outages) -> Mask:
    return padded(candidate.values)[outages.switch] > 0.5


class _Recourse:
    """The recourse LP as a function of which units are out, and a greedy search for costly sets of them."""

    def __init__(self, whole: Decomposition, outages: Outages, task: Task) -> None:
        self._outages, self._program = outages, Program(task.clock)
        columns, width = np.union1d(outages.rows.columns, outages.cost.columns), len(whole.first)
        self._program.add_columns(*whole.problem.columns.box.take(columns))
        self._program.set_costs(outages.cost.matrix(width).toarray()[0, columns], float(outages.cost.constant[0]))
        self._matrix = outages.rows.matrix(width)[:, columns]
        self._rows = self._program.add_rows(self._matrix, -np.inf, np.inf)
        self._random = np.random.default_rng(0)

    def cost(self, out: Mask) -> float:
        outages = self._outages
        upper = np.where(padded(out, False)[outages.unit], outages.upper_when_out, outages.rows.upper)
        self._program.set_sides(self._rows, outages.rows.lower, upper)
        return self._program.minimum()

    def covers(self, built: Mask, level: float) -> Iterator[tuple[Mask, float]]:
        """Minimal sets of units that this design can lose and whose loss costs more than `level`, with their costs."""
        found = list[Mask]()
        for first in [*self._random.permutation(np.flatnonzero(built & self._outages.can_fail)), None]:
            out = self._failed(~built, first, level, found)
            if out is not None:
                for unit in self._random.permutation(np.flatnonzero(out)):
                    out[unit] = False
                    out[unit] = self.cost(out) <= level
                if (cost := self.cost(out)) > level and (cost < math.inf or self._program.confirms_infeasibility()):
                    found.append(out)
                    yield out, cost
            if len(found) >= _MOST_CUTS:
                return

    def _failed(self, out: Mask, first: int | None, level: float, found: list[Mask]) -> Mask | None:
        """Fail `first`, and then greedily the costliest unit, until the cost exceeds `level`. None if it never does."""
        outages, units = self._outages, np.arange(len(out))
        out = out | (units == first)
        for left in range(outages.most_failures - (first is not None), -1, -1):
            if self.cost(out) > level:
                return out
            in_use = np.isin(units, outages.unit[self._matrix @ self._program.values() > outages.upper_when_out])
            options = [out | (units == unit) for unit in np.flatnonzero(in_use & outages.can_fail & ~out) if left]
            options = [option for option in options if not any(option[cover].all() for cover in found)]
            if not options:
                break
            out = max(options, key=self.cost)
        return None


class _CostLevels:
    """Adds cover inequalities to a master. Each level D of the recourse's cost has one binary s, which they share."""

    def __init__(self, master: Master, outages: Outages, least: float) -> None:
        self.master, self._outages, self._least = master, outages, least
        self._levels, self._reached = list[float](), list[int]()
        master.program.branch_plainly()
        self._bound_cost()

    def cut(self, cover: Mask, cost: float, rounding: float) -> None:
        """Add one inequality. Its cost is rounded down to an existing level, if one lies within `rounding`."""
        outages, enough = self._outages, self._outages.most_failures + 1.0
        weights, switched = np.where(outages.can_fail, 1.0, enough), outages.switch != ONE
        needed = enough - weights[cover & ~switched].sum()
        row, columns = (
            np.minimum(weights[cover & switched], needed),
            self.master.places(outages.switch[cover & switched]),
        )
        if cost < math.inf:
            row, columns = np.append(row, needed), np.append(columns, self._level(cost, rounding))
        self.master.program.add_rows(row[None, :], needed, np.inf, columns)

    def _level(self, cost: float, rounding: float) -> int:
        place, program = bisect.bisect_right(self._levels, cost), self.master.program
        if place and self._levels[place - 1] >= cost - rounding:
            return self._reached[place - 1]
        self._levels.insert(place, cost)
        self._reached.insert(place, int(program.add_columns(0.0, 1.0, integer=True)[0]))
        for below in range(max(place - 1, 0), min(place + 1, len(self._levels) - 1)):
            program.add_rows(np.array([[1.0, -1.0]]), 0.0, np.inf, np.array(self._reached[below : below + 2]))
        self._bound_cost()
        return self._reached[place]

    def _bound_cost(self) -> None:
        rises: Floats = np.diff([self._least, *self._levels])
        row = np.append(np.ones(len(self.master.block_costs)), -rises)
        columns = np.array([*self.master.block_costs, *self._reached])
        self.master.program.add_rows(row[None, :], self._least, np.inf, columns, is_cost=True)
