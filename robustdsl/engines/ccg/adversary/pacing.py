"""When the outer loop's adversary proves, and for how long: search until the master settles, and prove last."""

import math
from functools import partial

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.adversary.separation import Adversary, Separation
from robustdsl.engines.ccg.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Candidate

# The work that a loop's first proof may take. It covers the exact proofs of small models.
_FIRST_ALLOWANCE = 0.5


class PacedAdversary:
    """Proofs that come to nothing take at most half of a loop's work, until a proof is all that is left."""

    def __init__(self, bounds: LoopBounds) -> None:
        self.bounds, self.task = bounds, bounds.task
        self._adversary = Adversary(bounds.decomposition, bounds.progress.options)
        self._rounds, self._wasted = 0, 0.0
        self._start = self.task.clock.work

    def search(self, candidate: Candidate, scenarios: list[list[Floats]]) -> Separation:
        allowed = self.bounds.allowed_gap(candidate.cost)
        with self.task.step("adversary", "search"):
            return self._adversary.search(candidate, scenarios, allowed, self.task.clock)

    def prove(self, separation: Separation) -> None:
        """Hand in what can be proved now, and leave the rest to the provers."""
        self._rounds += 1
        effort, bounds, progress = self._effort(separation), self.bounds, self.bounds.progress
        allowance = _FIRST_ALLOWANCE + self.task.clock.work - self._start - 2 * self._wasted
        allowed = bounds.allowed_gap(separation.candidate.cost)
        is_last = effort is ProofEffort.EXACT and separation.candidate.cost - bounds.bound <= allowed
        if effort is not ProofEffort.SEARCH and (is_last or allowance > 0):
            clock = self.task.clock.until(lambda: bounds.is_closed or (not is_last and separation.is_near(progress)))
            clock = clock.allowing(math.inf if is_last else allowance)
            cutoff = separation.candidate.cost + allowed if effort is ProofEffort.EXACT else progress.cost
            with (
                self.task.step("adversary", "proof"),
                self.task.shared.proving(separation.attained, is_last and not bounds.is_start),
            ):
                separation.continue_proof(effort, clock, cutoff, allowance, partial(bounds.offer, separation))
            self._wasted += 0.0 if separation.exact or clock.work < allowance else clock.work
        bounds.offer_and_queue(separation)

    def _effort(self, separation: Separation) -> ProofEffort:
        progress, claimed = self.bounds.progress, separation.candidate.cost
        if separation.exact or separation.attained == math.inf:
            return ProofEffort.SEARCH
        if separation.attained - claimed <= (1 - tolerances.MASTER_SHARE) * self.bounds.allowed_gap(claimed):
            return ProofEffort.EXACT
        is_due = progress.incumbent is None or self._rounds.bit_count() == 1
        return ProofEffort.BOUND if is_due and separation.attained < progress.cost else ProofEffort.SEARCH
