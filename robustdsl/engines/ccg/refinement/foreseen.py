"""The nominal day as it would be run if it were foreseen. It tells what refining can gain, and which rules matter."""

import math
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.clock import Clock
from robustdsl.linear.duality import add_certain
from robustdsl.linear.prices import as_stated
from robustdsl.linear.problem import Problem
from robustdsl.programs.program import Program


class ForeseenDay(NamedTuple):
    # No policy with the same here-and-now integers is cheaper at the nominal point.
    cost: float
    # The ruled columns that the policy already puts where that day has them.
    agrees: Mask


def foreseen_day(problem: Problem, values: Floats, kept: Mask, clock: Clock) -> ForeseenDay:
    """One LP without rules, in which the here-and-now integers have the policy's `values`.

    The ruled columns `kept` stay where the policy puts them too. Its cost is then no bound.
    """
    problem, program = as_stated(problem), Program(clock)
    columns, nominal = problem.columns, problem.uncertainty.nominal
    ruled = problem.rules.sums(problem.rules.terms(values, nominal))
    held = np.where(kept, ruled, np.where(columns.integer & (columns.stage == 0), values, np.nan))
    rows, cost = (part.given(held).at(nominal) for part in (problem.rows, problem.cost))
    used, place = np.union1d(rows.columns, cost.columns), np.zeros(len(columns), dtype=np.intp)
    place[used] = program.add_columns(*columns.box.take(used))
    add_certain(program, rows.take(rows.having(rows.on(np.isnan(held)))), place)
    program.set_costs(cost.matrix(len(used), place).toarray()[0], float(cost.constant[0]))
    if not math.isfinite(least := program.minimum()):
        return ForeseenDay(-math.inf, np.zeros(len(columns), dtype=bool))
    wanted = ruled.copy()
    wanted[used] = program.values()
    return ForeseenDay(least, problem.ruled & (abs(wanted - ruled) <= tolerances.MASTER_INTEGRALITY))
