"""A piecewise linear function that is nowhere below one cell's cost.

The cell's projection is cut into regions, each with choices that are feasible at all its vertices. For one choice the
cost is convex, so at a mean of the vertices it is at most that mean of their costs. Regions are cut where they are
loose. Every cut covers its region, and a region is dropped only if no member falls in it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.adversary.projection import Projection
from robustdsl.engines.ccg.adversary.recourse import Assessment, Recourse
from robustdsl.sets.polytope import Region

# A choice keeps the points at which it breaks a row by less than this share of the tolerance. So the vertices of a cut
# pass, and a choice that the master has made just feasible at the set's edge leaves no sliver beyond.
_KEPT_VIOLATION = 0.9
# A cell that needs more cuts to be covered, or a region with more vertices, is better left to another proof.
_MOST_CUTS, _MOST_VERTICES = 200, 1_000

Respond = Callable[[Floats], tuple[Floats, Assessment]]
# The member whose coordinates lie in a piece, as far as can be beyond all its walls; None if there is none.
FindMember = Callable[[Projection, "Piece"], Floats | None]


class TooIntricateError(Exception):
    """The regions have become too many, or too large."""


class FeasibilityCut(NamedTuple):
    """Some choice breaks a row by at least  normal @ r − offset."""

    normal: Floats
    offset: float


@dataclass(eq=False)
class Piece:
    region: Region
    # It lies beyond each of these.
    cuts: list[FeasibilityCut] = field(default_factory=list)
    # Choices, with their costs at the vertices.
    choices: list[tuple[Floats, Floats]] = field(default_factory=list)

    def depths(self) -> Floats:
        """For each wall, how far each vertex lies beyond it."""
        return np.array([(self.region.points @ normal - offset) / abs(normal).max() for normal, offset in self.cuts])


class Majorant:
    def __init__(self, recourse: Recourse, projection: Projection, respond: Respond) -> None:
        self.recourse, self.projection, self._respond = recourse, projection, respond
        self.pieces: list[Piece] = []
        self._costs: dict[tuple[bytes, bytes], float] = {}

    def cover(self, member: Floats, find_member: FindMember) -> bool:
        """Give every region a choice, beginning with that at this member. False if some member has none."""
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
        """Lower the function at a member, which is this mean of a piece's vertices. False if it is within `room`."""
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
            # The planes that touch the cost here, and at the vertex that it passes furthest below, meet at a kink.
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
        """Try the choice at its centre too. Otherwise a wall would move by one choice at a time."""
        choice, found = self.recourse.respond(self.projection.parameters(piece.region.points.mean(axis=0)))
        is_better = found.cost + room < min(costs.mean() for _, costs in piece.choices)
        self.pieces += list(map(self._with_vertex_costs, self._assign(piece, choice))) if is_better else [piece]

    def _assign(self, piece: Piece, choice: Floats) -> list[Piece]:
        """Keep the part of a piece on which the choice is feasible. Returns the other parts."""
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
        """With the costs at its own vertices, and without the choices that a later one beats at all of them."""
        kept = list[tuple[Floats, Floats]]()
        for choice, _ in reversed(piece.choices):
            costs = self._at(choice, piece.region)
            if costs.max() < math.inf and not any((other <= costs + tolerances.RESIDUE).all() for _, other in kept):
                kept.append((choice, costs))
        if not kept:
            raise TooIntricateError
        return Piece(piece.region, piece.cuts, kept[::-1])

    def _at(self, choice: Floats, region: Region) -> Floats:
        if len(region.points) > _MOST_VERTICES:
            raise TooIntricateError
        keys = [(choice.tobytes(), point.tobytes()) for point in region.points]
        if new := [place for place, key in enumerate(keys) if key not in self._costs]:
            costs = self.recourse.costs(choice, self.projection.parameters(region.points[new]))
            self._costs.update(zip((keys[place] for place in new), costs.tolist(), strict=True))
        return np.array([self._costs[key] for key in keys])

    def _assess(self, choice: Floats, point: Floats) -> Assessment:
        return self.recourse.assess(choice, self.projection.parameters(point))
