"""The outer loop of nested column-and-constraint generation: Algorithm 1 of Guo et al. (2025), made sound.

Every candidate is checked for feasibility as well as cost, and only an exact step ever yields a guarantee.
"""

import math

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition
from robustdsl.programs.external import program_for
from robustdsl.programs.solution import Accuracy, Outcome
from robustdsl.solver.adversary.block import Effort
from robustdsl.solver.adversary.separation import Adversary, Separation
from robustdsl.solver.master.problem import Answer, Candidate, Master
from robustdsl.solver.progress import Progress
from robustdsl.solver.status import Status

# With so many integers a master is slow enough to be worth solving loosely, or with some of them held.
_MANY_INTEGERS = 30
_LOOSEST_GAP = 1e-2
# The master leaves this share of the time for proving its last candidate.
_PROOF_TIME = 0.1
# Until there is a policy, a master that has a solution stops after this share of the time.
_PATIENCE = 0.3
# The share of the gap to which a restriction is solved while that may spare solving the problem itself.
_CLOSER = 0.3
_IDLE_ITERATIONS = 4
_FIRST_FLOOR, _LAST_FLOOR = 1e4, 1e13


class Nccg:
    """`label` names a restriction of the problem asked for; its bounds then hold for it alone."""

    def __init__(self, decomposition: Decomposition, progress: Progress, starts: list[Floats], label: str = "") -> None:
        self.decomposition, self.progress, self.label = decomposition, progress, label
        self.adversary = Adversary(decomposition, progress.options)
        self.master = Master(decomposition, program_for(progress.options.solver, progress.clock))
        self.master.add_paths(starts)
        self.bound = -math.inf if label else progress.bound
        self.iterations = 0
        # While set, the first-stage integers keep the values that they have here.
        self.held: Floats | None = None
        self.floor: float | None = None
        self._estimate = math.inf
        self._strictness = self._last_gain = 0
        self._stopped_before = False

    def run(self, clock: Clock, most_iterations: int, until_settled: bool = False) -> Status | None:
        """Iterate until there is a status. None means settled: only other integers could improve the policy."""
        progress = self.progress
        while not self._is_done():
            if self.iterations >= most_iterations or self._is_fruitless():
                return Status.ITERATION_LIMIT
            self.iterations += 1
            watch, held = Clock(), self.held is not None
            answer = self._solve_master(clock)
            seconds, separation = watch.elapsed, None
            if answer.candidate is not None and not self._is_done():
                separation = self._examine(answer.candidate, clock)
            self._record("held" if held else "master", separation, seconds, watch.elapsed - seconds)
            if self._is_done():
                break
            status = (
                self._conclude(answer, held) if separation is None else self._learn(separation, answer, held, clock)
            )
            if status is not None or (until_settled and self.held is None and progress.incumbent is not None):
                return status
        return Status.OPTIMAL

    def _is_done(self) -> bool:
        progress = self.progress
        return progress.closed or (progress.meets(self.bound) and not self._may_close_the_gap())

    def _is_fruitless(self) -> bool:
        """A restriction serves only to find policies. One that has stopped separation them is left."""
        return bool(self.label) and not self.can_hold and self.iterations - self._last_gain >= _IDLE_ITERATIONS

    def _may_close_the_gap(self) -> bool:
        """Whether a restriction, solved more closely, could still come within the gap of the true bound."""
        progress = self.progress
        if not self.label or progress.incumbent is None:
            return False
        allowed = progress.allowed_gap(progress.cost)
        return self.bound < min(progress.bound + allowed, progress.cost - _CLOSER * allowed)

    @property
    def can_hold(self) -> bool:
        first, columns = self.decomposition.first, self.decomposition.problem.columns
        continuous = first & ~columns.integer & (columns.lower < columns.upper)
        return (
            bool(self.decomposition.blocks)
            and len(self.master.first_integers) >= _MANY_INTEGERS
            and bool(continuous.any())
        )

    def prove(self, values: Floats, estimate: float) -> None:
        """Examine first-stage values that were found without the master."""
        progress, unknown = self.progress, np.full(len(self.decomposition.blocks), np.inf)
        candidate = Candidate(values, unknown, estimate, estimate)
        separation = self.adversary.search(
            candidate, self.master.scenarios, progress.allowed_gap(estimate), progress.clock
        )
        self.adversary.deepen(separation, Effort.EXACT, progress.clock)
        progress.clock.check()
        if (incumbent := self.adversary.incumbent(separation)) is not None:
            progress.offer(incumbent)

    def _solve_master(self, clock: Clock) -> Answer:
        if self.decomposition.blocks or self.master.program.integer.any():
            clock = clock.within((1 - _PROOF_TIME) * clock.remaining)
        answer = self.master.solve(self._accuracy(), clock, self.held)
        if answer.outcome is Outcome.UNBOUNDED and self.floor is not None:
            # Too few scenarios are known to bound the cost. A floor yields a candidate that finds more.
            self.master.limit_cost(-self.floor, math.inf)
            floored = self.master.solve(self._accuracy(), clock, self.held)
            self.master.limit_cost(-math.inf, math.inf)
            return Answer(
                Outcome.STOPPED if floored.outcome is Outcome.STOPPED else answer.outcome,
                -math.inf,
                floored.candidate,
            )
        if self.held is None:
            self._raise_bound(answer.bound)
        return answer

    def _accuracy(self) -> Accuracy:
        options, progress = self.progress.options, self.progress
        share = tolerances.MASTER_SHARE / 10**self._strictness
        rel_gap = share * options.rel_gap * (_CLOSER if self._may_close_the_gap() else 1.0)
        if self.master.program.integer.sum() >= _MANY_INTEGERS and not self._strictness:
            rel_gap = max(rel_gap, self._loose_gap())
        return Accuracy(
            rel_gap,
            share * progress.abs_gap,
            tolerances.STRICT_INTEGRALITY if self._strictness else tolerances.MASTER_INTEGRALITY,
            patience=progress.clock.remaining * _PATIENCE
            if self.decomposition.blocks and progress.incumbent is None
            else math.inf,
        )

    def _loose_gap(self) -> float:
        """A master need not be solved much more closely than the gap that is still open."""
        best = min(self._estimate, self.progress.cost)
        reached = (best - self.bound) / abs(best) if best and math.isfinite(best - self.bound) else math.inf
        if self.can_hold and self.held is None and self.progress.incumbent is not None:
            # Held masters have found the scenarios, so one close solve may be the last, unless the gap is wide.
            return 0.0 if reached < _LOOSEST_GAP else _LOOSEST_GAP / 2
        return min(reached / 10, _LOOSEST_GAP)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if not self.label:
            self.progress.raise_bound(bound)

    def _examine(self, candidate: Candidate, clock: Clock) -> Separation:
        progress, allowed = self.progress, self.progress.allowed_gap(candidate.cost)
        separation = self.adversary.search(candidate, self.master.scenarios, allowed, clock)
        if separation.attained < math.inf and not separation.exact:
            if separation.attained - candidate.cost <= (1 - tolerances.MASTER_SHARE) * allowed:
                self.adversary.deepen(separation, Effort.EXACT, clock)
            elif separation.attained < progress.cost and (
                progress.incumbent is None or self.iterations.bit_count() == 1
            ):
                self.adversary.deepen(separation, Effort.BOUND, clock)
        self._estimate = min(self._estimate, separation.attained)
        incumbent = self.adversary.incumbent(separation)
        if progress.incumbent is None or separation.proved < progress.cost - allowed:
            self._last_gain = self.iterations
        if incumbent is not None:
            progress.offer(incumbent)
        return separation

    def _learn(self, separation: Separation, answer: Answer, held: bool, clock: Clock) -> Status | None:
        """Add the scenarios found, and decide what the next master is."""
        candidate, progress = separation.candidate, self.progress
        added = self.add_scenarios(separation)
        allowed = progress.allowed_gap(candidate.cost)
        promising = progress.cost - candidate.cost > tolerances.ADVERSARY_SHARE * 2 * allowed
        self.held = candidate.values if self.can_hold and added and promising else None
        if added or held:
            return None
        clock.check()
        if answer.outcome is Outcome.STOPPED:
            if self._stopped_before:
                raise OutOfTimeError
            self._stopped_before = True
            return None
        if separation.trouble:
            raise NumericalTroubleError(separation.trouble)
        if self.floor is not None and self.bound == -math.inf:
            self.floor *= 1e3
            return Status.STALLED if self.floor > _LAST_FLOOR else None
        self._strictness += 0 if self._accuracy().rel_gap > progress.options.rel_gap else 1
        self._estimate = self.bound
        return Status.STALLED if self._strictness > 2 else None

    def add_scenarios(self, separation: Separation) -> bool:
        added = [
            self.master.add(number, point)
            for number, worst_case in enumerate(separation.worst_cases)
            for point in worst_case.scenarios
        ]
        if any(added):
            self.progress.paths.append(self.adversary.worst_point(separation))
        return any(added)

    def _conclude(self, answer: Answer, held: bool) -> Status | None:
        """After a master that gave nothing to examine."""
        if answer.outcome is Outcome.STOPPED:
            raise OutOfTimeError
        self.held = None
        if answer.outcome is Outcome.UNBOUNDED and answer.candidate is None:
            if self.floor is not None:
                raise NumericalTroubleError("the master is unbounded, and has no solution above a floor")
            self.floor = _FIRST_FLOOR
            return Status.UNBOUNDED
        if answer.outcome is not Outcome.INFEASIBLE or held:
            return None
        if not self.label and (self.progress.incumbent is not None or not self.master.program.confirms_infeasibility()):
            raise NumericalTroubleError("the master was reported infeasible, though it has a solution")
        if not self.label:
            self.progress.paths = self.master.paths()
        return Status.INFEASIBLE

    def _record(self, step: str, separation: Separation | None, master: float, adversary: float) -> None:
        self.progress.record(
            f"{self.label} {step}".strip(),
            sum(map(len, self.master.scenarios)),
            0 if separation is None else separation.inner_iterations,
            {"master": master, "adversary": adversary},
        )
