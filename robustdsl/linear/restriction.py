"""Problems whose every policy gives one of the original: a narrower class, or a larger set.

The original's columns and parameters keep their places, and any new ones follow.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from robustdsl.arrays import Mask
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.rules import Breakpoint, RuleForm
from robustdsl.sets.factor import Factor, Step
from robustdsl.sets.frame import Frame
from robustdsl.sets.steps import with_steps
from robustdsl.sets.terms import Terms


def with_static(problem: Problem, chosen: Mask) -> Problem:
    """With these free columns decided here and now."""
    return replace(problem, columns=replace(problem.columns, stage=np.where(chosen, 0, problem.columns.stage)))


def with_form(problem: Problem, form: RuleForm) -> Problem:
    """With the indicators and the rules of this form."""
    if form.breakpoints:
        problem = _with_indicators(problem, form.breakpoints)
    if not form.sight:
        return problem
    columns, ruled = problem.columns, np.array(list(form.sight), dtype=np.intp)
    # All intercepts come first, and then the slopes.
    owner = np.append(ruled, np.repeat(ruled, list(map(len, form.sight.values()))))
    seen = np.fromiter(chain([ONE] * len(ruled), *form.sight.values()), dtype=np.intp)
    limit = np.full(len(owner), np.inf)
    if form.slope_limits:
        limit[:] = [form.slope_limits.get(pair, np.inf) for pair in zip(owner.tolist(), seen.tolist(), strict=True)]
    wider = problem.with_columns(-limit, limit, columns.integer[owner])
    terms, sides = form.terms(seen), (wider.rules.lower, wider.rules.upper)
    rules = Rows.of(owner[terms.row], len(columns) + terms.row, terms.parameter, terms.coefficient, *sides)
    bounded = np.sort(ruled[np.isfinite(columns.box.take(ruled)).any(axis=0)])
    bounds = Rows.of(np.arange(len(bounded)), bounded, ONE, 1.0, *columns.box.take(bounded))
    return replace(
        wider,
        rows=Rows.stack([problem.rows, bounds]),
        row_names=problem.row_names + [columns.names[j] for j in bounded],
        ruled=wider.ruled | np.isin(np.arange(len(wider.ruled)), ruled),
        rules=Rows.total([wider.rules, rules]),
    )


def _with_indicators(problem: Problem, cuts: list[Breakpoint]) -> Problem:
    """With one more parameter for each breakpoint."""
    parameters, breakpoints = np.array([cut.parameter for cut in cuts]), np.array([cut.value for cut in cuts])
    uncertainty, more = problem.uncertainty, len(parameters)
    places = range(len(uncertainty), len(uncertainty) + more)
    steps = list(map(Step, places, parameters.tolist(), breakpoints.tolist()))
    origin, unit = uncertainty.frame
    lifted = replace(
        uncertainty,
        names=uncertainty.names + [cut.label(uncertainty) for cut in cuts],
        stage=np.append(uncertainty.stage, uncertainty.stage[parameters]),
        nominal=np.append(uncertainty.nominal, uncertainty.nominal[parameters] >= breakpoints),
        factors=with_steps(uncertainty.factors, steps),
        frame=Frame(np.pad(origin, (0, more)), np.pad(unit, (0, more), constant_values=1.0)),
    )
    return replace(problem, uncertainty=lifted)


def on_box(problem: Problem) -> Problem:
    """With each parameter free in its range, whatever the others do. An indicator stays with its factor."""
    factors = [part for factor in problem.uncertainty.factors for part in _intervals(factor)]
    return replace(problem, uncertainty=replace(problem.uncertainty, factors=factors))


def _intervals(factor: Factor) -> list[Factor]:
    if len(factor.parameters) == 1 or factor.steps or factor.lists:
        return [factor]
    no_rows = np.zeros(1), Terms.none(1), np.zeros(0)
    return [
        Factor(factor.parameters[k], factor.lower[k], factor.upper[k], factor.integer[k], *no_rows)
        for k in np.arange(len(factor.parameters))[:, None]
    ]
