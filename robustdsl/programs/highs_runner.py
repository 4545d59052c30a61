"""Runs HiGHS within the clock, and retries with other settings until it gives a reliable verdict."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import highspy
import numpy as np

from robustdsl import background, tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs import work
from robustdsl.programs.running import Watch
from robustdsl.programs.solution import Outcome, Review

_STATUS = highspy.HighsModelStatus
_OUTCOMES = {
    _STATUS.kOptimal: Outcome.OPTIMAL,
    _STATUS.kInfeasible: Outcome.INFEASIBLE,
    _STATUS.kObjectiveBound: Outcome.INFEASIBLE,
    _STATUS.kUnbounded: Outcome.UNBOUNDED,
    _STATUS.kTimeLimit: Outcome.STOPPED,
    _STATUS.kSolutionLimit: Outcome.STOPPED,
    _STATUS.kIterationLimit: Outcome.STOPPED,
    _STATUS.kInterrupt: Outcome.STOPPED,
}
# An LP with fewer nonzeros than this first runs for up to this many iterations in the caller's thread. That saves
# starting a thread, and is short enough for Ctrl-C to wait.
_BRIEF_ENTRIES, _BRIEF_ITERATIONS = 20_000, 3_000
_NO_LIMIT = 2**31 - 1
# After this many runs, a program reports to its clock only in batches of this much work. For a tiny LP, a report after
# every run would take a fifth of the time.
_MANY_RUNS, _BATCH_WORK = 50, 2e-3
_SETTLED = (_STATUS.kOptimal, _STATUS.kInfeasible)
_TOLERANCES = {
    "primal_feasibility_tolerance": tolerances.LP_FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.LP_OPTIMALITY,
}
# What is tried, from a cold start, when a run ends with no verdict.
_RETRIES: list[dict[str, Any]] = [
    {"presolve": "off"},
    {},
    dict.fromkeys(_TOLERANCES, tolerances.LP_LAST_RESORT),
    {"presolve": "off", "solver": "ipm"},
]


# HiGHS starts a pool of threads for each thread that calls it. A forked process could not end those.
background.before_fork.append(lambda: highspy.Highs.resetGlobalScheduler(True))
# Notes, for each thread, whether HiGHS had already fixed the size of its pool there.
_THREAD = threading.local()


class Runner:
    """Runs one HiGHS object, counts its work, and tries other settings where a run ends without a verdict."""

    def __init__(self, highs: Any) -> None:
        self._highs = highs
        self.is_mixed, self.presolves, self.uses_interior_point = False, True, False
        self.review: Review | None = None
        self._options: dict[str, Any] = {}
        self._runs, self._unreported = 0, 0.0
        # Whether the last run had the program's own costs. If not, its bound and its objective mean nothing.
        self._had_true_costs = True
        # Whether an exception has left a temporary change of the data in place.
        self._is_corrupted = False
        self.wide_integers = 0

    def settle(self, clock: Clock, is_reliable: Callable[[], bool], cutoff: float = math.inf) -> Outcome:
        """Solve, with retries. An optimum counts only if `is_reliable` accepts it."""
        if self._is_corrupted:
            raise NumericalTroubleError("an earlier solve of a subproblem was cut off while its data were changed")
        for changes in (None, *_RETRIES):
            if changes is not None:
                self.uses_interior_point = False
                self._highs.clearSolver()
            status, self._had_true_costs = self._run(clock, changes or {}, cutoff), True
            if status == _STATUS.kModelEmpty:
                return Outcome.OPTIMAL if self._empty_rows_hold() else Outcome.INFEASIBLE
            if status == _STATUS.kUnboundedOrInfeasible or (self.is_mixed and status == _STATUS.kUnbounded):
                with self.without_costs():
                    status, self._had_true_costs = self._run(clock, changes or {}, math.inf), False
                status = _STATUS.kUnbounded if status == _STATUS.kOptimal else status
            if status in _OUTCOMES and (status != _STATUS.kOptimal or is_reliable()):
                return _OUTCOMES[status]
        raise NumericalTroubleError(
            f"HiGHS found no answer that stands up ('{self._highs.modelStatusToString(status)}')"
        )

    @contextmanager
    def changed(self) -> Iterator[None]:
        """Wraps a temporary change of the data. An exception leaves it in place, since HiGHS may still be running.

        Further solves are then refused, as any bound would be that of another program.
        """
        try:
            yield
        except BaseException:
            self._is_corrupted = True
            raise

    @contextmanager
    def without_costs(self) -> Iterator[None]:
        lp = self._highs.getLp()
        costs, offset = np.array(lp.col_cost_), lp.offset_
        self.set_costs(np.zeros(0), 0.0)
        # A review must not see this run's bound, which is not the program's.
        review, self.review = self.review, None
        with self.changed():
            yield
        self.review = review
        self.set_costs(costs, offset)

    @contextmanager
    def afresh_without_presolve(self) -> Iterator[None]:
        self._highs.clearSolver()
        presolves, self.presolves, self.uses_interior_point = self.presolves, False, False
        try:
            yield
        finally:
            self.presolves = presolves

    def start_from(self, values: Floats) -> None:
        known = np.flatnonzero(~np.isnan(values))
        self._highs.setSolution(len(known), known.astype(np.int32), values[known])

    def milp_state(self) -> tuple[float, bool] | None:
        """The last run's bound, and whether it has a solution. None if that run says nothing of the program itself."""
        info = self._highs.getInfo()
        return (info.mip_dual_bound, info.primal_solution_status == 2) if self._had_true_costs and info.valid else None

    def set_costs(self, costs: Floats, offset: float) -> None:
        width = self._highs.getNumCol()
        padded = np.concatenate([costs, np.zeros(width - len(costs))])
        check(self._highs.changeColsCost(width, np.arange(width, dtype=np.int32), padded))
        check(self._highs.changeObjectiveOffset(offset))

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                check(self._highs.setOptionValue(name, value))
                self._options[name] = value

    def _empty_rows_hold(self) -> bool:
        lp = self._highs.getLp()
        return max([*lp.row_lower_, *(-side for side in lp.row_upper_), 0]) <= tolerances.LP_FEASIBILITY

    def _run(self, clock: Clock, changes: dict[str, Any], cutoff: float) -> Any:
        if not self._unreported and clock.is_over:
            raise OutOfTimeError
        highs = self._highs
        self.set_options(**self._method() | changes | ({} if self.presolves else {"presolve": "off"}))
        self.set_options(objective_bound=cutoff)
        size = work.Size(highs.getNumRow(), highs.getNumCol(), highs.getNumNz(), self.wide_integers * self.is_mixed)
        status = _STATUS.kIterationLimit
        self._unreported += work.of_setup(size, self.is_mixed)
        if not self.is_mixed and size.entries < _BRIEF_ENTRIES and self._options["solver"] != "ipm":
            self.set_options(simplex_iteration_limit=_BRIEF_ITERATIONS, time_limit=math.inf)
            self._run_here()
            status = highs.getModelStatus()
            self._unreported += self._simplex_work(size)
        if status == _STATUS.kIterationLimit:
            self._run_watched(clock, size)
            status = highs.getModelStatus()
        self._runs += 1
        if self._unreported > _BATCH_WORK or self._runs < _MANY_RUNS or status not in _SETTLED:
            done, self._unreported = self._unreported, 0.0
            clock.spend(done)
        return status

    def _simplex_work(self, size: work.Size) -> float:
        # After a run without a verdict, the count is uninitialised memory.
        status, iterations = self._highs.getInfoValue("simplex_iteration_count")
        return (
            int(status == highspy.HighsStatus.kOk)
            * max(int(iterations), 0)
            * work.of_simplex_iteration(size, self.is_mixed)
        )

    def _method(self) -> dict[str, Any]:
        method = {**_TOLERANCES, "solver": "choose", "presolve": "choose"}
        method["mip_lp_solver"] = "ipx" if self.uses_interior_point else "choose"
        if self.uses_interior_point and not self.is_mixed and not self._highs.getBasis().valid:
            # On a robust counterpart, presolve gains nothing unless some columns are fixed.
            lp = self._highs.getLp()
            method |= {"solver": "ipm", "presolve": "choose" if np.equal(lp.col_lower_, lp.col_upper_).any() else "off"}
        return method

    def _run_here(self) -> None:
        """On one core, as the solve's tasks share the cores between them.

        The first run in a thread fixes the size of HiGHS's pool there. In the main thread that is left to the user,
        and the only runs there are LPs, which take one core anyway.
        """
        is_free = threading.current_thread() is not threading.main_thread() and not hasattr(_THREAD, "has_pool")
        self.set_options(threads=int(is_free))
        is_error = self._highs.run() == highspy.HighsStatus.kError
        if is_error and is_free and self._highs.getModelStatus() == _STATUS.kNotset:
            _THREAD.has_pool = True
            self._run_here()

    def _run_watched(self, clock: Clock, size: work.Size) -> None:
        """Run with callbacks that count the work, and that can pause, review or stop the solver."""
        highs, watch = self._highs, Watch(clock, self.review)
        # HiGHS's time limit counts all earlier runs of an LP, but only the present run of a MILP.
        seconds = clock.seconds_left + (0.0 if self.is_mixed else highs.getRunTime())
        # The simplex run that cleans up after the interior point method makes no callbacks, so only this can stop it.
        iterations = math.inf if self.is_mixed else 1 + clock.work_left / work.of_simplex_iteration(size, False)
        self.set_options(simplex_iteration_limit=int(min(iterations, _NO_LIMIT)), time_limit=seconds)
        if self.is_mixed:
            self.set_options(small_matrix_value=tolerances.MILP_ZERO)
        self._subscribe(watch, size)
        watch.run(self._run_here, size.entries < _BRIEF_ENTRIES)
        highs.clearCallbacks()
        self.set_options(small_matrix_value=tolerances.SMALLEST_COEFFICIENT)
        self._unreported += watch.uncounted(self._simplex_work(size))

    def _subscribe(self, watch: Watch, size: work.Size) -> None:
        highs, calls = self._highs, count()
        has_heuristics = self._options.get("mip_heuristic_run_rins", True)
        simplex_step, interior_step = work.of_simplex_iteration(size, False), work.of_interior_callback(size)

        def on_milp(event: Any) -> None:
            state = event.data_out
            watch.note_bound(min(state.mip_dual_bound, state.mip_primal_bound))
            step = work.of_milp_callback(size, next(calls), state.mip_node_count, has_heuristics)
            event.interrupt(watch.must_stop(step))

        def on_solution(event: Any) -> None:
            watch.note_solution(event.data_out.objective_function_value, np.array(event.data_out.mip_solution))

        if self.is_mixed:
            highs.cbMipInterrupt.subscribe(on_milp)
        else:
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(watch.must_stop(simplex_step)))
            highs.cbIpmInterrupt.subscribe(lambda event: event.interrupt(watch.must_stop(interior_step)))
        if self.review is not None:
            highs.cbMipImprovingSolution.subscribe(on_solution)


def check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise NumericalTroubleError("HiGHS refused a subproblem; its numbers may be too large")
