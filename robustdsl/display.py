"""What the user sees during a solve: the log of `tee`, or one live line."""

import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from robustdsl.clock import Clock
from robustdsl.errors import despite_ctrl_c

_COLUMNS = "{:>5} {:>15} {:>15} {:>9} {:>9} {:>6} {:>8}  {}"
# The live line appears only after this long, so that a quick solve prints nothing.
_LIVE_AFTER_SECONDS = 3.0
# Where the live line has no room for both the step and the hint on Ctrl-C, the hint stays for this long.
_HINT_SECONDS = 8.0
# With `tee`, a "..." line is printed after this long without output; or after the second time, if the guarantee has
# changed since the last line.
_LONGEST_SILENCE_SECONDS, _NEWS_AFTER_SECONDS = 5.0, 1.0
# The time between two updates of the display.
_TICK_SECONDS = 0.25


class Figures(NamedTuple):
    """The guarantee, the bound and their relative gap, in the user's units. Each is None until it is known."""

    objective: float | None = None
    bound: float | None = None
    gap: float | None = None

    def texts(self) -> list[str]:
        return [
            "-" if value is None else format(value, style)
            for value, style in zip(self, (".8g", ".8g", ".3%"), strict=True)
        ]


def objective_name(has_risk: bool) -> str:
    """A guarantee is a worst case, which the proved value of a risk measure is not."""
    return "risk measure" if has_risk else "guarantee"


class Display:
    """Prints the log if `tee` is set, and otherwise may keep one live line up to date on stderr.

    With `live` at None, the line shows only on a terminal or in a notebook. An engine sets `figures` and `step` to
    functions, which a background thread calls to learn how the solve stands and what it is doing.
    """

    def __init__(self, tee: bool = False, live: bool | None = False, has_risk: bool = False) -> None:
        self.figures: Callable[[], Figures] = Figures
        self.step: Callable[[], str] = lambda: "reading the model"
        self._tee, self._live = tee, not tee and (_has_a_watcher() if live is None else live)
        self._clock, self._silence = Clock(), Clock()
        self._lock = threading.Lock()
        self._objective_name = objective_name(has_risk)
        self._width = 0
        self._shown: float | None = None

    def begin(self, step: str) -> None:
        """Say in plain words what the solve does from now on."""
        self.step = lambda: step

    def say(self, text: str) -> None:
        """Print a line of the log, if there is a log."""
        if self._tee:
            with self._lock:
                print(text, flush=True)
                self._silence = Clock()

    def log(self, number: int, figures: Figures, scenarios: int, inner_iterations: int, step: str) -> None:
        if number == 1:
            self.say(_COLUMNS.format("iter", "objective", "bound", "gap", "scenarios", "inner", "seconds", "step"))
        self.say(self._row(number, figures, scenarios, inner_iterations, step))

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Keep the live line or the "..." lines going for the length of the block."""
        if not self._tee and not self._live:
            yield
            return
        done = threading.Event()
        ticker = threading.Thread(target=self._tick, args=(done,), daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            despite_ctrl_c(ticker.join)

    def _row(self, number: int | str, figures: Figures, scenarios: int | str, inner: int | str, step: str) -> str:
        self._shown = figures.objective
        return _COLUMNS.format(number, *figures.texts(), scenarios, inner, f"{self._clock.elapsed:.1f}", step)

    def _longest_silence(self) -> float:
        return _LONGEST_SILENCE_SECONDS if self.figures().objective == self._shown else _NEWS_AFTER_SECONDS

    def _tick(self, done: threading.Event) -> None:
        # A stream that is closed, or that lacks a character, must not end the solve.
        with suppress(OSError, ValueError):
            while not done.wait(_TICK_SECONDS):
                if self._tee and self._silence.elapsed > self._longest_silence():
                    self.say(self._row("...", self.figures(), "", "", self.step()))
                if self._live and self._clock.elapsed > _LIVE_AFTER_SECONDS:
                    self._overwrite(self._line())
            if self._width:
                self._overwrite("", "\r")

    def _line(self) -> str:
        """The live line. Where it would wrap, the step is cut short, and after a while the hint goes instead."""
        objective, bound, _ = ("-" if value is None else f"{value:.6g}" for value in self.figures())
        seconds, hint = self._clock.elapsed, " (Ctrl-C keeps the best)"
        head = f"{seconds:.0f} s: {self._objective_name} {objective}, bound {bound}"
        line = f"{head}, {self.step()}"
        width = sys.maxsize if _is_notebook() else shutil.get_terminal_size().columns - 1
        if len(line + hint) > width and seconds > _HINT_SECONDS:
            hint = ""
        room = max(width - len(hint), len(head + ",..."))
        return (textwrap.shorten(line, room, placeholder="...") + hint)[:width]

    def _overwrite(self, line: str, end: str = "") -> None:
        print(f"\r{line:{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(line)


def _is_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _has_a_watcher() -> bool:
    with suppress(AttributeError, ValueError):
        return _is_notebook() or sys.stderr.isatty()
    return False
