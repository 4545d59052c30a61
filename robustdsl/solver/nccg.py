"""The outer loop of nested column-and-constraint generation: Algorithm 1 of Guo et al. (2025), made sound.

Every candidate is checked for feasibility as well as cost, and only a proof ever yields a guarantee.
"""

from robustdsl.arrays import Floats
from robustdsl.programs.solution import Outcome
from robustdsl.solver.adversary.pacing import PacedAdversary
from robustdsl.solver.bracket import Bracket
from robustdsl.solver.master.steering import SteeredMaster
from robustdsl.solver.status import Status


class Nccg:
    def __init__(self, bracket: Bracket, paths: list[Floats]) -> None:
        self.bracket, self.adversary = bracket, PacedAdversary(bracket)
        self.master = SteeredMaster(bracket, self.adversary, paths)
        self.iterations = self._inner_iterations = 0

    def run(self, most_iterations: int) -> Status:
        while not self.bracket.is_closed:
            if self.iterations >= most_iterations:
                return Status.ITERATION_LIMIT
            self.iterations, self._inner_iterations = self.iterations + 1, 0
            try:
                ending = self._iterate()
            finally:
                step, scenarios = "held" if self.master.was_held else "master", sum(map(len, self.master.scenarios))
                self.bracket.task.record(step, scenarios, self._inner_iterations)
            if ending is not None:
                return ending
        return Status.OPTIMAL

    def _iterate(self) -> Status | None:
        master, adversary, bracket = self.master, self.adversary, self.bracket
        # The best first stage against the scenarios so far. Its bound is the lower bound.
        answer = master.solve()
        if bracket.is_closed:
            return None
        if answer.candidate is None:
            return Status.INFEASIBLE if answer.outcome is Outcome.INFEASIBLE else Status.UNBOUNDED
        # The inner loop: scenarios at which the master is wrong, or else a proof, which is the upper bound.
        separation = adversary.search(answer.candidate, master.scenarios)
        adversary.prove(separation)
        self._inner_iterations = separation.inner_iterations
        # A copy of the recourse for each new scenario.
        if bracket.is_closed or master.add(separation) or master.tighten(separation):
            return None
        return Status.STALLED
