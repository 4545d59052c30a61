"""Proves an upper bound for a block of many cells, each of which depends on few coordinates of a large set.

Each cell gets a `Majorant`, which is nowhere below its cost. So the maximum of their sum over the set, which the MILP
`Envelope` finds, bounds the block's cost. The majorants are tightened at the maximiser until the true cost there meets
the bound. No big-M is needed, and the MILP grows with the number of cells and not of the set's vertices.

A large cell may fall into small parts once its linking integers are fixed. Any values of those integers that are
feasible on the whole set then bound the cell by the sum of its parts' majorants. Each round adds the bound for the
values that are best at the maximiser. The result may then stay above the true worst case.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.engines.adversary.envelope import CellBound, Envelope, MemberFinder
from robustdsl.engines.adversary.majorant import Majorant, TooIntricateError
from robustdsl.engines.adversary.projection import Projection
from robustdsl.engines.adversary.recourse import Recourse
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.linear.linking import Linking

# The most MILPs at each effort. A block starts at `SEARCH` if every cell's projection is its own deviations. Otherwise
# its MILPs are slower, so it starts at `BOUND`, with fewer.
_MOST_ROUNDS = {ProofEffort.SEARCH: 12, ProofEffort.BOUND: 6, ProofEffort.EXACT: math.inf}
# The MILP's gap, as a fraction of the distance from the worst cost found to the bound. Early MILPs need not be exact.
_OPEN_SHARE = 0.2
# How often the same point may return with the same bound. Then tolerances block progress, and the next proof takes
# over.
_MOST_VISITS = 20


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    with suppress(TooIntricateError):
        cells = [_Cell(subproblem, number) for number in range(len(subproblem.recourses))]
        first = ProofEffort.SEARCH if all(cell.is_own for cell in cells) else ProofEffort.BOUND
        is_suited = (
            sum(cell.size for cell in cells) >= subproblem.settings.fewest_partitioned
            or subproblem.block.product.is_round
        )
        if is_suited and effort in (first, ProofEffort.EXACT):
            yield from _bounds(subproblem, cells, _MOST_ROUNDS[effort])


def _bounds(subproblem: Subproblem, cells: list["_Cell"], most_rounds: float) -> Iterator[float]:
    find_member, start = MemberFinder(subproblem.block.product, subproblem.clock), subproblem.worst
    for cell, choice in zip(cells, start.choices, strict=True):
        cell.begin(choice, start.point, find_member)
    if subproblem.infeasible_points:
        subproblem.evaluate(next(iter(subproblem.infeasible_points.values())))
        return
    bound, rounds, changed = math.inf, 0, [True]
    visits = Counter[tuple[bytes, float]]()
    room = 1 / (4 * sum(cell.size for cell in cells))
    while all(cell.cell_bounds for cell in cells) and (rounds := rounds + 1) <= most_rounds:
        envelope = Envelope(subproblem.block, [cell.cell_bounds for cell in cells], subproblem.clock)
        # With linking integers the gap may never close. So after a round without change, solve once accurately.
        gap = max(_OPEN_SHARE * (bound - subproblem.worst.cost) if any(changed) else 0.0, subproblem.margin / 8)
        yield (bound := min(bound, envelope.maximise(gap)))
        point, places = envelope.deepest(subproblem.margin / 8)
        choices = subproblem.evaluate(point).choices
        visits[point.tobytes(), bound] += 1
        if (excess := subproblem.worst.cost - subproblem.claimed) > subproblem.margin:
            # The master is wrong. A point further from the cuts costs a little less, but is harder for it to escape.
            deep, _ = envelope.deepest(excess / 2)
            if subproblem.evaluate(deep).cost > subproblem.claimed + excess / 4:
                subproblem.deep_points.append(deep)
        yield bound
        # The master will get a good scenario, so a closer bound on this candidate is not worth more rounds.
        if most_rounds < math.inf and bound - subproblem.worst.cost < _OPEN_SHARE * excess:
            return
        changed = [own.tighten(piece, weights, point, room * subproblem.margin) for own, piece, weights in places]
        changed += [cell.add_bound(choice, point, find_member) for cell, choice in zip(cells, choices, strict=True)]
        if (not any(changed) and gap <= subproblem.margin / 8) or max(visits.values()) > _MOST_VISITS:
            return


@dataclass
class _Cell:
    """The upper bounds on one cell: a single majorant, or one sum of majorants per value of its linking integers."""

    subproblem: Subproblem
    number: int
    cell_bounds: list[CellBound] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._inner = self.subproblem.block.cells[self.number]
        self._projection = Projection.of(self._inner, self.subproblem.block.product)
        self._linking = None if self._projection is not None else Linking.of(self._inner)
        if self._projection is None and self._linking is None:
            raise TooIntricateError
        self.size = 1 if self._linking is None else len(self._linking.parts)
        self.is_own = self._projection is not None and self._projection.is_own
        self._majorants: dict[tuple[int, bytes], Majorant | None] = {}
        self._tried: set[bytes] = set()

    def begin(self, choice: Floats, point: Floats, find_member: MemberFinder) -> None:
        subproblem = self.subproblem
        if self._projection is not None:
            majorant = Majorant(
                subproblem.recourses[self.number], self._projection, partial(subproblem.respond, self.number)
            )
            majorant.cover(point, find_member)
            self.cell_bounds.append(CellBound(0.0, [majorant]))
        self.add_bound(choice, point, find_member)

    def add_bound(self, choice: Floats, point: Floats, find_member: MemberFinder) -> bool:
        """Add the bound for this choice's linking integers. False if it is known, or they are infeasible somewhere."""
        if (linking := self._linking) is None:
            return False
        values = np.full(len(linking.held), np.nan)
        values[linking.held] = choice[linking.held[self._inner.pooled]]
        if values.tobytes() in self._tried:
            return False
        self._tried.add(values.tobytes())
        majorants = []
        for number, part in enumerate(linking.parts):
            key = number, values[part.held].tobytes()
            if key not in self._majorants:
                recourse = self.subproblem.recourse_of(part.inner(values))
                self._majorants[key] = self._covered(recourse, point, find_member)
            if (majorant := self._majorants[key]) is None:
                return False
            majorants.append(majorant)
        self.cell_bounds.append(CellBound(float(linking.costs @ np.nan_to_num(values)), majorants))
        return True

    def _covered(self, recourse: Recourse, point: Floats, find_member: MemberFinder) -> Majorant | None:
        if (projection := Projection.of(recourse.inner, self.subproblem.block.product)) is None:
            raise TooIntricateError
        majorant = Majorant(recourse, projection, lambda member: recourse.respond(member[recourse.inner.support]))
        return majorant if majorant.cover(point, find_member) else None
