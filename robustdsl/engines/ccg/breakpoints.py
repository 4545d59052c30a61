"""Piecewise rules whose breakpoints are decisions, by scenario generation, after Zhong, Fan and Wu (2023).

Each parameter has a grid of scenario values. A master lets the rules jump at any grid value, but at no more
values than the parameter has breakpoints, and asks for the rows at the grid's values alone. Breakpoints anywhere
give such a rule, so on a box the master's bound holds for them all. Each gap in which it jumps then gains a grid
value. The best of the values around those gaps are solved as ordinary breakpoints, which proves a guarantee.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.clock import OutOfTimeError
from robustdsl.engines.ccg.bounds import foresight
from robustdsl.engines.ccg.driver import refine_if_wanted, solve
from robustdsl.engines.ccg.engine import CcgEngine
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.resuming import warm_start
from robustdsl.engines.ccg.starts.warm import Proved, WarmStart
from robustdsl.engines.ccg.task import run_alone
from robustdsl.engines.interface import Request, Start
from robustdsl.errors import ModelError
from robustdsl.linear.blocks import decompose
from robustdsl.linear.problem import Problem
from robustdsl.linear.reduction import Reduced, reduce_to_rules
from robustdsl.linear.selection import Selection, select_breakpoints
from robustdsl.options import Options
from robustdsl.status import Status

Cuts = dict[str, list[float]]

_MOST_ROUNDS = 25
_IDLE_ROUNDS = 4
# A round that finds no better policy must shrink the gap to this share, or it is idle.
_USEFUL_SHARE = 0.85
_TIME_SHARE = 0.5
_LARGE_GRID = "The search for breakpoints needs more coefficients to raise its bound. Try: a larger max_coefficients."


class BreakpointEngine(CcgEngine):
    """`reduced` is the problem with the best breakpoints so far. Each step of the search is a solve of its own."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        options, self.clock = request.options, request.clock
        abs_gap = self.progress.abs_gap * abs(self.progress.cost_unit)
        # A policy and a bound that come from different solves may each use half of the gap.
        self.plain = replace(options, refine=False, abs_gap=abs_gap)
        self.close = replace(self.plain, rel_gap=options.rel_gap / 2, abs_gap=abs_gap / 2)
        # The solve with set breakpoints that is under way, whose incumbent is a policy already.
        self._running: tuple[Reduced, Progress] | None = None
        uncertainty = self.reduced.problem.uncertainty
        self.cuts = uncertainty.breakpoints()
        lower, upper = map(uncertainty.frame.values, self.reduced.problem.parameter_box)
        sources = (step.source for step in uncertainty.steps)
        self.ranges = {uncertainty.names[k]: (lower[k], upper[k], uncertainty.integer[k]) for k in sources}
        self.counts = {name: len(values) for name, values in self.cuts.items()}
        self.grid = {name: sorted({*values, self.ranges[name][1]}) for name, values in self.cuts.items()}
        self.tried, self._is_grid_too_large = [self.cuts], False
        if (measure := self.reduced.problem.measure) is not None:
            # A master's measure is a bound only if it can tell what the rules do at each sample.
            for name, values in zip(uncertainty.names, uncertainty.frame.values(measure.samples).T, strict=True):
                if name in self.grid:
                    self.grid[name] = sorted({*self.grid[name], *values[values > self.ranges[name][0]].tolist()})

    def _reduce(self, request: Request) -> Reduced:
        if "pieces" in request.statement.settings:
            raise ModelError(
                "The model already has rules with set breakpoints, which policy='optimized_piecewise' contradicts. "
                "Start from the untransformed model."
            )
        return reduce_to_rules(request.statement, {**request.given, "policy": "piecewise"}, request.breakpoints)

    def _policy_class(self) -> str:
        return self.reduced.policy_class.replace("piecewise", "piecewise with any breakpoints", 1)

    def _best(self) -> tuple[Reduced, Incumbent | None]:
        with self.progress.lock:
            if self._running is not None and self._running[1].cost < self.progress.cost:
                return self._running[0], self._running[1].incumbent
            return super()._best()

    def _solve(self) -> Status:
        progress, reduced, cuts, start = self.progress, self.reduced, self.cuts, self.request.start
        if start is not None and start.plan is not None:
            self._try(self._fitting(start.plan.problem.uncertainty.breakpoints()), start)
        # The set breakpoints get all the time they need, so that this is never worse than they are.
        first = self._solve_with(reduced, cuts, 1.0, self._hints(start, reduced), self.plain)
        progress.paths = first.paths
        if first.status is Status.UNBOUNDED or not self.cuts:
            progress.raise_bound(first.bound)
            status = first.status
        else:
            if progress.incumbent is not None:
                self._foresee()
            if not progress.closed and (hints := _unless_close(first)) is not None:
                self._solve_with(reduced, cuts, _TIME_SHARE, hints, self.close)
            status = self._generate()
        refine_if_wanted(decompose(self.reduced.problem), progress)
        return status

    @property
    def _worst_to_beat(self) -> float:
        """A policy with a better measure may have any worst case."""
        return self.progress.cost if self.progress.options.risk is None else math.inf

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
            progress.paths.insert(0, foresight.bad_path(self.reduced.problem, clock, self.plain.settings)[0])
            run_alone(decompose(self.reduced.problem), progress, clock.until(lambda: progress.closed), foresight.run)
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
        progress.notes += [_LARGE_GRID] * self._is_grid_too_large
        self.clock.check()
        return Status.STALLED if idle >= _IDLE_ROUNDS else Status.ITERATION_LIMIT

    def _solve_grid(self) -> Cuts | None:
        """The grid values at which the master jumps; None if it proves that no breakpoints are feasible."""
        progress = self.progress
        try:
            reduced = self._reduced_with(self.grid)
        except ModelError:  # The grid needs more coefficients than `memory` leaves room for.
            self._is_grid_too_large = True
            return {}
        selection = select_breakpoints(reduced.problem, self.counts, self._worst_to_beat, on_grid=True)
        # Rules that had to be shortened to fit are no relaxation.
        own = self.reduced
        self._is_grid_too_large = reduced.policy_class != own.policy_class or reduced.sight_size != own.sight_size
        selection = replace(selection, is_relaxation=selection.is_relaxation and not self._is_grid_too_large)

        def take_bound(master: Progress) -> None:
            if selection.is_relaxation:
                progress.raise_bound(min(master.bound, progress.cost))

        master = self._step("grid", selection.problem, self._part(_TIME_SHARE, self.close), take_bound)
        if selection.is_relaxation and master.status is Status.INFEASIBLE and progress.incumbent is None:
            self.reduced, progress.paths = replace(reduced, problem=selection.problem), master.paths
            return None
        return _chosen(selection, master)

    def _try_around(self, jumps: Cuts) -> None:
        try:
            problem = self._reduced_with(self._refine_grid(jumps)).problem
        except ModelError:  # As for the grid, whose own jumps are then the best guess.
            self._try(jumps)
            return
        selection = select_breakpoints(problem, self.counts, self._worst_to_beat, on_grid=False)
        done = self._step("selection", selection.problem, self._part(_TIME_SHARE, self.close))
        self._try(_chosen(selection, done))

    def _try(self, wanted: Cuts, start: Start | None = None) -> None:
        """Present breakpoints make up the number. With fewer, a longer memory might fit than the bound speaks of."""
        cuts = {
            name: sorted(list(dict.fromkeys([*wanted.get(name, ()), *present]))[: len(present)])
            for name, present in self.cuts.items()
        }
        if cuts not in self.tried:
            self.tried.append(cuts)
            reduced = self._reduced_with(cuts)
            self._solve_with(reduced, cuts, 1.0, self._hints(start, reduced), self.close)

    def _hints(self, start: Start | None, reduced: Reduced) -> WarmStart | None:
        return None if start is None else warm_start(start, reduced.problem, self.close)

    def _reduced_with(self, cuts: Cuts) -> Reduced:
        request, names = self.request, self.request.statement.problem.uncertainty.names
        by_place = {**request.breakpoints, **{names.index(name): values for name, values in cuts.items()}}
        reduced = self._measured(reduce_to_rules(request.statement, {**request.given, "policy": "piecewise"}, by_place))
        return replace(reduced, problem=reduced.problem.with_cost_unit(self.progress.cost_unit))

    def _part(self, share: float, options: Options) -> Progress:
        """For a solve that may take this share of what is left."""
        self.clock.check()
        return Progress(options, self.progress.cost_unit, self.clock.share(share))

    def _solve_with(
        self, reduced: Reduced, cuts: Cuts, share: float, hints: WarmStart | None, options: Options
    ) -> Progress:
        """Solve with set breakpoints, and keep the policy if it is the best."""

        def keep(done: Progress) -> None:
            with self.progress.lock:
                self._running = None
                if done.cost < self.progress.cost:
                    self.reduced, self.cuts, self.progress.paths = reduced, cuts, done.paths
                    self.progress.replace_incumbent(done.incumbent)

        self._running = reduced, (part := self._part(share, options))
        return self._step("breakpoints", reduced.problem, part, keep, hints)

    def _step(
        self,
        step: str,
        problem: Problem,
        part: Progress,
        use: Callable[[Progress], None] = lambda _: None,
        hints: WarmStart | None = None,
    ) -> Progress:
        self.progress.display.begin(step)
        part.attempt(lambda: solve(problem, part, hints))
        use(part)
        seconds = {"master": part.clock.elapsed, "adversary": 0.0}
        self.progress.record(step, sum(map(len, self.grid.values())), 0, seconds)
        if part.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return part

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


def _unless_close(progress: Progress) -> WarmStart | None:
    """How to resume a solve that has a policy, and has left more than half of its gap open."""
    best = progress.incumbent
    if best is None or best.cost - progress.bound <= progress.allowed_gap(best.cost) / 2:
        return None
    return WarmStart(best.values, progress.master_scenarios, Proved(best, progress.bound))


def _chosen(selection: Selection, done: Progress) -> Cuts:
    best = done.incumbent
    return {} if best is None else selection.chosen(best.values)


def _round_number_between(left: float, right: float, integer: bool) -> float:
    """The number with the fewest digits near the middle, since data and thus thresholds tend to be round."""
    if integer:
        return float(math.ceil((left + right) / 2))
    middle, first = (left + right) / 2, -math.ceil(math.log10(right - left))
    rounded = (float(np.round(middle, digits)) for digits in range(first, first + 4))
    return next(value for value in rounded if abs(value - middle) <= 0.3 * (right - left))
