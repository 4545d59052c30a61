"""Refines at the nominal point or on samples, in one class of policies after another.

Allowances here are in `Clock.effort`: seconds, or work where the solve must repeat exactly.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.progress import Progress, Refined
from robustdsl.engines.ccg.refinement.brief import BriefPass
from robustdsl.engines.ccg.refinement.classes import classes
from robustdsl.engines.ccg.refinement.goal import RefinementGoal, WorstCaseCap
from robustdsl.engines.ccg.refinement.loop import PolicyClass, RefinementLoop, Thoroughness
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition

# The least allowance of a class with restricted recourse, whose one LP or cone program gives nothing if it is cut off.
_LP_SECONDS = 10.0
# The least allowance of a class whose stages are tied. It needs a limit, as it may never converge.
_TIED_SECONDS = 4.0
# The least allowance of a master that has a solution, on samples, where there are many masters.
_SAMPLES_MASTER_SECONDS = 1.0
# On samples with a time limit, a master may take this fraction of it. Without one, a restricted class gets the time of
# this many simulations of the samples on top, since it simulates each policy that it finds.
_MASTER_SHARE, _SIMULATIONS = 0.05, 4
# The fraction of the remaining time that a class before the last may take. It is large, as early classes gain most.
_CLASS_SHARE = 0.75


class _Allowance(NamedTuple):
    """The effort that a class may take: if its recourse is restricted, else if its stages are tied, and otherwise."""

    restricted: float
    tied: float
    untied: float = math.inf

    def of(self, policy_class: PolicyClass) -> float:
        if policy_class.decomposition is not policy_class.unrestricted:
            return self.restricted
        if not policy_class.decomposition.blocks:
            return max(self.restricted, self.untied)
        return self.tied if policy_class.decomposition.is_tied else self.untied


def at_nominal(whole: Decomposition, progress: Progress, thorough: bool) -> Refined:
    """Replace the incumbent by one with the same guarantee, within the gap, and a lower cost at the nominal point."""
    original, spent = progress.incumbent, progress.clock.effort
    assert original is not None
    allowed, was_closed = progress.allowed_gap(original.cost), progress.meets(progress.bound, original)
    claimed = original.attained if original.cost - original.attained <= allowed else original.cost
    # The new proof may use no more of the gap than the old one left.
    room = min(allowed, 4 * (allowed - (claimed - progress.bound))) if was_closed else allowed
    cap = WorstCaseCap(claimed, max(original.cost, claimed + 2 * tolerances.ADVERSARY_SHARE * room), room, was_closed)
    goal = RefinementGoal(whole, progress, whole.problem.uncertainty.nominal[None, :], cap)
    progress.display.begin("refining the policy")
    refined = BriefPass(goal).run() if whole.problem.adaptive.any() else Refined.NOT
    if not thorough:
        return refined
    allowance = _Allowance(max(2 * spent, _LP_SECONDS), max(2 * spent, _TIED_SECONDS))
    further = _refine_by_class(goal, Thoroughness(True, max(spent, _TIED_SECONDS)), allowance)
    return Refined.IN_PART if further is Refined.NOT and refined is not Refined.NOT else further


def on_samples(whole: Decomposition, progress: Progress, samples: Floats, slack: float, spent: float) -> Refined:
    """Lower the incumbent's mean cost on the samples. Its guarantee may worsen by the fraction `slack`.

    `spent` is the effort that the solve took, which scales the allowances.
    """
    cost, clock = progress.cost, progress.clock
    claimed, room = cost + slack * abs(cost) if slack < math.inf else math.inf, progress.allowed_gap(cost)
    goal = RefinementGoal(
        whole, progress, samples, WorstCaseCap(claimed, claimed + 2 * tolerances.ADVERSARY_SHARE * room, room, False)
    )
    if (limit := clock.effort_left) < math.inf:
        patience = max(spent, _SAMPLES_MASTER_SECONDS, _MASTER_SHARE * limit)
        return _refine_by_class(goal, Thoroughness(True, patience), _Allowance(math.inf, math.inf))
    before = clock.effort
    progress.display.say(f"refine: {goal.mean * progress.cost_unit:.8g} on ordinary days at first")
    allowance = _Allowance(
        max(2 * spent, _LP_SECONDS) + _SIMULATIONS * (clock.effort - before), max(2 * spent, _TIED_SECONDS)
    )
    return _refine_by_class(goal, Thoroughness(True, max(spent, _SAMPLES_MASTER_SECONDS)), allowance)


def _refine_by_class(goal: RefinementGoal, thoroughness: Thoroughness, allowance: _Allowance) -> Refined:
    goal.progress.display.begin("refining the policy")
    original, clock = goal.best, goal.progress.clock.allowing()
    # The classes that were refined to the end.
    finished: list[PolicyClass] = []
    with suppress(OutOfTimeError, NumericalTroubleError):
        clock.check()
        for policy_class in classes(goal.whole, goal.progress, finished):
            share = 1.0 if policy_class.decomposition is goal.whole else _CLASS_SHARE
            with suppress(OutOfTimeError, NumericalTroubleError):
                (own := clock.share(share).within(allowance.of(policy_class))).check()
                finished += [policy_class] * RefinementLoop(policy_class, goal, thoroughness, own).refine()
            clock.check()
    if finished and finished[-1].decomposition is goal.whole:
        return Refined.FULLY
    return Refined.IN_PART if finished or goal.best is not original else Refined.NOT
