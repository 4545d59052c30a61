"""Nested column-and-constraint generation: Algorithm 1 of Guo et al. (2025), as the steps of a `Generation`.

Every candidate is checked for feasibility as well as cost, and only a proof ever yields a guarantee.
"""

from robustdsl.arrays import Floats
from robustdsl.engines.ccg.generation import Ending, Generation
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Candidate
from robustdsl.engines.ccg.master.steering import SteeredMaster
from robustdsl.engines.ccg.pacing import PacedAdversary
from robustdsl.engines.ccg.separation import Separation
from robustdsl.programs.solution import Outcome
from robustdsl.status import Status


class Nccg(Generation[Separation]):
    """The outer loop on one problem: the user's own, or a simpler one that stands in for it."""

    def __init__(self, bounds: LoopBounds, paths: list[Floats]) -> None:
        self.bounds, self.adversary = bounds, PacedAdversary(bounds)
        self.master = SteeredMaster(bounds, self.adversary, paths)
        self._outcome, self._inner_iterations = Outcome.STOPPED, 0

    def solve(self, most_iterations: int) -> Status:
        return {
            Ending.FINISHED: Status.OPTIMAL,
            Ending.NOTHING_TO_ADD: Status.STALLED,
            Ending.ITERATION_LIMIT: Status.ITERATION_LIMIT,
        }.get(self.run(most_iterations)) or self._status_without_candidate()

    def is_finished(self) -> bool:
        return self.bounds.is_closed

    def solve_master(self) -> Candidate | None:
        """The best first stage against the scenarios so far. The master's bound is the lower bound."""
        self._inner_iterations = 0
        answer = self.master.solve()
        self._outcome = answer.outcome
        return answer.candidate

    def search(self, candidate: Candidate) -> Separation:
        """The inner loop: scenarios at which the master is wrong, or else a proof, which gives the upper bound."""
        separation = self.adversary.search(candidate, self.master.scenarios)
        self.adversary.prove(separation)
        self._inner_iterations = separation.inner_iterations
        return separation

    def add(self, finding: Separation) -> bool:
        """Add a copy of the recourse for each new scenario. If there is none, solve the master more accurately."""
        return self.master.add(finding) or self.master.tighten(finding)

    def record(self) -> None:
        # "held" is the name under which `Iteration.step` reports a master with fixed integers.
        step, scenarios = "held" if self.master.was_fixed else "master", sum(map(len, self.master.scenarios))
        self.bounds.task.iterations += 1
        self.bounds.task.record(step, scenarios, self._inner_iterations)

    def _status_without_candidate(self) -> Status:
        return Status.INFEASIBLE if self._outcome is Outcome.INFEASIBLE else Status.UNBOUNDED
