"""Threads that may outlive a solve, and the end of a process in which one still runs.

HiGHS cannot be stopped in the presolve or the first LP of a MILP, which can take a minute. Python would wait for such
a thread before it exits. If it does not wait, and HiGHS returns while the interpreter is being torn down, the process
aborts.
"""

import atexit
import os
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress

# A thread that can be stopped ends within this time.
_GRACE_SECONDS = 0.5
_THREADS: "weakref.WeakSet[threading.Thread]" = weakref.WeakSet()
# What must be done before a copy of the process can end cleanly.
before_fork: list[Callable[[], object]] = []


def background_thread(work: Callable[[], object]) -> threading.Thread:
    """A thread, not yet started, for which the process does not wait when it exits."""
    _THREADS.add(thread := threading.Thread(target=work, daemon=True))
    return thread


def _end_without_waiting() -> None:
    """A forked copy of the process lacks the other threads. It shuts Python down, and its exit code becomes ours."""
    deadline = time.monotonic() + _GRACE_SECONDS
    for thread in _running():
        thread.join(max(deadline - time.monotonic(), 0.0))
    if not _running():
        return
    try:
        copy = _fork()
    except (AttributeError, OSError, RuntimeError):
        # Where there is no fork, as on Windows, waiting is the only safe way.
        for thread in _running():
            thread.join()
        return
    if copy:
        code = os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1])
        os._exit(code if code >= 0 else 128 - code)


def _running() -> list[threading.Thread]:
    return [thread for thread in _THREADS if thread.is_alive()]


def _fork() -> int:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    for prepare in before_fork:
        prepare()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return os.fork()


class _AfterExitHandlers:
    """`atexit` lets go of its arguments once every handler has run, so those all run in the original process."""

    def __del__(self) -> None:
        _end_without_waiting()


atexit.register(bool, _AfterExitHandlers())
