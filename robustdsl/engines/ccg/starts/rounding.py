"""A start that relaxes the here-and-now integers, rounds them up, and then tries to lower each by one.

The relaxation's bound holds for the problem itself. Its masters are LPs, so it finds scenarios cheaply.
"""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.generation import Ending, Generation
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Candidate, Master
from robustdsl.engines.ccg.measures.master import master_for
from robustdsl.engines.ccg.pacing import PacedAdversary
from robustdsl.engines.ccg.separation import Separation
from robustdsl.engines.ccg.task import SharedState, Task
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy

# Rounding begins once the main loop has spent this much work on masters. Quicker masters need no help.
_SLOW_MASTERS = 1.0
# The relative gap to which the relaxation is solved. Rounding loses more than this anyway.
_RELAXED_GAP = 1e-2
_LOOSE = Accuracy(_RELAXED_GAP / 2, 0.0, tolerances.MASTER_INTEGRALITY)


def applies(shared: SharedState) -> bool:
    """Needs continuous recourse. Otherwise a master stays a MILP however the first stage is relaxed or fixed."""
    whole, integer = shared.whole, shared.whole.problem.columns.integer
    return bool(whole.blocks) and shared.has_many_first_integers and not integer[~whole.first].any()


def is_ready(shared: SharedState) -> bool:
    return shared.settings.main_loop_last or shared.main_loop.master_work > _SLOW_MASTERS


def run(task: Task) -> None:
    task.label, whole = "rounding", task.shared.whole
    adversary = PacedAdversary(LoopBounds(task, whole, whole))
    with task.step("master", "master"):
        master = master_for(whole, Program(task.clock), task.shared.settings)
        master.add_paths(task.progress.paths[:1])
    relaxation = _Relaxation(master, adversary)
    if relaxation.run() is not Ending.NO_CANDIDATE:
        _round_and_take_back(master, adversary, relaxation.latest.candidate.values)


def _round_and_take_back(master: Master, adversary: PacedAdversary, relaxed: Floats) -> None:
    """Round up, and then keep each decrease by one that lowers the cost. Those rounded up furthest go first."""
    columns, values = master.problem.columns, relaxed.copy()
    integers = np.flatnonzero(master.decomposition.first & columns.integer)
    values[integers] = np.ceil(relaxed[integers] - tolerances.MASTER_INTEGRALITY)
    best = _FixedIntegers(master, adversary, values, math.inf).cost()
    for column in sorted(integers, key=lambda column: relaxed[column] - values[column]):
        if values[column] > columns.lower[column]:
            values[column] -= 1
            if (cost := _FixedIntegers(master, adversary, values, best).cost()) < best:
                best = cost
            else:
                values[column] += 1


class _LooseLoop(Generation[Separation]):
    """Adds scenarios to a master that is an LP, until the search finds a cost within `gap` of the master's."""

    latest: Separation

    def __init__(self, master: Master, adversary: PacedAdversary, gap: float) -> None:
        self.master, self.adversary, self.task, self._gap = master, adversary, adversary.task, gap
        self.claimed = -math.inf

    def search(self, candidate: Candidate) -> Separation:
        self.latest = self.adversary.search(candidate, self.master.scenarios)
        return self.latest

    def add(self, finding: Separation) -> bool:
        self.task.record("", sum(map(len, self.master.scenarios)), finding.inner_iterations)
        with self.task.step("master", "master"):
            return finding.add_to(self.master) and finding.attained - self.claimed > self._gap * abs(self.claimed)


class _Relaxation(_LooseLoop):
    """The loop with the here-and-now integers relaxed."""

    def __init__(self, master: Master, adversary: PacedAdversary) -> None:
        super().__init__(master, adversary, _RELAXED_GAP)

    def solve_master(self) -> Candidate | None:
        with self.task.step("master", "master"), self.master.relaxing_first_stage():
            answer = self.master.solve(_LOOSE)
        if answer.candidate is not None:
            self.claimed = answer.bound
            self.task.raise_bound(answer.bound)
        return answer.candidate


class _FixedIntegers(_LooseLoop):
    """The loop with the here-and-now integers fixed at given values. Each candidate goes to the provers."""

    def __init__(self, master: Master, adversary: PacedAdversary, values: Floats, to_beat: float) -> None:
        super().__init__(master, adversary, _RELAXED_GAP / 10)
        self._values, self._to_beat = values, to_beat

    def cost(self) -> float:
        """The worst cost that a search finds; infinite if the master alone shows that it is not below `to_beat`."""
        return math.inf if self.run() is Ending.NO_CANDIDATE else self.latest.attained

    def solve_master(self) -> Candidate | None:
        with self.task.step("master", "held"):
            candidate = self.master.solve(_LOOSE, self._values).candidate
        self.task.clock.check()
        if candidate is None or candidate.cost >= self._to_beat:
            return None
        self.claimed = candidate.cost
        return candidate

    def search(self, candidate: Candidate) -> Separation:
        self.adversary.bounds.offer_and_queue(separation := super().search(candidate))
        return separation
