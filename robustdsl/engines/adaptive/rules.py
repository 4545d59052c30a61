"""The default class as a fallback. Its policies count for the class of all policies, and its bounds do not."""

from collections.abc import Callable
from dataclasses import replace

from robustdsl.clock import Clock
from robustdsl.display import Display
from robustdsl.engines.interface import Engine, ProvedPolicy, Report, Request, Start
from robustdsl.errors import ModelError, UnstatableError
from robustdsl.options import Options
from robustdsl.status import Status

_UNFINISHED = (Status.TIME_LIMIT, Status.WORK_LIMIT)


class Fallback:
    """Runs an engine for rules in stretches, each from where the last one ended."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        given = {name: value for name, value in request.given.items() if name != "policy"}
        options = replace(request.options, policy=Options.policy, checkpoint=None, tee=False)
        self._request, self._make_engine = replace(request, given=given, options=options), make_engine
        self._engine: Engine | None = None
        self.report: Report | None = None
        self.is_finished = not options.settings.tries_rules
        # Why rules cannot be tried, if they cannot.
        self.refusal = ""

    @property
    def static(self) -> frozenset[str]:
        """The names of the Vars that had to be decided here and now."""
        return self._request.static

    @property
    def start(self) -> Start | None:
        """For a later stretch or solve."""
        return self._request.start

    def best_policy(self) -> ProvedPolicy | None:
        return None if self._engine is None else self._engine.best_policy()

    def advance(self, clock: Clock, is_hopeless: Callable[[float], bool]) -> None:
        """Work until the clock runs out, or until `is_hopeless` holds of the class's bound in the user's units."""
        display = Display()

        def is_beaten() -> bool:
            return (bound := display.figures().bound) is not None and is_hopeless(bound)

        while (report := self._run(replace(self._request, clock=clock.until(is_beaten), display=display))) is None:
            if self.is_finished:
                return
        self.report, self.is_finished = report, report.status not in _UNFINISHED or is_beaten()
        plan = None if report.policy is None else report.policy.plan
        self._request = replace(self._request, start=Start(plan, report.evidence))

    def _run(self, request: Request) -> Report | None:
        """None if the rules refuse the model. They may then take it with more Vars decided here and now."""
        try:
            with request.clock.governing():
                self._engine = self._make_engine(request)
            self._engine.run()
        except ModelError as error:
            self._engine = None
            if isinstance(error, UnstatableError) and not error.variables <= request.static:
                self._request = replace(self._request, static=request.static | error.variables)
            else:
                self.is_finished, self.refusal = True, str(error)
            return None
        return self._engine.report()
