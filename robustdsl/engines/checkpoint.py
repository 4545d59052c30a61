"""Saves the best proved policy while a solve runs."""

import threading
from collections.abc import Callable
from os import PathLike

from robustdsl.clock import Clock
from robustdsl.engines.interface import ProvedPolicy
from robustdsl.errors import DataError
from robustdsl.policy import storage

_POLL_SECONDS = 0.1
# The pause after a save: at least so many seconds, and so many times what the save took.
_LEAST_PAUSE, _PAUSE_FACTOR = 2.0, 10.0


class Checkpoint:
    """Watches for a new best policy from a thread of its own, so that the solve's course does not depend on it."""

    def __init__(self, path: str | PathLike[str] | None, best_policy: Callable[[], ProvedPolicy | None]) -> None:
        self._path, self._best_policy = path, best_policy
        self._saved: ProvedPolicy | None = None
        self._failure = ""
        self._lock, self._is_closed = threading.Lock(), threading.Event()
        if path is not None:
            threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> list[str]:
        """Save the final policy. Returns a note if the file does not hold it."""
        self._is_closed.set()
        with self._lock:
            self._save_if_new()
        return [f"The checkpoint lacks the final policy: {self._failure}"] if self._failure else []

    def _watch(self) -> None:
        pause = _POLL_SECONDS
        while not self._is_closed.wait(pause):
            with self._lock:
                watch = Clock()
                has_tried = not self._is_closed.is_set() and self._save_if_new()
            pause = max(_LEAST_PAUSE, _PAUSE_FACTOR * watch.elapsed) if has_tried else _POLL_SECONDS

    def _save_if_new(self) -> bool:
        if self._path is None or (best := self._best_policy()) is None or best is self._saved:
            return False
        try:
            storage.save(best.plan, self._path)
            self._saved, self._failure = best, ""
        except DataError as error:
            # A full disk must not end the solve, and may have room again later.
            self._failure = str(error)
        return True
