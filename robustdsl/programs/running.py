"""Runs a long solve in a thread of its own, so that the caller stays free for Ctrl-C, the deadline and a review."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from queue import Empty, SimpleQueue

from robustdsl.arrays import Floats
from robustdsl.background import background_thread
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.programs.solution import Outcome, Review, Solution

# How long a waiting thread sleeps before it checks the clock again.
_POLL_SECONDS = 0.05
# How long to wait for a solver that was told to stop. After that its thread is left to end by itself.
_GRACE_SECONDS = 1.0
# The work between two checks of the clock, and between two reviews. A check at each simplex iteration would add a sixth
# to an LP's time.
_LOOK_WORK, _REVIEW_WORK = 2e-3, 0.05


class Watch:
    """Follows one run of a solver through its callbacks: counts its work, and tells it when to stop.

    The callbacks come in the solver's thread, and a review is done in the caller's. Under a repeatable clock the
    solver waits for each review, and otherwise it goes on meanwhile.
    """

    def __init__(self, clock: Clock, review: Review | None = None) -> None:
        self.state = Solution(Outcome.STOPPED)
        self.work = 0.0
        self._clock, self._review = clock, review
        self._is_stopped = False
        self._counted, self._next_review = 0.0, _REVIEW_WORK
        # True asks for a review, and False says that the run has ended.
        self._requests = SimpleQueue[bool]()
        self._may_ask = threading.Event()
        self._may_ask.set()

    def must_stop(self, work: float) -> bool:
        """Called from a solver's callback, with the work done since the last call. It may wait for the task's turn."""
        self.work += work
        if not self._is_stopped and self.work >= self._counted + _LOOK_WORK:
            work, self._counted = self.work - self._counted, self.work
            self._clock.spend(work)
            if self._clock.is_over:
                self._is_stopped = True
            elif self._review is not None and self.work >= self._next_review and self._may_ask.is_set():
                self._ask_for_review()
        return self._is_stopped

    def note_bound(self, bound: float) -> None:
        # An infeasible MILP has an infinite bound, and must go on to say so.
        if bound < math.inf:
            self.state = replace(self.state, bound=bound)

    def note_solution(self, objective: float, values: Floats) -> None:
        self.state = replace(self.state, objective=objective, values=values)

    def uncounted(self, total_work: float) -> float:
        """The work not yet charged to the clock, given the total that the solver's final report shows."""
        return max(total_work, self.work) - self._counted

    def run(self, solve: Callable[[], object], is_small: bool) -> None:
        """Call `solve`, and serve its reviews meanwhile. Raises OutOfTimeError if the solver is slow to stop."""
        if is_small and self._review is None and threading.current_thread() is not threading.main_thread():
            # No Ctrl-C arrives here, and a new thread would wait for a core about as long as the solve takes.
            solve()
            return
        done = threading.Event()
        try:
            background_thread(lambda: self._solve(solve, done)).start()
            self._serve_reviews()
        finally:
            self._is_stopped = True
            self._may_ask.set()
            done.wait(_GRACE_SECONDS)
        if not done.is_set():
            raise OutOfTimeError

    def _solve(self, solve: Callable[[], object], done: threading.Event) -> None:
        try:
            solve()
        finally:
            done.set()
            self._requests.put(False)

    def _ask_for_review(self) -> None:
        self._next_review = self.work + _REVIEW_WORK
        self._may_ask.clear()
        self._requests.put(True)
        while self._clock.is_repeatable and not self._is_stopped and not self._may_ask.wait(_POLL_SECONDS):
            pass

    def _serve_reviews(self) -> None:
        while not self._clock.is_abandoned:
            try:
                if not self._requests.get(timeout=_POLL_SECONDS):
                    return
            except Empty:
                self._clock.stand_by()
                continue
            assert self._review is not None
            self._is_stopped |= self._review(self.state)
            self._may_ask.set()
