"""Problems whose every policy gives one of the original: a narrower class, or a larger set.

The original's columns and parameters keep their places, and any new ones follow.
"""

from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows
from robustdsl.sets.assembly import with_steps
from robustdsl.sets.factor import Factor, Step
from robustdsl.sets.frame import Frame


def with_static(problem: Problem, chosen: Mask) -> Problem:
    """With these free columns decided here and now."""
    return replace(problem, columns=replace(problem.columns, stage=np.where(chosen, 0, problem.columns.stage)))


def with_rules(problem: Problem, column: Indices, parameter: Indices) -> Problem:
    """With each of these free columns equal to an intercept, plus a slope for each parameter that it is paired with.

    An integer column gets whole coefficients, and may be paired with whole parameters only.
    """
    columns, ruled = problem.columns, np.unique(column)
    owner, count = np.append(ruled, column), len(columns)
    reach = np.where(columns.integer[column], (columns.upper - columns.lower)[column], np.inf)
    reach = np.append(np.full(len(ruled), np.inf), reach)
    wider = problem.with_columns(-reach, reach, columns.integer[owner])
    seen = np.append(np.full(len(ruled), ONE), parameter)
    rules = Rows.of(owner, count + np.arange(len(owner)), seen, 1.0, wider.rules.lower, wider.rules.upper)
    bounds = Rows.of(np.arange(len(ruled)), ruled, ONE, 1.0, *columns.box.take(ruled))
    return replace(
        wider,
        rows=Rows.stack([problem.rows, bounds]),
        row_names=problem.row_names + [columns.names[j] for j in ruled],
        ruled=wider.ruled | np.isin(np.arange(len(wider.ruled)), ruled),
        rules=Rows.total([wider.rules, rules]),
    )


def with_indicators(problem: Problem, parameters: Indices, breakpoints: Floats) -> Problem:
    """With one more parameter for each of these, which is 1 from its breakpoint on, and 0 below."""
    uncertainty, more = problem.uncertainty, len(parameters)
    places = range(len(uncertainty), len(uncertainty) + more)
    steps = list(map(Step, places, parameters.tolist(), breakpoints.tolist()))
    origin, unit = uncertainty.frame
    lifted = replace(
        uncertainty,
        names=uncertainty.names + [""] * more,
        stage=np.append(uncertainty.stage, uncertainty.stage[parameters]),
        nominal=np.append(uncertainty.nominal, uncertainty.nominal[parameters] >= breakpoints),
        factors=[with_steps(factor, steps) for factor in uncertainty.factors],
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
    none = np.zeros((0, 1))
    return [
        Factor(
            factor.parameters[k],
            factor.lower[k],
            factor.upper[k],
            factor.integer[k],
            np.zeros(1),
            none,
            none,
            none[:, 0],
        )
        for k in np.arange(len(factor.parameters))[:, None]
    ]
