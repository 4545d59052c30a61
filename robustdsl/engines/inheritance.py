"""Keeps the guarantee of `start=` when the rest of the same model is solved.

A policy that is proved on a whole set is proved on each slice of it. So if the model is the one that it was proved for,
what was seen lies in its set, and what was decided is what it decides, then it is a policy for the remainder too. The
engine's policy replaces it only if that is as good.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.interface import Engine, Evidence, ProvedPolicy, Report, Request
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.errors import DataError
from robustdsl.linear.problem import Problem
from robustdsl.linear.remainder import Past
from robustdsl.linear.restriction import with_form
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.rules import Breakpoint, RuleForm
from robustdsl.linear.sameness import fingerprint
from robustdsl.linear.staged import StagedProblem
from robustdsl.linear.statement import Statement
from robustdsl.named import shared_names
from robustdsl.options import Options
from robustdsl.policy.plan import Plan
from robustdsl.policy.policy import Policy
from robustdsl.sets.uncertainty import Uncertainty
from robustdsl.status import Status, limit_reached

_FULLY_ADAPTIVE = "fully_adaptive"


def origin_of(whole: Statement, waived: list[str], options: Options, breakpoints: Mapping[int, list[float]]) -> str:
    """A digest of the whole model and of the past rows that were `waived`, and then one of the class of policies."""
    policy_class = options.policy, options.integer_states, options.memory, options.pieces, sorted(breakpoints.items())
    return f"{fingerprint((whole, sorted(waived)))} {fingerprint(policy_class)}"


def inherited_policy(plan: Plan, rest: Statement, past: Past, options: Options) -> ProvedPolicy | None:
    """The plan as a policy for the remainder, if its proof holds there."""
    problem, uncertainty = rest.problem, rest.problem.uncertainty
    parts = 1 if options.policy == _FULLY_ADAPTIVE else 2
    if not problem.origin or plan.problem.origin.split()[:parts] != problem.origin.split()[:parts]:
        return None
    columns = plan.problem.columns
    names = [name for name, generated in zip(columns.names, columns.generated, strict=True) if not generated]
    if plan.feasibility_tol > options.feasibility_tol or shared_names(names) or not _knows_no_more(plan, uncertainty):
        return None
    seen = {uncertainty.names[k]: past.seen[k] for k in np.flatnonzero(~np.isnan(past.seen))}
    try:
        decisions = Policy(plan).decide(seen)
    except DataError:
        return None
    known, is_early = dict(decisions), (columns.stage <= past.stage) & ~columns.generated
    values = np.where(plan.problem.ruled & ~plan.problem.adaptive, plan.problem.rules.constant, np.nan)
    values[is_early] = [known[columns.names[column]] for column in np.flatnonzero(is_early)]
    place = {columns.names[column]: column for column in np.flatnonzero(~columns.generated).tolist()}
    places = np.array([place.get(name, -1) for name in problem.columns.names], dtype=np.intp)
    own, unit = np.append(values, np.nan)[places], np.append(plan.units, 0.0)[places]
    room = tolerances.STATE_SHARE * options.feasibility_tol * unit + tolerances.LAST_DIGITS * abs(own)
    is_held = ~np.isnan(past.decided)
    if not (decisions.inside and decisions.feasible and (abs(own - past.decided) <= room)[is_held].all()):
        return None
    is_settled = is_early | np.isin(np.arange(len(columns)), places[is_held])
    left = replace(_after(plan.problem, np.where(is_settled, values, np.nan), uncertainty), origin=problem.origin)
    is_static = rest.static | (options.policy == "static")
    is_static |= problem.columns.integer & problem.is_state & (options.integer_states == "static")
    is_static[[column for column, seen in rest.chosen.sight.items() if not seen]] = True
    now = np.where((problem.columns.stage == 0) | is_static, own, np.nan)
    return ProvedPolicy(replace(plan, problem=left), uncertainty.realisation(uncertainty.nominal), now)


def _knows_no_more(plan: Plan, uncertainty: Uncertainty) -> bool:
    """Whether each parameter that had one value for the plan has that value still. It may stem from a later stage."""
    earlier, count = plan.problem.uncertainty, len(uncertainty)
    lower, upper = earlier.lower[:count], earlier.upper[:count]
    distance = np.maximum(abs(uncertainty.lower - lower), abs(uncertainty.upper - upper))
    is_close = distance <= tolerances.LAST_DIGITS * np.maximum(abs(lower), plan.frame.unit[:count])
    return bool(is_close[(lower == upper) & uncertainty.observed].all())


def _after(problem: Problem, values: Floats, uncertainty: Uncertainty) -> Problem:
    """On this slice of its set, and with the columns that have a value decided here and now."""
    count, is_settled = len(uncertainty), ~np.isnan(values)
    # An indicator that has become a constant is no longer worked out from its parameter.
    constants, is_constant = np.full(len(problem.uncertainty), np.nan), uncertainty.lower == uncertainty.upper
    constants[:count] = np.where(is_constant & ~uncertainty.observed, uncertainty.lower, np.nan)
    rules, settled = problem.rules.at(constants), np.flatnonzero(is_settled)
    numbers = Rows.of(settled, ONE, ONE, values[settled], rules.lower, rules.upper)
    left = replace(
        problem,
        columns=replace(problem.columns, stage=np.where(is_settled, 0, problem.columns.stage)),
        uncertainty=uncertainty,
        rows=problem.rows.at(constants),
        cost=problem.cost.at(constants),
        ruled=problem.ruled | is_settled,
        rules=Rows.total([rules.only(~is_settled[rules.row]), numbers]),
    )
    added = sorted(step for step in problem.uncertainty.steps if step.indicator >= count)
    return with_form(left, RuleForm(breakpoints=[Breakpoint(step.source, step.breakpoint) for step in added]))


class Heir:
    """An `Engine` that runs another, and falls back on `request.inherited`."""

    def __init__(self, request: Request, make_engine: Callable[[Request], Engine]) -> None:
        assert request.inherited is not None
        self._request, self._inherited = request, request.inherited
        self._engine: Engine | None = None
        with suppress(OutOfTimeError):
            request.clock.check()
            self._engine = make_engine(request)

    def run(self) -> None:
        if self._engine is not None:
            self._engine.run()

    def best_policy(self) -> ProvedPolicy:
        own = None if self._engine is None else self._engine.best_policy()
        return own if own is not None and _is_within(own.plan, self._inherited.plan, 0.0) else self._inherited

    def report(self) -> Report:
        request, policy = self._request, self._inherited
        own = None if self._engine is None else self._engine.report()
        if own is not None and self.best_policy() is not policy:
            return own
        progress = BestSoFar[Guaranteed](request.options, policy.plan.problem.cost_unit, request.clock)
        attained, worst_case = self._worst_found(own)
        progress.offer(Guaranteed(policy.plan.objective / progress.cost_unit, attained, np.zeros(0)))
        if own is not None and own.figures.bound is not None:
            progress.raise_bound(min(own.figures.bound / progress.cost_unit, progress.cost))
        status = limit_reached(request.clock) if own is None else own.status
        if status in (Status.OPTIMAL, Status.INFEASIBLE):
            status = Status.STALLED
        note = "No better policy was proved than that of start. Its guarantee still holds, as it has been followed."
        return Report(
            Status.OPTIMAL if progress.closed else status,
            progress.figures(),
            policy._replace(worst_case=worst_case),
            worst_case,
            "" if own is None else own.policy_class,
            _InheritedEvidence(policy.plan, replace(request.options, executor=None, start=None, breakpoints=None), own),
            history=[] if own is None else own.history,
            notes=[note, *([] if own is None or own.policy is None else own.notes)],
            seconds=dict.fromkeys(("transform", "master", "adversary"), 0.0) if own is None else own.seconds,
        )

    def _worst_found(self, own: Report | None) -> tuple[float, dict[str, float]]:
        """The scenarios that prove the engine's bound are costly for every policy of its class."""
        plan, paths = self._inherited.plan, [self._inherited.worst_case]
        if own is not None and own.worst_case is not None:
            paths = [own.worst_case]
            if own.status is Status.OPTIMAL:
                paths += map(own.evidence.problem.uncertainty.realisation, own.evidence.scenarios())
        if own is None or own.figures.bound is None:
            return -math.inf, paths[0]
        policy, found = Policy(plan), [(-math.inf, paths[0])]
        for path in paths:
            with suppress(DataError):
                found.append((policy.decide(path).cost / plan.problem.cost_unit, path))
        return max(found, key=lambda pair: pair[0])


