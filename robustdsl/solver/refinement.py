"""Among the policies with the best worst case, the cheapest at the nominal point."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition, decompose
from robustdsl.programs.external import program_for
from robustdsl.programs.solution import Accuracy, Outcome
from robustdsl.solver.adversary.separation import Adversary
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.master.problem import Answer, Master
from robustdsl.solver.progress import Incumbent, Progress
from robustdsl.solver.starts.memory import untying
from robustdsl.solver.starts.static import static_integers
from robustdsl.solver.starts.variants import recourse
from robustdsl.solver.task import Board

# What the automatic pass may spend: iterations, and seconds if the solve itself took fewer.
_AUTOMATIC_ITERATIONS = 10
_AUTOMATIC_SECONDS = 2.0
_AUTOMATIC_GAP = 2e-3
# Where refining may never finish, it gets twice the solve's time, and at least this.
_HARD_SECONDS = 4.0


def refine(whole: Decomposition, progress: Progress, thorough: bool) -> bool:
    """Replace the incumbent by one that is cheaper at the nominal point and proved anew. True if finished.

    The master minimises the nominal cost subject to its worst case staying where it is, and the adversary
    examines each candidate as before. Unless `thorough`, the here-and-now integers stay, and effort is capped.
    """
    original, spent = progress.incumbent, progress.clock.elapsed
    assert original is not None
    clock = progress.clock if thorough else progress.clock.within(max(spent, _AUTOMATIC_SECONDS))
    progress.display.begin("refining")
    shorter = [decomposition for decomposition in _restrictions(whole, progress) if _admits(decomposition, original)]
    finished, hard_clock = False, None
    for decomposition in [*shorter, whole]:
        own_clock, finished = clock, False
        if _is_hard(decomposition):
            if not thorough:
                break
            own_clock = hard_clock = hard_clock or clock.within(max(2 * spent, _HARD_SECONDS))
        if decomposition is not whole:
            own_clock = own_clock.within(own_clock.remaining / 2)
        with suppress(OutOfTimeError, NumericalTroubleError):
            own_clock.check()
            finished = _Refiner(decomposition, progress, original, thorough, own_clock).run(max(spent, _HARD_SECONDS))
    return finished


def _restrictions(whole: Decomposition, progress: Progress) -> list[Decomposition]:
    """Easier classes, easiest first. Integers that are all the free recourse can seldom adapt against the rules."""
    board = Board(whole, progress)
    continuous, integer = recourse(whole)
    is_rigid = whole.problem.adaptive.any() and integer.any() and not continuous.any()
    shorter = [variant.freed for variant in untying(board)]
    return [decompose(static_integers(shorter[-1] if shorter else whole))] * int(is_rigid) + shorter


def _is_hard(decomposition: Decomposition) -> bool:
    """Where integer recourse is tied across stages, a rule can dodge each scenario by a hair, for a long time."""
    integer = decomposition.problem.columns.integer
    tied = (cell for block in decomposition.blocks if block.is_tied for cell in block.cells)
    return any(integer[cell.columns].any() for cell in tied)


def _admits(decomposition: Decomposition, incumbent: Incumbent) -> bool:
    columns = decomposition.problem.columns
    return bool(((columns.lower <= incumbent.values) & (incumbent.values <= columns.upper))[decomposition.first].all())


class _Refiner:
    def __init__(
        self, decomposition: Decomposition, progress: Progress, original: Incumbent, thorough: bool, clock: Clock
    ) -> None:
        self.progress, self.original, self.thorough, self.clock = progress, original, thorough, clock
        self.master = Master(decomposition, program_for(progress.options.solver, clock))
        self.master.add_paths([original.worst_point])
        self.adversary = Adversary(decomposition, progress.options)
        allowed, self.was_closed = progress.allowed_gap(original.cost), progress.meets(progress.bound, original)
        self.cap = original.attained if original.cost - original.attained <= allowed else original.cost
        # The new proof may use no more of the gap than the old one left.
        self.room = min(allowed, 4 * (allowed - (self.cap - progress.bound))) if self.was_closed else allowed

    def run(self, most_seconds: float) -> bool:
        """A master that has a solution stops after `most_seconds`, as proving it best can take far longer."""
        master, options = self.master, self.progress.options
        rel_gap = options.rel_gap if self.thorough else max(options.rel_gap, _AUTOMATIC_GAP)
        accuracy = Accuracy(rel_gap, self.progress.abs_gap, tolerances.MASTER_INTEGRALITY)

        def solve(held: Floats | None) -> Answer:
            watch = Clock(most_seconds)
            return master.solve(accuracy, held, lambda state, _: state.values is not None and watch.remaining <= 0)

        # An interior point method needs an interior.
        is_round = master.problem.uncertainty.in_round.any()
        slack = min(2 * tolerances.CONIC_GAP * abs(self.cap), tolerances.ADVERSARY_SHARE * self.room) * is_round
        master.limit_cost(-math.inf, self.cap + max(tolerances.LAST_DIGITS * abs(self.cap), slack))
        master.aim_at(master.problem.uncertainty.nominal)
        finished = self._descend(partial(solve, self.original.values))
        return self._descend(partial(solve, None)) if self.thorough and len(master.first_integers) else finished

    def _descend(self, solve: Callable[[], Answer]) -> bool:
        progress, master = self.progress, self.master
        limit = max(self.original.cost, self.cap + 2 * tolerances.ADVERSARY_SHARE * self.room)
        for _ in range(progress.options.max_iterations if self.thorough else _AUTOMATIC_ITERATIONS):
            answer = solve()
            if answer.candidate is None:
                break
            separation = self.adversary.search(answer.candidate, master.scenarios, self.room, self.clock)
            if separation.attained <= limit and not separation.exact:
                separation.deepen(Effort.EXACT, self.clock)
            found = separation.incumbent() if separation.proved <= limit else None
            accepted = found is not None and (not self.was_closed or progress.meets(progress.bound, found))
            nominal = answer.candidate.objective * progress.cost_unit
            progress.display.say(f"refine: {nominal:.8g} at the nominal point{', proved' if accepted else ''}")
            if accepted:
                progress.replace_incumbent(found)
                return answer.outcome is Outcome.OPTIMAL
            if not separation.add_to(master):
                break
        return False
