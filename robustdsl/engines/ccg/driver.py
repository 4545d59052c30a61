"""One solve of a compiled problem, from presolve to refinement."""

from contextlib import suppress
from functools import cache, partial

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.ccg.progress import Progress, Refined
from robustdsl.engines.ccg.refinement.passes import at_nominal, on_samples
from robustdsl.engines.ccg.starts.warm import WarmStart
from robustdsl.engines.ccg.strategy import optimise
from robustdsl.errors import NumericalTroubleError, counted
from robustdsl.linear.blocks import Decomposition, check_coefficients, decompose
from robustdsl.linear.conditioning import doubts
from robustdsl.linear.presolve import presolved
from robustdsl.linear.problem import Problem
from robustdsl.options import Options
from robustdsl.sets.sampling import nearest_members
from robustdsl.status import Status


def run(problem: Problem, options: Options, clock: Clock, hints: WarmStart | None = None) -> Progress:
    """A complete solve without a display. However it stops, the returned progress has a status."""
    progress = Progress(options, problem.cost_unit, clock)
    progress.attempt(lambda: solve(problem, progress, hints))
    return progress


def solve(problem: Problem, progress: Progress, hints: WarmStart | None) -> Status:
    """Presolve, decompose, optimise and refine. `problem` must be in normal form."""
    progress.display.begin("presolving")
    shorter = presolved(problem)
    Clock.ambient().check()
    whole = decompose(shorter)
    progress.doubts = cache(partial(doubts, whole.problem))
    check_coefficients(whole, progress.options.max_scenarios)
    progress.display.say(_shape(problem, whole.costed or whole))
    status = optimise(whole, progress, hints)
    refine_if_wanted(whole, progress)
    return status


def refine_if_wanted(whole: Decomposition, progress: Progress) -> None:
    wanted = progress.options.refine
    if whole.problem.measure is not None:
        progress.notes += ["refine=True has no effect with risk, as the samples stand for the ordinary days."] * bool(
            wanted
        )
        return
    # Without an adaptive rule, each stage already decides optimally at the nominal point.
    if progress.incumbent is None or not (wanted or (wanted is None and whole.problem.adaptive.any())):
        return
    progress.refined = at_nominal(whole, progress, thorough=bool(wanted))
    if wanted and progress.refined is not Refined.FULLY:
        progress.notes.append("Refining did not finish, so another policy may be cheaper at the nominal point.")


def refine_on(problem: Problem, progress: Progress, samples: Floats, slack: float, spent: float) -> None:
    """Lower the incumbent's mean cost on these points. At the time limit or Ctrl-C, the best so far stays."""
    try:
        with progress.clock.governing(), suppress(OutOfTimeError, NumericalTroubleError):
            on_samples(
                decompose(presolved(problem)), progress, nearest_members(problem.uncertainty, samples), slack, spent
            )
    except KeyboardInterrupt:
        progress.clock.cancel()


def _shape(problem: Problem, whole: Decomposition) -> str:
    """The problem's sizes, for the top of the log."""
    columns, free = problem.columns, problem.free & ~whole.first
    own = (columns.stage == 0) & ~columns.generated
    parameters = counted(problem.uncertainty.observed.sum(), "uncertain parameter")
    cells = sum(len(block.cells) for block in whole.blocks)
    coefficients = counted(len(problem.rules.row), "coefficient")
    return "\n".join(
        [
            f"stages: {len(problem.stage_names)}, with {parameters}",
            f"here and now: {counted(own.sum(), 'Var')} ({(own & columns.integer).sum()} integer)",
            f"states and other Vars with a rule: {problem.ruled.sum()}, with {coefficients}",
            f"free recourse: {counted(free.sum(), 'Var')} ({(free & columns.integer).sum()} integer)",
            f"recourse problems: {cells}, in {counted(len(whole.blocks), 'independent block')}",
            f"constraints: {len(problem.rows)}, and {len(whole.problem.rows)} after presolve",
        ]
    )
