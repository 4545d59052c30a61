"""Shares the cores among tasks, in proportion to their weights.

Each task is plain code in a thread of its own. It runs for a *slice*, and then waits inside its clock, even in the
middle of a MILP, so nothing is done twice. A free core goes to the waiting task with the least

    (effort so far + handicap + the length of a first slice) / weight.

Under a repeatable clock (`threads=1`), one task runs at a time and its *effort* is its work, as `robustdsl.clock`
counts it. Otherwise that holds only for the *opening*, which is all that a small model needs. After it the tasks run
side by side, and a task's effort is its seconds on a core.

There is no scheduler thread: the tasks hand on the cores themselves, in `Schedule.wait` and when they end.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from robustdsl.background import background_thread
from robustdsl.clock import Clock, OutOfTimeError, local_cores
from robustdsl.errors import NumericalTroubleError

Value = TypeVar("Value")

# A task's first slice: long beside the cost of a switch, and short enough for a dozen tasks to run within seconds.
_FIRST_SLICE = 0.2
# A later slice is this share of all the effort that the task has had.
_SLICE_SHARE = 0.2
# The length of the opening, in work. Most small models are solved within it.
_OPENING = 1.5
# In the opening a second counts as this much work, in case the count of work is far too low.
_OPENING_WORK_PER_SECOND = 0.5
# HiGHS can run for long without a callback. A task that is so many seconds past its slice no longer blocks a core.
_OVERRUN_SECONDS = 2.0
# Cores often share their hardware, so a busy second one can slow the first by 80%. A core therefore stays idle rather
# than go to a task whose effort per weight is more than this many times the least.
_MOST_AHEAD = 2.0
# How often a waiting thread looks at the deadline, and at whether a core has become free.
_POLL_SECONDS = 0.05
# At the deadline, a task has this many seconds to hand in what it has.
_GRACE_SECONDS = 0.6


class TaskClock(Clock):
    """The clock of one task, in which the task waits for its next slice.

    A `weight` of zero keeps the task waiting. `handicap` is effort that it counts as having had already.
    """

    def __init__(self, schedule: "Schedule", weight: Callable[[], float], handicap: float) -> None:
        super().__init__(None, schedule.clock)
        self.weight, self.handicap = weight, handicap
        self.thread: threading.Thread | None = None
        self.has_core = threading.Event()
        self._schedule = schedule
        # Seconds on a core, and the same divided among the tasks that ran side by side.
        self.seconds = self.shared_seconds = 0.0
        # `slice_end` is the effort at which the present slice is used up.
        self.slice_end, self.has_ended = 0.0, False

    def wait_for_turn(self) -> None:
        super().wait_for_turn()
        self._schedule.wait(self)

    def stand_by(self) -> None:
        super().stand_by()
        self._schedule.hand_out_free_cores()

    def end_slice(self) -> None:
        """Give up the rest of this slice, and wait until the task is chosen again."""
        self.slice_end = -math.inf
        self.check()

    @contextmanager
    def all_free_cores(self) -> Iterator[int]:
        with self._schedule.lending_idle_cores() as cores:
            yield cores

    @property
    def busy_seconds(self) -> float:
        """The task's part of the elapsed time. A second in which n tasks ran counts 1/n for each."""
        self._schedule.count_seconds()
        return self.shared_seconds

    @property
    def is_dismissed(self) -> bool:
        """Whether the schedule has ended, so that any further result of this task comes too late."""
        return self._schedule.is_over


