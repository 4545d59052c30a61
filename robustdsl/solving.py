"""`rd.solve`, and the same as a Pyomo solver."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from pyomo.core.base.block import BlockData
from threadpoolctl import threadpool_limits

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.display import Display
from robustdsl.engines.interface import Report, Request, Start
from robustdsl.errors import ModelError, despite_ctrl_c
from robustdsl.files import check_writable
from robustdsl.frontend import Reading, read_model
from robustdsl.named import Named
from robustdsl.options import Options
from robustdsl.policy.policy import Policy
from robustdsl.programs.pyomo_solver import check_available
from robustdsl.result import Result
from robustdsl.rolling import solve_rest, solve_whole
from robustdsl.settings import Settings
from robustdsl.status import Status


def solve(model: BlockData, **options: Any) -> Result:
    """Find the policy with the best worst case, and prove its guarantee.

    The here-and-now values are loaded into the model; nothing else in it changes. A time limit or Ctrl-C
    returns the best proved policy so far.

    Args:
        model: A concrete Pyomo model with stages, or the output of a transformation other than `dualize`.

    Keyword Args:
        policy (str): `"partially_affine"` (default: states affine, the rest free), `"affine"` (every
            continuous Var affine, integers free), `"static"` (every Var here and now), `"piecewise"` (integers
            switch at set breakpoints), `"optimized_piecewise"` (the breakpoints are decisions too) or
            `"fully_adaptive"` (no rules: the best of all policies). If it is not given and affine rules cannot state
            the model, the last is used.
        risk (Expectation | CVaR | Reweighted | Wasserstein | None): A measure of the cost on samples, to optimise in
            place of the worst case. Every row still holds on the whole set. `objective` and `bound` speak of the
            measure, and `policy.objective` of the worst case. A fully adaptive policy needs a finite set for it.
        integer_states (str | None): `"static"` or `"piecewise"`, for rules. By default they take no integer state.
        memory (int | None): How many stages a rule sees, its own included. By default all; 0 sees none. A Var
            that equations determine sees all that they hold.
        pieces (int): Even pieces per parameter in a piecewise rule. Default 2.
        breakpoints (Mapping): Lists of breakpoints, by parameter or name, in place of even ones.
        method (str): `"m-nccg"` (default) keeps the pools of integer recourse; `"s-nccg"` clears them.
        rel_gap (float): Default 1e-4.
        abs_gap (float | None): By default 1e-6, but from 1e-9 to 1e-7 of the size of the objective's terms.
        time_limit (float | None): In seconds.
        work_limit (float | None): In units of work, which is counted without a clock. A unit takes roughly a second
            on one core.
        threads (int | None): Use at most so many cores. With 1, no choice depends on the clock, so a solve that ends
            by its gap or its `work_limit` repeats exactly. By default all cores are used.
        checkpoint (str | os.PathLike | None): A file in which the best proved policy is saved as it improves, at most
            every few seconds, and once more at the end.
        start (Result | Policy | None): Where to begin, from this model or one with other data. It is a hint:
            all that is reported is proved for the model in hand.
        seen (Mapping | None): The parameters revealed so far, as for `Policy.decide`. What is left is solved: the Vars
            of the stages seen are here and now, and `objective` is the total, with the past. With a `start` from the
            same model that has been followed inside its set, the guarantee is never worse than that of the start.
        decided (Mapping | None): Values at which to hold Vars, such as what `Policy.decide` returns.
        tee (bool): Show the problem's shape, then one line per iteration.
        progress (bool | None): Without `tee`, show one live line after 3 s. By default on a terminal or in a notebook.
        feasibility_tol (float): Each row holds within this times its size, which is the lesser of its largest term
            that presses on its side and its largest that gives way. Default 1e-6.
        refine (bool | None): Among worst-case-optimal policies, take the cheapest at the nominal point. By
            default a brief pass does so for the rules, with the here-and-now integers held.
        executor (concurrent.futures.Executor | None): Where blocks are examined. By default on local threads.
        solver (str): `"highs"` (default), or the name of a Pyomo MILP solver for the large masters of rules.
        max_iterations (int): Default 1,000.
        max_coefficients (int): The most slopes that rules may have. A `memory` that needs more is refused, and without
            one the rules are made to fit. Default 200,000.
        max_scenarios (int): The most points of a set that are ever listed, or on which rules see prices.
            Default 200,000.

    Raises:
        ModelError: For a fault in the model or the options.
        DataError: For a fault in `seen`, `decided` or the samples of `risk`.
    """
    return solve_with(Settings(), model, **options)


def solve_with(settings: Settings, model: BlockData, /, **given: Any) -> Result:
    """`solve`, with other switches and thresholds inside."""
    options = Options.of(given, settings)
    check_available(options.solver)
    if options.checkpoint is not None:
        check_writable(options.checkpoint)
    start, display = _start(options.start), Display(options.tee, options.progress, options.risk is not None)
    clock = Clock(options.time_limit, most_work=options.work_limit, threads=options.threads)
    with display.showing(), _limited_blas(options.threads):
        try:
            reading = _read(model, options, clock)
            options = replace(options, seen=None, decided=None)
            request = Request(reading.statement, given, reading.breakpoints, options, clock, display, start)
            report = solve_whole(request) if reading.rest is None else solve_rest(request, reading.rest)
        except KeyboardInterrupt:
            return Result(Status.INTERRUPTED, seconds={"total": clock.elapsed})
        except OutOfTimeError:
            note = "Held up by reading the model, which took all the time. Try: a longer time_limit."
            return Result(Status.TIME_LIMIT, notes=[note], seconds={"total": clock.elapsed})
        return despite_ctrl_c(lambda: _result(reading, report, clock))


def _read(model: BlockData, options: Options, clock: Clock) -> Reading:
    """Only a model that has been read can keep the guarantee of a start, so no limit cuts that reading short."""
    may_inherit = options.start is not None and (options.seen is not None or options.decided is not None)
    own = Clock(threads=options.threads) if may_inherit else clock
    with own.governing():
        reading = read_model(model, options)
    clock.count(own.work if may_inherit else 0.0)
    return reading


def _limited_blas(threads: int | None) -> AbstractContextManager[Any]:
    """NumPy's linear algebra has threads of its own. The solve's tasks use all the cores that the user allows."""
    return nullcontext() if threads is None else threadpool_limits(1)


def _start(given: Any) -> Start | None:
    if isinstance(given, Result):
        return Start(None if given.policy is None else given.policy._plan, given._evidence)
    if given is not None and not isinstance(given, Policy):
        raise ModelError(
            f"The option start cannot be a {type(given).__name__}. Give an earlier Result or a Policy; "
            "rd.Policy.load reads one from a file."
        )
    return None if given is None else Start(given._plan, None)


def _result(reading: Reading, report: Report, clock: Clock) -> Result:
    if report.policy is not None:
        reading.load(report.policy.here_and_now)
    seconds, total = {part: float(report.seconds[part]) for part in ("transform", "master", "adversary")}, clock.elapsed
    return Result(
        report.status,
        *report.figures,
        None if report.worst_case is None else Named(report.worst_case),
        None if report.policy is None else Policy(report.policy.plan),
        report.history,
        report.diagnosis,
        report.policy_class,
        [*reading.warnings, *reading.notes, *report.notes],
        seconds | {"other": total - sum(seconds.values()), "total": total},
        clock.work,
        report.evidence,
        len(reading.warnings),
    )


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
