"""Runs a long solve in a thread of its own, so that the caller stays free for Ctrl-C, the clock and a review."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.programs.solution import Outcome, Review, Solution

# So much of a solve's work is estimated from its iterations. The rest counts by the second.
BRIEF_SECONDS = 0.2
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0
# HiGHS calls back at each iteration. To consult the clock as often would add a sixth to the affine lot-sizing's LP.
_LOOK_SECONDS = 2e-3


class Watch:
    """Answers a solver's callbacks during one run."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.cancelled = clock, False
        self.state = Solution(Outcome.STOPPED)
        self._counted = Clock()
        self._free, self._next_look = BRIEF_SECONDS, -math.inf

    def is_over(self) -> bool:
        if (seconds := self._counted.elapsed - self._free) > 0:
            self.clock.spend(seconds)
            self._counted, self._free = Clock(), 0.0
        return self.cancelled or self.clock.remaining <= 0

    def on_lp(self, event: Any) -> None:
        if time.perf_counter() >= self._next_look:
            event.interrupt(is_over := self.is_over())
            self._next_look = -math.inf if is_over else time.perf_counter() + _LOOK_SECONDS

    def on_milp(self, event: Any) -> None:
        # An infeasible MILP has an infinite bound, and must go on to say so.
        if (bound := event.data_out.mip_dual_bound) < math.inf:
            self.state = replace(self.state, bound=min(bound, event.data_out.mip_primal_bound))
        self.on_lp(event)

    def on_solution(self, event: Any) -> None:
        found = event.data_out
        self.state = replace(self.state, objective=found.objective_function_value, values=np.array(found.mip_solution))

    def run(self, solve: Callable[[], object], review: Review | None, is_small: bool) -> None:
        """Raises if HiGHS is slow to stop, and then leaves it to end by itself."""
        if is_small and review is None and threading.current_thread() is not threading.main_thread():
            # No Ctrl-C arrives here, and a new thread would wait for a core about as long as the solve takes.
            solve()
            return
        done = threading.Event()
        try:
            # Not a daemon: a run that outlived the interpreter would abort the process.
            threading.Thread(target=_solve_and_tell, args=(solve, done)).start()
            while not done.wait(_POLL_SECONDS) and self.clock.remaining > 0:
                self.cancelled = self.cancelled or (review is not None and review(self.state))
        finally:
            if not done.is_set():
                self.cancelled = True
                done.wait(_GRACE_SECONDS)
        if not done.is_set():
            raise OutOfTimeError


def _solve_and_tell(solve: Callable[[], object], done: threading.Event) -> None:
    try:
        solve()
    finally:
        done.set()
