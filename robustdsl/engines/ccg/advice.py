"""Tells the user when freeing the states would gain much."""

import math

from robustdsl.clock import Clock
from robustdsl.engines.ccg.progress import Progress
from robustdsl.engines.dynamic.bound import bound_by_cuts
from robustdsl.linear.problem import Problem
from robustdsl.status import Status

# The cuts get this share of the solve's work, and at least so much.
_WORK_SHARE, _LEAST_WORK = 0.05, 0.15
# A gain is worth a note from this share of the guarantee on.
_NOTABLE_GAIN = 0.05


def advise(problem: Problem, progress: Progress) -> list[str]:
    """For a solve that has closed its gap. One that has not names the option among its remedies."""
    clock, cost = progress.clock, progress.cost
    if progress.status is not Status.OPTIMAL or not problem.states or clock.is_over:
        return []
    # It has a clock of its own, so that the work of a solve is that of its method.
    brief = Clock(clock.seconds_left, None, max(_WORK_SHARE * clock.work, _LEAST_WORK), clock.threads)
    bound, ceiling = bound_by_cuts(problem, progress.options, brief)
    # A low bound may only be weak. The ceiling shows that more passes would not raise it.
    if not math.isfinite(bound) or cost - ceiling <= max(_NOTABLE_GAIN * abs(cost), progress.allowed_gap(cost)):
        return []
    return [
        f"The rules may cost much: the bound on all policies is {progress.in_user_units(bound):.6g}. "
        'Try: policy="fully_adaptive", which frees the states.'
    ]
