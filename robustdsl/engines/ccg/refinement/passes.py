"""Refines in one class of policies after another, from quick restricted ones to the class asked for.

Allowances here are in `Clock.effort`: seconds, or work where the solve must repeat exactly.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.refinement.goal import RefinementGoal, WorstCaseCap
from robustdsl.engines.ccg.refinement.loop import PolicyClass, RefinementLoop, Thoroughness
from robustdsl.engines.ccg.starts.affine import without_recourse
from robustdsl.engines.ccg.starts.simplification import recourse
from robustdsl.engines.ccg.task import SharedState
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition, decompose

# The least allowance of a class with restricted recourse, whose one LP or cone program gives nothing if it is cut off.
# And that of any other class in the brief pass.
_LP_SECONDS, _BRIEF_SECONDS = 10.0, 2.0
# The least allowance of a class whose stages are tied, in a thorough pass. It needs a limit, as it may never converge.
_TIED_SECONDS = 4.0
# The least allowance of a master that has a solution: in the brief pass, and on samples, where there are many masters.
_BRIEF_MASTER_SECONDS, _SAMPLES_MASTER_SECONDS = 0.3, 1.0
# On samples with a time limit, a master may take this fraction of it. Without one, a restricted class gets the time of
# this many simulations of the samples on top, since it simulates each policy that it finds.
_MASTER_SHARE, _SIMULATIONS = 0.05, 4
# The fraction of the remaining time that a class before the last may take. It is large, as early classes gain most.
_CLASS_SHARE = 0.75
# After this much work, a brief pass that has improved the policy tries no further restricted class.
_LITTLE_WORK = 0.3


class _Allowance(NamedTuple):
    """The effort that a class may take: if its recourse is restricted, else if its stages are tied, and otherwise.

    In the brief pass it counts from the start of the pass, and not of the class.
    """

    restricted: float
    tied: float
    untied: float = math.inf

    def of(self, policy_class: PolicyClass) -> float:
        if policy_class.decomposition is not policy_class.unrestricted:
            return self.restricted
        if not policy_class.decomposition.blocks:
            return max(self.restricted, self.untied)
        return self.tied if policy_class.decomposition.is_tied else self.untied


class Refined(Enum):
    """How far refining got. `FULLY` means that it finished in the class asked for."""

    NOT = auto()
    IN_PART = auto()
    FULLY = auto()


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
    if thorough:
        allowance = _Allowance(max(2 * spent, _LP_SECONDS), max(2 * spent, _TIED_SECONDS))
        return _refine_by_class(goal, Thoroughness(True, max(spent, _TIED_SECONDS)), allowance)
    allowance = _Allowance(_LP_SECONDS, *[max(spent, _BRIEF_SECONDS)] * 2)
    return _refine_by_class(goal, Thoroughness(False, max(spent / 4, _BRIEF_MASTER_SECONDS)), allowance)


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
        for policy_class in _classes(goal, thoroughness.is_thorough, clock, finished):
            share = 1.0 if policy_class.decomposition is goal.whole else _CLASS_SHARE
            with suppress(OutOfTimeError, NumericalTroubleError):
                seconds = allowance.of(policy_class) - (0.0 if thoroughness.is_thorough else clock.effort)
                (own := clock.share(share).within(seconds)).check()
                finished += [policy_class] * RefinementLoop(policy_class, goal, thoroughness, own).refine()
            clock.check()
    if finished and finished[-1].decomposition is goal.whole:
        return Refined.FULLY
    return Refined.IN_PART if finished or goal.best is not original else Refined.NOT


def _classes(goal: RefinementGoal, thorough: bool, clock: Clock, finished: list[PolicyClass]) -> Iterator[PolicyClass]:
    """The classes to refine in, quickest first. The caller appends to `finished` as it goes."""
    whole, original = goal.whole, goal.best
    shared = SharedState(whole, goal.progress)
    short = shared.with_memory(1) if whole.is_tied else whole

    def is_due() -> bool:
        return thorough or goal.best is original or clock.work < _LITTLE_WORK

    def memories() -> Iterator[Decomposition]:
        """A memory of 1, and then the full memory, unless even the short one did not finish."""
        if short is not whole and _admits(short, original):
            count = len(finished)
            yield short
            if len(finished) == count:
                return
        yield whole

    if short.is_tied or not _admits(short, original):
        # Affine recourse with static integers needs one LP and no proof.
        for unrestricted in memories():
            if is_due() and (problem := without_recourse(unrestricted)) is not None:
                yield PolicyClass(decompose(problem), unrestricted, is_banded=unrestricted is short)
        if is_due() and _admits(blind := shared.with_memory(0), original) and blind is not whole:
            yield PolicyClass(blind, blind)
    elif _has_only_integer_recourse(whole) and (problem := without_recourse(whole)) is not None:
        yield PolicyClass(decompose(problem), whole)
    for unrestricted in memories():
        if thorough or not _is_hard(unrestricted):
            yield PolicyClass(unrestricted, unrestricted)


def _is_hard(decomposition: Decomposition) -> bool:
    """Whether integer recourse is tied across stages. Rules can then escape each scenario by a tiny change."""
    integer = decomposition.problem.columns.integer
    tied = (cell for block in decomposition.blocks if block.is_tied for cell in block.cells)
    return any(integer[cell.columns].any() for cell in tied)


def _has_only_integer_recourse(whole: Decomposition) -> bool:
    """Then the rules alone must absorb what the integers cannot, and the loop needs many scenarios."""
    continuous, integer = recourse(whole)
    return bool(integer.any() and not continuous.any() and len(whole.problem.rules.parameters))


def _admits(decomposition: Decomposition, incumbent: Incumbent) -> bool:
    """Whether the incumbent's here-and-now values lie within this class's bounds."""
    columns, now = decomposition.problem.columns, decomposition.problem.columns.stage == 0
    return not (abs(incumbent.values - np.clip(incumbent.values, *columns.box)) > tolerances.LP_LAST_RESORT)[now].any()
