"""Where the arguments of the convex terms land on a path: under a policy, or with foresight. It proves nothing."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import DataError, NumericalTroubleError
from robustdsl.linear.curvature import EXP
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.staged import StagedProblem
from robustdsl.policy.operation import Operator
from robustdsl.policy.plan import Plan
from robustdsl.policy.realisations import Parameters
from robustdsl.programs.program import Program

Path = Mapping[str, float]

# With foresight, an argument is found to within this share of its size, in at most so many LPs.
_NEAR, _MOST_ROUNDS = 0.05, 40
# Each new tangent may widen what the tangents span by this factor. One far out could overflow.
_WIDENING = 4.0
# The work of deciding a path: for each stage, and for each term of the rows.
_WORK_PER_STAGE, _WORK_PER_TERM = 2e-3, 1e-6


def work_of_path(problem: StagedProblem) -> float:
    return _WORK_PER_STAGE * (len(problem.stage_names) + 1) + _WORK_PER_TERM * len(problem.rows.row)


def under_policy(problem: StagedProblem, plan: Plan, paths: Sequence[Path], clock: Clock) -> Floats:
    """A row for each path, as the plan decides by its own pieces."""
    terms, columns, stated = problem.convex, problem.columns, plan.problem
    assert terms is not None
    operator = Operator(replace(plan, problem=replace(stated, convex=None)))
    parameters, found = Parameters(stated.uncertainty, stated.stage_names), []
    kept, values = np.flatnonzero((columns.stage > 0) | ~columns.generated), np.zeros(len(columns))
    for path in paths:
        clock.check()
        clock.count(work_of_path(stated))
        with suppress(DataError):
            point, last_stage = parameters.point(path)
            values[kept] = operator.run(point, last_stage).values[: len(kept)]
            found.append(terms.arguments_at(values, point))
    return np.reshape(found, (-1, len(terms)))


class Foresight:
    """Solves the problem on single paths, with its integers relaxed, by adding tangents to an LP."""

    def __init__(self, problem: StagedProblem, ranges: Box) -> None:
        assert problem.convex is not None
        self._problem, self._terms, self._ranges = problem, problem.convex, ranges
        self._start = np.clip([1.0 * (own.has_pole or own.is_root) for own in self._terms.curves], *ranges)
        self._points = [np.array([own]) for own in self._start]
        # How the cost grows with each parameter on the last path.
        self._slopes = np.zeros(len(problem.uncertainty))

    def first(self, clock: Clock) -> Floats:
        """A row each for the nominal path, a costly one and a cheap one, if they are feasible and time allows."""
        uncertainty, found = self._problem.uncertainty, list[Floats]()
        with suppress(OutOfTimeError, NumericalTroubleError):
            found += self._landing(uncertainty.nominal, clock)
            direction = (
                np.where(self._slopes != 0, self._slopes, _NEAR**4 * (abs(self._slopes).max(initial=0) or 1))
                * uncertainty.observed
            )
            for sign in (1, -1):
                found += self._landing(uncertainty.maximiser(sign * direction, uncertainty.nominal), clock)
        return np.array(found or [self._start])

    def on(self, paths: Sequence[Path], clock: Clock) -> Floats:
        uncertainty, found = self._problem.uncertainty, list[Floats]()
        with suppress(OutOfTimeError, NumericalTroubleError):
            for path in paths:
                point = np.array(list(map(path.get, uncertainty.names, uncertainty.nominal)))
                found += self._landing(uncertainty.with_indicators(point), clock)
        return np.reshape(found, (-1, len(self._terms)))

    def _landing(self, point: Floats, clock: Clock) -> list[Floats]:
        """Empty if the path has no optimum."""
        problem, terms, program = self._problem, self._terms, Program(clock)
        width, (lower, upper) = len(problem.columns), self._ranges
        program.add_columns(*problem.columns.box, problem.cost.at(point).matrix(width).toarray()[0])
        stated = [problem.rows, replace(terms.arguments, lower=lower, upper=upper), self._tangents(self._points)]
        waiting = Rows.stack(stated)
        for _ in range(_MOST_ROUNDS):
            clock.check()
            rows = waiting.at(point)
            program.add_rows(rows.matrix(width), rows.lower - rows.constant, rows.upper - rows.constant)
            if not np.isfinite(program.minimum()):
                return []
            arguments = np.clip(terms.arguments_at(program.values(), point), lower, upper)
            if not len(waiting := self._tangents(self._new_points(arguments))):
                break
            stated.append(waiting)
        every = Rows.stack([problem.cost, *stated]).take(np.arange(program.height + 1))
        weights = np.append(1.0, -program.duals())[every.row] * every.terms(program.values(), np.ones(len(point)))
        self._slopes = np.bincount(every.parameter - ONE, weights, len(point) + 1)[1:].astype(float)
        return [arguments]

    def _new_points(self, arguments: Floats) -> list[Floats]:
        found, least = [], _NEAR * np.median(abs(arguments))
        for number, (curve, at) in enumerate(zip(self._terms.curves, arguments, strict=True)):
            points, upper = self._points[number], self._ranges.upper[number]
            size = 1.0 if curve.kind == EXP else max(abs(at), least, _NEAR**4 * min(upper, 1.0))
            step = _WIDENING * max(points[-1] - points[0], 1.0)
            lowest = points[0] / _WIDENING if curve.has_pole or curve.is_root else points[0] - step
            is_new = abs(points - at).min() > _NEAR * size
            found.append(np.array([np.clip(at, lowest, points[-1] + step)] * int(is_new)))
            self._points[number] = np.union1d(points, found[-1])
        return found

    def _tangents(self, points: list[Floats]) -> Rows:
        lines = [curve.tangents(own) for curve, own in zip(self._terms.curves, points, strict=True)]
        return self._terms.rows_above(lines)[0]