class Schedule:
    """Runs tasks until the one in the caller's thread ends, or `is_done` holds, or the clock runs out."""

    def __init__(self, clock: Clock, is_done: Callable[[], bool] = bool) -> None:
        self.clock = clock.until(lambda: self._is_ending or is_done())
        self.is_over = self._is_ending = False
        self._is_done, self._tasks = is_done, list[TaskClock]()
        self._lock = threading.RLock()
        self._counted_at = self._assigned_at = time.monotonic()
        self._is_opening, self._cores, self._lent_cores = True, clock.cores, 0
        # Whether `threads` allows fewer cores than the machine has. Only then is the limit strict: otherwise more
        # threads than cores may run for a while, and the operating system shares the cores among them.
        self._is_capped = self._cores < local_cores()
        # An unexpected exception in a background task. It is raised again in the caller's thread.
        self._fault: Exception | None = None

    def add(
        self, weight: Callable[[], float], handicap: float = 0.0, work: Callable[[], object] | None = None
    ) -> TaskClock:
        """Add a task. `work` is the function that its thread runs; without one, the task is for `run`."""
        task = TaskClock(self, weight, handicap)
        if work is not None:
            task.thread = background_thread(lambda: self._run_in_background(task, work))
        self._tasks.append(task)
        return task

    def run(self, task: TaskClock, work: Callable[[], Value]) -> Value:
        """Do one task in this thread, and the others beside it until it ends."""
        try:
            self._assign()
            # A clock that has run out hands out no core, and nothing else would end the wait for one.
            if not self._running():
                self.clock.check()
            task.check()
            with task.governing():
                return work()
        except KeyboardInterrupt:
            self.clock.cancel()
            raise
        finally:
            self._dismiss()

    def wait(self, task: TaskClock) -> None:
        """Return at once if the task's slice goes on, and otherwise when it gets its next one."""
        self._assign_if_due(task)
        while not task.has_core.is_set() and not self.clock.is_abandoned:
            if not task.has_core.wait(_POLL_SECONDS) and not self.clock.is_repeatable:
                self._assign_if_due(task)

    def hand_out_free_cores(self) -> None:
        """A task that has not begun has no thread that could ask for a core."""
        if not self.clock.is_repeatable and time.monotonic() > self._assigned_at + _POLL_SECONDS:
            self._assign()

    @contextmanager
    def lending_idle_cores(self) -> Iterator[int]:
        """Yields how many threads the asking task may run: one, plus the idle cores, which are reserved meanwhile.

        If `threads` allows every core of the machine, it yields them all and reserves none.
        """
        with self._lock:
            idle = max(self._cores - self._lent_cores - len(self._running()), 0) if self._is_capped else 0
            self._lent_cores += idle
        try:
            yield 1 + idle if self._is_capped else self._cores
        finally:
            with self._lock:
                self._lent_cores -= idle

    def count_seconds(self) -> None:
        """Charge the seconds since the last call to the tasks that have a core."""
        with self._lock:
            now, running = time.monotonic(), self._running()
            for task in running:
                task.seconds += now - self._counted_at
                task.shared_seconds += (now - self._counted_at) / len(running)
            self._counted_at = now

    def _running(self) -> list[TaskClock]:
        return [task for task in self._tasks if task.has_core.is_set()]

    def _effort(self, task: TaskClock, more_seconds: float = 0.0) -> float:
        if self.clock.is_repeatable:
            return task.work
        seconds = task.seconds + more_seconds
        return max(task.work, _OPENING_WORK_PER_SECOND * seconds) if self._is_opening else seconds

    def _assign_if_due(self, asking: TaskClock) -> None:
        now = time.monotonic()
        is_used_up = asking.has_core.is_set() and self._effort(asking, now - self._counted_at) >= asking.slice_end
        if is_used_up or (not self.clock.is_repeatable and now > self._assigned_at + _POLL_SECONDS):
            self._assign(asking)

    def _assign(self, asking: TaskClock | None = None) -> None:
        """Hand out the free cores, and that of `asking` if its slice is used up.

        A thread cannot be paused from outside, so no other task loses its core here.
        """
        with self._lock:
            if self.clock.is_over:
                return
            self.count_seconds()
            self._assigned_at = self._counted_at
            self._is_opening &= sum(map(self._effort, self._tasks)) < _OPENING
            # Of the tasks that keep running, only the `busy` ones count against the cores: see `_OVERRUN_SECONDS`.
            staying = [task for task in self._running() if task is not asking or self._effort(task) < task.slice_end]
            overrun = math.inf if self._is_capped or self.clock.is_repeatable else _OVERRUN_SECONDS
            busy = [task for task in staying if self._effort(task) < task.slice_end + overrun]
            chosen = self._choose_next(
                staying, busy, (1 if self._is_opening else self._cores - self._lent_cores) - len(busy)
            )
            if asking is not None and asking not in staying + chosen:
                asking.has_core.clear()
            for task in chosen:
                task.slice_end = self._effort(task) + max(_FIRST_SLICE, _SLICE_SHARE * self._effort(task))
                task.has_core.set()
                if task.thread is not None and task.thread.ident is None:
                    task.thread.start()

    def _choose_next(self, staying: list[TaskClock], busy: list[TaskClock], free_cores: int) -> list[TaskClock]:
        """The tasks that get the free cores: those with the least effort per weight, unless they are far ahead."""
        weights = {task: task.weight() for task in self._tasks}
        per_weight = {
            task: (self._effort(task) + task.handicap + _FIRST_SLICE) / w for task, w in weights.items() if w > 0
        }
        waiting = sorted((task for task in per_weight if task not in staying), key=per_weight.__getitem__)[
            : max(free_cores, 0)
        ]
        least = min((per_weight[task] for task in busy + waiting if task in per_weight), default=0.0)
        return [task for task in waiting if per_weight[task] <= _MOST_AHEAD * least]

    def _run_in_background(self, task: TaskClock, work: Callable[[], object]) -> None:
        try:
            # A task beside the caller's may fail in these ways, and the others still count.
            with suppress(OutOfTimeError, NumericalTroubleError, MemoryError), task.governing():
                work()
        except Exception as error:
            self._fault = error
            self.clock.cancel()
        finally:
            with self._lock:
                self.count_seconds()
                self._tasks.remove(task)
                task.has_core.clear()
                task.has_ended = True
                if not self.clock.is_over:
                    self._assign()
                else:
                    next(own for own in self._tasks if own.thread is None).has_core.set()

    def _dismiss(self) -> None:
        """Wake the tasks that have begun, so that they hand in what they have and end."""
        try:
            with self._lock:
                self.count_seconds()
                self._is_ending = True
                begun = [(task, task.thread) for task in self._tasks if task.thread and task.thread.ident is not None]
            # Repeatable tasks also end one at a time.
            for task, thread in begun if self.clock.is_repeatable else ():
                task.has_core.set()
                while thread.is_alive() and not self.clock.is_abandoned:
                    thread.join(_POLL_SECONDS)
            grace = Clock(_POLL_SECONDS * 2 if self._is_done() else _GRACE_SECONDS)
            for _, thread in begun:
                thread.join(grace.seconds_left)
        finally:
            self.clock.cancel()
            self.is_over = True
        if self._fault is not None:
            raise self._fault
