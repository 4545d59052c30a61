"""Runs independent tasks on the user's executor, on the local cores, or in turn.

The tasks are pure functions, so one that an executor loses can run here instead.
"""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Any, TypeVar

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import DataError, ModelError, NumericalTroubleError

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.1
# A task watches the clock itself, and needs a moment to hand back what it has.
_GRACE_SECONDS = 2.0
# A cluster without workers looks like a busy one. After so long without a sign of life, the caller works too.
# That is time enough for new workers to import the library. Under a short time limit it is a share of what is left.
_PATIENCE_SECONDS, _PATIENCE_SHARE = 10.0, 0.25
# A probe that was sent just before the end gets so long to come back.
_PROBE_SECONDS = 0.5
# What a task raises itself. Any other exception may be the executor's.
_TASK_ERRORS = (OutOfTimeError, NumericalTroubleError, DataError, ModelError)


class WatchedExecutor(Executor):
    """The user's executor, with a record of how it has failed during one solve or simulation."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._failure = ""
        self._is_broken = False
        # A trifling task, sent when others went unanswered. Its answer shows that the executor was only slow.
        self._probe: Future[Any] | None = None

    @property
    def takes_work(self) -> bool:
        return not self._is_broken and (self._probe is None or self._probe.done())

    def submit(self, work: Callable[..., Value], /, *arguments: Any, **named: Any) -> Future[Value]:
        try:
            return self._executor.submit(work, *arguments, **named)
        except Exception as error:  # Each kind of executor has its own for being closed.
            self._is_broken = True
            self.record(f"took no more tasks ({type(error).__name__})")
            raise BrokenExecutor from error

    def record(self, failure: str) -> None:
        self._failure = self._failure or failure

    def suspect(self) -> None:
        with suppress(BrokenExecutor):
            if self.takes_work:
                # A new argument, or Dask could answer from its cache.
                self._probe = self.submit(len, uuid.uuid4().hex)

    def release(self) -> list[str]:
        """End the watch, and give the notes for the result."""
        if self._probe is not None:
            try:
                self._probe.result(_PROBE_SECONDS)
            except Exception:
                self.record("did not answer")
                _cancel([self._probe])
        note = f"The executor {self._failure}, so its tasks ran locally. Check its workers, or leave executor out."
        return [note] if self._failure else []


def run_all(
    work: Callable[[Item], Value], items: Sequence[Item], executor: Executor | None, clock: Clock, heavy: bool
) -> Iterator[Value]:
    """The results, in order. With no working executor, `heavy` tasks share threads, as HiGHS releases the GIL."""
    watched = executor if executor is None or isinstance(executor, WatchedExecutor) else WatchedExecutor(executor)
    if watched is not None and watched.takes_work:
        yield from _gather(work, items, watched, clock)
        return
    with clock.all_free_cores() if heavy and len(items) > 1 else nullcontext(1) as cores:
        if cores == 1:
            yield from map(work, items)
            return
        threads = ThreadPoolExecutor(cores)
        try:
            yield from _gather(work, items, WatchedExecutor(threads), clock)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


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
        self._patience = self._new_patience()
        self._answers = 0
        # The caller has run a task itself since the last sign of life.
        self._is_overtaken = False

    def submit(self, work: Callable[[Item], Any], items: Sequence[Item]) -> None:
        with suppress(BrokenExecutor):
            self.futures.extend(self._executor.submit(work, item) for item in items)

    def delivers(self, future: Future[Any]) -> bool:
        """Wait for the task's own outcome. False if the caller should run the task instead."""
        while not future.done():
            if self._clock.is_abandoned:
                self._grace = self._grace or Clock(_GRACE_SECONDS)
                if self._grace.is_over:
                    raise OutOfTimeError
            elif self._patience.is_over and not self._shows_life():
                self._is_overtaken = True
                return False
            with suppress(TimeoutError, CancelledError):
                future.exception(_POLL_SECONDS)
        error = _fault(future)
        if error is None or isinstance(error, _TASK_ERRORS):
            return True
        self._executor.record(f"lost work ({type(error).__name__})")
        return False

    def close(self) -> None:
        if self._is_overtaken and not self._shows_life():
            self._executor.suspect()
        _cancel([future for future in self.futures if not future.done()])

    def _new_patience(self) -> Clock:
        return Clock(min(_PATIENCE_SECONDS, _PATIENCE_SHARE * self._clock.seconds_left))

    def _shows_life(self) -> bool:
        """Whether a task is known to run, or one has ended since the last look. Either renews the patience."""
        earlier, self._answers = self._answers, sum(future.done() for future in self.futures)
        if is_alive := self._answers > earlier or any(future.running() for future in self.futures):
            self._patience, self._is_overtaken = self._new_patience(), False
        return is_alive


def _fault(done: Future[Any]) -> BaseException | None:
    return CancelledError() if done.cancelled() else done.exception()


def _cancel(futures: list[Future[Any]]) -> None:
    """In a thread, as Dask waits for its scheduler to confirm, which a lost one never does."""
    if futures:
        cancelling = threading.Thread(target=lambda: [future.cancel() for future in futures], daemon=True)
        cancelling.start()
        cancelling.join(_POLL_SECONDS)
