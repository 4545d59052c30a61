"""The provers: two tasks that lower the guarantees of queued candidates, while the loops go on.

One works at the effort `BOUND`, with small certificates. The other takes the candidates from there to `EXACT`.
"""

import math

import numpy as np

from robustdsl.clock import Clock
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.master.problem import Candidate
from robustdsl.engines.ccg.measures.adversary import adversary_for
from robustdsl.engines.ccg.progress import Incumbent
from robustdsl.engines.ccg.separation import Separation
from robustdsl.engines.ccg.task import QueuedCandidate, Task
from robustdsl.errors import NumericalTroubleError

# The work for which a proof runs before a better candidate can displace it. This doubles with each proof that is cut
# off, so that some proof ends.
_FIRST_PERSISTENCE = 1.0
# While a proof's bound still falls, a rival must be better by this fraction of what the proof could still gain.
# Otherwise a stream of slightly better candidates would restart the proofs for ever.
_WORTH_A_SWITCH = 0.5


class ProofProgress:
    """Decides when a running proof gives way to another. It is stuck after `patience` of work without a gain."""

    def __init__(self, queued: QueuedCandidate, patience: float) -> None:
        self._queued, self._patience = queued, patience
        self._lowest, self._last_fall, self._has_given_way = queued.proved, 0.0, False

    def gives_way(self, best: QueuedCandidate | None, guarantee: float, work: float) -> bool:
        """Whether to switch to `best`. Once true it stays true, or a proof that was cut off would count as finished."""
        own = self._queued
        if own.proved < self._lowest:
            self._lowest, self._last_fall = own.proved, work
        if best is not own:
            lead = 0.0 if best is None else own.estimate - best.estimate
            is_stuck = work - self._last_fall > self._patience
            self._has_given_way |= is_stuck or lead > _WORTH_A_SWITCH * (guarantee - own.estimate)
        return self._has_given_way


class Prover:
    """Proves queued candidates at one effort, starting with the one whose worst cost found is lowest."""

    def __init__(self, effort: ProofEffort) -> None:
        self._effort, self._persistence = effort, _FIRST_PERSISTENCE
        self._is_busy = False

    def has_work(self, task: Task) -> bool:
        return self._is_busy or self._best(task) is not None

    def run(self, task: Task) -> None:
        while True:
            if (queued := self._best(task)) is None:
                task.clock.end_slice()
            else:
                self._work_on(queued, task)

    def _best(self, task: Task) -> QueuedCandidate | None:
        own = (one for one in task.shared.queue if one.is_bounded == (self._effort is ProofEffort.EXACT))
        return min(filter(task.shared.is_urgent, own), key=lambda one: one.estimate, default=None)

    def _work_on(self, queued: QueuedCandidate, task: Task) -> None:
        proof = ProofProgress(queued, self._persistence)

        def is_overtaken() -> bool:
            return not task.shared.is_urgent(queued) or (
                clock.work > self._persistence and proof.gives_way(self._best(task), task.progress.cost, clock.work)
            )

        clock: Clock = task.clock.until(is_overtaken)
        self._is_busy = queued.is_begun = True
        prove(queued, self._effort, task, clock)
        self._is_busy = False
        task.clock.check()
        if clock.work > self._persistence and clock.is_over:
            self._persistence *= 2


def prove(queued: QueuedCandidate, effort: ProofEffort, task: Task, clock: Clock) -> None:
    """Spend up to this effort on a candidate, and offer each guarantee that it gets on the way."""
    progress, step = task.progress, "proof" if effort is ProofEffort.EXACT else "certificate"
    first_estimate = -math.inf if queued.separation is None else queued.estimate
    try:
        with task.step("adversary", step):
            separation = queued.separation = queued.separation or _search(queued, task)
            _hand_in(queued, task)
            if task.shared.is_worth_proving(queued):
                separation.continue_proof(effort, clock, progress.cost, report=lambda: _hand_in(queued, task))
                _hand_in(queued, task)
    except NumericalTroubleError:
        task.withdraw(queued)
        return
    if queued.estimate > first_estimate + progress.allowed_gap(progress.bound if progress.bound > -math.inf else 0):
        # This point is clearly worse than any known before, so the main loop's master should have it.
        task.shared.scenarios.append(queued.worst_point)
    if separation.exact or separation.effort is ProofEffort.EXACT:
        task.withdraw(queued)
    task.record(step, 0, separation.inner_iterations)


def _search(queued: QueuedCandidate, task: Task) -> Separation:
    blocks, progress = queued.decomposition.blocks, task.progress
    candidate = Candidate(
        queued.values, np.full(len(blocks), np.inf), queued.estimate, queued.estimate, worst_cost=queued.worst_cost
    )
    starts = [[queued.worst_point[block.product.parameters]] for block in blocks]
    adversary = adversary_for(queued.decomposition, progress.options)
    return adversary.search(candidate, starts, progress.allowed_gap(queued.estimate), task.clock)


def _hand_in(queued: QueuedCandidate, task: Task) -> None:
    """Offer the better of two guarantees: the one just proved, and the one that the candidate came with."""
    separation = queued.separation
    assert separation is not None
    queued.estimate, queued.worst_point = separation.attained, separation.worst_point()
    if (found := separation.incumbent()) is not None and found.cost <= queued.guarantee:
        task.offer(found, queued.finder)
    elif separation.attained <= queued.guarantee + task.progress.allowed_gap(queued.guarantee) < math.inf:
        task.offer(
            Incumbent(queued.guarantee, separation.attained, queued.worst_point, queued.values, queued.worst_cost)
        )
