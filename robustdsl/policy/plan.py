"""All that a policy knows: the problem with its first stage decided."""

from dataclasses import dataclass, replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.normal_form import in_frame, in_user_units, rescaled
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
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

    def normal_form(self) -> Problem:
        return rescaled(in_frame(self.problem, self.frame), self.units)


def plan_of(
    problem: Problem, values: Floats, feasibility_tol: float, objective: float, aliases: dict[str, str]
) -> Plan:
    columns, now = problem.columns, problem.columns.stage == 0
    values = np.where(now, values, np.nan)
    rules = problem.rules.given(values)
    kept = np.flatnonzero(~(now & columns.generated))
    place = padded(np.cumsum(~(now & columns.generated)) - 1, ONE)
    rules = Rows.total([rules, Rows.of(np.flatnonzero(now), ONE, ONE, values[now], rules.lower, rules.upper)])
    rows, cost = problem.rows.given(values), problem.cost.given(values)
    live = np.flatnonzero(rows.having((rows.column != ONE) | (rows.parameter != ONE)))
    decided = replace(
        problem,
        columns=columns.take(kept),
        rows=replace(rows, column=place[rows.column]),
        cost=replace(cost, column=place[cost.column]),
        ruled=(problem.ruled | now)[kept],
        rules=rules.take(kept),
    )
    normal = (problem.uncertainty.frame, decided.columns.unit)
    return Plan(in_user_units(decided.keeping(live)), np.ones(len(live)), feasibility_tol, objective, aliases, *normal)
