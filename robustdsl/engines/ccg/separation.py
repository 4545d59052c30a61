"""Examines a candidate on the whole set, block by block."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.adversary.block import Job, WorstCase, run_jobs
from robustdsl.engines.adversary.subproblem import Pool, ProofEffort
from robustdsl.engines.ccg.master.problem import Candidate, Master
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.duality import worst_excess
from robustdsl.linear.inner import FirstStage
from robustdsl.options import Options

# How many of a block's latest scenarios the search climbs from. The next worst case is often near a recent one.
_CLIMBED_SCENARIOS = 3
# Once a round of jobs takes more work than this, later rounds use threads, which then save more than they cost.
_HEAVY_WORK = 0.1


@dataclass(eq=False)
class Separation:
    """What is known of one candidate's worst case. Further proofs update it in place.

    The total is the sum of the blocks' worst cases and the worst value of the cost outside all blocks, which is linear
    in the parameters.
    """

    decomposition: Decomposition
    options: Options
    candidate: Candidate
    jobs: list[Job]
    worst_cases: list[WorstCase]
    # The cost outside the blocks: at `outside_point`, and its proved bound. They differ only on a set with cones.
    outside_cost: float
    outside_proved: float
    outside_point: Floats
    inner_iterations: int
    # The greatest effort whose proofs have all run to their end.
    effort: ProofEffort = ProofEffort.SEARCH
    # How much each job's cost counts. Empty if each counts once.
    weights: list[float] = field(default_factory=list)
    _rows_hold: bool = False

    @property
    def attained(self) -> float:
        """The cost at the worst point found, which is a lower bound on the candidate's worst case."""
        return self.outside_cost + sum(self._weight(n) * worst.attained for n, worst in enumerate(self.worst_cases))

    @property
    def proved(self) -> float:
        """An upper bound on the candidate's worst case; infinite until every block has one."""
        return self.outside_proved + sum(self._weight(n) * worst.proved for n, worst in enumerate(self.worst_cases))

    @property
    def exact(self) -> bool:
        return all(worst.exact for worst in self.worst_cases)

    @property
    def trouble(self) -> str:
        return next((worst.trouble for worst in self.worst_cases if worst.trouble), "")

    def is_near(self, progress: Progress) -> bool:
        """Whether the proved bound is so near the attained cost that, at the present gap, more proof is pointless."""
        return self.proved < self.attained + progress.negligible

    def worst_point(self) -> Floats:
        point = self.outside_point.copy()
        # A block without cost may share parameters with others. Its point matters only if it is infeasible.
        pairs = zip(self.decomposition.blocks, self.worst_cases, strict=True)
        for block, worst in sorted(pairs, key=lambda pair: pair[1].attained):
            if block.has_cost or worst.attained == math.inf:
                point[block.product.parameters] = worst.point
        return point

    def add_to(self, master: Master) -> bool:
        """Add the scenarios found. False if the master has them all."""
        added = False
        for number, worst in enumerate(self.worst_cases):
            if master.add(number, worst.scenarios, worst.infeasible_points):
                master.add_dual_cuts(number, self.candidate, [*worst.scenarios, *worst.infeasible_points.values()])
                added = True
        return added

    def incumbent(self) -> Incumbent | None:
        """The candidate as a proved policy, or None if it has no bound yet.

        The rows that the master dualized are checked here on the set itself, so no guarantee rests on its solver.
        """
        if self.proved == math.inf:
            return None
        problem, values = self.decomposition.problem, self.candidate.values
        if not self._rows_hold:
            excess = worst_excess(self.decomposition.robust_rows.given(values), problem.uncertainty)
            integers = values[problem.columns.integer & self.decomposition.first]
            if (excess > tolerances.PROOF_SHARE * self.options.feasibility_tol).any() or (integers % 1 != 0).any():
                raise NumericalTroubleError("the master's solution breaks one of its own rows")
            self._rows_hold = True
        return Incumbent(self.proved, self.attained, self.worst_point(), values)

    def continue_proof(
        self,
        effort: ProofEffort,
        clock: Clock,
        cutoff: float = math.inf,
        work_after_cutoff: float = 0.0,
        report: Callable[[], None] | None = None,
    ) -> None:
        """Run the proofs up to `effort` on the blocks that are not exact yet, until the clock runs out.

        All blocks get some bound before any gets an exact one. Once the candidate is seen to cost more than `cutoff`,
        the proofs stop after `work_after_cutoff` of work. `report` is called whenever a bound has fallen.
        """
        executor = self.options.executor
        for step in (step for step in ProofEffort if self.effort < step <= effort):
            if self.attained > cutoff and (self.attained == math.inf or clock.work > work_after_cutoff):
                return
            slack = cutoff - self.attained
            jobs = {
                number: replace(
                    self.jobs[number],
                    pools=worst.pools,
                    starts=[worst.point],
                    proved=worst.proved,
                    efforts=[step],
                    clock=clock,
                    cutoff=worst.attained + slack / self._weight(number),
                    work_after_cutoff=work_after_cutoff,
                    report=None if executor or report is None else partial(self._update, number, report=report),
                )
                for number, worst in enumerate(self.worst_cases)
                if not worst.exact and not (self.jobs[number].takes_any_bound and worst.proved < math.inf)
            }
            with suppress(OutOfTimeError):
                for number, worst in zip(jobs, run_jobs(list(jobs.values()), executor, clock, True), strict=True):
                    self._update(number, worst)
                    self.inner_iterations += worst.inner_iterations
            if clock.is_over:
                return
            self.effort = step

    def _weight(self, number: int) -> float:
        return self.weights[number] if self.weights else 1.0

    def _update(self, number: int, worst: WorstCase, report: Callable[[], None] = lambda: None) -> None:
        earlier = self.worst_cases[number]
        proved, scenarios = max(min(worst.proved, earlier.proved), worst.attained), worst.scenarios or earlier.scenarios
        exact = worst.exact or proved <= worst.attained + self.jobs[number].margin
        self.worst_cases[number] = replace(worst, proved=proved, exact=exact, scenarios=scenarios)
        report()


