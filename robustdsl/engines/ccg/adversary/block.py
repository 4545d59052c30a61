"""The adversary's work on one block, cheapest means first. A job is a pure function, so it can run anywhere."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.ccg.adversary.proofs import PROOFS
from robustdsl.engines.ccg.adversary.proofs.least_violation import deep_point
from robustdsl.engines.ccg.adversary.search import search
from robustdsl.engines.ccg.adversary.subproblem import Pool, ProofEffort, Subproblem
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.inner import InnerBlock
from robustdsl.settings import Settings

# A loop that needs more rounds than this is likely to be dodging its scenarios.
_ROUNDS_BEFORE_DEEP_POINTS = 4
# In pairs of complementarity, for one choice and in all.
_SMALL_CELL, _SMALL_BLOCK = 40, 600
_SCENARIOS_WITHOUT_CHOICES = 4
# A margin is a tenth of the gap, and a bound that falls by less than the gap is no news.
_REPORTED_MARGINS = 10


@dataclass(frozen=True)
class WorstCase:
    point: Floats
    # The cost at that point, and a proved bound on the cost at every point. Either may be infinite.
    attained: float
    proved: float
    exact: bool
    # Points at which the master is wrong.
    scenarios: list[Floats]
    pools: list[Pool]
    inner_iterations: int
    trouble: str = ""
    # For each cell without recourse somewhere, such a point.
    infeasible_points: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    block: InnerBlock
    pools: list[Pool]
    starts: list[Floats]
    # The block's cost as the master has it.
    claimed: float
    margin: float
    efforts: list[ProofEffort]
    feasibility_tol: float
    max_scenarios: int
    settings: Settings
    # Counts the candidates examined.
    round: int
    clock: Clock
    # Once a point costs more than the first, the job ends after the second's amount of work.
    cutoff: float = math.inf
    work_after_cutoff: float = 0.0
    # The bound from earlier jobs.
    proved: float = math.inf
    # Is told of each better bound on the way.
    report: Callable[[WorstCase], None] | None = None


def separate(job: Job) -> WorstCase:
    clock = job.clock.until(lambda: subproblem.worst_cost > job.cutoff and clock.work > job.work_after_cutoff)
    pools = [pool.copy() for pool in job.pools]
    subproblem: Subproblem = Subproblem(
        job.block, pools, job.feasibility_tol, job.max_scenarios, job.settings, job.margin, clock
    )
    subproblem.claimed, subproblem.proved = job.claimed, job.proved
    subproblem.evaluate(job.starts[0])
    reported, troubles, deep = math.inf, list[str](), None
    try:
        for bound in _bounds(subproblem, job, troubles):
            if job.report is not None and bound + _REPORTED_MARGINS * subproblem.margin < reported:
                job.report(_worst_case(subproblem, reported := bound, []))
            subproblem.proved = min(subproblem.proved, bound)
            if subproblem.is_infeasible or subproblem.proved <= subproblem.level:
                break
        if job.round > _ROUNDS_BEFORE_DEEP_POINTS and subproblem.worst.cost > job.claimed + subproblem.margin:
            deep = _deep_point(subproblem, job)
    except OutOfTimeError:
        pass
    except NumericalTroubleError as error:
        troubles.append(str(error))
    scenarios = _scenarios(subproblem, job.claimed) + ([] if deep is None else [deep])
    return _worst_case(subproblem, subproblem.proved, scenarios, troubles[-1] if troubles else "")


def _bounds(subproblem: Subproblem, job: Job, troubles: list[str]) -> Iterator[float]:
    """Infinity comes between the steps, since any of them may have defeated the block."""
    for effort in job.efforts:
        for name in PROOFS if job.settings.proofs is None else job.settings.proofs:
            yield math.inf
            try:
                yield from PROOFS[name](subproblem, effort)
            except NumericalTroubleError as error:
                troubles.append(str(error))
        yield math.inf
        # A proof that has given a bound has also looked where that is highest.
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


def _deep_point(subproblem: Subproblem, job: Job) -> Floats | None:
    """Only where choices can cease to be feasible between the points of the set, and the MILP is small."""
    product, cells, worst = job.block.product, job.block.cells, subproblem.worst.point
    if not _has_integers(subproblem) or all(inner.is_priced for inner in cells):
        return None
    between = any(
        (~f.discrete & (f.lower < worst[span]) & (worst[span] < f.upper)).any() for f, span in product.parts()
    )
    sizes = [len(inner.rows) + 2 * inner.matrix.shape[1] for inner in cells]
    total = sum(size * len(pool.choices) for size, pool in zip(sizes, subproblem.pools, strict=True))
    if not between or max(sizes) > _SMALL_CELL or total > _SMALL_BLOCK:
        return None
    return deep_point(subproblem, job.claimed + subproblem.margin)


def _scenarios(subproblem: Subproblem, claimed: float) -> list[Floats]:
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
