"""A stage's decision under the true convex terms.

The plan's secants proved the guarantee, but may be coarse, and end with the terms' ranges. So they only give a first
guess. The stage is then decided with tangents in their place, and more are added where the arguments land, until each
term's column is on its curve. That decision is the true optimum of the stage, so it is no worse than the one proved.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.policy.disjuncts import switches_of, widened
from robustdsl.policy.stage import Stage, StageDecision

# Decides a stage that has other rows than the plan's.
Decide = Callable[[Stage], StageDecision]

# A column is on its curve if it falls short by at most this share of `feasibility_tol`.
_SHORTFALL = 0.1
_MOST_ROUNDS = 30
# Tangents touch on both sides of a point, at these shares of a term's span: for a first guess, and for prices.
_FIRST_FAN, _FINE_FAN = np.geomspace(1, 1 / 64, 7), np.geomspace(1, 1e-5, 12)
# And in each round at these shares of the piece in which the argument lands. The optimum may lie in the next piece.
_NEXT_FAN = np.array([1, 2, 3, 5, 7, 10]) / 8
# Tangents count so many times, so that a stage which cannot hold its rows breaks the user's own.
_FIRMNESS = 64.0


class CurvedStage:
    """`point` is the history in normal form, and `earlier` is as for a dispatcher."""

    def __init__(self, stage: Stage, terms: ConvexTerms) -> None:
        self._stage, self._plan, pieces = stage, stage.plan, set(terms.names)
        self._terms = terms.take(stage.problem.columns.stage[terms.columns] == stage.number)
        self._is_users = np.array([name not in pieces for name in stage.row_names], dtype=bool)
        self._plain = stage.restated(self._is_users)
        assert self._terms.spans is not None
        self._spans, self._units = self._terms.spans, self._plan.units[self._terms.columns]
        rows, is_own = self._plain.rows, np.isin(np.arange(len(self._plan.units)), stage.decided)
        self._integers = np.flatnonzero(is_own & stage.problem.free & stage.problem.columns.integer)
        # By how much a unit of each column moves a row.
        self._leverage = np.array([abs(rows.coefficient[rows.column == j]).sum() for j in self._terms.columns])
        is_free = self._terms.arguments.on(is_own & stage.problem.free).any()
        self._is_mere_cost = not (is_free or self._leverage.any())

    def decide(
        self, point: Floats, earlier: Floats, proved: StageDecision, decide: Decide, recover: bool
    ) -> StageDecision:
        """`proved` is the decision by the plan's own rows."""
        arguments, first = self._arguments(point, earlier, proved), self._judged(point, earlier, proved, False)
        if self._is_mere_cost and not (recover or proved.violated):
            return first
        points, held, found = self._fans(arguments, _FIRST_FAN), None if proved.violated else proved, first
        with suppress(NumericalTroubleError):
            for _ in range(_MOST_ROUNDS):
                # LPs are quicker, so the integers are held while tangents are added. A last round frees them.
                held = held if len(self._integers) else None
                decision = decide(self._with_tangents(point, points, held))
                if self._add_tangents(points, self._arguments(point, earlier, decision), decision):
                    held = None if decision.violated else decision
                elif held is not None:
                    held = None
                else:
                    found = self._judged(point, earlier, decision, recover)
                    break
        return first if not first.violated and self._is_worse(point, found, first) else found

    def about(self, point: Floats, values: Floats) -> Stage:
        """The stage with tangents close around these values of all columns so far."""
        arguments = self._terms.arguments_at(values * self._plan.units, self._plan.frame.values(point))
        return self._with_tangents(point, self._fans(arguments, _FINE_FAN))

    def put_true_terms(self, point: Floats, values: Floats) -> Floats:
        """Into the values of all columns so far. Returns the arguments."""
        arguments = self._terms.arguments_at(values * self._plan.units, self._plan.frame.values(point))
        values[self._terms.columns] = self._terms.values_of(arguments) / self._units
        return arguments

    def _arguments(self, point: Floats, earlier: Floats, decision: StageDecision) -> Floats:
        return self.put_true_terms(point, self._joined(earlier, decision))

    def _joined(self, earlier: Floats, decision: StageDecision) -> Floats:
        values = earlier.copy()
        values[self._stage.columns] = decision.values
        return values

    def _judged(self, point: Floats, earlier: Floats, decision: StageDecision, recover: bool) -> StageDecision:
        """With each term at its true value, and the rows that then fail. A term that has no value fails its row."""
        plain, terms, values = self._plain, self._terms, self._joined(earlier, decision)
        arguments = self.put_true_terms(point, values)
        room = self._plan.feasibility_tol * (self._spans.upper - self._spans.lower)
        lacking = terms.lack_values(arguments, room) | np.isinf(values[terms.columns])
        with np.errstate(invalid="ignore"):
            rows = widened(plain, switches_of(plain), point, Box(values, values)) if recover else None
            judged = plain.decision(values, point, rows)
        violated = list(dict.fromkeys([*judged.violated, *(terms.owners[i] for i in np.flatnonzero(lacking))]))
        return StageDecision(judged.values, violated, decision.recovered and not violated)

    def _is_worse(self, point: Floats, found: StageDecision, first: StageDecision) -> bool:
        """Tangents come only within a tolerance of an optimum that is a knot of the plan's."""
        stage = self._stage
        if self._plan.functions is not None and stage.number < len(stage.problem.stage_names):
            return bool(found.violated)
        return bool(found.violated or stage.costs(point)[stage.columns] @ (found.values - first.values) > 0)

    def _fans(self, arguments: Floats, shares: Floats) -> list[Floats]:
        offsets, fans = np.concatenate([-shares, shares]), []
        for number, (at, lower, upper) in enumerate(zip(arguments, *self._spans, strict=True)):
            points = np.clip(np.append(at + (upper - lower) * offsets, 0.0), lower, upper)
            fans.append(self._touchable(number, np.append(points, at)))
        return fans

    def _touchable(self, number: int, points: Floats) -> Floats:
        """Beyond its span a curve may grow too steep for a solver, so a pole is not approached all the way."""
        curve, (lower, upper) = self._terms.curves[number], self._spans.take(np.array(number))
        points = np.maximum(points, lower / _FIRMNESS) if curve.has_pole else curve.touchable(points, float(upper))
        return np.unique(points[np.isfinite(curve.tangents(points).intercept)])

    def _add_tangents(self, points: list[Floats], arguments: Floats, decision: StageDecision) -> bool:
        """Around each argument at which the column is below its curve, and a tangent would help. False if none is."""
        stated, is_added = decision.values[np.searchsorted(self._stage.columns, self._terms.columns)], False
        for number, (curve, at, own) in enumerate(zip(self._terms.curves, arguments, points, strict=True)):
            touching = self._touchable(number, np.array([at]))
            nearest, known = (
                np.max(lines.slope * at + lines.intercept, initial=-np.inf) / self._units[number]
                for lines in map(curve.tangents, (touching, own))
            )
            size = 1 / self._leverage[number] if self._leverage[number] else max(abs(nearest), _SHORTFALL)
            if nearest - max(known, stated[number]) > _SHORTFALL * self._plan.feasibility_tol * size:
                width = np.sort(abs(own - touching[0]))[:2].sum()
                fan = touching[0] + width * np.concatenate([-_NEXT_FAN, [0.0], _NEXT_FAN])
                points[number], is_added = np.union1d(own, self._touchable(number, fan)), True
        return is_added

    def _with_tangents(self, point: Floats, points: list[Floats], held: StageDecision | None = None) -> Stage:
        plan, terms = self._plan, self._terms
        rows, term = terms.rows_above([curve.tangents(own) for curve, own in zip(terms.curves, points, strict=True)])
        rows = rows.at(plan.frame.values(point))
        normal = replace(rows, coefficient=rows.coefficient * padded(plan.units)[rows.column])
        added = [normal.scaled(_FIRMNESS / self._units[term])]
        if held is not None:
            whole = held.values[np.searchsorted(self._stage.columns, self._integers)]
            added.append(Rows.of(np.arange(len(whole)), self._integers, ONE, 1.0, whole, whole))
        return self._stage.restated(self._is_users, Rows.stack(added))
