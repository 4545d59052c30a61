"""Here-and-now integers by rounding: solve their relaxation, round up, and then take back one unit at a time.

The relaxation's bound holds for the problem itself, and its masters are LPs, so it finds scenarios cheaply.
"""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.linear.blocks import Decomposition
from robustdsl.programs.conic import ConicProgram
from robustdsl.programs.solution import Accuracy
from robustdsl.solver.adversary.pacing import PacedAdversary
from robustdsl.solver.adversary.separation import Separation
from robustdsl.solver.bracket import Bracket
from robustdsl.solver.master.problem import Candidate, Master
from robustdsl.solver.task import Board, Task

# A master with fewer integers is solved faster than it is rounded.
_MANY_INTEGERS = 20
# The work after which the loop's own masters count as slow.
_SLOW_MASTERS = 1.0
# Rounding loses more than this anyway.
_RELAXED_GAP = 1e-2
_LOOSE = Accuracy(_RELAXED_GAP / 2, 0.0, tolerances.MASTER_INTEGRALITY)


def applies(whole: Decomposition) -> bool:
    """With integer recourse, a master stays a MILP whatever is relaxed or held."""
    integer = whole.problem.columns.integer
    return bool(whole.blocks) and integer[whole.first].sum() >= _MANY_INTEGERS and not integer[~whole.first].any()


def is_ready(board: Board) -> bool:
    return board.loop.master_work > _SLOW_MASTERS


def run(task: Task) -> None:
    task.label = "rounding"
    search = _Rounding(task)
    if (relaxed := search.relax()) is not None:
        search.descend(relaxed)


class _Rounding:
    def __init__(self, task: Task) -> None:
        self.task, whole = task, task.board.whole
        self.adversary = PacedAdversary(Bracket(task, whole, whole))
        self.integers = np.flatnonzero(whole.first & whole.problem.columns.integer)
        with task.step("master", "master"):
            self.master = Master(whole, ConicProgram(task.clock))
            self.master.add_paths(task.progress.paths[:1])

    def relax(self) -> Floats | None:
        master = self.master
        while True:
            with self.task.step("master", "master"), master.relaxing_first_stage():
                answer = master.solve(_LOOSE)
            if answer.candidate is None:
                return None
            self.task.raise_bound(answer.bound)
            separation = self.adversary.search(answer.candidate, master.scenarios)
            self._record(separation)
            is_close = separation.attained - answer.bound <= _RELAXED_GAP * abs(answer.bound)
            if not self._add(separation) or is_close:
                return answer.candidate.values

    def descend(self, relaxed: Floats) -> None:
        """The integers that rounding has raised most are lowered first."""
        values = relaxed.copy()
        values[self.integers] = np.ceil(relaxed[self.integers] - tolerances.MASTER_INTEGRALITY)
        best = self._cost(values, math.inf)
        lower = self.master.problem.columns.lower
        for column in sorted(self.integers, key=lambda column: relaxed[column] - values[column]):
            if values[column] > lower[column]:
                values[column] -= 1
                if (cost := self._cost(values, best)) < best:
                    best = cost
                else:
                    values[column] += 1

    def _cost(self, values: Floats, to_beat: float) -> float:
        """With these integers, as far as a search can tell; infinite unless it is below `to_beat`."""
        while True:
            with self.task.step("master", "held"):
                candidate: Candidate | None = self.master.solve(_LOOSE, values).candidate
            self.task.clock.check()
            if candidate is None or candidate.cost >= to_beat:
                return math.inf
            separation = self.adversary.search(candidate, self.master.scenarios)
            self.adversary.bracket.hand_over(separation)
            self._record(separation)
            is_close = separation.attained - candidate.cost <= _RELAXED_GAP / 10 * abs(candidate.cost)
            if not self._add(separation) or is_close:
                return separation.attained

    def _add(self, separation: Separation) -> bool:
        with self.task.step("master", "master"):
            return separation.add_to(self.master)

    def _record(self, separation: Separation) -> None:
        self.task.record("", sum(map(len, self.master.scenarios)), separation.inner_iterations)
