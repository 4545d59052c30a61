"""Two tasks that lower the guarantees of the best candidates: one by small certificates, and one by exact proofs."""

import math

import numpy as np

from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.solver.adversary.separation import Adversary, Separation
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.master.problem import Candidate
from robustdsl.solver.progress import Incumbent
from robustdsl.solver.task import Prospect, Task

# The work after which a proof first gives way to a better candidate. It doubles each time, so that some proof ends.
_FIRST_PERSISTENCE = 1.0
# A proof whose bound still falls gives way only to a candidate that is better by this share of what it has left to
# gain. Otherwise the proofs of binary rostering start over for a hair, and none ends.
_WORTH_A_SWITCH = 0.5


class Headway:
    """Watches one proof. It is stuck once its bound has not fallen for `patience` of work."""

    def __init__(self, prospect: Prospect, patience: float) -> None:
        self._prospect, self._patience = prospect, patience
        self._lowest, self._last_fall, self._has_given_way = prospect.proved, 0.0, False

    def gives_way(self, best: Prospect | None, guarantee: float, work: float) -> bool:
        """Once true it stays so, or a proof that was cut off would count as finished."""
        own = self._prospect
        if own.proved < self._lowest:
            self._lowest, self._last_fall = own.proved, work
        if best is not own:
            lead = 0.0 if best is None else own.estimate - best.estimate
            is_stuck = work - self._last_fall > self._patience
            self._has_given_way |= is_stuck or lead > _WORTH_A_SWITCH * (guarantee - own.estimate)
        return self._has_given_way


class Prover:
    def __init__(self, effort: Effort) -> None:
        self._effort, self._persistence = effort, _FIRST_PERSISTENCE
        self._is_busy = False

    def has_work(self, task: Task) -> bool:
        return self._is_busy or self._best(task) is not None

    def run(self, task: Task) -> None:
        while True:
            if (prospect := self._best(task)) is None:
                task.clock.end_slice()
            else:
                self._work_on(prospect, task)

    def _best(self, task: Task) -> Prospect | None:
        own = (one for one in task.board.prospects if one.is_bounded == (self._effort is Effort.EXACT))
        return min(filter(task.board.is_urgent, own), key=lambda one: one.estimate, default=None)

    def _work_on(self, prospect: Prospect, task: Task) -> None:
        headway = Headway(prospect, self._persistence)

        def is_overtaken() -> bool:
            return not task.board.is_urgent(prospect) or (
                clock.work > self._persistence and headway.gives_way(self._best(task), task.progress.cost, clock.work)
            )

        clock: Clock = task.clock.until(is_overtaken)
        self._is_busy = prospect.is_begun = True
        prove(prospect, self._effort, task, clock)
        self._is_busy = False
        task.clock.check()
        if clock.work > self._persistence and clock.is_over:
            self._persistence *= 2


def prove(prospect: Prospect, effort: Effort, task: Task, clock: Clock) -> None:
    """Spend up to this effort on a candidate, and hand in each guarantee that it gets on the way."""
    progress, step = task.progress, "proof" if effort is Effort.EXACT else "certificate"
    first_estimate = -math.inf if prospect.separation is None else prospect.estimate
    try:
        with task.step("adversary", step):
            separation = prospect.separation = prospect.separation or _search(prospect, task)
            _hand_in(prospect, task)
            if task.board.is_worth_proving(prospect):
                separation.deepen(effort, clock, progress.cost, report=lambda: _hand_in(prospect, task))
                _hand_in(prospect, task)
    except NumericalTroubleError:
        task.withdraw(prospect)
        return
    if prospect.estimate > first_estimate + progress.allowed_gap(progress.bound if progress.bound > -math.inf else 0):
        task.board.scenarios.append(prospect.worst_point)
    if separation.exact or separation.effort is Effort.EXACT:
        task.withdraw(prospect)
    task.record(step, 0, separation.inner_iterations)


def _search(prospect: Prospect, task: Task) -> Separation:
    blocks, progress = prospect.decomposition.blocks, task.progress
    candidate = Candidate(prospect.values, np.full(len(blocks), np.inf), prospect.estimate, prospect.estimate)
    starts = [[prospect.worst_point[block.product.parameters]] for block in blocks]
    adversary = Adversary(prospect.decomposition, progress.options)
    return adversary.search(candidate, starts, progress.allowed_gap(prospect.estimate), task.clock)


def _hand_in(prospect: Prospect, task: Task) -> None:
    separation = prospect.separation
    assert separation is not None
    prospect.estimate, prospect.worst_point = separation.attained, separation.worst_point()
    if (found := separation.incumbent()) is not None and found.cost <= prospect.guarantee:
        task.offer(found, prospect.finder)
    elif separation.attained <= prospect.guarantee + task.progress.allowed_gap(prospect.guarantee) < math.inf:
        task.offer(Incumbent(prospect.values, prospect.guarantee, separation.attained, prospect.worst_point))