def _is_within(plan: Plan, other: Plan, share: float) -> bool:
    """Whether its guarantee is worse than the other's by at most this share, and rounding."""
    excess = (plan.objective - other.objective) * math.copysign(1.0, plan.problem.cost_unit)
    return share == math.inf or excess <= (share + tolerances.LAST_DIGITS) * abs(other.objective)


@dataclass(frozen=True, eq=False)
class _InheritedEvidence:
    """An `Evidence` for a result that has the inherited plan. `report` is the engine's own, if it got so far."""

    plan: Plan
    options: Options
    report: Report | None

    @property
    def problem(self) -> StagedProblem:
        return self.plan.problem

    def shortcomings(self) -> str:
        return "are those of start, and were not refined for what is left" if self.plan.problem.adaptive.any() else ""

    def scenarios(self) -> list[Floats]:
        return []

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        if self.report is None:
            return -math.inf * self.plan.problem.cost_unit
        return self.report.evidence.multistage_bound(extra_paths, clock)

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        if self.report is None or self.report.policy is None:
            return self.plan
        evidence: Evidence = self.report.evidence
        # The engine's rules may have other breakpoints, whose indicators come last.
        points = np.full((len(samples), len(evidence.problem.uncertainty)), np.nan)
        observed = np.flatnonzero(evidence.problem.uncertainty.observed)
        points[:, observed] = samples[:, observed]
        refined = evidence.refine(points, slack, clock, solve_effort)
        return refined if _is_within(refined, self.plan, slack + self.options.rel_gap) else self.plan
