"""How each master is posed: how closely it is solved, which integers are held, and when it is stopped."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.adversary.pacing import PacedAdversary
from robustdsl.engines.ccg.adversary.separation import Separation
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Answer, Candidate, Master
from robustdsl.engines.ccg.progress import Incumbent
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.solution import Accuracy, Outcome, Solution

_LOOSEST_GAP = 1e-2
# A master need not be solved more closely than this share of the gap that is open.
_OPEN_SHARE = 0.1
# A running master's solution is first examined after this much work, or this share of the loop's if that is more.
_FIRST_REVIEW, _REVIEW_SHARE = 1.0, 0.5
# Held masters may take so many times the work of the free one before them, or the hour budget's bound would stall.
# One of them may take so many times the loop's work: with fully affine rules on the 118 buses it would never end.
_FIXED_WORK_FACTOR = 2.0
# A stabilised candidate may cost more than the master's optimum while the bound is so many allowed gaps away.
_LEVEL_METHOD_GAPS = 4
_FIRST_FLOOR, _LAST_FLOOR = 1e4, 1e13


class SteeredMaster:
    def __init__(self, bounds: LoopBounds, adversary: PacedAdversary, paths: list[Floats]) -> None:
        self.bounds, self.task, self.progress = bounds, bounds.task, bounds.progress
        self._settings = self.progress.options.settings
        self._adversary, self._start = adversary, self.task.clock.work
        with self.task.step("master", "master"):
            self.master = Master(bounds.decomposition, self.task.program(), self._settings)
            self.master.add_paths(paths)
        # While set, the first-stage integers keep the values that they have here.
        self.fixed_values: Floats | None = None
        self.was_fixed = self._is_relaxed = self._was_wrong = self._was_levelled = self._was_cut_short = False
        self._fixing_ends = self._start + _FIRST_REVIEW
        self._floor: float | None = None
        # The least cost that a search has left standing.
        self._estimate, self._centre_cost = math.inf, -math.inf
        self._strictness = self._scenarios_taken = 0
        self._followed: Incumbent | None = None
        self._reviewed: list[Separation] = []
        self._review_due = self._reviewed_objective = self._fixed_deadline = math.inf

    @property
    def scenarios(self) -> list[list[Floats]]:
        return self.master.scenarios

    def solve(self) -> Answer:
        """An answer without a candidate is final for a loop that is still open."""
        with self.task.step("master", "master"):
            self._follow_other_tasks()
            answer = self._solve_relaxation() or self._solve()
            is_over = self.bounds.is_closed or self.task.clock.is_over
            if answer.candidate is None and self.fixed_values is not None and not is_over:
                self.fixed_values = None
                answer = self._solve()
        if answer.candidate is None and not self.bounds.is_closed:
            self._confirm(answer.outcome)
        return answer

    def add(self, separation: Separation) -> bool:
        """Add the scenarios found. False if there are none."""
        with self.task.step("master", "master"):
            added = [self._add(found) for found in (*self._reviewed, separation)]
        candidate, self._reviewed = separation.candidate, []
        if separation.attained < self._estimate:
            self._centre_on(candidate.values, separation.attained)
        self._was_wrong = any(added)
        room = 2 * tolerances.ADVERSARY_SHARE * self.bounds.allowed_gap(candidate.cost)
        is_promising = self.progress.cost - candidate.cost > max(room, self.progress.negligible)
        is_promising &= any(added) and self.task.clock.work < self._fixing_ends
        self.fixed_values = candidate.values if self._can_fix_integers() and is_promising else None
        return any(added)

    def tighten(self, separation: Separation) -> bool:
        """With no scenario to add, make the next master a closer one. False if none can be."""
        self.task.clock.check()
        if self.was_fixed or self._was_levelled or self._was_cut_short:
            return True
        if separation.trouble:
            raise NumericalTroubleError(separation.trouble)
        if self._floor is not None and self.bounds.bound == -math.inf:
            self._floor *= 1e3
            return self._floor <= _LAST_FLOOR
        self._strictness += 0 if self._accuracy().rel_gap > self.bounds.rel_gap else 1
        self._estimate = self.bounds.bound
        return self._strictness <= 2

    def _add(self, separation: Separation) -> bool:
        added = separation.add_to(self.master)
        if added and self.bounds.is_free:
            self.task.add_path(separation.worst_point(), separation.attained == math.inf)
        return added

    def _follow_other_tasks(self) -> None:
        """Take the provers' scenarios, and begin from a policy that beats all candidates of this loop."""
        best, decomposition, known = self.progress.incumbent, self.bounds.decomposition, self.task.shared.scenarios
        uncertainty, width = decomposition.problem.uncertainty, len(decomposition.first)
        if not self.bounds.is_start:
            fresh = known[self._scenarios_taken :]
            self._scenarios_taken += len(fresh)
            self.master.add_paths(fresh)
        if best is None or best is self._followed or best.cost >= self._estimate:
            return
        self._followed = best
        if uncertainty is self.task.shared.whole.problem.uncertainty:
            self.master.add_paths([best.worst_point])
        values = np.pad(best.values, (0, width - len(best.values)), constant_values=np.nan)
        # A shorter memory has some of them at zero.
        values = np.clip(values, *decomposition.problem.columns.box)
        self.master.start_from(values)
        self._centre_on(values, best.cost)
        if (
            self._can_fix_integers()
            and not np.isnan(values[decomposition.first & decomposition.problem.columns.integer]).any()
        ):
            self.fixed_values = values

    def _centre_on(self, values: Floats, cost: float) -> None:
        self._estimate = cost
        if (stabiliser := self.master.stabiliser) is not None and len(stabiliser.slopes) >= self._settings.many_slopes:
            stabiliser.centre_on(values)
            self._centre_cost = cost

    def _solve_relaxation(self) -> Answer | None:
        """An answer, if the LP relaxation of a start's first counterpart settles it.

        HiGHS cannot be paused or stopped in the first LP of a MILP. So a start first earns the time for that.
        """
        program = self.master.program
        if self._is_relaxed or not self.bounds.is_start or not program.uses_interior_point or not program.integer.any():
            return None
        self._is_relaxed, relaxed = True, program.relaxation().finish()
        self.bounds.raise_bound(relaxed.bound)
        is_settled = relaxed.outcome is Outcome.INFEASIBLE or self.bounds.is_closed
        return Answer(relaxed.outcome, relaxed.bound, None) if is_settled else None

    def _solve(self) -> Answer:
        self.was_fixed = self.fixed_values is not None
        work = self.task.clock.work
        # Without recourse, any solution is a policy.
        is_policy = not self.bounds.decomposition.blocks and self.progress.incumbent is None
        self._review_due = work + (0.0 if is_policy else max(_FIRST_REVIEW, _REVIEW_SHARE * (work - self._start)))
        self._reviewed_objective = math.inf
        self._fixed_deadline = work + _FIXED_WORK_FACTOR * max(work - self._start, _FIRST_REVIEW)
        is_far = self._centre_cost - self.bounds.bound > _LEVEL_METHOD_GAPS * self.bounds.allowed_gap(self._centre_cost)
        self._was_levelled = self._was_wrong and is_far
        to_beat = self._centre_cost if self._was_levelled else -math.inf
        answer = self.master.solve(self._accuracy(), self.fixed_values, self._review, to_beat)
        # An outside solver stops early so that its incumbent can be proved.
        self._was_cut_short = answer.outcome is Outcome.STOPPED and not self._reviewed
        if not self.was_fixed:
            self._fixing_ends = (
                self.task.clock.work + _FIRST_REVIEW + _FIXED_WORK_FACTOR * (self.task.clock.work - work)
            )
        if answer.outcome is Outcome.UNBOUNDED and self._floor is not None:
            # Too few scenarios are known to bound the cost. A floor yields a candidate that finds more.
            self.master.limit_cost(-self._floor, math.inf)
            floored = self.master.solve(self._accuracy(), self.fixed_values)
            self.master.limit_cost(-math.inf, math.inf)
            is_stopped = floored.outcome is Outcome.STOPPED
            return replace(floored, outcome=floored.outcome if is_stopped else answer.outcome, bound=-math.inf)
        if not self.was_fixed:
            self.bounds.raise_bound(answer.bound)
        return answer

    def _review(self, state: Solution, polished: Callable[[], Candidate | None]) -> bool:
        """Stop a long master once a missing scenario matters more than the rest of its own gap."""
        bounds, clock = self.bounds, self.task.clock
        if not self.was_fixed:
            bounds.raise_bound(state.bound)
        if bounds.is_closed or (self.was_fixed and clock.work > self._fixed_deadline):
            return True
        if clock.work < self._review_due or state.objective >= self._reviewed_objective:
            return False
        self._review_due += clock.work - self._start
        self._reviewed_objective = state.objective
        if not self.progress.could_improve(state.objective) or (candidate := polished()) is None:
            return False
        separation = self._adversary.search(candidate, self.scenarios)
        bounds.offer_and_queue(separation)
        self._reviewed.append(separation)
        self._estimate = min(self._estimate, separation.attained)
        worthwhile = max(_OPEN_SHARE * (candidate.cost - state.bound), bounds.allowed_gap(candidate.cost))
        return separation.attained - candidate.cost >= worthwhile

    def _confirm(self, outcome: Outcome) -> None:
        if outcome is Outcome.STOPPED:
            raise OutOfTimeError
        if outcome is Outcome.UNBOUNDED:
            if self._floor is not None:
                raise NumericalTroubleError("the master is unbounded, and has no solution above a floor")
            self._floor = _FIRST_FLOOR
        elif not self.bounds.is_start:
            if self.progress.incumbent is not None or not self.master.program.confirms_infeasibility():
                raise NumericalTroubleError("the master was reported infeasible, though it has a solution")
            self.progress.paths = self.master.paths()

    def _can_fix_integers(self) -> bool:
        decomposition = self.bounds.decomposition
        columns = decomposition.problem.columns
        continuous = decomposition.first & ~columns.integer & (columns.lower < columns.upper)
        return bool(
            decomposition.blocks
            and len(self.master.first_integers) >= self._settings.many_master_integers
            and continuous.any()
        )

    def _accuracy(self) -> Accuracy:
        share = tolerances.MASTER_SHARE / 10**self._strictness
        rel_gap = share * self.bounds.rel_gap
        if self.master.program.integer.sum() >= self._settings.many_master_integers and not self._strictness:
            rel_gap = max(rel_gap, self._loose_gap())
        integrality = tolerances.STRICT_INTEGRALITY if self._strictness else tolerances.MASTER_INTEGRALITY
        return Accuracy(rel_gap, share * self.progress.abs_gap, integrality)

    def _loose_gap(self) -> float:
        best, bound = min(self._estimate, self.progress.cost), self.bounds.bound
        reached = (best - bound) / abs(best) if best and math.isfinite(best - bound) else math.inf
        if self._can_fix_integers() and self.fixed_values is None and self.progress.incumbent is not None:
            # Held masters have found the scenarios, so one close solve may be the last, unless the gap is wide.
            return 0.0 if reached < _LOOSEST_GAP else _LOOSEST_GAP / 2
        return min(_OPEN_SHARE * reached, _LOOSEST_GAP)
