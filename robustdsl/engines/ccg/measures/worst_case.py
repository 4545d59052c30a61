"""The worst case of a policy that was chosen by a risk measure."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.master.problem import Candidate
from robustdsl.engines.ccg.progress import Progress
from robustdsl.engines.ccg.separation import Adversary, Separation
from robustdsl.errors import ModelError, NumericalTroubleError, listing
from robustdsl.linear.blocks import decompose
from robustdsl.linear.presolve import presolved
from robustdsl.linear.prices import AtWorstPrices
from robustdsl.linear.problem import Problem

# The proof may take this share of the solve's work, and at least so much.
_SHARE, _LEAST_WORK = 0.25, 2.0
# By so many seconds, or so much work, it may outlast the solve's limits.
_OVERRUN = 0.5


def prove_worst_case(problem: Problem, progress: Progress) -> None:
    """Lower the incumbent's `worst_cost`, which so far adds up loose bounds on the cells one by one."""
    if (best := progress.incumbent) is None:
        return
    work = min(max(_SHARE * progress.clock.work, _LEAST_WORK), progress.clock.work_left + _OVERRUN)
    clock = Clock(progress.clock.seconds_left + _OVERRUN, most_work=work, threads=progress.clock.threads)
    separation: Separation | None = None
    progress.display.begin("proving the policy's worst case")
    with suppress(OutOfTimeError, NumericalTroubleError, KeyboardInterrupt), clock.governing():
        whole = decompose(presolved(replace(problem, measure=None)))
        # A start with a shorter memory has values for some of the recourse too.
        candidate = Candidate(
            np.where(whole.first, best.values, np.nan), np.full(len(whole.blocks), np.inf), best.cost, best.cost
        )
        starts = [[best.worst_point[block.product.parameters]] for block in whole.blocks]
        gap = progress.allowed_gap(min(abs(best.cost), abs(best.worst_cost)))
        separation = Adversary(whole, progress.options).search(candidate, starts, gap, clock)
        separation.continue_proof(ProofEffort.EXACT, clock)
    clock.cancel()
    progress.clock.count(clock.work)
    attained = -math.inf
    if separation is not None and separation.attained < math.inf:
        attained, worst_cost = separation.attained, min(separation.proved, best.worst_cost)
        progress.replace_incumbent(best := replace(best, worst_cost=worst_cost, worst_point=separation.worst_point()))
    if best.worst_cost - attained > progress.allowed_gap(best.worst_cost):
        progress.notes.append(
            "policy.objective is a proved worst case, but there was no time to show that it is tight."
        )


def refuse_moving_prices(problem: Problem) -> None:
    """The cost is concave in such prices and convex in the other parameters, and no proof moves both at once."""
    if isinstance(problem, AtWorstPrices) and problem.measure is not None and problem.measure.metric is not None:
        names = listing(problem.uncertainty.names[k] for k in np.flatnonzero(problem.prices))
        raise ModelError(
            f"rd.Wasserstein cannot move {names}, which multiply recourse whose rows are uncertain too. Use rd.CVaR or "
            "rd.Reweighted, or list the values of all parameters with rd.Scenarios."
        )
