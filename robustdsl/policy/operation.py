"""Runs a plan along a path, stage after stage."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.errors import NumericalTroubleError
from robustdsl.policy.dispatch import Dispatcher, RuleDispatcher
from robustdsl.policy.lookahead import LookaheadDispatcher
from robustdsl.policy.plan import Plan


class Course(NamedTuple):
    """What happened on one path. `values` is NaN for the stages not reached."""

    values: Floats
    cost: float
    inside: bool
    violated: list[str]
    failed_stage: str | None


class Operator:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        problem = self.problem = plan.normal_form()
        self._row_stages = problem.row_stages()
        self._cost_stages = problem.term_stages(problem.cost)
        self._dispatchers: dict[int, Dispatcher] = {}

    def run(self, point: Floats, last_stage: int) -> Course:
        problem, unknown = self.problem, np.isnan(point)
        uncertainty = problem.uncertainty
        point = self.plan.frame.coordinates(self.plan.problem.uncertainty.with_indicators(point))
        values, violated, failed = np.full(len(problem.columns), np.nan), [], None
        for stage in range(last_stage + 1):
            dispatcher = self._dispatcher(stage)
            decision = dispatcher.decide(point, values)
            values[dispatcher.columns] = decision.values
            violated += decision.violated
            if decision.violated and failed is None:
                failed = problem.stage_names[stage - 1]
        cost = float(problem.cost.terms(values, point)[self._cost_stages <= last_stage].sum())
        try:
            inside = uncertainty.admits(np.where(unknown & (uncertainty.stage > last_stage), np.nan, point))
        except NumericalTroubleError:
            # No member was found that agrees with it, so no guarantee is claimed.
            inside = False
        return Course(values * self.plan.units, cost * problem.cost_unit + 0.0, inside, violated, failed)

    def _dispatcher(self, stage: int) -> Dispatcher:
        if stage not in self._dispatchers:
            kind = RuleDispatcher if self.plan.functions is None else LookaheadDispatcher
            self._dispatchers[stage] = kind(self.plan, self.problem, stage, np.flatnonzero(self._row_stages == stage))
        return self._dispatchers[stage]

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.plan,)


def run_paths(work: tuple[Operator, Iterable[Floats]]) -> list[Course]:
    operator, points = work
    return [operator.run(point, len(operator.problem.stage_names)) for point in points]
