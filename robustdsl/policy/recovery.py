"""A stage's decision once reality has left the plan. Nothing here is proved, so it voids the guarantee.

The policy's own decision stands if it holds every row from the true state. Otherwise all the stage's columns are
freed. Three aims then count, each before the next:

1. Break the stage's own rows as little as possible, which is not at all wherever that can be.
2. The same for later stages, on a hard and an easy path, with their integers relaxed.
3. The least cost, now and in the mean of those paths, plus a charge on each state's distance from its rule.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.policy.disjuncts import switches_of, widened
from robustdsl.policy.dispatch import Dispatcher
from robustdsl.policy.elastic import ElasticProgram
from robustdsl.policy.outlook import Outlook
from robustdsl.policy.stage import Stage, StageDecision

# A state's distance from its rule is charged at the state's own price, plus a flat charge. That is this share of the
# geometric mean of the stage's least and greatest price: small beside a penalty, and not beside an ordinary saving.
_FLAT_SHARE = 0.1
# The flat charge shrinks by this factor with each stage ahead, so that a lasting distance has a bounded price.
_DISCOUNT = 0.5
# Its multiple at the end of a window that stops short of the horizon, where a state would seem free to use up.
_AT_WINDOW_END = 5.0
# The gap of a recovery's MILP, as a share of its cost.
_GAP = 1e-4


class Recovery:
    """Decides one stage from the true state. As for a dispatcher, `point` and `earlier` are NaN where not yet known."""

    def __init__(self, stage: Stage, dispatcher: Dispatcher, outlook: Outlook) -> None:
        self._stage, self._problem, self._dispatcher, self._outlook = stage, stage.problem, dispatcher, outlook
        used = stage.rows.columns
        self._inherited = used[self._problem.ruled[used] & (self._problem.columns.stage[used] < stage.number)]
        self._inherited_rules = self._problem.rules.take(self._inherited)

    def decide(self, point: Floats, earlier: Floats) -> StageDecision:
        own = self._own_decision(point, earlier)
        if not own.violated:
            return own
        stage, planned = self._stage, earlier.copy()
        planned[stage.columns] = own.values
        # No decision mends a row of earlier Vars and parameters alone, so that is no reason to leave the plan.
        if not stage.broken(planned, point)[stage.rows.having(np.isin(stage.rows.column, stage.decided))].any():
            return stage.decision(planned, point, widened(stage, self._switches, point, Box(planned, planned)))
        found = self._freed(point, earlier, planned)
        # Where no rule stood in their way, value functions have already chosen the best of the least violations.
        if found.violated and stage.plan.functions is not None and not self._problem.ruled[stage.decided].any():
            return own
        return found._replace(recovered=not found.violated)

    def settled(self, point: Floats, values: Floats) -> Floats:
        """With the stage's generated columns and cost Vars brought into line with its other values."""
        stage = self._stage
        is_generated = self._problem.columns.generated[stage.decided]
        if is_generated.any():
            values = self._cheapest(point, values, ~is_generated)[0]
        stage.reported.fill_in(values, point)
        return values

    def _own_decision(self, point: Floats, earlier: Floats) -> StageDecision:
        stage, rules = self._stage, self._inherited_rules
        is_on_plan = abs(earlier[self._inherited] - rules.sums(rules.terms(earlier, point))) <= tolerances.ROUNDING
        # Value functions decide from any state.
        if stage.plan.functions is not None or is_on_plan.all():
            return self._dispatcher.decide(point, earlier)
        values, rows = self._cheapest(point, stage.by_rule(earlier, point), self._problem.ruled[stage.decided])
        return stage.decision(values, point, rows)

    def _cheapest(self, point: Floats, values: Floats, held: Mask) -> tuple[Floats, Rows]:
        """The values with the stage's columns that are not `held` decided anew, and the rows that were used."""
        stage, box = self._stage, self._box(values, held)
        if held.all():
            return values, widened(stage, self._switches, point, box)
        elastic, rows, least = self._least_violation(point, box)
        elastic.charge(np.arange(len(stage.decided)), stage.costs(point)[stage.decided])
        best = elastic.cheapest()
        return self._read(least if best is None else best, box), rows

    def _freed(self, point: Floats, earlier: Floats, planned: Floats) -> StageDecision:
        stage, problem = self._stage, self._problem
        box = self._box(earlier, np.zeros(len(stage.decided), dtype=bool))
        for looks_ahead in (True, False)[stage.number == len(problem.stage_names) :]:
            elastic, rows, least = self._least_violation(point, box)
            with suppress(NumericalTroubleError):
                if (best := self._nearby(elastic, point, earlier, planned, looks_ahead)) is not None:
                    return stage.decision(self._read(best, box), point, rows)
        return stage.decision(self._read(least, box), point, rows)

    def _nearby(
        self, elastic: ElasticProgram, point: Floats, earlier: Floats, planned: Floats, looks_ahead: bool
    ) -> Floats | None:
        stage, problem = self._stage, self._problem
        costs = stage.costs(np.where(np.isnan(point), problem.uncertainty.nominal, point))
        flat, own_price = self._flat_charge(costs), abs(costs) * problem.is_state
        anchored = stage.decided[(problem.ruled | problem.is_state)[stage.decided]]
        distances = elastic.add_distances(anchored, planned[anchored])
        elastic.charge(distances, own_price[anchored] + flat)
        elastic.charge(np.arange(len(stage.decided)), costs[stage.decided])
        if looks_ahead:
            self._add_later_stages(elastic, point, earlier, own_price, flat)
        if (cost := elastic.relaxed_cost()) == -np.inf and looks_ahead:
            # A path that is known in advance can offer a gain without end.
            return None
        return elastic.cheapest(_GAP * abs(cost) if np.isfinite(cost) else 0.0)

    def _add_later_stages(
        self, elastic: ElasticProgram, point: Floats, earlier: Floats, own_price: Floats, flat: float
    ) -> None:
        stage, problem = self._stage, self._problem
        window, slacks = self._outlook.window(stage.number), list[Indices]()
        rows, paths = window.rows.given(earlier), self._outlook.paths(window, point)
        states = window.columns[(problem.ruled & problem.is_state)[window.columns]]
        rules, when = problem.rules.take(states), problem.columns.stage[states]
        is_at_end = (when == window.last) & (window.last < len(problem.stage_names))
        charges = own_price[states] + flat * np.where(is_at_end, _AT_WINDOW_END, _DISCOUNT ** (when - stage.number))
        for path in paths:
            places = elastic.add_columns(window.columns, problem.columns.box.take(window.columns))
            slacks.append(elastic.add_rows(rows.at(path)))
            distances = elastic.add_distances(states, rules.sums(rules.terms(earlier, path)))
            elastic.charge(places, stage.costs(path)[window.columns] / len(paths))
            elastic.charge(distances, charges / len(paths))
        elastic.limit_violation(np.concatenate(slacks))

    def _flat_charge(self, costs: Floats) -> float:
        prices, integer = abs(costs[self._stage.decided]), self._problem.columns.integer[self._stage.decided]
        prices = prices[~integer] if prices[~integer].any() else prices
        return _FLAT_SHARE * float(np.sqrt(prices.max() * prices[prices > 0].min()) if prices.any() else 1.0)

    def _least_violation(self, point: Floats, box: Box) -> tuple[ElasticProgram, Rows, Floats]:
        """A program that begins with the stage's columns, the rows that it keeps to, and a solution."""
        stage, columns = self._stage, self._problem.columns
        rows, elastic = widened(stage, self._switches, point, box), ElasticProgram(len(columns))
        elastic.add_columns(stage.decided, box.take(stage.decided), columns.integer[stage.decided])
        body = rows.given(np.where(columns.stage < stage.number, box.lower, np.nan)).at(point)
        return elastic, rows, elastic.limit_violation(elastic.add_rows(body, soft=~self._links))

    def _box(self, values: Floats, held: Mask) -> Box:
        """Bounds for all columns. The earlier ones, and those of the stage that are `held`, are at their values."""
        stage, columns = self._stage, self._problem.columns
        is_known = columns.stage < stage.number
        is_known[stage.decided[held]] = True
        # A copy must be able to follow a Var that is held beyond its bounds.
        is_copy = columns.generated & np.isin(np.arange(len(columns)), stage.rows.take(self._links).column)
        return Box(*np.where(is_known, values, np.where(is_copy, [[-np.inf], [np.inf]], columns.box)))

    def _read(self, solution: Floats, box: Box) -> Floats:
        decided = self._stage.decided
        values = np.where(self._problem.columns.stage < self._stage.number, box.lower, np.nan)
        values[decided] = np.clip(solution[: len(decided)], *box.take(decided))
        values[self._stage.reported.columns] = 0.0
        return values

    @cached_property
    def _links(self) -> Mask:
        """The rows that only define a copy, which it would mean nothing to break."""
        rows = self._stage.rows
        return self._stage.links & ~rows.having(rows.parameter != ONE)

    @cached_property
    def _switches(self) -> Rows:
        return switches_of(self._stage)
