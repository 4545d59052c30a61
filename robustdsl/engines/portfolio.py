"""Chooses the engine for a request, runs it, and keeps its best policy safe."""

from collections.abc import Callable
from dataclasses import replace

from robustdsl.engines.ccg.breakpoints import BreakpointEngine
from robustdsl.engines.ccg.engine import CcgEngine
from robustdsl.engines.checkpoint import Checkpoint
from robustdsl.engines.interface import Engine, Report, Request
from robustdsl.errors import despite_ctrl_c
from robustdsl.parallel import WatchedExecutor

# By the option `policy`. Every other class has rules with a fixed form.
_ENGINES: dict[str, Callable[[Request], Engine]] = {"optimized_piecewise": BreakpointEngine}


def solve(request: Request) -> Report:
    """Once the engine has been made, neither a limit nor Ctrl-C raises."""
    options = request.options
    executor = None if options.executor is None else WatchedExecutor(options.executor)
    with request.clock.governing():
        engine = _ENGINES.get(options.policy, CcgEngine)(replace(request, options=replace(options, executor=executor)))
    checkpoint = Checkpoint(options.checkpoint, engine.best_policy)

    def conclude() -> Report:
        report = engine.report()
        notes = [*report.notes, *checkpoint.close(), *([] if executor is None else executor.release())]
        return replace(report, notes=notes)

    try:
        engine.run()
    except KeyboardInterrupt:
        request.clock.cancel()
    except BaseException:
        checkpoint.close()
        raise
    return despite_ctrl_c(conclude)
