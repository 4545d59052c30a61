"""The best of all policies as an engine."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from robustdsl import tolerances
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.diagnosis import Diagnosis
from robustdsl.engines.adaptive.evidence import AdaptiveEvidence, stated
from robustdsl.engines.adaptive.rules import Fallback
from robustdsl.engines.adaptive.wording import explain, shape
from robustdsl.engines.dynamic.search import Memory, Proved, Search, TooManyStatesError
from robustdsl.engines.dynamic.witnesses import cost_on, costly_path, diagnose
from robustdsl.engines.interface import Engine, ProvedPolicy, Report, Request
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.errors import DataError, ModelError, NumericalTroubleError
from robustdsl.linear.conditioning import doubts, warn_of_bad_scaling
from robustdsl.linear.presolve import presolved
from robustdsl.linear.reduction import reduce_without_rules
from robustdsl.linear.sameness import is_same
from robustdsl.status import Status, limit_reached

# Shares of a limit: after which rules are tried, and the same while there is no policy at all; what they get; and what
# the scenario tree gets for a bound.
_FIRST_SHARE, _SHARE_WITHOUT_POLICY, _RULES_SHARE, _TREE_SHARE = 0.48, 0.15, 0.45, 0.05
# Without a limit, the methods take turns. The first is planned as for this limit, and then it doubles.
_FIRST_PLAN = 60.0
# The share of a time limit kept for finding the policy's worst case, the most seconds, and the longest overrun.
_RESERVE_SHARE, _MOST_RESERVED, _OVERRUN = 0.02, 1.0, 0.5
# Ordinary days get this share of the solve's work, at least so much, and at most so many passes for each stage.
_POLISH_SHARE, _LEAST_POLISH, _POLISH_PASSES = 0.2, 0.3, 3
# The log gets a line whenever the passes have grown by this factor.
_LOG_GROWTH = 1.2
# The least effort for a diagnosis.
_DIAGNOSIS_EFFORT = 20.0


@dataclass(frozen=True)
class _Found(Guaranteed):
    # It gives the same object each time.
    policy: Callable[[], ProvedPolicy]


class AdaptiveEngine:
    """`make_engine` gives an engine for rules."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        if request.statement.definitions:
            raise ModelError(
                "The model already has rules, which policy='fully_adaptive' contradicts. Leave policy out, or start "
                "from the untransformed model."
            )
        self._reduced, options = reduce_without_rules(request.statement), request.options
        warn_of_bad_scaling(problem := self._reduced.problem)
        self.progress = BestSoFar[_Found](options, problem.cost_unit, request.clock, request.display)
        self.progress.seconds["transform"] = request.clock.elapsed
        self._memory, start = Memory(), request.start
        self._hint = None if start is None or start.plan is None else start.plan.functions
        if start is not None and isinstance(evidence := start.evidence, AdaptiveEvidence):
            start = evidence.rules or start
            if options.feasibility_tol >= evidence.options.feasibility_tol and is_same(evidence.problem, problem):
                self._memory, self._hint = evidence.memory.copy(), None
                self._resume(evidence)
        self._request, self._rules = request, Fallback(replace(request, start=start), make_engine)
        reserve = min(_RESERVE_SHARE * request.clock.seconds_left, _MOST_RESERVED)
        self._clock = request.clock.until(lambda: request.clock.seconds_left < reserve)
        self._search: Search | None = None
        self._offered: Proved | None = None
        self._diagnosis: Diagnosis | None = None
        # The passes, visits and seconds of the search at the last line of the log, and the solve's seconds then.
        self._logged, self._watch = (0, 0, 0.0), Clock()

    def run(self) -> None:
        self.progress.attempt(self._solve)
        if self.progress.status is Status.INFEASIBLE:
            self._diagnosis = self._diagnose()

    def best_policy(self) -> ProvedPolicy | None:
        best, ruled = self.progress.incumbent, None if self._rules.is_finished else self._rules.best_policy()
        if ruled is not None and self._cost_of(ruled) < self.progress.cost:
            return ruled
        return None if best is None else best.policy()

    def report(self) -> Report:
        progress, request, best = self.progress, self._request, self.progress.incumbent
        policy = None if best is None else best.policy()
        options = replace(request.options, executor=None, breakpoints=None, start=None, checkpoint=None)
        bound = math.inf if progress.status is Status.INFEASIBLE else progress.bound
        bound = -math.inf if math.isfinite(bound) and progress.figures().bound is None else bound
        known = self._reduced, options, request.statement.aliases, self._memory
        ruled = self._rules.report
        has_worst = ruled is not None and progress.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        return Report(
            progress.status,
            progress.figures(),
            policy,
            policy.worst_case if policy else ruled.worst_case if ruled and has_worst else None,
            self._reduced.policy_class,
            AdaptiveEvidence(*known, bound, best, policy, self._rules.start),
            self._diagnosis,
            progress.history,
            progress.notes + explain(progress.status, policy, self._search, self._rules, request.given),
            progress.seconds,
        )

    def _resume(self, evidence: AdaptiveEvidence) -> None:
        if (best := evidence.best) is not None and (policy := evidence.policy) is not None:
            self.progress.replace_incumbent(_Found(best.cost, best.attained, best.worst_point, lambda: policy))
        self.progress.raise_bound(evidence.bound if evidence.bound < math.inf else -math.inf)

    def _solve(self) -> Status:
        try:
            status = self._optimise()
        except OutOfTimeError:
            status = limit_reached(self._request.clock)
        except KeyboardInterrupt:
            self._request.clock.cancel()
            status = Status.INTERRUPTED
        self._take_from_search()
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            self._find_worst_case()
        self._log()
        return Status.OPTIMAL if self.progress.closed and status is not Status.UNBOUNDED else status

    def _optimise(self) -> Status:
        progress, options, clock = self.progress, self._request.options, self._clock
        progress.display.begin("finding the least state")
        problem = presolved(self._reduced.problem)
        progress.doubts = cache(partial(doubts, problem))
        with suppress(TooManyStatesError):
            self._search = Search(problem, self._memory, options, progress.allowed_gap, clock)
            self._search.begin(self._hint)
            progress.display.say(shape(problem, self._search))
        is_limited = clock.effort_left < math.inf
        plan = clock.effort_left if is_limited else _FIRST_PLAN
        while True:
            self._advance_search(math.inf if self._rules.is_finished else plan)
            if (status := self._verdict()) is None and not self._rules.is_finished:
                self._advance_rules(plan, is_limited)
                status = self._verdict()
            if status is Status.OPTIMAL or (status is None and self._rules.is_finished and self._is_searched):
                self._polish()
                return status or self._stalled()
            if status is not None:
                return status
            clock.check()
            plan = math.inf if is_limited else 2 * plan

    @property
    def _is_searched(self) -> bool:
        return self._search is None or self._search.is_finished

    def _verdict(self) -> Status | None:
        progress, search, ruled = self.progress, self._search, self._rules.report
        if (search is not None and search.is_unbounded) or (ruled is not None and ruled.status is Status.UNBOUNDED):
            return Status.UNBOUNDED
        if progress.bound == math.inf and progress.incumbent is None:
            return Status.INFEASIBLE
        # The worst case that bears the guarantee out needs a little of the gap.
        allowed = (1 - tolerances.ADVERSARY_SHARE) * progress.allowed_gap(progress.cost)
        if progress.cost < math.inf and progress.cost - progress.bound <= allowed:
            return Status.OPTIMAL
        return Status.ITERATION_LIMIT if len(progress.history) >= self._request.options.max_iterations else None

    def _stalled(self) -> Status:
        if self._search is not None and self._search.troubles:
            raise NumericalTroubleError(self._search.troubles[0])
        return Status.STALLED

    def _advance_search(self, plan: float) -> None:
        search, began = self._search, self._clock.effort
        self.progress.display.begin("improving the value functions")
        while search is not None and not search.is_finished and self._verdict() is None:
            share = _SHARE_WITHOUT_POLICY if self.progress.incumbent is None else _FIRST_SHARE
            if self._clock.effort - began > share * plan:
                break
            self._clock.check()
            search.step()
            self._take_from_search()
            if search.counts[0] > _LOG_GROWTH * self._logged[0] + 1:
                self._log()

    def _advance_rules(self, plan: float, is_limited: bool) -> None:
        progress, rules, clock = self.progress, self._rules, self._clock
        self._log()
        progress.display.begin("trying rules beside the value functions")
        effort = _RULES_SHARE * plan
        if self._is_searched and is_limited:
            effort = max(effort, clock.effort_left - _TREE_SHARE * plan) if plan < math.inf else math.inf
        with suppress(OutOfTimeError):
            rules.advance(clock.within(effort), lambda bound: bound / progress.cost_unit >= progress.cost)
        if (report := rules.report) is None:
            return
        if (policy := report.policy) is not None and self._cost_of(policy) < progress.cost:
            uncertainty = self._reduced.problem.uncertainty
            worst = list(map(policy.worst_case.get, uncertainty.names, uncertainty.frame.values(uncertainty.nominal)))
            point = uncertainty.frame.coordinates(np.array(worst))
            progress.replace_incumbent(_Found(self._cost_of(policy), -math.inf, point, lambda: policy))
        if report.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if report.diagnosis is not None and report.diagnosis.policy_to_blame is False:
            progress.raise_bound(math.inf)
        elif self._verdict() is None and (self._search is None or not self._search.is_exact):
            progress.display.begin("bounding all policies on a scenario tree")
            bound = report.evidence.multistage_bound(None, clock.within(_TREE_SHARE * plan))
            progress.raise_bound(bound / progress.cost_unit)
        self._log("rules")

    def _cost_of(self, policy: ProvedPolicy) -> float:
        return policy.plan.objective / self.progress.cost_unit

    def _take_from_search(self) -> None:
        progress, proved = self.progress, self._memory.best
        if self._memory.bound > progress.bound:
            progress.raise_bound(self._memory.bound)
        if proved is not None and proved is not self._offered and proved.cost <= progress.cost:
            nominal, self._offered = proved.problem.uncertainty.nominal, proved
            progress.replace_incumbent(_Found(proved.cost, -math.inf, nominal, cache(partial(self._stated, proved))))

    def _stated(self, proved: Proved) -> ProvedPolicy:
        plan = stated(proved, self._reduced, self._request.options, self._request.statement.aliases)
        uncertainty = proved.problem.uncertainty
        here_and_now = self._reduced.here_and_now(np.nan_to_num(proved.values))
        return ProvedPolicy(plan, uncertainty.realisation(uncertainty.nominal), here_and_now)

    def _polish(self) -> None:
        refine, search = self._request.options.refine, self._search
        if search is not None and refine is not False and self._memory.best is self._offered:
            self.progress.display.begin("improving the policy on ordinary days")
            work = math.inf if refine else max(_POLISH_SHARE * self._clock.work, _LEAST_POLISH)
            with suppress(NumericalTroubleError):
                search.polish(_POLISH_PASSES * search.outer.last, work)

    def _find_worst_case(self) -> None:
        """Run the policy on a costly path. Its own worst case is kept if that costs more."""
        best, problem, clock = self.progress.incumbent, self._reduced.problem, self._request.clock
        if best is None or best.attained > -math.inf:
            return
        policy, brief = best.policy(), Clock(clock.seconds_left + _OVERRUN, threads=clock.threads)
        self.progress.display.begin("finding the policy's worst case")
        with suppress(OutOfTimeError, NumericalTroubleError, DataError):
            best = replace(best, attained=cost_on(policy, problem, best.worst_point))
            if self._search is not None:
                path, cost = costly_path(problem, policy, self._search.bounding, brief)
                if cost > best.attained:
                    worst = policy._replace(worst_case=problem.uncertainty.realisation(path))
                    best = _Found(best.cost, cost, path, lambda: worst)
        clock.count(brief.work)
        self.progress.replace_incumbent(best)

    def _diagnose(self) -> Diagnosis:
        problem, ruled, clock = self._reduced.problem, self._rules.report, self._request.clock
        self.progress.display.begin("diagnosing the infeasibility")
        if self._search is not None and self._search.bounding.bound == math.inf:
            with suppress(KeyboardInterrupt, OutOfTimeError, NumericalTroubleError), clock.governing():
                return diagnose(problem, self._search.bounding, clock.within(max(_DIAGNOSIS_EFFORT, clock.effort)))
        if ruled is not None and ruled.diagnosis is not None and ruled.diagnosis.policy_to_blame is False:
            return ruled.diagnosis
        return Diagnosis(list(dict.fromkeys(problem.row_names)), [], False)

    def _log(self, step: str = "value functions") -> None:
        counts = self._logged if self._search is None else self._search.counts
        passes, visits, worst_cases = (now - then for now, then in zip(counts, self._logged, strict=True))
        if passes or step == "rules" or not self.progress.history:
            seconds = {"master": max(self._watch.elapsed - worst_cases, 0.0), "adversary": worst_cases}
            self.progress.record(step, counts[0], int(visits), seconds)
            self._logged, self._watch = counts, Clock()
