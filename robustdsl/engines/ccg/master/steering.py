"""Decides how each master is solved: to which gap, with which integers fixed, and when it is stopped early.

An exact MILP in every iteration is wasteful while scenarios are still missing. So early masters are solved loosely, or
with the first-stage integers fixed at the last candidate's, and a long solve is stopped once its incumbent reveals a
missing scenario. A master with fixed integers gives a candidate, but never a lower bound.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.loop_bounds import LoopBounds
from robustdsl.engines.ccg.master.problem import Answer, Candidate
from robustdsl.engines.ccg.measures.master import master_for
from robustdsl.engines.ccg.pacing import PacedAdversary
from robustdsl.engines.ccg.progress import Incumbent
from robustdsl.engines.ccg.separation import Separation
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.solution import Accuracy, Outcome, Solution

# A master's own gap may be this share of the loop's. Likewise, a missing scenario is worth stopping a master for if it
# raises the incumbent's cost by this share of the MILP's gap.
_OPEN_SHARE = 0.1
# The largest relative gap to which a master is solved. Once the loop's own gap is below it, masters are accurate.
_LOOSEST_GAP = 1e-2
# A running master's incumbent is first searched after this much work, or this fraction of the loop's work so far if
# that is more. Quick masters are thus never interrupted.
_FIRST_REVIEW, _REVIEW_SHARE = 1.0, 0.5
# Masters with fixed integers raise no bound, so their work is limited. A run of them may take this multiple of the work
# of the free master before it. A single one is stopped at this multiple of the loop's work so far.
_FIXED_WORK_FACTOR = 2.0
# The level method is used while the bound is more than this many allowed gaps below the best candidate's cost. Nearer
# than that, only optimal candidates can close the gap.
_LEVEL_METHOD_GAPS = 4
# An unbounded master gets the artificial row  cost >= −floor.  These are the first and the largest floor, in the cost's
# normalised unit.
_FIRST_FLOOR, _LAST_FLOOR = 1e4, 1e13


class SteeredMaster:
    """The master of one outer loop, with the state that decides how its next solve is posed."""

    def __init__(self, bounds: LoopBounds, adversary: PacedAdversary, paths: list[Floats]) -> None:
        self.bounds, self.task, self.progress = bounds, bounds.task, bounds.progress
        self._settings = self.progress.options.settings
        self._adversary, self._start = adversary, self.task.clock.work
        with self.task.step("master", "master"):
            self.master = master_for(bounds.decomposition, self.task.program(), self._settings)
            self.master.add_paths(paths)
        # While set, the first-stage integers are fixed at the values that they have here.
        self.fixed_values: Floats | None = None
        self._has_solved_relaxation = False
        # Whether the last master had fixed integers, lacked a scenario, took a step of the level method, or was stopped
        # by a solver's own limit.
        self.was_fixed = self._lacked_scenario = self._took_level_step = self._was_cut_short = False
        # The task's work at which the present run of masters with fixed integers must end.
        self._fixed_run_deadline = self._start + _FIRST_REVIEW
        self._floor: float | None = None
        # The least worst-case cost that a search has found for any candidate, and that of the stabiliser's centre.
        self._estimate, self._centre_cost = math.inf, -math.inf
        # How often the master's gap has been divided by ten, and how many of the shared scenarios it has taken.
        self._strictness = self._scenarios_taken = 0
        self._followed: Incumbent | None = None
        # What the searches found during the running solve. Their scenarios are added after it.
        self._reviewed: list[Separation] = []
        # For the running solve: the work at which the next review is due, the objective of the incumbent last reviewed,
        # and the work at which the solve is stopped if its integers are fixed.
        self._review_due = self._reviewed_objective = self._fixed_solve_deadline = math.inf

    @property
    def scenarios(self) -> list[list[Floats]]:
        return self.master.scenarios

    def solve(self) -> Answer:
        """Solve the next master. With fixed integers and no solution, it is solved again with them free."""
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
        """Add the scenarios found, and decide whether the next master has its integers fixed. False if none is new."""
        with self.task.step("master", "master"):
            added = [self._add(found) for found in (*self._reviewed, separation)]
        candidate, self._reviewed = separation.candidate, []
        if separation.attained < self._estimate:
            self._centre_on(candidate.values, separation.attained)
        self._lacked_scenario = any(added)
        room = 2 * tolerances.ADVERSARY_SHARE * self.bounds.allowed_gap(candidate.cost)
        is_promising = self.progress.cost - candidate.cost > max(room, self.progress.negligible)
        is_promising &= any(added) and self.task.clock.work < self._fixed_run_deadline
        self.fixed_values = candidate.values if self._can_fix_integers() and is_promising else None
        return any(added)

    def tighten(self, separation: Separation) -> bool:
        """With no scenario to add, make the next solve more accurate. False if it cannot be."""
        self.task.clock.check()
        if self.was_fixed or self._took_level_step or self._was_cut_short:
            return True
        if separation.trouble:
            raise NumericalTroubleError(separation.trouble)
        if self._floor is not None and self.bounds.bound == -math.inf:
            self._floor *= 1e3
            return self._floor <= _LAST_FLOOR
        self._strictness += 0 if self._loose_gap() > self.bounds.rel_gap else 1
        self._estimate = self.bounds.bound
        return self._strictness <= 2

    def _add(self, separation: Separation) -> bool:
        added = separation.add_to(self.master)
        if added and self.bounds.is_free:
            self.task.add_path(separation.worst_point(), separation.attained == math.inf)
        return added

    def _follow_other_tasks(self) -> None:
        """Take the provers' scenarios, and start from the incumbent if that beats all candidates of this loop."""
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
        # This loop's rules may have a shorter memory, which fixes some coefficients at zero.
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
        """Solve the LP relaxation of a start's first master, if that is large. Returns an answer if it ends the start.

        HiGHS can be neither paused nor stopped in the root LP of a MILP. It can in a plain LP, so the start goes on to
        the MILP only once the schedule has given it that much time.
        """
        program = self.master.program
        if (
            self._has_solved_relaxation
            or not self.bounds.is_start
            or not program.uses_interior_point
            or not program.integer.any()
        ):
            return None
        self._has_solved_relaxation, relaxed = True, program.relaxation().finish()
        self.bounds.raise_bound(relaxed.bound)
        is_settled = relaxed.outcome is Outcome.INFEASIBLE or self.bounds.is_closed
        return Answer(relaxed.outcome, relaxed.bound, None) if is_settled else None

    def _solve(self) -> Answer:
        self.was_fixed = self.fixed_values is not None
        work = self.task.clock.work
        # Without recourse, any solution is a policy, so the first one is examined at once.
        is_policy = not self.bounds.decomposition.blocks and self.progress.incumbent is None
        self._review_due = work + (0.0 if is_policy else max(_FIRST_REVIEW, _REVIEW_SHARE * (work - self._start)))
        self._reviewed_objective = math.inf
        self._fixed_solve_deadline = work + _FIXED_WORK_FACTOR * max(work - self._start, _FIRST_REVIEW)
        is_far = self._centre_cost - self.bounds.bound > _LEVEL_METHOD_GAPS * self.bounds.allowed_gap(self._centre_cost)
        self._took_level_step = self._lacked_scenario and is_far
        to_beat = self._centre_cost if self._took_level_step else -math.inf
        answer = self.master.solve(self._accuracy(), self.fixed_values, self._review, to_beat)
        # A solver other than HiGHS is stopped by a time limit, so that its incumbent can be proved.
        self._was_cut_short = answer.outcome is Outcome.STOPPED and not self._reviewed
        if not self.was_fixed:
            self._fixed_run_deadline = (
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
        """Search the incumbent of a long solve, and return whether to stop the solve.

        It stops if the scenario found raises the incumbent's cost by `_OPEN_SHARE` of the MILP's own gap, and by the
        allowed gap at least. `polished` turns the incumbent into a candidate.
        """
        bounds, clock = self.bounds, self.task.clock
        if not self.was_fixed:
            bounds.raise_bound(state.bound)
        if bounds.is_closed or (self.was_fixed and clock.work > self._fixed_solve_deadline):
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
        """Deal with a master that gave no candidate. Infeasibility is confirmed before it is believed."""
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
        """Whether fixing the first-stage integers saves much time, and leaves continuous columns to optimise."""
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
        integrality = tolerances.STRICT_INTEGRALITY if self._strictness else tolerances.MASTER_INTEGRALITY
        rel_gap = max(share * self.bounds.rel_gap, self._loose_gap())
        return Accuracy(rel_gap, share * self.progress.abs_gap, integrality)

    def _loose_gap(self) -> float:
        if self._strictness or self.master.program.integer.sum() < self._settings.many_master_integers:
            return 0.0
        best, bound = min(self._estimate, self.progress.cost), self.bounds.bound
        reached = (best - bound) / abs(best) if best and math.isfinite(best - bound) else math.inf
        return min(_OPEN_SHARE * reached, _LOOSEST_GAP) if reached > _LOOSEST_GAP else 0.0
