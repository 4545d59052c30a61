"""What a result keeps of a solve among all policies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.engines.dynamic.search import Memory, Proved, Search
from robustdsl.engines.interface import ProvedPolicy, Start
from robustdsl.engines.multistage_bound import multistage_bound
from robustdsl.engines.progress import BestSoFar, Guaranteed
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.presolve import presolved
from robustdsl.linear.problem import Problem
from robustdsl.linear.reduction import Reduced
from robustdsl.options import Options
from robustdsl.policy.operation import Operator, run_paths
from robustdsl.policy.plan import Plan, plan_of
from robustdsl.sets.sampling import nearest_members

# Refining compares two policies on at most so many samples, and explores at most so many.
_MOST_SAMPLES = 200


def stated(proved: Proved, reduced: Reduced, options: Options, aliases: dict[str, str]) -> Plan:
    """With the rows as they were before presolve, which may have made them stricter outside the set."""
    problem = replace(reduced.problem, columns=proved.problem.columns)
    objective = float(proved.cost * problem.cost_unit) + 0.0
    tolerance, reported = options.feasibility_tol, reduced.cost_variables
    return plan_of(problem, proved.values, tolerance, objective, aliases, reported, proved.functions)


@dataclass(frozen=True, eq=False)
class AdaptiveEvidence:
    """An `Evidence`. It also lets a later solve go on from this one."""

    reduced: Reduced
    options: Options
    aliases: dict[str, str]
    memory: Memory
    # Those of the result, in normal form. The policy may have come from the rules.
    bound: float
    best: Guaranteed | None
    policy: ProvedPolicy | None
    rules: Start | None

    @property
    def problem(self) -> Problem:
        return self.reduced.problem

    def shortcomings(self) -> str:
        return ""

    def scenarios(self) -> list[Floats]:
        return []

    def multistage_bound(self, extra_paths: int | None, clock: Clock) -> float:
        problem, cost = self.problem, math.inf if self.best is None else self.best.cost
        critical = [problem.uncertainty.nominal if self.best is None else self.best.worst_point]
        bound = self.bound
        if bound < cost - self.options.rel_gap * abs(cost) or cost == math.inf > bound:
            bound = max(bound, multistage_bound(problem, critical, extra_paths, cost, self.options, clock))
        return float(min(bound, cost) * problem.cost_unit) + 0.0

    def refine(self, samples: Floats, slack: float, clock: Clock, solve_effort: float) -> Plan:
        """Value functions keep their guarantee, so they have no use for `slack`."""
        assert self.policy is not None
        plan, uncertainty = self.policy.plan, self.problem.uncertainty
        if plan.functions is None:
            # Rules that were cut off in the middle of a solver's run have left no evidence of this policy.
            evidence = self.rules.evidence if self.rules is not None and self.rules.plan is plan else None
            return plan if evidence is None else evidence.refine(samples, slack, clock, solve_effort)
        with suppress(OutOfTimeError, NumericalTroubleError, KeyboardInterrupt), clock.governing():
            days = nearest_members(uncertainty, uncertainty.frame.coordinates(samples))
            days, memory = days[:: math.ceil(len(days) / _MOST_SAMPLES)], self.memory.copy()
            memory.nominal.clear()
            gap = BestSoFar[Guaranteed](self.options, self.problem.cost_unit, clock).allowed_gap
            search = Search(presolved(self.problem), memory, self.options, gap, clock, days)
            search.polish(
                max(len(days), len(self.problem.stage_names)), min(clock.effort_left / 2, max(solve_effort, 1.0))
            )
            assert memory.best is not None
            rival = stated(memory.best, self.reduced, self.options, self.aliases)
            plan = min(plan, rival, key=lambda own: self._mean_cost(own, days, clock))
        return plan

    def _mean_cost(self, plan: Plan, days: Floats, clock: Clock) -> float:
        def points() -> Iterator[Floats]:
            for day in days:
                clock.check()
                yield self.problem.uncertainty.frame.values(day)

        return float(
            np.mean([course.cost for course in run_paths((Operator(plan), points()))]) / self.problem.cost_unit
        )
