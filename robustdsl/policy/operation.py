"""Runs a plan along a path, stage after stage."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.errors import DataError, NumericalTroubleError
from robustdsl.linear.cost_variables import CostVariables, find_cost_variables
from robustdsl.policy.curved_stage import CurvedStage
from robustdsl.policy.dispatch import Dispatcher, RuleDispatcher
from robustdsl.policy.lookahead import LookaheadDispatcher
from robustdsl.policy.measurements import departures
from robustdsl.policy.outlook import Outlook
from robustdsl.policy.plan import Plan
from robustdsl.policy.recovery import Recovery
from robustdsl.policy.stage import Stage, StageDecision


class Course(NamedTuple):
    """What happened on one path. `values` is NaN for the stages not reached."""

    values: Floats
    cost: float
    inside: bool
    violated: list[str]
    failed_stage: str | None
    may_recover: bool
    recovered_stages: list[str]
    # For each stage in which measured values replaced the policy's, by its number: the policy's, in normal form.
    overruled: dict[int, Floats]


class Operator:
    """Holds what deciding a plan's stages needs, and builds each part when it is first used."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        problem = self.problem = plan.normal_form()
        self._row_stages = problem.row_stages()
        self._cost_stages = problem.term_stages(problem.cost)
        self._stages: dict[int, Stage] = {}
        self._dispatchers: dict[int, Dispatcher] = {}
        self._recoveries: dict[int, Recovery] = {}
        self._curved: dict[int, CurvedStage | None] = {}
        # Each stage's last decision, with all that it depended on.
        self._last: dict[int, tuple[tuple[bool, bytes, bytes], StageDecision]] = {}

    def run(self, point: Floats, last_stage: int, recover: bool = False, measured: Floats | None = None) -> Course:
        """`measured` is NaN for each column that keeps the policy's own value. It needs `recover`."""
        problem, unknown = self.problem, np.isnan(point)
        uncertainty, point = problem.uncertainty, self.coordinates(point)
        values, decisions, overruled = np.full(len(problem.columns), np.nan), {}, {}
        for stage in map(self.stage, range(last_stage + 1)):
            history = stage.history(point)
            try:
                decision = decisions[stage] = self._decide(stage, history, values, recover and stage.number > 0)
                values[stage.columns] = decision.values
                if measured is not None and len(changed := departures(stage, values, measured, last_stage)):
                    overruled[stage.number] = decision.values
                    values[changed] = measured[changed] / self.plan.units[changed]
                    values = self._settled(stage, history, values)
                    self._unmeasured_costs(stage, measured).fill_in(values, history)
            except NumericalTroubleError as error:
                raise DataError(
                    f"{stage.name} cannot be decided: {error}. Check that the realisation is in the model's "
                    "units, and that no big-M is larger than it must be."
                ) from None
        cost = float(problem.cost.terms(values, point)[self._cost_stages <= last_stage].sum())
        try:
            inside = uncertainty.admits(np.where(unknown & (uncertainty.stage > last_stage), np.nan, point))
        except NumericalTroubleError:
            # No member was found that agrees with it, so no guarantee is claimed.
            inside = False
        return Course(
            values * self.plan.units,
            cost * problem.cost_unit + 0.0,
            inside,
            [name for decision in decisions.values() for name in decision.violated],
            next((stage.name for stage, decision in decisions.items() if decision.violated), None),
            recover,
            [stage.name for stage, decision in decisions.items() if decision.recovered],
            overruled,
        )

    def coordinates(self, point: Floats) -> Floats:
        """A point of the user's in normal form, with the indicators of piecewise rules."""
        return self.plan.frame.coordinates(self.plan.problem.uncertainty.with_indicators(point))

    def stage(self, number: int) -> Stage:
        if number not in self._stages:
            self._stages[number] = Stage(self.plan, self.problem, number, np.flatnonzero(self._row_stages == number))
        return self._stages[number]

    def linearised(self, stage: Stage, history: Floats, values: Floats) -> Stage:
        """The stage with its convex terms, if it has any, as they are near these values."""
        return stage if (curved := self._curved_stage(stage)) is None else curved.about(history, values)

    def _decide(self, stage: Stage, history: Floats, earlier: Floats, recover: bool) -> StageDecision:
        given, last = (recover, history.tobytes(), earlier.tobytes()), self._last.get(stage.number)
        # In operation each call repeats the history of the last one, and adds a stage.
        if last is None or last[0] != given:
            last = self._last[stage.number] = given, self._decision(stage, history, earlier, recover)
        return last[1]

    def _decision(self, stage: Stage, history: Floats, earlier: Floats, recover: bool) -> StageDecision:
        if (curved := self._curved_stage(stage)) is None:
            return (self._recovery(stage) if recover else self._dispatcher(stage)).decide(history, earlier)

        def decide(restated: Stage) -> StageDecision:
            dispatcher = self._new_dispatcher(restated)
            return (Recovery(restated, dispatcher, self._outlook) if recover else dispatcher).decide(history, earlier)

        return curved.decide(history, earlier, self._dispatcher(stage).decide(history, earlier), decide, recover)

    def _settled(self, stage: Stage, history: Floats, values: Floats) -> Floats:
        if (curved := self._curved_stage(stage)) is None:
            return self._recovery(stage).settled(history, values)
        near = curved.about(history, values)
        values = Recovery(near, self._dispatcher(stage), self._outlook).settled(history, values)
        curved.put_true_terms(history, values)
        stage.reported.fill_in(values, history)
        return values

    def _unmeasured_costs(self, stage: Stage, measured: Floats) -> CostVariables:
        columns = self._cost_variables.columns
        return self._cost_variables.take(np.isin(columns, stage.columns) & np.isnan(measured[columns]))

    @cached_property
    def _cost_variables(self) -> CostVariables:
        """All of them. On a finite set they are decided as recourse, so no stage lists them as reported."""
        return find_cost_variables(self.problem, among=~self.problem.columns.generated)

    def _curved_stage(self, stage: Stage) -> CurvedStage | None:
        if stage.number not in self._curved:
            terms = self.plan.problem.convex
            has_pieces = terms is not None and not set(terms.names).isdisjoint(stage.row_names)
            self._curved[stage.number] = CurvedStage(stage, terms) if terms is not None and has_pieces else None
        return self._curved[stage.number]

    def _dispatcher(self, stage: Stage) -> Dispatcher:
        if stage.number not in self._dispatchers:
            self._dispatchers[stage.number] = self._new_dispatcher(stage)
        return self._dispatchers[stage.number]

    def _new_dispatcher(self, stage: Stage) -> Dispatcher:
        return (RuleDispatcher if self.plan.functions is None else LookaheadDispatcher)(stage)

    def _recovery(self, stage: Stage) -> Recovery:
        if stage.number not in self._recoveries:
            self._recoveries[stage.number] = Recovery(stage, self._dispatcher(stage), self._outlook)
        return self._recoveries[stage.number]

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook([self.stage(number) for number in range(len(self.problem.stage_names) + 1)])

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.plan,)


def run_paths(work: tuple[Operator, Iterable[Floats]], recover: bool = False) -> list[Course]:
    operator, points = work
    return [operator.run(point, len(operator.problem.stage_names), recover) for point in points]
