"""Tells a problem that is unbounded from a master that merely lacks scenarios."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.linear.prices import AtWorstPrices
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE

# Two bounds on the size of an improving direction, in normalised units. A true direction gains in proportion to them.
_NEAR, _FAR = 1e2, 1e6


def has_improving_direction(problem: Problem, least_cost: Callable[[Problem], float]) -> bool:
    """Whether the homogeneous problem, with all constants and finite bounds at zero, has a policy of negative cost.

    Any integer multiple of such a policy can be added to a feasible one, which stays feasible. The test uses two boxes,
    since a direction that only exploits the rows' tolerance gains nothing from the wider one.
    """
    near, far = (least_cost(_directions(problem, reach)) for reach in (_NEAR, _FAR))
    return near < -tolerances.MASTER_INTEGRALITY and far < near * _FAR / _NEAR / 2


def _directions(problem: Problem, reach: float) -> Problem:
    def homogeneous(ends: Floats, open_end: float = math.inf) -> Floats:
        return np.where(np.isinf(ends), np.copysign(open_end, ends), 0.0)

    if isinstance(problem, AtWorstPrices):
        problem = replace(problem, stated_cost=problem.stated_cost.only(problem.stated_cost.column != ONE))
    rows, columns = problem.rows.only(problem.rows.column != ONE), problem.columns
    return replace(
        problem,
        columns=replace(columns, lower=homogeneous(columns.lower, reach), upper=homogeneous(columns.upper, reach)),
        rows=replace(rows, lower=homogeneous(rows.lower), upper=homogeneous(rows.upper)),
        cost=problem.cost.only(problem.cost.column != ONE),
        rules=problem.rules.only(problem.rules.column != ONE),
    )
