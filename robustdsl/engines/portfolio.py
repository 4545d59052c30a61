"""Chooses the engine for a request, runs it, and keeps its best policy safe."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from robustdsl.engines.adaptive.engine import AdaptiveEngine
from robustdsl.engines.adaptive.stochastic import StochasticEngine, continuous_parameters, refuse_continuous_sets
from robustdsl.engines.ccg.breakpoints import BreakpointEngine
from robustdsl.engines.ccg.engine import CcgEngine
from robustdsl.engines.checkpoint import Checkpoint
from robustdsl.engines.convex.engine import ConvexEngine
from robustdsl.engines.inheritance import Heir
from robustdsl.engines.interface import Engine, Report, Request
from robustdsl.errors import UnstatableError, despite_ctrl_c, listing
from robustdsl.options import Options
from robustdsl.parallel import WatchedExecutor

_FULLY_ADAPTIVE = "fully_adaptive"
# Advice to free the states must not lead to a refusal.
_FINITE_ONLY = f'With risk, policy="{_FULLY_ADAPTIVE}" needs a finite set too.'
# By the option `policy`. Every other class has rules with a fixed form.
_ENGINES: dict[str, Callable[[Request], Engine]] = {
    "optimized_piecewise": BreakpointEngine,
    _FULLY_ADAPTIVE: partial(AdaptiveEngine, make_engine=CcgEngine),
}


def solve(request: Request) -> Report:
    """Once an engine has been made, neither a limit nor Ctrl-C raises."""
    statement, is_free = request.statement, request.options.policy == _FULLY_ADAPTIVE
    has_risk = request.options.risk is not None
    if is_free and has_risk:
        refuse_continuous_sets(statement.problem.uncertainty, "leave policy out, so that the states follow rules")
    # Without states that are left to us, the default class is that of all policies.
    is_default = "policy" not in request.given or (
        is_free and statement.is_chosen[list(statement.problem.linked().states)].all()
    )
    if not is_default or statement.definitions:
        return _run_as_asked(request)
    try:
        return _run(_with_policy(request, Options.policy))
    except UnstatableError as error:
        names = listing(sorted(error.variables))
        if has_risk:
            remedy = f"decide {names} here and now, since rules cannot state the model as it is"
            refuse_continuous_sets(statement.problem.uncertainty, remedy)
        report = _run(_with_policy(request, _FULLY_ADAPTIVE))
        note = f'Affine rules cannot state the model because of {names}, so the solve used policy="{_FULLY_ADAPTIVE}".'
        return report if is_free else replace(report, notes=[note, *report.notes])


def _run_as_asked(request: Request) -> Report:
    try:
        return _run(request)
    except UnstatableError as error:
        if not (error.suggests_free_states and _bars_free_states(request)):
            raise
        raise UnstatableError(f"{error} {_FINITE_ONLY}", error.variables) from None


def _bars_free_states(request: Request) -> bool:
    return request.options.risk is not None and bool(continuous_parameters(request.statement.problem.uncertainty))


def _with_policy(request: Request, policy: str) -> Request:
    given = {**request.given, "policy": policy} if "policy" in request.given else request.given
    return replace(request, given=given, options=replace(request.options, policy=policy))


def _run(request: Request) -> Report:
    options = request.options
    executor = None if options.executor is None else WatchedExecutor(options.executor)
    make_engine = _ENGINES.get(options.policy, CcgEngine)
    if options.policy == _FULLY_ADAPTIVE and options.risk is not None:
        make_engine = StochasticEngine
    if request.statement.problem.convex is not None:
        make_engine = partial(ConvexEngine, make_engine=make_engine)
    if request.inherited is not None:
        make_engine = partial(Heir, make_engine=make_engine)
    with request.clock.governing():
        engine = make_engine(replace(request, options=replace(options, executor=executor)))
    checkpoint = Checkpoint(options.checkpoint, engine.best_policy)

    def conclude() -> Report:
        report = engine.report()
        notes = [*report.notes, *checkpoint.close(), *([] if executor is None else executor.release())]
        if (found := report.diagnosis) is not None and found.policy_to_blame and _bars_free_states(request):
            report = replace(report, diagnosis=replace(found, hints=[*found.hints, _FINITE_ONLY]))
        return replace(report, notes=notes)

    try:
        engine.run()
    except KeyboardInterrupt:
        request.clock.cancel()
    except BaseException:
        checkpoint.close()
        raise
    return despite_ctrl_c(conclude)
