"""All that a policy knows: the problem with its first stage decided."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustdsl.arrays import Floats, Indices
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.cost_variables import CostVariables, find_cost_variables
from robustdsl.linear.normal_form import in_frame, in_user_units, rescaled
from robustdsl.linear.prices import as_stated
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.policy.value_functions import ValueFunctions
from robustdsl.sets.frame import Frame


@dataclass(frozen=True, eq=False)
class Plan:
    """`problem` is in the user's units. Each here-and-now Var has a constant rule, and rules hold numbers alone."""

    problem: Problem
    # Each row may give by `feasibility_tol` times this.
    sizes: Floats
    feasibility_tol: float
    objective: float
    # Other names for columns, such as a disjunct's Boolean indicator for its binary one.
    aliases: dict[str, str]
    # The coordinates and the columns' units of the normal form.
    frame: Frame
    units: Floats
    # Those of a fully adaptive policy. With them, each stage weighs the state that it leaves.
    functions: ValueFunctions | None = None

    def normal_form(self) -> Problem:
        return rescaled(in_frame(self.problem, self.frame), self.units)

    @cached_property
    def cost_variables(self) -> CostVariables:
        """Those that are only reported, in normal form. They have no bound and no cost, so they sway no decision."""
        problem = self.normal_form()
        is_idle = np.isinf(problem.columns.box).all(axis=0) & ~np.isin(np.arange(len(self.units)), problem.cost.column)
        return find_cost_variables(problem, among=is_idle)


def plan_of(
    problem: Problem,
    values: Floats,
    feasibility_tol: float,
    objective: float,
    aliases: dict[str, str],
    cost_variables: CostVariables | None = None,
    functions: ValueFunctions | None = None,
) -> Plan:
    """`problem` is in normal form. `cost_variables` are those that were removed from it, in the user's units."""
    problem = replace(as_stated(problem), measure=None)
    columns, now = problem.columns, problem.columns.stage == 0
    values = np.where(now, values, np.nan)
    rules = problem.rules.given(values)
    kept = np.flatnonzero(~(now & columns.generated))
    place = padded(np.cumsum(~(now & columns.generated)) - 1, ONE)
    rules = Rows.total([rules, Rows.of(np.flatnonzero(now), ONE, ONE, values[now], rules.lower, rules.upper)])
    true, convex = _with_true_terms(problem, values)
    rows, cost = problem.rows.given(true), problem.cost.given(true)
    live = np.flatnonzero(rows.having((rows.column != ONE) | (rows.parameter != ONE)))
    decided = replace(
        problem,
        columns=columns.take(kept),
        rows=replace(rows, column=place[rows.column]),
        cost=replace(cost, column=place[cost.column]),
        ruled=(problem.ruled | now)[kept],
        rules=rules.take(kept),
        convex=None if convex is None else convex.renumbered(place),
    )
    normal = (problem.uncertainty.frame, decided.columns.unit)
    decided = in_user_units(decided.keeping(live))
    if cost_variables:
        decided = _reporting(decided, cost_variables, values * columns.unit, place)
    if functions is not None:
        states = (stage.state.given(values) for stage in functions.stages)
        placed = (replace(state, column=place[state.column]) for state in states)
        stages = [replace(stage, state=state) for stage, state in zip(functions.stages, placed, strict=True)]
        functions = replace(functions, stages=stages)
    return Plan(decided, np.ones(len(decided.rows)), feasibility_tol, objective, aliases, *normal, functions)


def _with_true_terms(problem: Problem, values: Floats) -> tuple[Floats, ConvexTerms | None]:
    """The values with each here-and-now convex term at its curve, and not at its secant; and the later terms."""
    if (terms := problem.convex) is None:
        return values, None
    unit, true = problem.columns.unit, values.copy()
    arguments = terms.arguments_at(values * unit, np.full(len(problem.uncertainty), np.nan))
    is_now = problem.columns.stage[terms.columns] == 0
    now = terms.columns[is_now]
    true[now] = np.fmin(values[now], terms.values_of(arguments)[is_now] / unit[now])
    return true, None if is_now.all() else terms.take(~is_now)


def _reporting(problem: Problem, cost_variables: CostVariables, values: Floats, place: Indices) -> Problem:
    """With an equation for each cost Var. The cost keeps their terms, since each stage must weigh its own."""
    uncertainty, columns = problem.uncertainty, problem.columns
    certain = np.where(uncertainty.lower == uncertainty.upper, uncertainty.lower, np.nan)
    equations = cost_variables.equations().given(values).at(certain)
    is_reported = np.isin(np.arange(len(columns)), place[cost_variables.columns])
    lower, upper = np.where(is_reported, [[-np.inf], [np.inf]], columns.box)
    return replace(
        problem,
        columns=replace(columns, lower=lower, upper=upper),
        rows=Rows.stack([problem.rows, replace(equations, column=place[equations.column])]),
        row_names=problem.row_names + cost_variables.row_names,
    )
