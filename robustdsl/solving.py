"""`rd.solve`, and the same as a Pyomo solver."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from robustdsl.breakpoints import optimise_breakpoints
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import ModelError, NumericalTroubleError
from robustdsl.frontend import Compiled, compile_model
from robustdsl.modeling.record import record_of
from robustdsl.named import Named
from robustdsl.options import Options
from robustdsl.policy.plan import plan_of
from robustdsl.policy.policy import Policy
from robustdsl.programs.external import check_available
from robustdsl.result import Result
from robustdsl.resuming import Evidence, Start
from robustdsl.solver.diagnosis import Diagnosis, diagnose
from robustdsl.solver.display import Display
from robustdsl.solver.driver import Run, run
from robustdsl.solver.explanation import explain
from robustdsl.solver.refinement.ladder import Refined
from robustdsl.solver.starts.earlier import Earlier, Proved
from robustdsl.solver.status import Status

_BLAME_SECONDS = 10.0
_WORK_PER_TERM_READ = 2e-5


def solve(model: BlockData, **options: Any) -> Result:
    """Find the policy with the best worst case, and prove its guarantee.

    The here-and-now values are loaded into the model; nothing else in it changes. A time limit or Ctrl-C
    returns the best proved policy so far.

    Args:
        model: A concrete Pyomo model with stages, or the output of a transformation other than `dualize`.

    Keyword Args:
        policy (str): `"partially_affine"` (default: states affine, the rest free), `"affine"` (every
            continuous Var affine, integers free), `"static"` (every Var here and now), `"piecewise"` (integers
            switch at set breakpoints) or `"optimized_piecewise"` (the breakpoints are decisions too).
        integer_states (str | None): `"static"` or `"piecewise"`. By default an integer state is an error.
        memory (int | None): How many stages a rule sees, its own included. By default all; 0 sees none.
        pieces (int): Even pieces per parameter in a piecewise rule. Default 2.
        breakpoints (Mapping): Lists of breakpoints, by parameter or name, in place of even ones.
        method (str): `"m-nccg"` (default) keeps the pools of integer recourse; `"s-nccg"` clears them.
        rel_gap (float): Default 1e-4.
        abs_gap (float | None): By default 1e-6, but from 1e-9 to 1e-7 of the size of the objective's terms.
        time_limit (float | None): In seconds.
        start (Result | Policy | None): Where to begin, from this model or one with other data. It is a hint:
            all that is reported is proved for the model in hand.
        tee (bool): Show the problem's shape, then one line per iteration.
        progress (bool | None): Without `tee`, show one live line after 3 s. By default on a terminal or in a notebook.
        feasibility_tol (float): Each row holds within this times its largest term. Default 1e-6.
        refine (bool | None): Among worst-case-optimal policies, take the cheapest at the nominal point. By
            default a brief pass does so for the rules, with the here-and-now integers held.
        executor (concurrent.futures.Executor | None): Where blocks are examined. By default on local threads.
        solver (str): `"highs"` (default), or the name of a Pyomo MILP solver for the master.
        max_iterations (int): Default 1,000.
        max_coefficients (int): A model whose rules would have more is refused. Default 200,000.
        max_scenarios (int): The most points of a set that are ever listed, or on which rules see prices.
            Default 200,000.

    Raises:
        ModelError: For a fault in the model or the options.
    """
    settings = Options.of(options)
    check_available(settings.solver)
    start, display = _start(settings.start), Display(settings.tee, settings.progress)
    with display.showing():
        return _solve(model, options, settings, start, display)


def _start(given: Any) -> Start | None:
    if isinstance(given, Result):
        return Start(None if given.policy is None else given.policy._plan, given._evidence)
    if given is not None and not isinstance(given, Policy):
        raise ModelError(
            f"The option start cannot be a {type(given).__name__}. Give an earlier Result or a Policy; "
            "rd.Policy.load reads one from a file."
        )
    return None if given is None else Start(given._plan, None)


def _solve(
    model: BlockData, options: Mapping[str, Any], settings: Options, start: Start | None, display: Display
) -> Result:
    clock = Clock(settings.time_limit, most_work=settings.work_limit, threads=settings.threads)
    try:
        if settings.policy == "optimized_piecewise":
            compiled, outcome = optimise_breakpoints(model, options, clock, display, start)
            transform_seconds = 0.0
        else:
            with clock.governing():
                compiled = compile_model(model, options)
                hints = None if start is None else _hints(start, compiled, settings)
            transform_seconds = clock.elapsed
            clock.count(_WORK_PER_TERM_READ * (len(compiled.problem.rows.row) + len(compiled.problem.rules.row)))
            outcome = run(compiled.problem, settings, clock, display, hints)
    except KeyboardInterrupt:
        return Result(Status.INTERRUPTED, seconds={"total": clock.elapsed})
    except OutOfTimeError:
        note = "Held up by reading the model, which took all the time. Try: a longer time_limit."
        return Result(Status.TIME_LIMIT, notes=[note], seconds={"total": clock.elapsed})
    diagnosis = _diagnose(model, compiled, outcome) if outcome.status is Status.INFEASIBLE else None
    return _result(compiled, outcome, diagnosis, transform_seconds)


def _hints(start: Start, compiled: Compiled, settings: Options) -> Earlier | None:
    try:
        hints = start.hints(compiled.problem, settings)
    except NumericalTroubleError:
        return None
    if start.plan is not None and start.plan.problem.ruled.any() and np.isnan(hints.values).all():
        compiled.notes.append("start decides no Var of this model here and now or by a rule, so it was of little use.")
    return hints


def _result(compiled: Compiled, outcome: Run, diagnosis: Diagnosis | None, transform_seconds: float) -> Result:
    problem, progress = compiled.problem, outcome.progress
    best, options = progress.incumbent, progress.options
    objective, bound, gap = progress.figures()
    policy = worst_case = None
    if best is not None and objective is not None:
        policy = Policy(plan_of(problem, best.values, options.feasibility_tol, objective, compiled.aliases))
        worst_case = Named(problem.uncertainty.realisation(best.worst_point))
        compiled.load(best.values)
    elif progress.paths and outcome.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        worst = progress.paths[-1] if progress.last_defeat is None else progress.last_defeat
        worst_case = Named(problem.uncertainty.realisation(worst))
    critical = [*([] if best is None else [best.worst_point]), *progress.paths] or [problem.uncertainty.nominal]
    seconds = {part: float(progress.seconds[part]) for part in ("master", "adversary")}
    seconds = {"transform": transform_seconds, **seconds}
    total = progress.clock.elapsed
    return Result(
        outcome.status,
        objective,
        bound,
        gap,
        worst_case,
        policy,
        progress.history,
        diagnosis,
        compiled.policy_class,
        compiled.notes + outcome.notes + explain(outcome.status, problem, progress),
        seconds | {"other": total - sum(seconds.values()), "total": total},
        progress.clock.work,
        Evidence(
            problem,
            list({path.tobytes(): path for path in critical}.values()),
            replace(options, executor=None, breakpoints=None, start=None),
            Proved(best, -math.inf if bound is None else progress.bound),
            progress.master_scenarios,
            outcome.refined is not Refined.NOT,
        ),
    )


def _diagnose(model: BlockData, compiled: Compiled, outcome: Run) -> Diagnosis:
    progress = outcome.progress
    progress.display.begin("diagnosis")
    try:
        with progress.clock.governing():
            diagnosis = diagnose(compiled.problem, progress.paths, progress.options, progress.clock)
    except (KeyboardInterrupt, OutOfTimeError, NumericalTroubleError):
        uncertainty = compiled.problem.uncertainty
        scenarios = [Named(uncertainty.realisation(path)) for path in progress.paths]
        return Diagnosis(list(dict.fromkeys(compiled.problem.row_names)), scenarios, None)
    options = progress.options
    restricted = options.policy != Options.policy or options.memory is not None or options.integer_states == "static"
    if diagnosis.policy_to_blame is None and restricted and not record_of(model).rules:
        return replace(diagnosis, policy_to_blame=_freest_is_feasible(model, options, progress.clock) or None)
    return diagnosis


def _freest_is_feasible(model: BlockData, options: Options, clock: Clock) -> bool:
    try:
        problem = compile_model(model, {"integer_states": "piecewise"}).problem.without_cost()
        quiet = replace(options, refine=False)
        return run(problem, quiet, clock.within(_BLAME_SECONDS)).progress.incumbent is not None
    except (ModelError, KeyboardInterrupt, OutOfTimeError):
        return False


class NccgSolver:
    """`pyo.SolverFactory("robustdsl.nccg").solve(model, **options)` is `rd.solve(model, **options)`."""

    def __init__(self, options: Mapping[str, Any] | None = None, **defaults: Any) -> None:
        self.options = {**(options or {}), **defaults}

    def solve(self, model: BlockData, options: Mapping[str, Any] | None = None, **named: Any) -> Result:
        return solve(model, **{**self.options, **(options or {}), **named})

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "NccgSolver":
        return self

    def __exit__(self, *_: object) -> None:
        return None
