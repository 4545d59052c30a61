"""Who gets the next slice of time.

Each task is plain code in a thread of its own. When its slice is used up it waits inside its clock, so nothing is
ever done twice, not even in a MILP, and no task knows the time limit. The task that has had least for its weight
goes next. The opening has one core and counts work, so a short solve repeats exactly.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError

Value = TypeVar("Value")

# Long beside the cost of a switch, and short enough for a dozen tasks to have a turn in a few seconds.
_FIRST_SLICE = 0.2
# A later slice is this share of all that the task has had.
_GROWTH = 0.2
# Most small models are done within this much work, and every everyday one still has a policy in 10 s.
_OPENING = 1.5
# In the opening, seconds count only for this share, so that they matter where the count of work is far off.
_OPENING_SECONDS = 0.5
# HiGHS can be deaf for long. A task that overruns its slice by so much does not count as having a core.
_OVERRUN_SECONDS = 2.0
# Cores often share their hardware, and a busy second one then slows the knapsacks' branching by 80%. So even an idle
# core goes to no task that has had so many times its share.
_MOST_AHEAD = 2.0
_POLL_SECONDS = 0.05
# At a limit, a task has so long to hand in what it has.
_GRACE_SECONDS = 0.6


class Turn(Clock):
    """The clock of one task. A `weight` of zero keeps the task waiting, and `setup` is work that it owes at once."""

    def __init__(self, schedule: "Schedule", weight: Callable[[], float], setup: float) -> None:
        super().__init__(None, schedule.clock)
        self.weight, self.setup = weight, setup
        self.thread: threading.Thread | None = None
        self.has_core = threading.Event()
        self._schedule = schedule
        # Seconds on a core, and the same divided among the tasks that ran side by side.
        self.seconds = self.shared_seconds = 0.0
        self.slice_end, self.has_ended = 0.0, False

    def spend(self, work: float) -> None:
        super().spend(work)
        self._schedule.review(self)
        while not self.has_core.is_set() and self._schedule.clock.remaining > 0:
            if not self.has_core.wait(_POLL_SECONDS):
                self._schedule.review(self)

    def rest(self) -> None:
        """End the present slice."""
        self.slice_end = -math.inf
        self.check()

    @property
    def busy_seconds(self) -> float:
        self._schedule.count_seconds()
        return self.shared_seconds

    @property
    def is_dismissed(self) -> bool:
        return self._schedule.is_over


class Schedule:
    def __init__(self, clock: Clock, cores: int, is_done: Callable[[], bool] = bool) -> None:
        self.clock, self.is_over, self._is_done = clock.until(is_done), False, is_done
        self._cores, self._turns = cores, list[Turn]()
        self._lock = threading.RLock()
        self._counted = self._assigned = time.monotonic()
        self._is_opening = True
        self._fault: Exception | None = None

    def add(self, weight: Callable[[], float], setup: float = 0.0, task: Callable[[], object] | None = None) -> Turn:
        """A turn without a task is for the caller's own thread."""
        turn = Turn(self, weight, setup)
        if task is not None:
            turn.thread = threading.Thread(target=self._serve, args=(turn, task))
        self._turns.append(turn)
        return turn

    def run(self, turn: Turn, task: Callable[[], Value]) -> Value:
        """Do a task in this thread, and the others beside it until it ends."""
        try:
            self._assign()
            turn.check()
            return task()
        finally:
            self._dismiss()

    def review(self, turn: Turn) -> None:
        now = time.monotonic()
        is_due = now > self._assigned + _POLL_SECONDS
        is_due |= turn.has_core.is_set() and self._used(turn, now - self._counted) >= turn.slice_end
        if is_due:
            self._assign(turn)

    def count_seconds(self) -> None:
        with self._lock:
            now, running = time.monotonic(), self._running()
            for turn in running:
                turn.seconds += now - self._counted
                turn.shared_seconds += (now - self._counted) / len(running)
            self._counted = now

    def _running(self) -> list[Turn]:
        return [turn for turn in self._turns if turn.has_core.is_set()]

    def _used(self, turn: Turn, more: float = 0.0) -> float:
        seconds = turn.seconds + more
        return max(turn.work, _OPENING_SECONDS * seconds) if self._is_opening else seconds

    def _assign(self, asking: Turn | None = None) -> None:
        with self._lock:
            if self.clock.remaining <= 0:
                return
            self.count_seconds()
            self._assigned = self._counted
            self._is_opening &= sum(map(self._used, self._turns)) < _OPENING
            staying = [turn for turn in self._running() if turn is not asking or self._used(turn) < turn.slice_end]
            paced = [turn for turn in staying if self._used(turn) < turn.slice_end + _OVERRUN_SECONDS]
            chosen = self._next(staying, (1 if self._is_opening else self._cores) - len(paced), paced)
            if asking is not None and asking not in staying + chosen:
                asking.has_core.clear()
            for turn in chosen:
                turn.slice_end = self._used(turn) + max(_FIRST_SLICE, _GROWTH * self._used(turn))
                turn.has_core.set()
                if turn.thread is not None and turn.thread.ident is None:
                    turn.thread.start()

    def _next(self, staying: list[Turn], cores: int, paced: list[Turn]) -> list[Turn]:
        weights = {turn: turn.weight() for turn in self._turns}
        served = {turn: (self._used(turn) + turn.setup + _FIRST_SLICE) / w for turn, w in weights.items() if w > 0}
        waiting = sorted((turn for turn in served if turn not in staying), key=served.__getitem__)[: max(cores, 0)]
        least = min((served[turn] for turn in paced + waiting if turn in served), default=0.0)
        return [turn for turn in waiting if served[turn] <= _MOST_AHEAD * least]

    def _serve(self, turn: Turn, task: Callable[[], object]) -> None:
        try:
            # A task beside the caller's may fail in these ways, and the others still count.
            with suppress(OutOfTimeError, NumericalTroubleError, MemoryError), self.clock.governing():
                task()
        except Exception as error:
            self._fault = error
            self.clock.cancel()
        finally:
            with self._lock:
                self.count_seconds()
                self._turns.remove(turn)
                turn.has_core.clear()
                turn.has_ended = True
                self._assign()

    def _dismiss(self) -> None:
        try:
            with self._lock:
                self.count_seconds()
                self.clock.cancel()
                turns = list(self._turns)
            grace = Clock(_POLL_SECONDS * 2 if self._is_done() else _GRACE_SECONDS)
            for turn in turns:
                if turn.thread is not None and turn.thread.ident is not None:
                    turn.thread.join(grace.remaining)
        finally:
            self.is_over = True
        if self._fault is not None:
            raise self._fault
