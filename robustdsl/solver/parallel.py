"""Runs independent tasks on the user's executor, on the local cores, or in turn.

The tasks are pure functions, so one that an executor loses can run here instead.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import DataError, ModelError, NumericalTroubleError

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.1
# A task watches the clock itself, and needs a moment to hand back what it has.
_GRACE_SECONDS = 2.0
# A cluster without workers looks like a busy one. After so long without a sign of life, the caller works too.
_PATIENCE_SECONDS = 3.0
# What a task raises itself. Any other exception may be the executor's.
_TASK_ERRORS = (OutOfTimeError, NumericalTroubleError, DataError, ModelError)


class WatchedExecutor(Executor):
    """The user's executor, with a record of how it has failed during one solve or simulation."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.failure = ""
        # It refuses tasks.
        self.is_broken = False
        # It answered none of the last tasks, so it is not waited for until it answers again.
        self.is_silent = False

    def submit(self, work: Callable[..., Value], /, *arguments: Any, **named: Any) -> Future[Value]:
        return self._executor.submit(work, *arguments, **named)

    def record(self, failure: str) -> None:
        self.failure = self.failure or failure

    @property
    def notes(self) -> list[str]:
        note = f"The executor {self.failure}, so its tasks ran locally. Check its workers, or leave executor out."
        return [note] if self.failure else []


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    work: Callable[[Item], Value], items: Sequence[Item], executor: Executor | None, clock: Clock, heavy: bool
) -> Iterator[Value]:
    """The results, in order. With no working executor, `heavy` tasks share threads, as HiGHS releases the GIL."""
    watched = executor if executor is None or isinstance(executor, WatchedExecutor) else WatchedExecutor(executor)
    if watched is not None and not watched.is_broken:
        yield from _gather(work, items, watched, clock)
    elif heavy and min(len(items), local_cores()) > 1:
        threads = ThreadPoolExecutor(local_cores())
        try:
            yield from _gather(work, items, WatchedExecutor(threads), clock)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    else:
        yield from map(work, items)


def _gather(
    work: Callable[[Item], Value], items: Sequence[Item], executor: WatchedExecutor, clock: Clock
) -> Iterator[Value]:
    batch = _Batch(executor, clock)
    try:
        batch.submit(work, items)
        for future, item in zip(batch.futures, items, strict=False):
            yield future.result() if batch.delivers(future) else work(item)
        yield from map(work, items[len(batch.futures) :])
    finally:
        batch.close()


class _Batch:
    """Tasks that were handed to an executor together, and the wait for them."""

    def __init__(self, executor: WatchedExecutor, clock: Clock) -> None:
        self.futures: list[Future[Any]] = []
        self._executor, self._clock = executor, clock
        self._grace: Clock | None = None
        self._patience = Clock(0.0 if executor.is_silent else _PATIENCE_SECONDS)
        self._answers = 0
        # The caller has run a task itself since the last sign of life.
        self._is_overtaken = False

    def submit(self, work: Callable[[Item], Any], items: Sequence[Item]) -> None:
        try:
            self.futures.extend(self._executor.submit(work, item) for item in items)
        except Exception as error:  # Each kind of executor has its own for being closed.
            self._executor.is_broken = True
            self._executor.record(f"took no more tasks ({type(error).__name__})")

    def delivers(self, future: Future[Any]) -> bool:
        """Wait for the task's own outcome. False if the caller should run the task instead."""
        while not future.done():
            if self._clock.remaining <= 0:
                self._grace = self._grace or Clock(_GRACE_SECONDS)
                if self._grace.remaining <= 0:
                    raise OutOfTimeError
            elif self._patience.remaining <= 0 and not self._shows_life():
                self._is_overtaken = True
                return False
            with suppress(TimeoutError, CancelledError):
                future.exception(_POLL_SECONDS)
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None or isinstance(error, _TASK_ERRORS):
            return True
        self._executor.record(f"lost work ({type(error).__name__})")
        return False

    def close(self) -> None:
        self._executor.is_silent = self._is_overtaken and not self._shows_life()
        if self._executor.is_silent:
            self._executor.record("did not answer")
        if unfinished := [future for future in self.futures if not future.done()]:
            # Dask waits for its scheduler to confirm, which a lost one never does.
            cancelling = threading.Thread(target=_cancel, args=(unfinished,), daemon=True)
            cancelling.start()
            cancelling.join(0.0 if self._executor.is_silent else _POLL_SECONDS)

    def _shows_life(self) -> bool:
        """Whether a task is known to run, or one has ended since the last look. Either renews the patience."""
        earlier, self._answers = self._answers, sum(future.done() for future in self.futures)
        if is_alive := self._answers > earlier or any(future.running() for future in self.futures):
            self._patience, self._is_overtaken = Clock(_PATIENCE_SECONDS), False
        return is_alive


def _cancel(futures: list[Future[Any]]) -> None:
    for future in futures:
        future.cancel()
