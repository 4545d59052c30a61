"""Column-and-constraint generation with the mean cost as the objective, and the worst-case cost as a constraint."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.adversary.subproblem import ProofEffort
from robustdsl.engines.ccg.generation import Generation
from robustdsl.engines.ccg.master.objectives import MeanCost
from robustdsl.engines.ccg.master.problem import Answer, Candidate, Master
from robustdsl.engines.ccg.measures.summands import Summands
from robustdsl.engines.ccg.refinement.evaluator import PolicyEvaluator
from robustdsl.engines.ccg.refinement.goal import USEFUL_GAIN, RefinementGoal
from robustdsl.engines.ccg.refinement.groups import Groups
from robustdsl.engines.ccg.separation import Adversary, Separation
from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.measure import Measure
from robustdsl.linear.prices import at_any_prices
from robustdsl.programs.banded_solver import MANY_ROWS, BandedSolver
from robustdsl.programs.program import Program, program_for
from robustdsl.programs.solution import Accuracy, Outcome

# A step is dropped from later rounds if it took at least this much work, and made no useful gain.
_LONG_STEP = 1.0
# The next step frees more integers, so it is assumed to take this multiple of the last one's work. It is skipped if
# less than that is left.
_NEXT_STEP_FACTOR = 5
# The brief pass, which every solve runs by default, goes on beyond this much work only for a useful gain.
BRIEF_WORK = 0.2
# Nor does it iterate for less than this share of what it has gained, as the last of a gain takes the most scenarios.
_LAST_SHARE = 0.05
# Rounds without a useful gain after which a restricted class gives way to the next class.
_IDLE_ROUNDS = 2
# The work for which a proof goes on towards the exact worst case, once its bound already meets the cap.
_SHARPENING_WORK = 1.0
# The relative gap of masters in the brief pass or on coarse groups, where the objective is approximate anyway. And the
# iterations of a step in the brief pass, or on coarse groups with tied stages, where convergence can be slow.
_ROUGH_GAP, _FEW_ITERATIONS = 2e-3, 10


# One run of the loop with some integers fixed. Returns whether it finished.
_Step = Callable[[], bool]


class Thoroughness(NamedTuple):
    """How hard refining tries."""

    # False for the brief pass, which keeps the here-and-now integers and has little time.
    is_thorough: bool
    # A master that has a solution stops after this `Clock.effort`, since proving it optimal can take far longer.
    master_effort: float


class PolicyClass(NamedTuple):
    """A subclass of the policies asked for. `unrestricted` has the same first stage, with all recourse free."""

    decomposition: Decomposition
    unrestricted: Decomposition
    # Whether its master is a robust counterpart with rules of short memory, which suits `BandedSolver`.
    is_banded: bool = False


class RefinementLoop(Generation[Separation]):
    """Refines within one class of policies, in steps that leave more and more integers free.

    The master has two kinds of copies of the recourse. Those at scenarios keep the worst case below the cap, and those
    at the centres of the groups of samples make up the objective.
    """

    def __init__(
        self, policy_class: PolicyClass, goal: RefinementGoal, thoroughness: Thoroughness, clock: Clock
    ) -> None:
        (decomposition, self._unrestricted, _), self._goal, self._thoroughness, self._clock = (
            policy_class,
            goal,
            thoroughness,
            clock,
        )
        self._is_restricted = decomposition is not self._unrestricted
        self._at_any_prices = at_any_prices(self._unrestricted)
        self._groups, options = (
            Groups(Summands(self._at_any_prices, Measure.mean_of(goal.samples))),
            goal.progress.options,
        )
        self._adversary = Adversary(decomposition, options)
        is_banded = policy_class.is_banded and not decomposition.problem.uncertainty.in_round.any()
        program = Program(clock, BandedSolver()) if is_banded else program_for(options.solver, clock)
        master = self._master = Master(decomposition, program, options.settings)
        master.add_paths([goal.best.worst_point])
        self._cap_worst_case(goal.cap.claimed)
        self._width = master.program.width
        self._worst_copies = [(cell, goal.best.worst_point) for block in decomposition.blocks for cell in block.cells]
        self._centres: list[tuple[Cell, Floats, float]] = []
        self._choices, self._was_stopped = goal.worst_choices(), False
        self._best_values = self._latest = goal.best.values
        self._fixed: Floats | None = None
        self._is_settled = False

    def refine(self) -> bool:
        """True if the last step finished, or in the brief pass if any did."""
        integer = self._unrestricted.problem.columns.integer & ~self._unrestricted.first
        steps = self._here_and_now_steps()
        if integer.any() and self._is_restricted:
            is_small = self._thoroughness.is_thorough and self._master.program.height < MANY_ROWS
            steps = [self._alternating, *(steps if is_small else (partial(self._relaxed, step) for step in steps))]
        elif integer.any():
            steps = [self._alternating, self._with_worst_case_choices, *steps]
        return self._in_rounds(steps) if self._thoroughness.is_thorough else self._briefly(steps)

    def _cap_worst_case(self, cost: float) -> None:
        # With cones, leave a little slack, since an interior point method needs a strictly feasible point.
        room, is_round = self._goal.cap.room, self._master.problem.uncertainty.in_round.any()
        spare = min(2 * tolerances.CONIC_GAP * abs(cost), tolerances.ADVERSARY_SHARE * room) * is_round
        self._master.limit_cost(-math.inf, cost + max(tolerances.LAST_DIGITS * abs(cost), spare))
        self._claimed = cost

    def _here_and_now_steps(self) -> list[_Step]:
        """Steps that free more and more of the first stage's integers: none, those of the rules, and all."""
        integer, steps = (
            self._unrestricted.problem.columns.integer & self._unrestricted.first,
            list[_Step]([self._with_fixed_integers]),
        )
        if self._thoroughness.is_thorough and integer.any():
            in_rules = np.isin(np.arange(len(integer)), self._unrestricted.problem.rules.columns)
            if (integer & in_rules).any() and (integer & ~in_rules).any():
                steps.append(lambda: self._with_freed_integers(np.where(in_rules, np.nan, self._best_values)))
            steps.append(lambda: self._with_freed_integers(None))
        return steps

    def _briefly(self, steps: list[_Step]) -> bool:
        self._set_objective()
        finished, start = False, self._clock.work
        for step in steps:
            finished |= step()
            if self._clock.work - start > BRIEF_WORK or self._was_stopped:
                break
        return finished

    def _in_rounds(self, steps: list[_Step]) -> bool:
        """Repeat the steps on finer and finer groups of samples, dropping those that are not worth their time."""
        # The first round has the mean sample alone, where the brief pass may have left nothing to gain. So its first
        # step is kept whatever it gains.
        finished, spared, means = False, steps[:1], [self._goal.mean]
        while steps:
            self._set_objective()
            steps, finished = self._round(steps, spared)
            spared, means = [], [*means, self._goal.mean]
            # A restricted class is only a quick start for a later one, so it is left early.
            is_idle = len(means) > _IDLE_ROUNDS + 1 and not _gains(means[-1 - _IDLE_ROUNDS], means[-1])
            if (is_idle and self._is_restricted) or not self._groups.split(self._latest):
                break
        return finished

    def _round(self, steps: list[_Step], spared: list[_Step]) -> tuple[list[_Step], bool]:
        """Run the steps once, from easy to hard. Returns those worth repeating, and whether the last one finished."""
        kept, finished = list[_Step](), False
        for step in steps:
            mean, work = self._goal.mean, self._clock.work
            finished, work = step(), self._clock.work - work
            gains = _gains(mean, self._goal.mean)
            kept += [step] * (gains or step in spared or (work < _LONG_STEP and not self._was_stopped))
            if step != steps[-1] and (
                _NEXT_STEP_FACTOR * work > self._clock.effort_left or (self._was_stopped and not gains)
            ):
                return kept, False
        return kept, finished

    def _set_objective(self) -> None:
        self._centres = list(self._groups.centres())
        self._master.minimise(
            MeanCost(self._at_any_prices.linear_cost.at(self._goal.samples.mean(axis=0)), self._centres)
        )

    def _alternating(self) -> bool:
        """Solve with the groups' integers relaxed, and again with them fixed at what that first stage would choose."""
        if not self._relaxed(self._with_worst_case_choices):
            return False
        evaluator = PolicyEvaluator(self._unrestricted, self._latest, self._goal.progress.options, self._clock)
        copies = [(cell, point) for cell, point, _ in self._centres]
        with self._fixing_copies(copies, evaluator.integers):
            self._relaxed(self._with_worst_case_choices)
        return True

    def _fixing_copies(
        self, copies: list[tuple[Cell, Floats]], integers: Callable[[Cell, Floats], Floats]
    ) -> AbstractContextManager[None]:
        """For a while, fix the integers of these copies at the values that `integers` gives."""
        master, fixed = self._master, dict[int, float]()
        for cell, point in copies:
            if len(places := master.copied_integers(cell, point)):
                fixed.update(zip(places.tolist(), integers(cell, point), strict=True))
        places = np.array([place for place in fixed if master.program.integer[place]], dtype=np.intp)
        return master.program.relaxing(places, np.array([fixed[place] for place in places.tolist()]))

    def _relaxed(self, step: _Step) -> bool:
        """Run a step with the integers of all copies but the first relaxed. Its candidates are still proved in full."""
        master = self._master
        later = np.flatnonzero(master.program.integer[self._width :]) + self._width
        with master.program.relaxing(later):
            return step()

    def _with_worst_case_choices(self) -> bool:
        """Also fix the integer recourse at the worst point, since finding it again is most of a master's work."""
        choices = np.where(self._unrestricted.problem.columns.integer, self._choices, np.nan)
        with self._fixing_copies(self._worst_copies, lambda cell, _: _known(choices[cell.columns])):
            return self._iterate(self._choices if self._is_restricted else self._best_values)

    def _with_fixed_integers(self) -> bool:
        return self._iterate(self._best_values)

    def _with_freed_integers(self, fixed: Floats | None) -> bool:
        best, finished = self._goal.best, self._iterate(fixed)
        if self._goal.best is not best:
            self._best_values = self._goal.best.values
            self._choices = np.where(np.isnan(self._best_values), self._choices, self._best_values)
        return finished

    def _iterate(self, fixed: Floats | None) -> bool:
        """Run the loop with these integers fixed. True if it converged, and no master was stopped early."""
        self._fixed, self._is_settled = fixed, False
        is_short = not self._thoroughness.is_thorough or (
            self._master.decomposition.is_tied and not self._groups.are_exact
        )
        self.run(self.iterations + (_FEW_ITERATIONS if is_short else self._goal.progress.options.max_iterations))
        return self._is_settled and not self._was_stopped

    def is_finished(self) -> bool:
        return self._is_settled

    def solve_master(self) -> Candidate | None:
        goal, answer = self._goal, self._solve(self._fixed)
        if answer.outcome is Outcome.INFEASIBLE and self._claimed < goal.best.cost:
            # The cap was too low: the best policy's true worst case may lie anywhere up to its guarantee.
            self._cap_worst_case(goal.best.cost)
            answer = self._solve(self._fixed)
        self._was_stopped = answer.outcome is Outcome.STOPPED
        if (candidate := answer.candidate) is not None:
            self._latest = candidate.values
            is_hurried = not self._thoroughness.is_thorough and self._clock.work > BRIEF_WORK
            useful = max(USEFUL_GAIN * abs(candidate.objective), _LAST_SHARE * goal.gained) * is_hurried
            self._is_settled = self._groups.are_exact and not goal.could_improve(candidate.objective + useful)
        return candidate

    def search(self, candidate: Candidate) -> Separation:
        separation = self._adversary.search(candidate, self._master.scenarios, self._goal.cap.room, self._clock)
        found = separation.incumbent() if self._prove(separation) else None
        self._is_settled = found is not None and self._goal.offer(found, self._is_restricted)
        return separation

    def add(self, finding: Separation) -> bool:
        return finding.add_to(self._master)

    def _solve(self, fixed: Floats | None) -> Answer:
        progress, watch = (
            self._goal.progress,
            self._clock.within(min(self._thoroughness.master_effort, self._clock.effort_left / 2)),
        )
        is_close = self._thoroughness.is_thorough and self._groups.are_exact
        rel_gap = max(progress.options.rel_gap, 0.0 if is_close else _ROUGH_GAP)
        if fixed is not None:
            fixed = np.pad(fixed, (0, len(self._master.decomposition.first) - len(fixed)), constant_values=np.nan)
        accuracy = Accuracy(rel_gap, progress.abs_gap, tolerances.MASTER_INTEGRALITY)
        return self._master.solve(accuracy, fixed, lambda state, _: state.values is not None and watch.is_over)

    def _prove(self, separation: Separation) -> bool:
        """Whether the candidate's worst case can be proved to meet the cap."""
        limit = self._goal.cap.proved

        def holds(cost: float) -> bool:
            return cost <= limit and cost < math.inf

        if holds(separation.attained) and not separation.exact:
            may_stop = not self._goal.cap.stays_closed
            clock: Clock = self._clock.until(
                lambda: may_stop and clock.work > _SHARPENING_WORK and holds(separation.proved)
            )
            separation.continue_proof(ProofEffort.EXACT, clock, limit, _SHARPENING_WORK, report=lambda: None)
        return holds(separation.proved)


def _gains(before: float, after: float) -> bool:
    return before - after >= USEFUL_GAIN * abs(before)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]
