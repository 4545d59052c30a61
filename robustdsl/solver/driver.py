"""One solve of a compiled problem, from presolve to refinement, ending in a status whatever happens."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError, counted, listing
from robustdsl.linear.blocks import Decomposition, check_coefficients, decompose
from robustdsl.linear.conditioning import doubts
from robustdsl.linear.presolve import presolved
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.sets.sampling import nearest_members
from robustdsl.solver.display import Display
from robustdsl.solver.parallel import WatchedExecutor
from robustdsl.solver.progress import Progress
from robustdsl.solver.refinement.ladder import Refined, at_nominal, on_days
from robustdsl.solver.starts.earlier import Earlier
from robustdsl.solver.status import Status, limit_reached
from robustdsl.solver.strategy import optimise


@dataclass
class Run:
    progress: Progress
    status: Status = Status.INTERRUPTED
    notes: list[str] = field(default_factory=list)
    refined: Refined = Refined.NOT

    def attempt(self, work: Callable[[], Status]) -> None:
        """Do the work, and turn each way in which it can stop into a status."""
        progress = self.progress
        try:
            with progress.clock.governing():
                self.status = work()
        except OutOfTimeError:
            self.status = Status.OPTIMAL if progress.closed else limit_reached(progress.clock)
        except KeyboardInterrupt:
            progress.clock.cancel()
            self.status = Status.INTERRUPTED
        except NumericalTroubleError as error:
            self.status = Status.NUMERICAL_TROUBLE
            self.notes.append(f"Numerical trouble: {error}. Shrink any big-M, or raise feasibility_tol.")
        if doubted := progress.doubts(progress.cost):
            proved = self.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
            self.status, progress.bound = Status.NUMERICAL_TROUBLE if proved else self.status, -math.inf
            self.notes.append(
                f"No bound can be trusted, as terms of {listing(doubted)} are too far apart for the solver. Drop "
                "the negligible ones, give their Vars bounds, or shrink a big-M."
            )
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            progress.replace_incumbent(None)
            progress.bound = -math.inf
        if progress.crossed:
            self.status, progress.bound = Status.NUMERICAL_TROUBLE, -math.inf
            self.notes.append("The bound crossed the guarantee, so it is withheld. Shrink any big-M.")
        elif self.status is Status.OPTIMAL and not progress.closed:
            self.status = Status.STALLED


def run(
    problem: Problem, options: Options, clock: Clock, display: Display | None = None, hints: Earlier | None = None
) -> Run:
    """`problem` must be in normal form."""
    executor = None if options.executor is None else WatchedExecutor(options.executor)
    result = Run(Progress(replace(options, executor=executor), problem.cost_unit, clock, display))
    result.attempt(lambda: _solve(problem, result, hints))
    result.notes += [] if executor is None else executor.release()
    return result


def _solve(problem: Problem, result: Run, hints: Earlier | None) -> Status:
    result.progress.display.begin("presolve")
    shorter = presolved(problem)
    Clock.ambient().check()
    whole = decompose(shorter)
    result.progress.doubts = cache(partial(doubts, whole.problem))
    check_coefficients(whole, result.progress.options.max_scenarios)
    result.progress.display.say(_shape(problem, whole))
    status = optimise(whole, result.progress, hints)
    refine_if_wanted(whole, result)
    return status


def refine_if_wanted(whole: Decomposition, result: Run) -> None:
    progress, wanted = result.progress, result.progress.options.refine
    # Without a rule that adapts, each stage already does the best it can on an ordinary day.
    if progress.incumbent is None or not (wanted or (wanted is None and whole.problem.adaptive.any())):
        return
    result.refined = at_nominal(whole, progress, thorough=bool(wanted))
    if wanted and result.refined is not Refined.FULLY:
        result.notes.append("Refining did not finish, so another policy may be cheaper at the nominal point.")


def refine_on(problem: Problem, progress: Progress, samples: Floats, slack: float, spent: float) -> None:
    """Lower the incumbent's mean cost on these points. At the time limit or Ctrl-C, the best so far stays."""
    try:
        with progress.clock.governing(), suppress(OutOfTimeError, NumericalTroubleError):
            on_days(
                decompose(presolved(problem)), progress, nearest_members(problem.uncertainty, samples), slack, spent
            )
    except KeyboardInterrupt:
        progress.clock.cancel()


def _shape(problem: Problem, whole: Decomposition) -> str:
    columns, free = problem.columns, problem.free & ~whole.first
    own = (columns.stage == 0) & ~columns.generated
    parameters = counted(problem.uncertainty.observed.sum(), "uncertain parameter")
    cells = counted(sum(len(block.cells) for block in whole.blocks), "recourse problem")
    coefficients = counted(len(problem.rules.row), "coefficient")
    return "\n".join(
        [
            f"stages: {len(problem.stage_names)}, with {parameters}",
            f"here and now: {counted(own.sum(), 'Var')} ({(own & columns.integer).sum()} integer)",
            f"states and other ruled Vars: {problem.ruled.sum()}, with {coefficients}",
            f"free recourse: {counted(free.sum(), 'Var')} ({(free & columns.integer).sum()} integer)",
            f"blocks: {len(whole.blocks)}, with {cells}",
            f"rows: {len(problem.rows)}, and {len(whole.problem.rows)} after presolve",
        ]
    )
