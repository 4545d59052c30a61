"""Proves the exact worst case of integer recourse on a finite set, by bounding the cost at every point.

With integers the cost is not convex, so the vertices are not enough. But any choice that is feasible at a point bounds
the cost there, and testing a choice takes only an LP. So each choice is tested at many points, and a MILP is solved
only at the point whose bound is highest.
"""

import math
from collections.abc import Iterator

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem

# Points at which a choice is tested in one batch. A batch takes about as long as finding a new choice.
_CHUNK = 8


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort is not ProofEffort.BOUND and subproblem.has_choices and subproblem.block.product.is_finite:
        few = subproblem.settings.few_points
        for piece in subproblem.pieces(few if effort is ProofEffort.SEARCH else subproblem.max_scenarios) or []:
            is_large = len(subproblem.recourses) == 1 and len(piece.points) > few
            yield from (_visit_many if is_large else visit)(subproblem, piece.points)


def visit(subproblem: Subproblem, points: Floats) -> Iterator[float]:
    """Yield falling bounds on the cost at these points. Each round finds choices for the point of highest bound."""
    views = [np.unique(points[:, inner.support], axis=0, return_inverse=True) for inner in subproblem.block.cells]
    known = [np.full(len(own), math.inf) for own, _ in views]
    linear, choices = points @ subproblem.block.slopes, subproblem.worst.choices
    tried: list[set[bytes]] = [set() for _ in views]
    costs = np.full(len(points), math.inf)
    for _ in range(len(points) + 1):
        is_open = costs > subproblem.worst.cost
        costs = linear.copy()
        for recourse, choice, (own, same), least, seen in zip(
            subproblem.recourses, choices, views, known, tried, strict=True
        ):
            if choice.tobytes() not in seen:
                seen.add(choice.tobytes())
                wanted = np.unique(same.ravel()[is_open])
                least[wanted] = np.minimum(least[wanted], recourse.costs(choice, own[wanted]))
            costs += least[same.ravel()]
        yield float(costs.max())
        if costs.max() <= subproblem.worst.cost + subproblem.margin / 2:
            return
        subproblem.clock.check()
        choices = subproblem.cheap_choices(points[costs.argmax()])
        if subproblem.is_infeasible:
            return


def _visit_many(subproblem: Subproblem, points: Floats) -> Iterator[float]:
    """`visit` for one cell and many points. A new choice is tested at the nearest points, while it settles some."""
    costs = subproblem.costs(subproblem.worst.choices, points)
    for _ in range(len(points) + 1):
        yield float(costs.max())
        if costs.max() <= subproblem.worst.cost + subproblem.margin / 2:
            return
        point = points[costs.argmax()]
        choices = subproblem.cheap_choices_by_diving(point)
        if subproblem.is_infeasible:
            return
        floor = subproblem.worst.cost + subproblem.margin / 2
        nearest = np.flatnonzero(costs > floor)
        nearest = nearest[np.argsort(abs(points[nearest] - point).sum(axis=1), kind="stable")]
        for chunk in np.split(nearest, range(1, len(nearest), _CHUNK)):
            costs[chunk] = np.minimum(costs[chunk], subproblem.costs(choices, points[chunk]))
            if (costs[chunk] > floor).all():
                break
