"""Decides when an outer loop proves its candidate, and for how long.

Proofs cost far more than searches. So the loop mostly searches while that still finds scenarios, and proves exactly
once the search agrees with the master.
"""

import math
from functools import partial

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Candidate
from robustdsl.engines.ccg.measures.adversary import adversary_for
from robustdsl.engines.ccg.separation import Separation

# The work that a loop's first proof may take. It is enough for the exact proofs of small models.
_FIRST_ALLOWANCE = 0.5


class PacedAdversary:
    """The adversary of one outer loop, with a budget for proofs.

    Proofs that are cut off unfinished take at most half of the loop's work. The last proof, which is all that is
    missing to close the gap, has no limit.
    """

    def __init__(self, bounds: LoopBounds) -> None:
        self.bounds, self.task = bounds, bounds.task
        self._adversary = adversary_for(bounds.decomposition, bounds.progress.options)
        # The candidates so far, and the work of the proofs that were cut off by their allowance.
        self._rounds, self._unfinished_work = 0, 0.0
        self._start = self.task.clock.work

    def search(self, candidate: Candidate, scenarios: list[list[Floats]]) -> Separation:
        allowed = self.bounds.allowed_gap(candidate.cost)
        with self.task.step("adversary", "search"):
            return self._adversary.search(candidate, scenarios, allowed, self.task.clock)

    def prove(self, separation: Separation) -> None:
        """Prove what the budget allows, offer the guarantee, and queue the rest of the proof for the provers."""
        self._rounds += 1
        effort, bounds, progress = self._effort(separation), self.bounds, self.bounds.progress
        # The loop's other work less that of the unfinished proofs, so that those stay near half of the total.
        allowance = _FIRST_ALLOWANCE + self.task.clock.work - self._start - 2 * self._unfinished_work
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
            self._unfinished_work += 0.0 if separation.exact or clock.work < allowance else clock.work
        bounds.offer_and_queue(separation)

    def _effort(self, separation: Separation) -> ProofEffort:
        """`EXACT` if the search agrees with the master, and `BOUND` now and then for a promising candidate."""
        progress, claimed = self.bounds.progress, separation.candidate.cost
        if separation.exact or separation.attained == math.inf:
            return ProofEffort.SEARCH
        if separation.attained - claimed <= (1 - tolerances.MASTER_SHARE) * self.bounds.allowed_gap(claimed):
            return ProofEffort.EXACT
        # In every round until there is a policy, and then in rounds 1, 2, 4, 8 and so on.
        is_due = progress.incumbent is None or self._rounds.bit_count() == 1
        return ProofEffort.BOUND if is_due and separation.attained < progress.cost else ProofEffort.SEARCH
