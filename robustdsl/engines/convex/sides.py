"""One solve of a linear problem above or below the convex terms, and what it proves of the true problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from functools import partial

from robustdsl.clock import Clock
from robustdsl.display import Display, Figures
from robustdsl.engines.convex.extremes import at_extremes, on_states
from robustdsl.engines.convex.pieces import Pieces
from robustdsl.engines.interface import Engine, Report, Request, Start


class Form(StrEnum):
    """How the convex terms are stated. The log shows the value."""

    TANGENTS = "tangents"
    SECANTS = "secants"
    EXTREMES = "extremes"


class Side:
    """Its costs are the user's, negated for a maximisation.

    It stops early once `has_done_enough` says so. Its lines of the log go to `log`.
    """

    def __init__(
        self,
        request: Request,
        pieces: Pieces,
        form: Form,
        make_engine: Callable[[Request], Engine],
        has_done_enough: Callable[["Side"], bool],
        log: Callable[["Side", int, Figures, int, int, str], None],
    ) -> None:
        self.pieces, self.form, self.is_above = pieces, form, form is not Form.TANGENTS
        # By how much its bound may overstate the true one.
        self.error = pieces.greatest_error if form is Form.SECANTS else math.inf if self.is_above else 0.0
        self.was_cut_short, self.spent = False, 0.0
        self._sign, self._began, self._whole = math.copysign(1.0, pieces.problem.cost_unit), math.inf, request.clock
        self._has_done_enough, self._report = has_done_enough, list[Report]()
        self.display = _Relay(partial(log, self))
        statement = replace(request.statement, approximating=frozenset(pieces.terms.names))
        if form is Form.EXTREMES:
            confined = replace(statement, problem=pieces.confined())
            statement = at_extremes(confined, pieces.secants(), on_states(pieces.problem))
        else:
            statement = replace(statement, problem=pieces.above() if self.is_above else pieces.below())
        clock = request.clock.until(self._is_ended)
        self.engine = make_engine(replace(request, statement=statement, clock=clock, display=self.display))

    @property
    def effort(self) -> float:
        """Since it began to run."""
        return self._whole.effort - self._began

    @property
    def report(self) -> Report:
        if not self._report:
            # Stating the policy takes a few small programs, which no limit may cut off.
            with Clock(threads=self._whole.threads).governing():
                self._report.append(self.engine.report())
        return self._report[0]

    @property
    def start(self) -> Start:
        return Start(None if self.report.policy is None else self.report.policy.plan, self.report.evidence)

    def run(self) -> None:
        self._began = self._whole.effort
        self.engine.run()
        self.spent = self.effort

    def own(self, figures: Figures) -> tuple[float, float]:
        """The guarantee and the bound of its own problem."""
        cost = math.inf if figures.objective is None else self._sign * figures.objective
        return cost, -math.inf if figures.bound is None else self._sign * figures.bound

    def proved(self, figures: Figures) -> tuple[float, float]:
        """The guarantee and the bound of the true problem."""
        cost, bound = self.own(figures)
        return cost if self.is_above else math.inf, bound - self.error

    def _is_ended(self) -> bool:
        if not self.was_cut_short and self._began < math.inf and self._has_done_enough(self):
            self.was_cut_short = True
        return self.was_cut_short


class _Relay(Display):
    """Keeps an engine's own figures off the screen, since they do not speak of the true problem."""

    def __init__(self, log: Callable[[int, Figures, int, int, str], None]) -> None:
        super().__init__()
        self._log = log
        # Where the description of its problem goes, if anywhere.
        self.screen: Display | None = None

    def say(self, text: str) -> None:
        if self.screen is not None:
            self.screen.say(text)

    def log(self, number: int, figures: Figures, scenarios: int, inner_iterations: int, step: str) -> None:
        self._log(number, figures, scenarios, inner_iterations, step)
