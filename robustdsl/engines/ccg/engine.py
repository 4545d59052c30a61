"""The method of Guo et al. (2025) as an engine: rules for the states, and then column-and-constraint generation."""

import math
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import OutOfTimeError
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.ccg.advice import advise
from robustdsl.engines.ccg.diagnosis import diagnose
from robustdsl.engines.ccg.driver import run, solve
from robustdsl.engines.ccg.evidence import CcgEvidence
from robustdsl.engines.ccg.explanation import explain
from robustdsl.engines.ccg.measures.worst_case import prove_worst_case, refuse_moving_prices
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.engines.ccg.resuming import warm_start
from robustdsl.engines.ccg.starts.warm import Proved, WarmStart
from robustdsl.engines.interface import ProvedPolicy, Report, Request
from robustdsl.engines.measuring import with_measure
from robustdsl.errors import ModelError, NumericalTroubleError
from robustdsl.linear.conditioning import warn_of_bad_scaling
from robustdsl.linear.prices import as_stated, with_worst_prices
from robustdsl.linear.reduction import Reduced, reduce_to_rules
from robustdsl.named import Named
from robustdsl.options import Options
from robustdsl.policy.plan import plan_of
from robustdsl.status import Status

# The effort for finding out whether a freer class of policies is feasible.
_BLAME_EFFORT = 10.0


class CcgEngine:
    """Solves one class of policies with rules."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.reduced = self._measured(self._reduce(request))
        warn_of_bad_scaling(self.reduced.problem)
        self.progress = Progress(request.options, self.reduced.problem.cost_unit, request.clock, request.display)
        self.progress.seconds["transform"] = request.clock.elapsed
        self._diagnosis: Diagnosis | None = None
        self._stated: tuple[Incumbent, ProvedPolicy] | None = None

    def run(self) -> None:
        self.progress.attempt(self._solve)
        if self.progress.status is Status.INFEASIBLE:
            self._diagnosis = self._diagnose()
        if self.request.options.risk is not None:
            prove_worst_case(self.reduced.problem, self.progress)
        # The cuts would ignore an `rd.Rule`, and so promise too much. A rolling horizon has had the advice at first.
        if self._is_default and not self.request.statement.is_chosen.any() and not self.request.is_remainder:
            self.progress.notes += advise(as_stated(self.reduced.problem), self.progress)

    def best_policy(self) -> ProvedPolicy | None:
        reduced, best = self._best()
        if best is None:
            return None
        if (stated := self._stated) is None or stated[0] is not best:
            problem, objective = reduced.problem, self.progress.in_user_units(best.by_worst_case().cost)
            tolerance, aliases = self.request.options.feasibility_tol, self.request.statement.aliases
            plan = plan_of(problem, best.values, tolerance, objective, aliases, reduced.cost_variables)
            worst_case = problem.uncertainty.realisation(self._worst_point(reduced, best))
            stated = self._stated = best, ProvedPolicy(plan, worst_case, reduced.here_and_now(best.values))
        return stated[1]

    def report(self) -> Report:
        progress, problem, policy = self.progress, self.reduced.problem, self.best_policy()
        return Report(
            progress.status,
            progress.figures(),
            policy,
            self._worst_without_policy() if policy is None else policy.worst_case,
            self._policy_class(),
            self._evidence(),
            self._diagnosis,
            progress.history,
            self.reduced.notes + progress.notes + explain(as_stated(problem), progress, self._is_default),
            progress.seconds,
        )

    @property
    def _is_default(self) -> bool:
        """Whether the user has left the class to us, and another class might lower the worst case."""
        request = self.request
        return "policy" not in request.given and not request.statement.definitions and request.options.risk is None

    def _reduce(self, request: Request) -> Reduced:
        return reduce_to_rules(request.statement, request.given, request.breakpoints, request.static)

    def _measured(self, reduced: Reduced) -> Reduced:
        if (risk := self.request.options.risk) is None:
            return reduced
        problem, notes = with_measure(reduced.problem, risk, self.request.is_remainder)
        refuse_moving_prices(problem)
        return replace(reduced, problem=problem, notes=reduced.notes + notes)

    def _solve(self) -> Status:
        return solve(self.reduced.problem, self.progress, self._warm_start())

    def _best(self) -> tuple[Reduced, Incumbent | None]:
        """The incumbent, with the problem whose columns it has values for."""
        return self.reduced, self.progress.incumbent

    def _worst_point(self, reduced: Reduced, best: Incumbent) -> Floats:
        return with_worst_prices(reduced.problem, best.values, best.worst_point, self.request.options.feasibility_tol)

    def _policy_class(self) -> str:
        return self.reduced.policy_class

    def _warm_start(self) -> WarmStart | None:
        if (start := self.request.start) is None:
            return None
        try:
            hints = warm_start(start, self.reduced.problem, self.request.options)
        except NumericalTroubleError:
            return None
        if start.plan is not None and start.plan.problem.ruled.any() and np.isnan(hints.values).all():
            self.progress.notes.append(
                "start decides no Var of this model here and now or by a rule, so it was of little use."
            )
        return replace(hints, is_remainder=self.request.is_remainder, is_inherited=self.request.inherited is not None)

    def _worst_without_policy(self) -> dict[str, float] | None:
        progress = self.progress
        if not progress.paths or progress.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return None
        worst = progress.paths[-1] if progress.last_infeasible is None else progress.last_infeasible
        return self.reduced.problem.uncertainty.realisation(worst)

    def _evidence(self) -> CcgEvidence:
        progress, problem, best = self.progress, self.reduced.problem, self.progress.incumbent
        worst = [] if best is None else [self._worst_point(self.reduced, best)]
        critical = [*worst, *progress.paths] or [problem.uncertainty.nominal]
        proved = Proved(best, -math.inf if progress.figures().bound is None else progress.bound)
        return CcgEvidence(
            problem,
            replace(progress.options, executor=None, breakpoints=None, start=None, checkpoint=None),
            self.request.statement.aliases,
            self.reduced.cost_variables,
            proved,
            list({path.tobytes(): path for path in critical}.values()),
            progress.master_scenarios,
            progress.refined,
        )

    def _diagnose(self) -> Diagnosis:
        progress, problem, options = self.progress, as_stated(self.reduced.problem), self.request.options
        progress.display.begin("diagnosing the infeasibility")
        try:
            with progress.clock.governing():
                diagnosis = diagnose(problem, progress.paths, options, progress.clock)
        except (KeyboardInterrupt, OutOfTimeError, NumericalTroubleError):
            scenarios = [Named(problem.uncertainty.realisation(path)) for path in progress.paths]
            return Diagnosis(list(dict.fromkeys(problem.row_names)), scenarios, None)
        is_narrow = options.policy != Options.policy or options.memory is not None or options.integer_states == "static"
        if diagnosis.policy_to_blame is None and is_narrow and not self.request.statement.definitions:
            return replace(diagnosis, policy_to_blame=self._freest_class_is_feasible() or None)
        return diagnosis

    def _freest_class_is_feasible(self) -> bool:
        request = self.request
        try:
            problem = reduce_to_rules(request.statement, {"integer_states": "piecewise"}, {}).problem.without_cost()
            clock = request.clock.within(_BLAME_EFFORT)
            return run(problem, replace(request.options, refine=False), clock).incumbent is not None
        except (ModelError, KeyboardInterrupt, OutOfTimeError):
            return False