class Adversary:
    """Examines one candidate after another, and holds the pools of choices between them.

    The paper's modified algorithm (M-nCCG) keeps the pools, and the standard one (S-nCCG) clears them each time.
    """

    def __init__(self, decomposition: Decomposition, options: Options, takes_any_bound: bool = False) -> None:
        self.decomposition, self.options, self._takes_any_bound = decomposition, options, takes_any_bound
        self._last: Separation | None = None
        self._rounds = 0
        self._heavy = False

    def search(
        self, candidate: Candidate, scenarios: list[list[Floats]], allowed_gap: float, clock: Clock
    ) -> Separation:
        """Examine a candidate at the effort `SEARCH`, climbing from each block's latest `scenarios`."""
        decomposition, options = self.decomposition, self.options
        self._rounds += 1
        first, clock = FirstStage(decomposition.problem, candidate.values), clock.allowing()
        margin = tolerances.ADVERSARY_SHARE * allowed_gap / max(sum(b.has_cost for b in decomposition.blocks), 1)
        common = (
            [ProofEffort.SEARCH],
            options.feasibility_tol,
            options.max_scenarios,
            options.settings,
            self._rounds,
            clock,
        )
        jobs = [
            Job(first.inner_block(block), pools, known[: -_CLIMBED_SCENARIOS - 1 : -1], claimed, margin, *common)
            for block, pools, known, claimed in zip(
                decomposition.blocks, self._pools(), scenarios, candidate.block_costs, strict=True
            )
        ]
        jobs = [replace(job, takes_any_bound=True) for job in jobs] if self._takes_any_bound else jobs
        uncertainty, cost = decomposition.problem.uncertainty, decomposition.robust_cost.given(candidate.values)
        slopes = cost.slopes(len(uncertainty)).toarray()[0]
        point = uncertainty.maximiser(slopes, uncertainty.nominal)
        found = list(run_jobs(jobs, options.executor, clock, self._heavy))
        self._note_work(clock)
        outside, iterations = float(cost.constant[0] + slopes @ point), sum(worst.inner_iterations for worst in found)
        proved = outside
        if uncertainty.in_round[slopes != 0].any():
            proved = max(outside, float(cost.constant[0] + uncertainty.maxima(cost.slopes(len(uncertainty)))[0]))
        self._last = Separation(decomposition, options, candidate, jobs, found, outside, proved, point, iterations)
        return self._last

    def _note_work(self, round_clock: Clock) -> None:
        self._heavy = self._heavy or round_clock.work > _HEAVY_WORK

    def _pools(self) -> list[list[Pool]]:
        if self._last is None or self.options.method == "s-nccg":
            return [[Pool() for _ in block.cells] for block in self.decomposition.blocks]
        return [worst.pools for worst in self._last.worst_cases]
