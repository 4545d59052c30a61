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
from robustdsl.engines.schedule import Schedule, TaskClock
from robustdsl.errors import DataError, ModelError, NumericalTroubleError
from robustdsl.linear.conditioning import doubts, warn_of_bad_scaling
from robustdsl.linear.presolve import presolved
from robustdsl.linear.reduction import reduce_without_rules
from robustdsl.linear.sameness import is_same
from robustdsl.linear.statement import Statement
from robustdsl.status import Status, limit_reached

# Rules join in after this share of the limit, or after the second while there is no policy at all. From then on they
# catch up, so that they get about half of all the effort. The last share is left for the bound of a scenario tree.
_SHARE_ALONE, _SHARE_WITHOUT_POLICY, _TREE_SHARE = 0.3, 0.1, 0.06
# Without a limit, those are shares of this effort.
_USUAL_EFFORT = 60.0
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


def refuse_written_rules(statement: Statement) -> None:
    if statement.definitions:
        raise ModelError(
            "The model already has rules, which policy='fully_adaptive' contradicts. Leave policy out, or start "
            "from the untransformed model."
        )


class AdaptiveEngine:
    """`make_engine` gives an engine for rules."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        refuse_written_rules(request.statement)
        self._reduced, options = reduce_without_rules(request.statement), request.options
        warn_of_bad_scaling(problem := self._reduced.problem)
        self.progress = BestSoFar[_Found](options, problem.cost_unit, request.clock, request.display)
        self.progress.seconds["transform"] = request.clock.elapsed
        self._presolved = presolved(problem)
        self.progress.doubts = cache(partial(doubts, self._presolved))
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
        best, ruled = self.progress.incumbent, self._rules.best_policy()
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
        # Infeasibility is shown again, as its diagnosis is read from the passes that show it.
        self._memory.bound = evidence.bound if evidence.bound < math.inf else -math.inf

    def _solve(self) -> Status:
        try:
            status = self._optimise()
        except OutOfTimeError:
            status = limit_reached(self._request.clock)
        except KeyboardInterrupt:
            self._request.clock.cancel()
            status = Status.INTERRUPTED
        self._take_from_search()
        self._take_from_rules()
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            self._find_worst_case()
        self._log()
        return Status.OPTIMAL if self.progress.closed and status is not Status.UNBOUNDED else status

    def _optimise(self) -> Status:
        """Value functions have this thread, and rules one of their own."""
        clock, schedule = self._clock, Schedule(self._clock)
        plan = clock.effort_left if clock.effort_left < math.inf else _USUAL_EFFORT
        alone = clock.effort + _SHARE_ALONE * plan, clock.effort + _SHARE_WITHOUT_POLICY * plan
        is_waiting = is_settled = False

        def rules_weight() -> float:
            is_due = is_waiting or clock.effort > alone[self.progress.incumbent is None] or rules.work > 0
            # On cores of their own, rules need not catch up.
            rules.handicap = rules.handicap if is_due or clock.cores == 1 else main.seconds
            return float(is_due and not is_settled and self._request.options.settings.tries_rules)

        def work() -> Status:
            nonlocal is_waiting, is_settled
            status = self._search_with(main)
            is_settled = status is not None
            if status in (None, Status.OPTIMAL):
                self._polish()
            if status is None and self._request.options.settings.tries_rules:
                self.progress.display.begin("trying rules, as value functions can do no more")
                is_waiting = True
                main.end_slice()
            return status or self._verdict() or self._stalled()

        main = schedule.add(lambda: float(not is_waiting or rules.has_ended))
        rules = schedule.add(rules_weight, work=lambda: self._try_rules(rules, _TREE_SHARE * plan))
        return schedule.run(main, work)

    def _search_with(self, clock: Clock) -> Status | None:
        """Returns None if the search ends with the gap open."""
        progress, problem = self.progress, self._presolved
        progress.display.begin("finding the least state")
        try:
            search = self._search = Search(problem, self._memory, self._request.options, progress.allowed_gap, clock)
        except TooManyStatesError:
            progress.notes.append("The state has too many coordinates for value functions, so only rules were tried.")
            return self._verdict()
        search.begin(self._hint)
        progress.display.say(shape(problem, search))
        progress.display.begin("improving the value functions")
        self._take_from_search()
        while (status := self._verdict()) is None and not search.is_finished:
            clock.check()
            search.step()
            self._take_from_search()
            if search.counts[0] > _LOG_GROWTH * self._logged[0] + 1:
                self._log()
        return status

    def _try_rules(self, task: TaskClock, tree_effort: float) -> None:
        progress, rules, whole = self.progress, self._rules, self._request.clock
        needs_tree = self._search is None or not self._search.is_exact

        def is_pointless() -> bool:
            objective, bound, _ = rules.figures()
            cost = math.inf if objective is None else objective / progress.cost_unit
            is_closed = cost < math.inf and cost - progress.bound <= tolerances.MASTER_SHARE * progress.allowed_gap(
                cost
            )
            is_late = needs_tree and (whole.work_left if whole.is_repeatable else whole.effort_left) < tree_effort
            return is_closed or is_late or (bound is not None and bound / progress.cost_unit >= progress.cost)

        clock = task.until(is_pointless)
        if whole.threads is not None and self._search is not None and not self._search.is_finished:
            clock.threads = max(whole.threads - 1, 1)
        rules.run(clock)
        if (report := rules.report) is None or task.is_dismissed:
            return
        self._take_from_rules()
        if report.diagnosis is not None and report.diagnosis.policy_to_blame is False:
            progress.raise_bound(math.inf)
        elif needs_tree and self._verdict() is None:
            bound = report.evidence.multistage_bound(None, task.within(tree_effort))
            if not task.is_dismissed:
                progress.raise_bound(bound / progress.cost_unit)
        if not task.is_dismissed:
            progress.record("rules", 0, 0, {})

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

    def _take_from_rules(self) -> None:
        if (policy := self._rules.best_policy()) is None:
            return
        uncertainty = self._reduced.problem.uncertainty
        worst = list(map(policy.worst_case.get, uncertainty.names, uncertainty.frame.values(uncertainty.nominal)))
        point = uncertainty.frame.coordinates(np.array(worst))
        with self.progress.lock:
            if self._cost_of(policy) < self.progress.cost:
                self.progress.replace_incumbent(_Found(self._cost_of(policy), -math.inf, point, lambda: policy))

    def _cost_of(self, policy: ProvedPolicy) -> float:
        return policy.plan.objective / self.progress.cost_unit

    def _take_from_search(self) -> None:
        progress, proved = self.progress, self._memory.best
        if self._memory.bound > progress.bound:
            progress.raise_bound(self._memory.bound)
        with progress.lock:
            if proved is not None and proved is not self._offered and proved.cost <= progress.cost:
                nominal, self._offered = proved.problem.uncertainty.nominal, proved
                progress.replace_incumbent(
                    _Found(proved.cost, -math.inf, nominal, cache(partial(self._stated, proved)))
                )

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
                first = np.zeros(len(problem.columns)) if self._memory.best is None else self._memory.best.values
                path, cost = costly_path(problem, policy, first, self._search.bounding, self._memory.bound, brief)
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

    def _log(self) -> None:
        counts = self._logged if self._search is None else self._search.counts
        passes, visits, worst_cases = (now - then for now, then in zip(counts, self._logged, strict=True))
        if passes or not self.progress.history:
            seconds = {"master": max(self._watch.elapsed - worst_cases, 0.0), "adversary": worst_cases}
            self.progress.record("value functions", counts[0], int(visits), seconds)
            self._logged, self._watch = counts, Clock()
