"""The time limit, cancellation, and a count of the work done.

Work is in nominal seconds. That of a brief solve is estimated from its size and iterations, so it is the same in
every run; a long solve counts as the seconds that it takes.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Small programs on the set have so long after a limit, since the best policy so far may still need a few.
_GRACE_SECONDS = 1.0


class OutOfTimeError(Exception):
    """The clock ran out, or was cancelled."""


class Clock:
    def __init__(
        self, seconds: float | None = None, parent: "Clock | None" = None, most_work: float = math.inf
    ) -> None:
        self.work = 0.0
        self._start = time.monotonic()
        self._end = math.inf if seconds is None else self._start + seconds
        self._parent, self._most_work = parent, most_work
        self._is_over: Callable[[], bool] = bool

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """In seconds."""
        if self.work > self._most_work or self._is_over():
            return 0.0
        own = max(self._end - time.monotonic(), 0.0)
        return own if self._parent is None else min(own, self._parent.remaining)

    def spend(self, work: float) -> None:
        """Count work that was done. Under a schedule, this is where a task waits for its next turn."""
        self.work += work
        if self._parent is not None:
            self._parent.spend(work)

    def check(self) -> None:
        self.spend(0.0)
        if self.remaining <= 0:
            raise OutOfTimeError

    def cancel(self) -> None:
        self._end = -math.inf

    def within(self, seconds: float) -> "Clock":
        """A clock that runs out after `seconds`, or with this one."""
        return Clock(seconds, self)

    def allowing(self, work: float = math.inf) -> "Clock":
        """A clock that runs out after so much work, or with this one."""
        return Clock(None, self, work)

    def until(self, is_over: Callable[[], bool]) -> "Clock":
        clock = Clock(None, self)
        clock._is_over = is_over
        return clock

    @contextmanager
    def governing(self) -> Iterator[None]:
        """For a while, bind the programs of this thread that were given no clock."""
        token = _AMBIENT.set(Clock(self.remaining + _GRACE_SECONDS))
        try:
            yield
        finally:
            _AMBIENT.reset(token)

    @staticmethod
    def ambient() -> "Clock":
        return _AMBIENT.get() or Clock()

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine's monotonic time has another origin.
        return Clock, (self.remaining, None, self._work_left())

    def _work_left(self) -> float:
        return min(self._most_work - self.work, math.inf if self._parent is None else self._parent._work_left())


_AMBIENT: ContextVar[Clock | None] = ContextVar("clock", default=None)
