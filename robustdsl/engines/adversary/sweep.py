"""Finds the costliest of many points without solving an LP for each.

Neighbours in a list of vertices differ little. One solution that is feasible at all points of a group bounds the cost
at each. If that bound is below the highest cost so far, the whole group is skipped.
"""

import heapq
import math

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.engines.adversary.subproblem import Subproblem

# Factors on the group's size after a group was skipped, and after one could not be.
_GROWTH, _SHRINKAGE = 1.3, 0.5
# While not even pairs can be skipped, the number of points solved singly between attempts doubles, up to this.
_LONGEST_PAUSE = 64


def sweep(subproblem: Subproblem, points: Floats, wanted: int = 1) -> Floats:
    """An upper bound on the cost at each point, with the choices of the worst point so far.

    The `wanted` highest are exact if they exceed the worst cost so far. At an infeasible point the sweep may stop, and
    return fewer costs than points.
    """
    choices, slopes = subproblem.worst.choices, subproblem.block.slopes
    if len(subproblem.recourses) != 1:
        return subproblem.costs(choices, points)
    recourse, costs = subproblem.recourses[0], np.full(len(points), math.inf)
    costliest = [-math.inf] * (wanted - 1) + [subproblem.worst.cost]
    first, size, pause = 0, 2.0, 1
    while first < len(points):
        group = slice(first, first + int(size))
        bound = (
            recourse.common_cost(choices[0], points[group][:, recourse.inner.support]) + (points[group] @ slopes).max()
        )
        if bound <= costliest[0]:
            costs[group], size, pause = bound, size * _GROWTH, 1
        elif size * _SHRINKAGE >= 2:
            size *= _SHRINKAGE
            continue
        else:
            group, size, pause = slice(first, first + pause), 2.0, min(2 * pause, _LONGEST_PAUSE)
            costs[group] = subproblem.costs(choices, points[group])
            if costs[group].max() == math.inf:
                return costs[: group.stop]
            for cost in costs[group]:
                heapq.heappushpop(costliest, cost)
        first = group.stop
    return costs
