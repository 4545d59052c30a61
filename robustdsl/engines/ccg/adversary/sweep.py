"""The dearest of many points, without an LP for each.

Points that follow each other in a list of vertices differ little. One solution that meets the rows at all points of
a group bounds the cost at each, and if that is below the dearest so far, none of them needs a visit.
"""

import heapq
import math

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.engines.ccg.adversary.subproblem import Subproblem

# A group grows by the first factor when it passes, and shrinks by the second when it does not.
_GROWTH, _SHRINKAGE = 1.3, 0.5
# While even pairs fail, the points between two attempts double up to this many.
_LONGEST_PAUSE = 64


def sweep(subproblem: Subproblem, points: Floats, wanted: int = 1) -> Floats:
    """For each point a cost that it does not exceed with the worst point's choices.

    The `wanted` highest are exact, as far as they are above the worst so far. It ends early with an infinite one.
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
