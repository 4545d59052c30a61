"""Piecewise rules whose breakpoints are decisions, by scenario generation, after Zhong, Fan and Wu (2023).

Each parameter has a grid of scenario values. A master lets the rules jump at any grid value, but at no more
values than the parameter has breakpoints, and asks for the rows at the grid's values alone. Breakpoints anywhere
give such a rule, so on a box the master's bound holds for them all. Each gap in which it jumps then gains a grid
value. The best of the values around those gaps are solved as ordinary breakpoints, which proves a guarantee.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import ModelError, ScalingWarning
from robustdsl.frontend import Compiled, compile_model
from robustdsl.linear.blocks import decompose
from robustdsl.linear.problem import Problem
from robustdsl.linear.selection import Selection, select_breakpoints
from robustdsl.modeling.record import record_of
from robustdsl.options import Options
from robustdsl.resuming import Start
from robustdsl.solver.bounds import foresight
from robustdsl.solver.display import Display
from robustdsl.solver.driver import Run, refine_if_wanted, run
from robustdsl.solver.progress import Progress
from robustdsl.solver.starts.earlier import Earlier, Proved
from robustdsl.solver.status import Status
from robustdsl.solver.task import run_alone

Cuts = dict[str, list[float]]

_MOST_ROUNDS = 25
_IDLE_ROUNDS = 4
# A round that finds no better policy must shrink the gap to this share, or it is idle.
_USEFUL_SHARE = 0.85
_TIME_SHARE = 0.5


def optimise_breakpoints(
    model: BlockData, given: Mapping[str, Any], clock: Clock, display: Display, start: Start | None
) -> tuple[Compiled, Run]:
    if isinstance(model, BlockData) and "pieces" in record_of(model).settings:
        raise ModelError(
            "The model already has rules with set breakpoints, which policy='optimized_piecewise' contradicts. "
            "Start from the untransformed model."
        )
    search = _Search(model, given, clock, display)
    search.outcome.attempt(lambda: search.run(start))
    described = search.best.policy_class.replace("piecewise", "piecewise with any breakpoints", 1)
    return replace(search.best, policy_class=described), search.outcome


class _Search:
    def __init__(self, model: BlockData, given: Mapping[str, Any], clock: Clock, display: Display) -> None:
        self.model, self.given, self.clock = model, {**given, "policy": "piecewise"}, clock
        options = Options.of(given)
        with clock.governing():
            self.best = compile_model(model, self.given)
        self.progress = Progress(options, self.best.problem.cost_unit, clock, display)
        abs_gap = self.progress.abs_gap * abs(self.progress.cost_unit)
        # A policy and a bound that come from different solves may each use half of the gap.
        self.plain = replace(options, refine=False, abs_gap=abs_gap)
        self.close = replace(self.plain, rel_gap=options.rel_gap / 2, abs_gap=abs_gap / 2)
        self.outcome = Run(self.progress)
        uncertainty = self.best.problem.uncertainty
        self.cuts = uncertainty.breakpoints()
        lower, upper = map(uncertainty.frame.values, self.best.problem.parameter_box)
        sources = (step.source for step in uncertainty.steps)
        self.ranges = {uncertainty.names[k]: (lower[k], upper[k], uncertainty.integer[k]) for k in sources}
        self.counts = {name: len(values) for name, values in self.cuts.items()}
        self.grid = {name: sorted({*values, self.ranges[name][1]}) for name, values in self.cuts.items()}
        self.tried = [self.cuts]

    def run(self, start: Start | None) -> Status:
        progress, compiled, cuts = self.progress, self.best, self.cuts
        if start is not None:
            self._try(self.cuts | self._fitting(start.breakpoints()), start)
        # The set breakpoints get all the time they need, so that this is never worse than they are.
        keep, hints = partial(self._keep, compiled, cuts), self._hints(start, compiled)
        first = self._solve(compiled.problem, "breakpoints", 1.0, keep, hints, self.plain)
        progress.paths = first.progress.paths
        if first.status is Status.UNBOUNDED or not self.cuts:
            progress.raise_bound(first.progress.bound)
            status = first.status
        else:
            if progress.incumbent is not None:
                self._foresee()
            if not progress.closed and (hints := _unless_close(first.progress)) is not None:
                self._solve(compiled.problem, "breakpoints", _TIME_SHARE, keep, hints)
            status = self._generate()
        refine_if_wanted(decompose(self.best.problem), self.outcome)
        return status

    def _fitting(self, cuts: Cuts) -> Cuts:
        return {
            name: values
            for name, values in cuts.items()
            if len(values) <= self.counts.get(name, 0)
            and self.ranges[name][0] < min(values) <= max(values) <= self.ranges[name][1]
        }

    def _foresee(self) -> None:
        progress, clock = self.progress, self.clock.share(_TIME_SHARE)
        with suppress(OutOfTimeError):
            progress.paths.insert(0, foresight.bad_path(self.best.problem, clock)[0])
            run_alone(decompose(self.best.problem), progress, clock.until(lambda: progress.closed), foresight.run)
        self.clock.check()

    def _generate(self) -> Status:
        progress, idle = self.progress, 0
        for _ in range(min(_MOST_ROUNDS, progress.options.max_iterations)):
            if progress.closed or idle >= _IDLE_ROUNDS:
                break
            cost, gap = progress.cost, progress.cost - progress.bound
            jumps = self._solve_grid()
            if jumps is None:
                return Status.INFEASIBLE
            if jumps and not progress.closed:
                self._try_around(jumps)
            gained = progress.cost < cost or progress.cost - progress.bound <= _USEFUL_SHARE * gap
            idle = 0 if gained and jumps else idle + 1
        if progress.closed:
            return Status.OPTIMAL
        self.clock.check()
        return Status.STALLED if idle >= _IDLE_ROUNDS else Status.ITERATION_LIMIT

    def _solve_grid(self) -> Cuts | None:
        """The grid values at which the master jumps; None if it proves that no breakpoints are feasible."""
        progress, compiled = self.progress, self._compile(self.grid)
        selection = select_breakpoints(compiled.problem, self.counts, progress.cost, on_grid=True)

        def take_bound(master: Run) -> None:
            if selection.is_relaxation:
                progress.raise_bound(min(master.progress.bound, progress.cost))

        master = self._solve(selection.problem, "grid", _TIME_SHARE, take_bound)
        if selection.is_relaxation and master.status is Status.INFEASIBLE and progress.incumbent is None:
            self.best, progress.paths = replace(compiled, problem=selection.problem), master.progress.paths
            return None
        return _chosen(selection, master)

    def _try_around(self, jumps: Cuts) -> None:
        near = self._refine_grid(jumps)
        selection = select_breakpoints(self._compile(near).problem, self.counts, self.progress.cost, on_grid=False)
        self._try(
            self.cuts | _chosen(selection, self._solve(selection.problem, "selection", _TIME_SHARE, lambda _: None))
        )

    def _try(self, cuts: Cuts, start: Start | None = None) -> None:
        if cuts not in self.tried:
            self.tried.append(cuts)
            compiled = self._compile(cuts)
            keep = partial(self._keep, compiled, cuts)
            self._solve(compiled.problem, "breakpoints", 1.0, keep, self._hints(start, compiled))

    def _hints(self, start: Start | None, compiled: Compiled) -> Earlier | None:
        return None if start is None else start.hints(compiled.problem, self.close)

    def _compile(self, cuts: Cuts) -> Compiled:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScalingWarning)
            compiled = compile_model(self.model, {**self.given, "breakpoints": cuts})
        return replace(compiled, problem=compiled.problem.with_cost_unit(self.progress.cost_unit))

    def _solve(
        self,
        problem: Problem,
        step: str,
        share: float,
        use: Callable[[Run], None],
        hints: Earlier | None = None,
        options: Options | None = None,
    ) -> Run:
        self.clock.check()
        watch = Clock()
        self.progress.display.begin(step)
        done = run(problem, options or self.close, self.clock.share(share), hints=hints)
        use(done)
        self.progress.record(step, sum(map(len, self.grid.values())), 0, {"master": watch.elapsed, "adversary": 0.0})
        if done.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return done

    def _keep(self, compiled: Compiled, cuts: Cuts, done: Run) -> None:
        if done.progress.cost < self.progress.cost:
            self.best, self.cuts = compiled, cuts
            self.progress.replace_incumbent(done.progress.incumbent)
            self.progress.paths = done.progress.paths

    def _refine_grid(self, jumps: Cuts) -> Cuts:
        """Add a value in each gap that the master jumps in. Returns the values in and around those gaps."""
        near = {name: set(values) for name, values in self.cuts.items()}
        for name, values in jumps.items():
            lower, _, integer = self.ranges[name]
            grid = [lower, *self.grid[name]]
            for right in values:
                left = grid[grid.index(right) - 1]
                near[name] |= {left, _round_number_between(left, right, integer), right} - {lower}
            self.grid[name] = sorted({*self.grid[name], *near[name]})
        return {name: sorted(values) for name, values in near.items()}


def _unless_close(progress: Progress) -> Earlier | None:
    """How to resume a solve that has a policy, and has left more than half of its gap open."""
    best = progress.incumbent
    if best is None or best.cost - progress.bound <= progress.allowed_gap(best.cost) / 2:
        return None
    return Earlier(best.values, progress.master_scenarios, Proved(best, progress.bound))


def _chosen(selection: Selection, done: Run) -> Cuts:
    best = done.progress.incumbent
    return {} if best is None else selection.chosen(best.values)


def _round_number_between(left: float, right: float, integer: bool) -> float:
    """The number with the fewest digits near the middle, since data and thus thresholds tend to be round."""
    if integer:
        return float(math.ceil((left + right) / 2))
    middle, first = (left + right) / 2, -math.ceil(math.log10(right - left))
    rounded = (float(np.round(middle, digits)) for digits in range(first, first + 4))
    return next(value for value in rounded if abs(value - middle) <= 0.3 * (right - left))
