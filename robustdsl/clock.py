"""The budget of a solve: seconds, work and cores.

*Work* is effort counted from what the solvers report, such as iterations and nodes. A unit takes roughly a second on
one core, and the count is the same in every run.
"""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Small programs on the set have so long after the deadline, since the best policy so far may still need a few.
_GRACE_SECONDS = 1.0
# A repeatable solve plans as if its time limit were work. On a fast machine that runs out first, so it always counts
# on this share of the limit being left.
_LEAST_PLANNED_SHARE = 0.25


class OutOfTimeError(Exception):
    """The clock ran out of time or of work, or was cancelled."""


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Clock:
    """Counts the seconds and the work of a solve or of a part of it, and says when that must stop.

    A part's clock has the whole's as its parent. It runs out with the parent, and its work counts for the parent too.
    With `threads=1` a clock is *repeatable*: seconds then decide nothing but the deadline.
    """

    def __init__(
        self,
        seconds: float | None = None,
        parent: "Clock | None" = None,
        most_work: float | None = None,
        threads: int | None = None,
    ) -> None:
        self.work = 0.0
        self.threads: int | None = threads if parent is None else parent.threads
        self._start, self._parent = time.monotonic(), parent
        self._most_seconds = math.inf if seconds is None else seconds
        self._most_work = math.inf if most_work is None else most_work
        self._is_ended: Callable[[], bool] = bool

    @property
    def is_repeatable(self) -> bool:
        return self.threads == 1

    @property
    def cores(self) -> int:
        return min(self.threads or local_cores(), local_cores())

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def seconds_left(self) -> float:
        own = max(self._most_seconds - self.elapsed, 0.0)
        return own if self._parent is None else min(own, self._parent.seconds_left)

    @property
    def work_left(self) -> float:
        own = max(self._most_work - self.work, 0.0)
        return own if self._parent is None else min(own, self._parent.work_left)

    @property
    def is_over(self) -> bool:
        if self.work >= self._most_work or self._is_ended() or self.elapsed >= self._most_seconds:
            return True
        return self._parent is not None and self._parent.is_over

    @property
    def is_abandoned(self) -> bool:
        """Whether to stop waiting for other threads. Under a repeatable clock, only the deadline cuts them off."""
        return self.seconds_left <= 0 if self.is_repeatable else self.is_over

    @property
    def effort(self) -> float:
        """What allowances are measured in: the seconds so far, or the work if the clock is repeatable."""
        return self.work if self.is_repeatable else self.elapsed

    @property
    def effort_left(self) -> float:
        if not self.is_repeatable:
            return min(self.seconds_left, self.work_left)
        planned = max(self._most_seconds - self.work, _LEAST_PLANNED_SHARE * self._most_seconds)
        return min(planned, self.work_left, math.inf if self._parent is None else self._parent.effort_left)

    def count(self, work: float) -> None:
        """Count work that was done."""
        self.work += work
        if self._parent is not None:
            self._parent.count(work)

    def spend(self, work: float) -> None:
        """Count work that was done, and under a schedule wait for the next turn if this one is used up."""
        self.count(work)
        self.wait_for_turn()

    def wait_for_turn(self) -> None:
        if self._parent is not None:
            self._parent.wait_for_turn()

    def stand_by(self) -> None:
        """Called now and then while a solver runs without reporting back, so that a schedule can start other tasks."""
        if self._parent is not None:
            self._parent.stand_by()

    def check(self) -> None:
        self.wait_for_turn()
        if self.is_over:
            raise OutOfTimeError

    def cancel(self) -> None:
        self._most_seconds = 0.0

    def within(self, effort: float) -> "Clock":
        """A part that may take so much effort."""
        return self.allowing(effort) if self.is_repeatable else Clock(effort, self)

    def share(self, share: float) -> "Clock":
        """A part that may take this share of the time and of the work that are left."""
        if share >= 1:
            return self.allowing()
        if self.is_repeatable:
            return self.allowing(share * self.effort_left)
        return Clock(share * self.seconds_left, self, share * self.work_left)

    def allowing(self, work: float = math.inf) -> "Clock":
        """A part that may take so much work."""
        return Clock(None, self, work)

    def until(self, is_ended: Callable[[], bool]) -> "Clock":
        """A part that ends when the condition holds."""
        clock = Clock(None, self)
        clock._is_ended = is_ended
        return clock

    def detached(self) -> "Clock":
        """A clock for a job that runs elsewhere. It has what is left of this one, and counts its work apart."""
        clock = Clock(self.seconds_left, None, self.work_left, threads=1 if self.is_repeatable else None)
        clock._is_ended = lambda: self.is_abandoned
        return clock

    @contextmanager
    def all_free_cores(self) -> Iterator[int]:
        """For a while, take every core that no other task is using. Yields how many threads may then run."""
        if self._parent is None:
            yield self.cores
            return
        with self._parent.all_free_cores() as cores:
            yield cores

    @contextmanager
    def governing(self) -> Iterator[None]:
        """For a while, let this thread's programs that were given no clock keep this deadline, and count here."""
        token = _AMBIENT.set(_Ambient(self))
        try:
            yield
        finally:
            _AMBIENT.reset(token)

    @staticmethod
    def ambient() -> "Clock":
        return _AMBIENT.get() or Clock()

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine's monotonic time has another origin.
        return Clock, (0.0 if self.is_over else self.seconds_left, None, self.work_left, self.threads)


class _Ambient(Clock):
    """The clock of the small programs on the set. Their results are cached, so they never wait for a turn."""

    def __init__(self, owner: Clock) -> None:
        super().__init__(owner.seconds_left + _GRACE_SECONDS, threads=owner.threads)
        self._owner = owner

    def count(self, work: float) -> None:
        self._owner.count(work)


_AMBIENT: ContextVar[Clock | None] = ContextVar("clock", default=None)
