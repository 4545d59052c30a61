"""Finds and bounds the worst case of one block, trying the cheapest methods first.

`separate` depends on its `Job` alone, so it can run in another thread or process.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.adversary.proofs import PROOFS
from robustdsl.engines.adversary.search import search
from robustdsl.engines.adversary.subproblem import Pool, ProofEffort, Subproblem
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import InnerBlock
from robustdsl.parallel import run_all
from robustdsl.settings import Settings

# The most scenarios that a block without integer recourse gives the master per iteration. With integers it gives one,
# since each scenario then adds integers to the master.
_SCENARIOS_WITHOUT_CHOICES = 4
# A running job reports its bound once that has fallen by this many margins. Ten make about the user's gap.
_REPORTED_MARGINS = 10


@dataclass(frozen=True)
class WorstCase:
    """What a job has found out about one block."""

    point: Floats
    # The cost at `point`, and a proved upper bound on the cost at every point. Either may be infinite.
    attained: float
    proved: float
    # Whether the two are within the margin, or a point without feasible recourse was found.
    exact: bool
    # Points at which the master underestimates the cost, or the recourse is infeasible.
    scenarios: list[Floats]
    pools: list[Pool]
    inner_iterations: int
    # The numerical trouble that kept a proof from finishing, if any.
    trouble: str = ""
    # By cell number: a point at which that cell has no feasible recourse.
    infeasible_points: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """Everything needed to examine one block for one candidate."""

    block: InnerBlock
    pools: list[Pool]
    # Points from which the search climbs.
    starts: list[Floats]
    # The block's worst-case cost according to the master.
    claimed: float
    # How far above the worst cost found a bound may be and still count as exact.
    margin: float
    efforts: list[ProofEffort]
    feasibility_tol: float
    max_scenarios: int
    settings: Settings
    # How many candidates have been examined, which seeds the search.
    round: int
    clock: Clock
    # Once some point costs more than `cutoff`, the job ends as soon as it has done `work_after_cutoff` of work.
    cutoff: float = math.inf
    work_after_cutoff: float = 0.0
    # The bound that earlier jobs have proved for this candidate.
    proved: float = math.inf
    # Called with each clearly better bound while the job runs.
    report: Callable[[WorstCase], None] | None = None
    # Whether the job ends with its first finite bound, which shows that the recourse is feasible everywhere.
    takes_any_bound: bool = False


def separate(job: Job) -> WorstCase:
    """Run proofs and searches until the worst case is exact, the methods are used up, or the clock runs out."""
    clock = job.clock.until(lambda: subproblem.worst_cost > job.cutoff and clock.work > job.work_after_cutoff)
    pools = [pool.copy() for pool in job.pools]
    subproblem: Subproblem = Subproblem(
        job.block, pools, job.feasibility_tol, job.max_scenarios, job.settings, job.margin, clock
    )
    subproblem.claimed, subproblem.proved = job.claimed, job.proved
    subproblem.evaluate(job.starts[0])
    reported, troubles = math.inf, list[str]()
    try:
        for bound in _bounds(subproblem, job, troubles):
            if job.report is not None and bound + _REPORTED_MARGINS * subproblem.margin < reported:
                job.report(_worst_case(subproblem, reported := bound, []))
            subproblem.proved = min(subproblem.proved, bound)
            is_enough = subproblem.proved <= subproblem.level or (job.takes_any_bound and bound < math.inf)
            if subproblem.is_infeasible or is_enough:
                break
    except OutOfTimeError:
        pass
    except NumericalTroubleError as error:
        troubles.append(str(error))
    scenarios = _scenarios(subproblem, job.claimed)
    return _worst_case(subproblem, subproblem.proved, scenarios, troubles[-1] if troubles else "")


def run_jobs(jobs: list[Job], executor: Executor | None, clock: Clock, heavy: bool) -> Iterator[WorstCase]:
    """Their results in order. Without an executor, `heavy` jobs share the local cores."""
    if executor is None:
        yield from run_all(separate, jobs, None, clock, heavy)
        return
    apart = [replace(job, clock=clock.detached()) for job in jobs]
    for worst, work in run_all(_separate_and_count, apart, executor, clock, heavy):
        clock.count(work)
        yield worst
    clock.wait_for_turn()


def _separate_and_count(job: Job) -> tuple[WorstCase, float]:
    return separate(job), job.clock.work


def _bounds(subproblem: Subproblem, job: Job, troubles: list[str]) -> Iterator[float]:
    """Yield each bound proved. Infinity comes between methods, so that the caller can check for an infeasible point."""
    for effort in job.efforts:
        for name in PROOFS if job.settings.proofs is None else job.settings.proofs:
            yield math.inf
            try:
                yield from PROOFS[name](subproblem, effort)
            except NumericalTroubleError as error:
                troubles.append(str(error))
        yield math.inf
        # A proof that gave a bound has already evaluated the point where it is highest, so no search is needed.
        if effort is ProofEffort.SEARCH and subproblem.proved == math.inf and job.settings.searches:
            search(subproblem, job.starts, job.round)


def _worst_case(subproblem: Subproblem, proved: float, scenarios: list[Floats], trouble: str = "") -> WorstCase:
    worst = subproblem.worst
    proved = math.inf if subproblem.is_infeasible else max(proved, worst.cost)
    exact = subproblem.is_infeasible or proved <= subproblem.level
    pools, iterations = [pool.copy() for pool in subproblem.pools], subproblem.inner_iterations
    trouble, infeasible_points = "" if exact else trouble, dict(subproblem.infeasible_points)
    return WorstCase(worst.point, worst.cost, proved, exact, scenarios, pools, iterations, trouble, infeasible_points)


def _has_integers(subproblem: Subproblem) -> bool:
    return any(inner.integer.any() for inner in subproblem.block.cells)


def _scenarios(subproblem: Subproblem, claimed: float) -> list[Floats]:
    """The points to add to the master: an infeasible one, or else the costliest of those above the master's claim."""
    if subproblem.is_infeasible:
        return [subproblem.worst.point]
    wrong = [
        evaluation
        for evaluation in subproblem.evaluations.values()
        if evaluation.cost > claimed + subproblem.margin / 2
    ]
    wrong.sort(key=lambda evaluation: -evaluation.cost)
    return subproblem.deep_points[-1:] + [
        evaluation.point for evaluation in wrong[: 1 if _has_integers(subproblem) else _SCENARIOS_WITHOUT_CHOICES]
    ]
