"""A majorant: a piecewise linear function that is nowhere below one cell's cost.

The cell's projection of the set is divided into regions. Each has choices that are feasible at all its vertices. For a
fixed choice the cost is convex, so at a weighted mean of the vertices it is at most the same mean of their costs. A
region is split where this overestimates too much. The parts of a split cover the region, and a region is dropped only
if no point of the set falls in it, so the function stays an upper bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.adversary.projection import Projection
from robustdsl.engines.adversary.recourse import Assessment, Recourse
from robustdsl.sets.polytope import Region

# A feasibility cut is placed where the choice violates a row by this fraction of the tolerance. The new vertices then
# count as feasible, and a choice that is just feasible at the set's edge leaves no sliver beyond the cut.
_KEPT_VIOLATION = 0.9
# The most cuts in covering a cell, and the most vertices of a region. Beyond them another proof is likely faster.
_MOST_CUTS, _MOST_VERTICES = 200, 1_000

# Solves the cell at a point of the set.
Respond = Callable[[Floats], tuple[Floats, Assessment]]
# See `envelope.MemberFinder`.
FindMember = Callable[[Projection, "Piece"], Floats | None]


class TooIntricateError(Exception):
    """The regions have become too many or too complex, so the proof by partitions gives up."""


class FeasibilityCut(NamedTuple):
    """At the coordinates r, some choice violates a row by at least  normal @ r − offset."""

    normal: Floats
    offset: float


@dataclass(eq=False)
class Piece:
    """A region on which the majorant is the least, over its choices, of the interpolated vertex costs."""

    region: Region
    # The region lies on the infeasible side of each of these, so the choices that they came from fail in it.
    cuts: list[FeasibilityCut] = field(default_factory=list)
    # Choices, with their costs at the vertices.
    choices: list[tuple[Floats, Floats]] = field(default_factory=list)

    def depths(self) -> Floats:
        """For each cut, how far each vertex lies on its infeasible side."""
        return np.array([(self.region.points @ normal - offset) / abs(normal).max() for normal, offset in self.cuts])


class Majorant:
    """The pieces of one cell's majorant. `cover` makes the first ones, and `tighten` refines them."""

    def __init__(self, recourse: Recourse, projection: Projection, respond: Respond) -> None:
        self.recourse, self.projection, self._respond = recourse, projection, respond
        self.pieces: list[Piece] = []
        self._costs: dict[tuple[bytes, bytes], float] = {}

    def cover(self, member: Floats, find_member: FindMember) -> bool:
        """Give every region a feasible choice, starting with that at `member`. False if some point has none."""
        pending = [(Piece(self.projection.region), member)]
        for _ in range(_MOST_CUTS):
            piece, member = pending.pop()
            choice, found = self._respond(member)
            if found.cost == math.inf:
                return False
            for far in self._assign(piece, choice):
                if (beyond := find_member(self.projection, far)) is not None:
                    pending.append((far, beyond))
            if not pending:
                return True
        raise TooIntricateError

    def tighten(self, piece: Piece, weights: Floats, member: Floats, room: float) -> bool:
        """Lower the function at `member`, which lies at this weighted mean of the piece's vertices.

        False if the function is already within `room` of the true cost there.
        """
        choice, found = self._respond(member)
        if min(weights @ costs for _, costs in piece.choices) <= found.cost + room:
            return False
        self.pieces.remove(piece)
        points, costs = piece.region.points, self._at(choice, piece.region)
        if (wide := self.projection.binary & (np.ptp(points, axis=0) > 0)).any() and costs.max() == math.inf:
            axis = np.eye(len(wide))[wide.argmax()]
            self._divide(piece, piece.region.split(axis, 0.0)[0], piece.region.split(axis, 1.0)[1])
        elif costs.max() == math.inf or weights @ costs <= found.cost + room:
            for far in self._assign(piece, choice):
                self._try_centre(self._with_vertex_costs(far), room)
        else:
            # The choice is right, but interpolation overestimates its convex cost. Split where two tangent planes meet:
            # the one here, and the one at the vertex whose cost it underestimates most.
            here, slope = weights @ points, found.gradient @ self.projection.lift
            vertex = (weights * (costs - found.cost - (points - here) @ slope)).argmax()
            other = self._assess(choice, points[vertex]).gradient @ self.projection.lift
            offset = other @ points[vertex] - costs[vertex] - slope @ here + found.cost
            piece.choices.append((choice, costs))
            self._divide(
                piece, *(piece.region.split(other - slope, offset) if (other != slope).any() else [piece.region])
            )
        return True

    def _try_centre(self, piece: Piece, room: float) -> None:
        """Add a piece, after trying the best choice at its centre. Otherwise its cuts would advance slowly."""
        choice, found = self.recourse.respond(self.projection.parameters(piece.region.points.mean(axis=0)))
        is_better = found.cost + room < min(costs.mean() for _, costs in piece.choices)
        self.pieces += list(map(self._with_vertex_costs, self._assign(piece, choice))) if is_better else [piece]

    def _assign(self, piece: Piece, choice: Floats) -> list[Piece]:
        """Cut a piece down to the part on which the choice is feasible, and add that. Returns the other parts."""
        rest = list[Piece]()
        while (costs := self._at(choice, piece.region)).max(initial=0.0) == math.inf:
            if len(rest) > _MOST_CUTS:
                raise TooIntricateError
            vertex = piece.region.points[costs.argmax()]
            failed = self._assess(choice, vertex)
            normal = failed.gradient @ self.projection.lift
            if not normal.any():
                raise TooIntricateError
            cut = FeasibilityCut(normal, float(normal @ vertex) - failed.violation)
            near, far = piece.region.split(normal, cut.offset + _KEPT_VIOLATION * self.recourse.tolerance)
            rest.append(Piece(far, [*piece.cuts, cut], piece.choices))
            piece = Piece(near, piece.cuts, piece.choices)
        if len(costs):
            self.pieces.append(
                self._with_vertex_costs(Piece(piece.region, piece.cuts, [*piece.choices, (choice, costs)]))
            )
        return rest

    def _divide(self, piece: Piece, *regions: Region) -> None:
        parts = (Piece(region, piece.cuts, piece.choices) for region in regions if len(region.points))
        self.pieces += map(self._with_vertex_costs, parts)

    def _with_vertex_costs(self, piece: Piece) -> Piece:
        """The piece with its choices' costs at its own vertices, less the choices that a later one dominates."""
        kept = list[tuple[Floats, Floats]]()
        for choice, _ in reversed(piece.choices):
            costs = self._at(choice, piece.region)
            if costs.max() < math.inf and not any((other <= costs + tolerances.RESIDUE).all() for _, other in kept):
                kept.append((choice, costs))
        if not kept:
            raise TooIntricateError
        return Piece(piece.region, piece.cuts, kept[::-1])

    def _at(self, choice: Floats, region: Region) -> Floats:
        """The choice's cost at each vertex of the region."""
        if len(region.points) > _MOST_VERTICES:
            raise TooIntricateError
        keys = [(choice.tobytes(), point.tobytes()) for point in region.points]
        if new := [place for place, key in enumerate(keys) if key not in self._costs]:
            costs = self.recourse.costs(choice, self.projection.parameters(region.points[new]))
            self._costs.update(zip((keys[place] for place in new), costs.tolist(), strict=True))
        return np.array([self._costs[key] for key in keys])

    def _assess(self, choice: Floats, point: Floats) -> Assessment:
        return self.recourse.assess(choice, self.projection.parameters(point))
