"""The time limit, and cancellation."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Small programs on the set have so long after a limit, since the best policy so far may still need a few.
_GRACE_SECONDS = 1.0


class OutOfTimeError(Exception):
    """The clock ran out, or was cancelled."""


class Clock:
    def __init__(self, seconds: float | None = None, parent: "Clock | None" = None) -> None:
        self._start = time.monotonic()
        self._end = math.inf if seconds is None else self._start + seconds
        self._parent = parent

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        own = max(self._end - time.monotonic(), 0.0)
        return own if self._parent is None else min(own, self._parent.remaining)

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTimeError

    def cancel(self) -> None:
        self._end = -math.inf

    def within(self, seconds: float) -> "Clock":
        """A clock that runs out after `seconds`, or with this one."""
        return Clock(seconds, self)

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
        return Clock, (self.remaining,)


_AMBIENT: ContextVar[Clock | None] = ContextVar("clock", default=None)
