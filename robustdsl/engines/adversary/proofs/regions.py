"""Proves the exact worst case of integer recourse on a continuous set with few vertices, by splitting the set.

For a fixed choice the cost is convex in the parameters. So a choice that is feasible and costs at most the level at
every vertex of a region does so on all of it. Where a vertex fails, the region is split along the dual cut at that
vertex, and the far side gets another choice. The parts of a split cover the region, so the cuts affect the speed and
never the result. No big-M is needed.
"""

import math
from collections.abc import Iterator

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.adversary.proofs.points import visit
from robustdsl.engines.adversary.subproblem import Choices, Evaluation, ProofEffort, Subproblem
from robustdsl.sets.polytope import Polytope, Region

# The most dimensions and vertices of a region that is split. Vertices multiply with each split, and each costs an LP.
_MOST_DIMENSIONS = 8
_MOST_VERTICES = 3_000
# The most splits at each effort. Those allowed at `SEARCH` take no longer than a search does.
_MOST_SPLITS = {ProofEffort.SEARCH: 40, ProofEffort.EXACT: 2_000}
# The most vertices of the set itself at the effort `EXACT`, since each costs an LP per choice.
_MOST_SET_VERTICES = 20_000


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort not in _MOST_SPLITS or not subproblem.has_choices or subproblem.block.product.is_finite:
        return
    most_vertices = subproblem.settings.few_points if effort is ProofEffort.SEARCH else _MOST_SET_VERTICES
    if (pieces := subproblem.pieces(most_vertices)) is None:
        return
    splitter, bound = _Splitter(subproblem, _MOST_SPLITS[effort]), -math.inf
    for piece in pieces:
        bound = max(bound, min(visit(subproblem, piece.points)) if len(piece.points) == 1 else splitter.prove(piece))
        if subproblem.is_infeasible:
            return
    yield bound


class _Splitter:
    """Splits the convex pieces of the set into regions that each have one good choice, within a budget of splits."""

    def __init__(self, subproblem: Subproblem, most_splits: int) -> None:
        self.subproblem = subproblem
        self.splits_left = most_splits

    def prove(self, piece: Polytope) -> float:
        """A bound on the cost over the piece; infinite if it gives up, or finds an infeasible point."""
        choices, costs = self._settle(piece.points, self.subproblem.worst.choices)
        if costs.max() <= self.subproblem.level or self.subproblem.is_infeasible:
            return float(costs.max())
        if piece.normals is None or (np.ptp(piece.points, axis=0) > 0).sum() > _MOST_DIMENSIONS:
            return math.inf
        pending, bound = [(Region.of(piece), choices)], -math.inf
        while pending:
            region, hint = pending.pop()
            choices, costs = self._settle(region.points, hint)
            if self.subproblem.is_infeasible:
                return math.inf
            if costs.max() <= self.subproblem.level:
                bound = max(bound, float(costs.max()))
                continue
            parts = self._split(region, choices, costs)
            if parts is None:
                return math.inf
            pending += parts
        return bound

    def _settle(self, points: Floats, hint: Choices) -> tuple[Choices, Floats]:
        """Choices for a region, with their costs at its vertices.

        They are within the level at every vertex if such choices are at hand, and otherwise at the centre.
        """
        subproblem = self.subproblem
        costs = subproblem.costs(hint, points)
        if costs.max() <= subproblem.level:
            return hint, costs
        centre = points.mean(axis=0)
        vertex = self._worst_vertex(points, hint, costs).point
        rival = subproblem.cheap_choices(vertex)
        if subproblem.is_infeasible or costs.max() <= subproblem.level:
            return hint, costs
        tried = [(hint, costs)]
        if not _same(rival, hint):
            tried.append((rival, subproblem.costs(rival, points)))
            if tried[-1][1].max() <= subproblem.level:
                return tried[-1]
        for choices, known in sorted(tried, key=lambda pair: (pair[1] > subproblem.level).sum()):
            if subproblem.costs(choices, centre[None, :])[0] <= subproblem.worst.cost + subproblem.margin / 2:
                return choices, known
        choices = subproblem.cheap_choices(centre)
        return choices, subproblem.costs(choices, points)

    def _worst_vertex(self, points: Floats, choices: Choices, costs: Floats) -> Evaluation:
        worst = np.flatnonzero(costs == costs.max())
        evaluations = (self.subproblem.assess(choices, points[place]) for place in worst[:: 1 + len(worst) // 8])
        return max(evaluations, key=lambda evaluation: evaluation.severity)

    def _split(self, region: Region, choices: Choices, costs: Floats) -> list[tuple[Region, Choices]] | None:
        """Cut off the worst vertex. Returns the parts, each with choices to try first, or None to give up."""
        subproblem, centre = self.subproblem, region.points.mean(axis=0)
        self.splits_left -= 1
        if self.splits_left < 0 or len(region.points) > _MOST_VERTICES:
            return None
        failed = self._worst_vertex(region.points, choices, costs)
        rise = float(failed.gradient @ (failed.point - centre))
        if rise <= tolerances.CANCELLATION * (abs(failed.gradient) @ abs(failed.point)):
            return None
        if failed.cost < math.inf:
            # The worst case may lie just inside the vertex, where a cheaper choice has ceased to be feasible.
            subproblem.cheap_choices(failed.point + min(subproblem.margin / (4 * rise), 0.5) * (centre - failed.point))
            if subproblem.is_infeasible:
                return None
            if failed.cost <= subproblem.level:
                return [(region, choices)]
        excess = failed.violation if failed.cost == math.inf else failed.cost - subproblem.level + subproblem.margin / 2
        near, far = region.split(failed.gradient, float(failed.gradient @ failed.point) - min(excess, rise))
        return [(near, choices), (far, subproblem.cheap_choices(failed.point))]


def _same(first: Choices, second: Choices) -> bool:
    return all(map(np.array_equal, first, second))
