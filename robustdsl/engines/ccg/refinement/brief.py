"""The brief pass, which every solve with adaptive rules runs by default. It holds the here-and-now integers.

The foreseen nominal day tells how much there is to gain, and so when to stop. It also tells which rules would have to
move. In a large model those are few, so the pass frees them alone, and then those that the day still wants moved.

Its allowances are in work, so a busy machine gets the same policy as an idle one.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Mask
from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.progress import Refined
from robustdsl.engines.ccg.refinement.classes import classes
from robustdsl.engines.ccg.refinement.foreseen import ForeseenDay, foreseen_day
from robustdsl.engines.ccg.refinement.goal import USEFUL_GAIN, RefinementGoal
from robustdsl.engines.ccg.refinement.holding import holding
from robustdsl.engines.ccg.refinement.loop import BRIEF_WORK, PolicyClass, RefinementLoop, Thoroughness
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import decompose

# A class with restricted recourse may go on until the pass has had the solve's work, and at least this much: its one LP
# or cone program gives nothing if it is cut off.
_LEAST_LP_WORK = 10.0
# Any other class may go on until the pass has had this share of the solve's work, and at least so much.
_LOOP_SHARE, _LEAST_LOOP_WORK = 0.25, 2.0
# The least `Clock.effort` of a master that has a solution.
_LEAST_MASTER_EFFORT = 0.3


class BriefPass:
    """One run of the pass. It keeps account of what has been gained, and of whether anything was cut short."""

    def __init__(self, goal: RefinementGoal) -> None:
        self._goal, self._original, whole_clock = goal, goal.best, goal.progress.clock
        self._spent, self._clock = whole_clock.work, whole_clock.allowing()
        self._thoroughness = Thoroughness(False, max(_LOOP_SHARE * whole_clock.effort, _LEAST_MASTER_EFFORT))
        self._is_large = len(goal.whole.problem.rows.row) >= goal.progress.options.settings.many_refined_terms
        self._finished: list[PolicyClass] = []
        # Whether the latest class was refined to the end, and whether any ran out of its allowance.
        self._has_finished = self._is_cut_short = False

    def run(self) -> Refined:
        goal = self._goal
        try:
            self._clock.check()
            day = self._foreseen(np.zeros(len(goal.whole.first), dtype=bool))
            if self._is_large:
                self._free_few_rules(day)
            self._free_all_rules(day.cost)
            if not self._is_worth(day.cost) or (self._has_finished and not self._is_cut_short):
                return Refined.FULLY
        except (OutOfTimeError, NumericalTroubleError):
            pass
        return Refined.NOT if goal.best is self._original else Refined.IN_PART

    def _foreseen(self, kept: Mask) -> ForeseenDay:
        return foreseen_day(self._goal.whole.problem, self._goal.best.values, kept, self._clock)

    def _is_worth(self, cost: float) -> bool:
        """Whether to try for this nominal cost. While the pass has taken next to nothing, any gain will do."""
        share = USEFUL_GAIN if self._clock.work > BRIEF_WORK else tolerances.MASTER_INTEGRALITY
        return cost == -math.inf or self._goal.could_improve(cost + share * abs(cost))

    def _free_few_rules(self, day: ForeseenDay) -> None:
        """Column generation on rules, in the quickest class. It pays only while most rules can stay as they are."""
        goal, problem = self._goal, self._goal.whole.problem
        freed, least = problem.ruled & ~day.agrees, day.cost
        while self._is_worth(day.cost) and 0 < 2 * freed.sum() < problem.ruled.sum():
            best = goal.best
            for policy_class in islice(self._classes(~freed), 1):
                self._refine_in(policy_class)
            if goal.best is best or not self._is_worth(least):
                return
            day = self._foreseen(freed)
            freed |= problem.ruled & ~day.agrees

    def _free_all_rules(self, least: float) -> None:
        """The foreseen day's cost is seldom within reach, so the pass settles for less.

        Half the way there is enough, and so is the best that adaptive rules with a short memory can do. Further classes
        then get only what is left of `BRIEF_WORK`, which is all that a tiny model needs.
        """
        goal, is_converged = self._goal, False

        def is_enough() -> bool:
            return is_converged or goal.gained >= goal.mean - least

        def is_due() -> bool:
            return self._is_worth(least) and not (is_enough() and self._clock.work > BRIEF_WORK)

        for policy_class in self._classes(np.zeros(len(goal.whole.first), dtype=bool)) if is_due() else ():
            if is_enough():
                with suppress(OutOfTimeError, NumericalTroubleError):
                    self._run(policy_class, BRIEF_WORK)
            else:
                self._refine_in(policy_class)
                is_free = policy_class.decomposition is policy_class.unrestricted
                is_converged = self._has_finished and is_free and bool(policy_class.unrestricted.problem.adaptive.any())
            if not is_due():
                return

    def _classes(self, held_rules: Mask) -> Iterable[PolicyClass]:
        goal, tolerance = self._goal, self._goal.progress.options.feasibility_tol
        held = decompose(holding(goal.whole.problem, goal.best.values, held_rules, tolerance))
        return (own for own in classes(held, goal.progress, self._finished, self._is_large) if not _is_hard(own))

    def _refine_in(self, policy_class: PolicyClass) -> None:
        is_one_program = not policy_class.decomposition.blocks
        most = max(self._spent, _LEAST_LP_WORK) if is_one_program else max(_LOOP_SHARE * self._spent, _LEAST_LOOP_WORK)
        try:
            self._has_finished = self._run(policy_class, most)
            self._is_cut_short |= self._clock.work >= most and not self._has_finished
        except (OutOfTimeError, NumericalTroubleError):
            self._is_cut_short = True
        self._clock.check()

    def _run(self, policy_class: PolicyClass, most_work: float) -> bool:
        """Whether it finished before the pass had had so much work."""
        (clock := self._clock.allowing(most_work - self._clock.work)).check()
        has_finished = RefinementLoop(policy_class, self._goal, self._thoroughness, clock).refine()
        self._finished += [policy_class] * has_finished
        return has_finished


def _is_hard(policy_class: PolicyClass) -> bool:
    """Whether integer recourse is tied across stages. Rules can then escape each scenario by a tiny change."""
    problem, blocks = policy_class.decomposition.problem, policy_class.decomposition.blocks
    tied = (cell for block in blocks if block.is_tied for cell in block.cells)
    return bool(problem.adaptive.any()) and any(problem.columns.integer[cell.columns].any() for cell in tied)
