"""Makes SIGTERM, SIGHUP and a closed log end a command as Ctrl-C does: by one KeyboardInterrupt in the main thread."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from typing import Any, TextIO, cast

from robustdsl.clock import Clock

# One request often arrives twice, as from `timeout` or a closing terminal. The echo must not cut the saving short.
_ECHO_SECONDS = 3.0


class Stop:
    """Whether the command was asked to stop. The library answers Ctrl-C with a result, so only this remembers it."""

    def __init__(self) -> None:
        # Why standard output could not be written, if so.
        self.output_error: OSError | None = None
        self._since_request: Clock | None = None
        self._is_deferred = False

    @property
    def requested(self) -> bool:
        return self._since_request is not None

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    def deferred(self) -> AbstractContextManager[None]:
        """For saving and reporting: a request is only noted, unless it is repeated some seconds later."""
        return self._deferring(True)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """For work that a request cancels, even one that came earlier."""
        with self._deferring(False):
            self.check()
            yield

    @contextmanager
    def _deferring(self, is_deferred: bool) -> Iterator[None]:
        earlier, self._is_deferred = self._is_deferred, is_deferred
        try:
            yield
        finally:
            self._is_deferred = earlier

    def _on_signal(self, *_: object) -> None:
        last = self._since_request
        if last is None or last.elapsed > _ECHO_SECONDS:
            self._since_request = Clock()
            if last is not None or not self._is_deferred:
                raise KeyboardInterrupt

    def _on_lost_output(self, error: OSError) -> None:
        self.output_error = self.output_error or error
        self._on_lost_log(error)

    def _on_lost_log(self, _: OSError) -> None:
        if self.requested:
            return
        if threading.current_thread() is threading.main_thread() or signal.getsignal(signal.SIGTERM) != self._on_signal:
            self._on_signal()
        elif hasattr(signal, "pthread_kill"):
            # A real signal also wakes the main thread from a wait.
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            _thread.interrupt_main(signal.SIGTERM)


_CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def stoppable() -> Iterator[Stop]:
    """Listen for requests to stop. Within another such block, it gives that block's `Stop`."""
    if (stop := _CURRENT.get()) is not None:
        yield stop
        return
    stop = Stop()
    with ExitStack() as stack:
        stack.callback(_CURRENT.reset, _CURRENT.set(stop))
        for number in _signals():
            stack.callback(signal.signal, number, signal.signal(number, stop._on_signal) or signal.SIG_DFL)
        stack.enter_context(redirect_stdout(cast(TextIO, _Log(sys.stdout, stop._on_lost_output))))
        stack.enter_context(redirect_stderr(cast(TextIO, _Log(sys.stderr, stop._on_lost_log))))
        try:
            yield stop
        finally:
            with stop.deferred():
                sys.stdout.flush()
                sys.stderr.flush()


def _signals() -> list[signal.Signals]:
    if threading.current_thread() is not threading.main_thread():
        return []
    # `nohup` ignores SIGHUP on purpose, and a shell ignores SIGINT for a job in the background.
    optional = [getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)]
    return [signal.SIGTERM, *(number for number in optional if signal.getsignal(number) != signal.SIG_IGN)]


class _Log:
    """A stream that reports its failure to `on_loss`, rather than to whichever thread was printing."""

    def __init__(self, stream: TextIO, on_loss: Callable[[OSError], None]) -> None:
        self._stream, self._on_loss = stream, on_loss

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, method: str, *arguments: str) -> None:
        try:
            if self._stream is not None:
                getattr(self._stream, method)(*arguments)
        except OSError as error:
            # All later output is dropped, or Python would complain at exit of what is left to flush.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self._on_loss(error)
