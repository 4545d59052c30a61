"""What a recovery knows of later stages: their rows, and a hard and an easy path through the set."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.linear.rows import ONE, Rows
from robustdsl.policy.stage import Stage
from robustdsl.programs.program import Program
from robustdsl.sets.factor import Factor

# A window has the next stage, and then as many as these limits allow. They keep a recovery to one small program.
_MOST_STAGES, _MOST_TERMS = 24, 10_000


class Window(NamedTuple):
    """Some stages that follow a given one."""

    last: int
    columns: Indices
    rows: Rows
    # Along it the cost rises. Nearer stages weigh more, so that a budget is spent on those first.
    direction: Floats
    # The members of the set that go furthest along it, and against it.
    extremes: tuple[Floats, Floats]


class Outlook:
    def __init__(self, stages: list[Stage]) -> None:
        self._stages, self._problem = stages, stages[0].problem
        self._windows: dict[int, Window] = {}

    def window(self, after: int) -> Window:
        if after not in self._windows:
            stages = self._stages[after + 1 : after + 1 + _MOST_STAGES]
            terms = np.cumsum([len(stage.rows.row) for stage in stages])
            stages = stages[: max(int((terms <= _MOST_TERMS).sum()), 1)]
            uncertainty, last = self._problem.uncertainty, stages[-1].number
            lead = uncertainty.stage - after
            weight = np.where((lead > 0) & (uncertainty.stage <= last), 1 / np.maximum(lead, 1), 0.0)
            width = np.where(uncertainty.upper > uncertainty.lower, uncertainty.upper - uncertainty.lower, np.inf)
            direction = self._harder * weight * uncertainty.observed / width
            hard, easy = (uncertainty.maximiser(sign * direction, uncertainty.nominal) for sign in (1, -1))
            self._windows[after] = Window(last, *_joined(stages), direction, (hard, easy))
        return self._windows[after]

    def paths(self, window: Window, history: Floats) -> list[Floats]:
        """The history with each of two futures. A factor that it has left goes on from its nearest member."""
        uncertainty, is_known = self._problem.uncertainty, ~np.isnan(history)
        paths = [extreme.copy() for extreme in window.extremes]
        for number in np.intersect1d(uncertainty.factor_of[is_known], uncertainty.factor_of[window.direction != 0]):
            factor = uncertainty.factors[number]
            own = factor.parameters
            for path, member in zip(paths, _continuations(factor, history[own], window.direction[own]), strict=True):
                path[own] = member
        return [np.where(is_known, history, path) for path in paths]

    @cached_property
    def _harder(self) -> Floats:
        """For each parameter, 1 if more of it costs more on the nominal path without rules, and otherwise −1."""
        problem, (columns, rows) = self._problem, _joined(self._stages[1:])
        nominal, room = problem.uncertainty.nominal, self._stages[0].plan.feasibility_tol
        body, program = rows.at(nominal).renumbered(columns, columns[:0]), Program(Clock())
        program.add_columns(*problem.columns.box.take(columns), self._stages[0].costs(nominal)[columns])
        program.add_rows(
            body.matrix(len(columns)), body.lower - body.constant - room, body.upper - body.constant + room
        )
        values, duals = np.zeros(len(problem.columns)), np.zeros(len(rows))
        if np.isfinite(program.minimum()):
            values[columns], duals = program.values(), program.duals()

        def slopes(part: Rows, weights: Floats) -> Floats:
            terms = part.terms(values, np.ones(len(nominal))) * weights[part.row]
            return np.bincount(part.parameter - ONE, terms, len(nominal) + 1)[1:].astype(float)

        marginal = slopes(problem.cost, np.ones(1)) - slopes(rows, duals)
        # A parameter that costs nothing there is hard in the direction in which it uses up the rows' slack.
        pressure = slopes(rows, np.isfinite(rows.upper) - np.isfinite(rows.lower).astype(float))
        return np.where(np.where(abs(marginal) > room, marginal, pressure) < 0, -1.0, 1.0)


def _joined(stages: list[Stage]) -> tuple[Indices, Rows]:
    return np.sort(np.concatenate([stage.decided for stage in stages])), Rows.stack([stage.rows for stage in stages])


def _continuations(factor: Factor, history: Floats, direction: Floats) -> list[Floats]:
    start, is_known, program = factor.nearest(history), ~np.isnan(history), Program(Clock())
    columns, members = factor.add_to(program), []
    program.set_bounds(columns[is_known], start[is_known], start[is_known])
    for sign in (1, -1):
        program.set_costs(-sign * direction)
        values = program.finish().values
        members.append(start if values is None else values[columns])
    return members
