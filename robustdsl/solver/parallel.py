"""Runs independent tasks on the user's executor, on the local cores, or in turn."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import TypeVar

from robustdsl.clock import Clock, OutOfTimeError

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.1
# A task watches the clock itself, and needs a moment to hand back what it has.
_GRACE_SECONDS = 2.0


def run_all(
    work: Callable[[Item], Value], items: Sequence[Item], executor: Executor | None, clock: Clock, heavy: bool
) -> Iterator[Value]:
    """The results, in order. With no executor, `heavy` tasks share threads, as HiGHS releases the GIL."""
    if executor is not None:
        yield from _gather(work, items, executor, clock)
        return
    with clock.all_free_cores() if heavy and len(items) > 1 else nullcontext(1) as cores:
        if cores == 1:
            yield from map(work, items)
            return
        threads = ThreadPoolExecutor(cores)
        try:
            yield from _gather(work, items, threads, clock)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _gather(work: Callable[[Item], Value], items: Sequence[Item], executor: Executor, clock: Clock) -> Iterator[Value]:
    futures: list[Future[Value]] = []
    try:
        with suppress(BrokenExecutor):
            futures.extend(executor.submit(work, item) for item in items)
        grace = None
        for number, item in enumerate(items):
            while number < len(futures) and not _is_done(futures[number]):
                grace = grace or (Clock(_GRACE_SECONDS) if _is_late(clock) else None)
                if grace is not None and grace.is_over:
                    raise OutOfTimeError
            # A pool that has lost a worker loses its tasks too. They are pure, so they can run here.
            lost = number >= len(futures) or futures[number].cancelled()
            yield (
                work(item)
                if lost or isinstance(futures[number].exception(), BrokenExecutor)
                else futures[number].result()
            )
    finally:
        for future in futures:
            future.cancel()


def _is_late(clock: Clock) -> bool:
    return clock.seconds_left <= 0 if clock.is_repeatable else clock.is_over


def _is_done(future: Future[Value]) -> bool:
    try:
        future.exception(_POLL_SECONDS)
    except TimeoutError:
        return False
    except CancelledError:
        return True
    return True
