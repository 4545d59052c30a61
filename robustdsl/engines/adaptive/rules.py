"""The default class as a fallback. Its policies count for the class of all policies, and its bounds do not."""

from collections.abc import Callable
from dataclasses import replace

from robustdsl.clock import Clock
from robustdsl.display import Display, Figures
from robustdsl.engines.interface import Engine, ProvedPolicy, Report, Request, Start
from robustdsl.errors import ModelError, UnstatableError
from robustdsl.options import Options


class Fallback:
    """Runs an engine for rules, with any Vars that they cannot state decided here and now."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        given = {**request.given, "policy": Options.policy}
        options = replace(request.options, policy=Options.policy, checkpoint=None, tee=False)
        # It has a display of its own, since its bound says nothing of all policies.
        self._request = replace(request, given=given, options=options, display=Display())
        self._make_engine = make_engine
        self._engine: Engine | None = None
        self.report: Report | None = None
        # Why rules cannot be tried, if they cannot.
        self.refusal = ""

    @property
    def static(self) -> frozenset[str]:
        """The names of the Vars that had to be decided here and now."""
        return self._request.static

    @property
    def start(self) -> Start | None:
        """For a later solve."""
        if (report := self.report) is None:
            return self._request.start
        return Start(None if report.policy is None else report.policy.plan, report.evidence)

    def figures(self) -> Figures:
        return self._request.display.figures()

    def best_policy(self) -> ProvedPolicy | None:
        return None if (engine := self._engine) is None else engine.best_policy()

    def run(self, clock: Clock) -> None:
        while self.report is None and not self.refusal:
            request = replace(self._request, clock=clock)
            try:
                with clock.governing():
                    engine = self._engine = self._make_engine(request)
                engine.run()
                self.report = engine.report()
            except ModelError as error:
                if isinstance(error, UnstatableError) and not error.variables <= request.static:
                    self._request = replace(self._request, static=request.static | error.variables)
                else:
                    self.refusal = str(error)
